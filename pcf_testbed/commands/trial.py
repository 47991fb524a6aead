"""`pcf-testbed trial`."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import click

from pcf_testbed.policy import files as policy_files
from pcf_testbed.trial import guide, history
from pcf_testbed.trial.console import EXIT_CODES, CannotRun, plain, run_to_the_end, styled, summary
from pcf_testbed.trial.results import CaseResult, Run
from pcf_testbed.trial.run import JOBS, Case, Trial, cases_of
from pcf_testbed.trial.scenario.files import AGREEMENT_CASES, CATALOGUE, load
from pcf_testbed.trial.scenario.profile import Profile, read_profile
from pcf_testbed.trial.scenario.terms import SetupError
from pcf_testbed.trial.target import require_reachable, target_configuration
from pcf_testbed.wire.openapi import OpenApi, OpenApiError
from shared.config import Document, DocumentError
from shared.config.errors import closest

_PATH = click.Path(path_type=Path)


@click.command()
@click.option("--role", metavar="vpcf|hpcf", help="What is under test. Default: both of ours.")
@click.option("--target", metavar="URL", help="Its apiRoot. Default: start our own services.")
@click.option("--report", metavar="DIR", type=_PATH, help="Write HTML, JUnit and pcap here.")
@click.option("--mask", is_flag=True, help="Hide subscriber identities in the report.")
@click.option("--since", metavar="DIR", type=_PATH, help="An earlier report: say what has changed.")
@click.option("--guided", is_flag=True, help="Say what to ask of the partner, and wait for it.")
@click.option("--profile", metavar="FILE", help="YAML with the settings below. Flags win.")
@click.option("--home", metavar="PLMN", help="Default: 001-01.")
@click.option("--visited", metavar="PLMN", help="Default: 999-70.")
@click.option("--supis", metavar="SUPI[..SUPI],...", multiple=True, help="Those that may be used.")
@click.option("--unknown-supi", metavar="SUPI", help="One that the target does not know.")
@click.option("--size-limit", metavar="OCTETS", help="The target's. Default: 2000; hpcf 8000.")
@click.option("--t3501", metavar="TIME", help="The target's. Default: 8s.")
@click.option("--patience", metavar="TIME", help="The wait for a due message. Default: 10s.")
@click.option("--quiet", metavar="TIME", help="The wait for an unwanted message. Default: 1s.")
@click.option("--listen", metavar="HOST:PORT", help="The first of the kit's three ports.")
@click.option("--advertise", metavar="HOST[:PORT]", help="How the target reaches that address.")
@click.option("--certs", metavar="DIR", help="Use mutual TLS, with the files of `certs`.")
@click.option("--nrf", metavar="URL", help="The visited network's, for tokens.")
@click.option("--home-nrf", metavar="URL", help="For the tokens of an AMF at home.")
@click.option("--sepp", metavar="URL", help="The way from the kit's PCF to the target.")
@click.option("--resolve", metavar="NAME=ADDRESS", multiple=True, help="In place of DNS.")
@click.option("--agreement", metavar="FILE", help="The policy that the target is to give.")
@click.option("--conventions", is_flag=True, help="Hold the target to our own conventions too.")
@click.option("--openapi", metavar="DIR", type=_PATH, help="Validate bodies against 3GPP's files.")
@click.option("--scenario", "files", metavar="PATH", multiple=True, help="Your own file or folder.")
@click.option(
    "--case", "names", metavar="NAME", multiple=True, help="Only this one; * matches any."
)
@click.option("--list", "only_list", is_flag=True, help="List the cases, and run none.")
@click.option("--jobs", type=click.IntRange(1), metavar="N", default=JOBS, help="Cases at a time.")
def trial(
    *,
    report: Path | None,
    mask: bool,
    since: Path | None,
    guided: bool,
    profile: str | None,
    openapi: Path | None,
    files: tuple[str, ...],
    names: tuple[str, ...],
    only_list: bool,
    jobs: int,
    **flags: Any,
) -> None:
    """Test a V-PCF or an H-PCF against TS 29.525 and TS 29.507.

    The kit plays everything around the PCF, and judges it by what crosses the wire. For AM policy
    alone, give --case 'am-*'.

    Exit status: 0 pass, 1 a "shall" is broken, 2 the trial could not run, 3 nothing was judged.
    """
    if mask and not report:
        raise click.UsageError("--mask is for a report: give --report DIR as well.")
    flags["supis"] = [each for given in flags["supis"] for each in given.split(",")]
    try:
        given = {key: value for key, value in flags.items() if value not in (None, False, [], ())}
        settings = read_profile(Document.read(profile) if profile else None, given)
        plmn, agreed = settings.network_under_test, settings.agreement
        agreement = policy_files.load(agreed, plmn, settings.role) if agreed else None
        catalogue = [AGREEMENT_CASES, CATALOGUE] if agreement else [CATALOGUE]
        cases = _chosen(cases_of(load(files or catalogue), settings.role), names)
        earlier = history.SavedRun.read(since) if since else None
        schemas = OpenApi(openapi) if openapi else None
    except (DocumentError, OpenApiError, SetupError) as error:
        raise CannotRun(str(error)) from None
    if only_list:
        _list(cases, settings)
        return
    if guided and not settings.target:
        raise click.UsageError("--guided is for a target: our own services need no engineer.")
    if guided and not sys.stdin.isatty():
        raise click.UsageError("--guided needs a terminal. Unattended, use a profile's commands.")
    plan = Trial(
        profile=settings,
        cases=cases,
        jobs=jobs,
        openapi=schemas,
        agreement=agreement,
        guide=guide.ask if guided else None,
        on_result=_progress(len(cases)),
    )
    run = run_to_the_end(_run(plan, report))
    click.echo("\n" + "\n".join(summary(run)).lstrip())
    if earlier:
        _tell_changes(earlier, history.SavedRun.of(run))
    if report:
        _write_evidence(run, report, mask, earlier)
    raise SystemExit(EXIT_CODES[run.verdict])


async def _run(plan: Trial, report: Path | None) -> Run:
    if plan.profile.target:
        plan = replace(plan, probe=await require_reachable(plan.profile.target, plan.profile))
        _brief(plan.profile, plan.cases)
    else:
        click.echo("Starting our own services ...")
    if report:  # Before the trial, whose results would otherwise be lost.
        _into(report, lambda: _probe(report))
    return await plan.run()


def _chosen(cases: list[Case], names: Sequence[str]) -> list[Case]:
    def fits(case: Case, name: str) -> bool:
        return fnmatchcase(case[1].id, name) or fnmatchcase(f"{case[0]}/{case[1].id}", name)

    if not cases:
        raise CannotRun("no scenario is for this role")
    names = [each.strip() for given in names for each in given.split(",")]
    for name in names:
        if not any(fits(case, name) for case in cases):
            near = closest(name, (scenario.id for _, scenario in cases))
            hint = f"did you mean '{near}'?" if near else "--list shows them"
            raise CannotRun(plain(f"no case is named '{name}'; {hint}"))
    return [case for case in cases if not names or any(fits(case, name) for name in names)]


def _list(cases: Sequence[Case], profile: Profile) -> None:
    if profile.target:
        _brief(profile, cases)
    width = max(len(f"{role}/{scenario.id}") for role, scenario in cases)
    for role, scenario in cases:
        name = f"{role}/{scenario.id}"
        click.echo(
            plain(f"{name:<{width}}  {scenario.level:<10}  {scenario.title} [{scenario.clause}]")
        )


def _brief(profile: Profile, cases: Sequence[Case]) -> None:
    click.secho(f"Configure the PCF at {profile.target} like this:", bold=True)
    for what, value in target_configuration(profile, am_only=all(each.is_am for _, each in cases)):
        click.echo(plain(f"  {what:<16} {value}"))
    click.echo()


def _progress(total: int) -> Callable[[CaseResult], None]:
    numbers = iter(range(1, total + 1))

    def show(case: CaseResult) -> None:
        number = f"{next(numbers):>{len(str(total))}}/{total}"
        click.echo(f"{number}  {styled(case.verdict, 14)}  {case.level:<10}  {case.name}")

    return show


def _tell_changes(earlier: history.SavedRun, run: history.SavedRun) -> None:
    changes = history.changes(earlier, run)
    click.echo(f"Since {earlier.started:%Y-%m-%d %H:%M} UTC:{'' if changes else ' no change'}")
    for case, before in changes:
        click.echo(f"    {case.name}: {before or 'not run'} -> {styled(case.verdict)}")
    if left := history.not_repeated(earlier, run):
        click.echo(f"    not run again: {len(left)} of its cases")


def _write_evidence(run: Run, folder: Path, mask: bool, earlier: history.SavedRun | None) -> None:
    from pcf_testbed.trial import evidence

    _into(folder, lambda: evidence.write(run, folder, mask=mask, earlier=earlier))
    click.echo(f"Report: {folder / 'report.html'}")


def _probe(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    TemporaryFile(dir=folder).close()


def _into(folder: Path, write: Callable[[], object]) -> None:
    try:
        write()
    except OSError as error:
        raise CannotRun(f"cannot write the report to {folder}: {error.strerror}") from None
