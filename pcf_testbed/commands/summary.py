"""`pcf-testbed summary`."""

from collections import Counter
from pathlib import Path

import click

from pcf_testbed.trial import history
from pcf_testbed.trial.console import EXIT_CODES, CannotRun, plain, styled
from pcf_testbed.trial.evidence.html_report import summary_page
from pcf_testbed.trial.results import Verdict
from pcf_testbed.trial.scenario.terms import SetupError

_PATH = click.Path(path_type=Path)


@click.command()
@click.argument("folders", metavar="DIR...", nargs=-1, required=True, type=_PATH)
@click.option("--report", metavar="DIR", type=_PATH, help="Write summary.html here.")
def summary(folders: tuple[Path, ...], report: Path | None) -> None:
    """Sum up the trials whose reports are in these folders.

    For each target and case, the latest run that has judged it stands. The exit status is as for
    a trial.
    """
    try:
        runs = sorted(map(history.SavedRun.read, folders), key=lambda run: run.started)
    except SetupError as error:
        raise CannotRun(plain(str(error))) from None
    rows = history.summarise(runs)
    for run in runs:
        about = plain(", ".join([run.subject, *run.about.values()]))
        click.echo(f"{run.started:%Y-%m-%d %H:%M} UTC  {styled(run.verdict, 12)}  {about}")
    for case in (row.case for row in rows if row.case.verdict is Verdict.FAIL):
        click.echo(f"{styled(case.verdict)}: {plain(f'{case.name}: {case.title}')}")
    counts, verdict = Counter(row.case.verdict for row in rows), history.overall(rows)
    listed = ", ".join(f"{counts[each]} {each}" for each in Verdict if counts[each])
    click.echo(f"\nVerdict: {styled(verdict)} ({listed})")
    if report:
        try:
            report.mkdir(parents=True, exist_ok=True)
            (report / "summary.html").write_text(summary_page(runs), encoding="utf-8")
        except OSError as error:
            raise CannotRun(f"cannot write the report to {report}: {error.strerror}") from None
        click.echo(f"Summary: {report / 'summary.html'}")
    raise SystemExit(EXIT_CODES[verdict])
