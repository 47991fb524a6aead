"""`pcf-testbed analyze`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from ipaddress import ip_address
from pathlib import Path
from tempfile import TemporaryFile

import click
from rich.console import Console
from rich.progress import Progress

from pcf_testbed.capture import analysis
from pcf_testbed.capture.output import Output
from pcf_testbed.capture.packets import CaptureError
from pcf_testbed.trial.call_flow import KnownFacts
from pcf_testbed.trial.console import EXIT_CODES, CannotRun, plain
from pcf_testbed.trial.results import Verdict
from pcf_testbed.trial.scenario.profile import read_profile
from pcf_testbed.trial.scenario.terms import Role
from pcf_testbed.wire.openapi import OpenApi, OpenApiError
from shared.config import DocumentError

_PATH = click.Path(path_type=Path)


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=_PATH)
@click.option("--report", metavar="DIR", type=_PATH, help="Write HTML, JUnit and JSON here.")
@click.option("--supi", "supis", metavar="SUPI", multiple=True, help="Only this subscriber.")
@click.option("--mask", is_flag=True, help="Hide subscriber identities.")
@click.option("--key-log", metavar="FILE", type=_PATH, help="TLS secrets, as in SSLKEYLOGFILE.")
@click.option(
    "--name", "names", metavar="ADDRESS=NAME", multiple=True, help="Such as 10.0.0.7=H-PCF."
)
@click.option("--role", metavar="vpcf|hpcf", help="Judge this PCF alone. Default: both.")
@click.option("--home", metavar="PLMN", help="Default: from the SUPI and the sections.")
@click.option("--visited", metavar="PLMN", help="Default: from servingPlmn.")
@click.option("--size-limit", metavar="OCTETS", help="The V-PCF's; with --role hpcf, the H-PCF's.")
@click.option(
    "--t3501", metavar="TIME", help="Such as 8s. Without it, reuse of PTIs is not judged."
)
@click.option("--openapi", metavar="DIR", type=_PATH, help="Validate bodies against 3GPP's files.")
def analyze(
    *,
    files: tuple[Path, ...],
    report: Path | None,
    supis: tuple[str, ...],
    mask: bool,
    key_log: Path | None,
    names: tuple[str, ...],
    openapi: Path | None,
    **flags: str | None,
) -> None:
    """Judge the UE policy and AM policy in packet captures.

    FILE is pcap or pcapng, and may be gzipped. Several files are merged. tshark must be installed.

    Exit status: 0 pass, 1 a "shall" is broken, 2 it could not run, 3 nothing was judged.
    """
    try:
        options = analysis.Options(
            facts=_facts({key: value for key, value in flags.items() if value is not None}),
            key_log=key_log,
            names=dict(map(_name, names)),
            supis={f"imsi-{s}" if s.isdecimal() else s for each in supis for s in each.split(",")},
            openapi=OpenApi(openapi) if openapi else None,
            mask=mask,
        )
        _check(files, key_log, report)
        with _progress(sum(file.stat().st_size for file in files)) as progress:
            result = analysis.analyze(list(dict.fromkeys(files)), options, progress)
            output = Output(result, mask=mask)
            if report and result.run.cases:
                output.write(report)
    except (CaptureError, DocumentError, OpenApiError) as error:
        raise CannotRun(plain(str(error))) from None
    except OSError as error:
        raise CannotRun(plain(f"{error.filename or report}: {error.strerror}")) from None
    for warning in result.warnings:
        click.echo(plain(f"Warning: {warning}"), err=True)
    if not result.run.cases:
        click.echo(plain(_nothing(result, bool(supis))))
        raise SystemExit(EXIT_CODES[Verdict.INCONCLUSIVE])
    click.echo("\n".join(output.summary()))
    if report:
        click.echo(f"Report: {report / 'report.html'}")
    raise SystemExit(EXIT_CODES[result.run.verdict])


def _facts(given: dict[str, str]) -> KnownFacts:
    """They are written as for a trial, but none has a default."""
    profile = read_profile(None, dict(given))
    role = profile.role or Role.PAIR
    return KnownFacts(
        judged=role.parties,
        home=profile.home if "home" in given else None,
        visited=profile.visited if "visited" in given else None,
        size_limits={role.parties[0]: profile.size_limit} if profile.size_limit else {},
        t3501=profile.t3501 or 0.0,
    )


def _name(text: str) -> tuple[str, str]:
    address, _, name = text.partition("=")
    host, _, port = address.rpartition(":")
    has_port = port.isdecimal() and (":" not in host or host.endswith("]"))
    try:
        parsed = ip_address((host if has_port else address).strip("[]"))
    except ValueError:
        name = ""
    if not name:
        raise CannotRun(plain(f"--name {text}: expected IP=NAME or IP:PORT=NAME"))
    if not has_port:
        return str(parsed), name
    return (f"[{parsed}]:{port}" if parsed.version == 6 else f"{parsed}:{port}"), name


def _check(files: tuple[Path, ...], key_log: Path | None, report: Path | None) -> None:
    """Before the work, which may take minutes."""
    for file in filter(None, (*files, key_log)):
        if not file.is_file():
            raise CaptureError(f"{file} {'is not a file' if file.exists() else 'does not exist'}")
        file.open("rb").close()
        if file != key_log and not file.stat().st_size:
            raise CaptureError(f"{file} is not a capture: it is empty")
    if report:
        report.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=report).close()


@contextmanager
def _progress(octets: int) -> Iterator[Callable[[int], None]]:
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bars:
        reading = bars.add_task("Reading", total=octets)

        def show(done: int) -> None:
            bars.update(reading, completed=done)
            if done >= octets and len(bars.tasks) == 1:
                bars.add_task("Judging", total=None)

        yield show


def _nothing(result: analysis.Analysis, is_filtered: bool) -> str:
    counts = {"other requests": result.other.total(), **result.unread}
    found = "; ".join(f"{what}: {count:,}" for what, count in counts.items() if count)
    whose = " for that SUPI" * is_filtered
    return f"No policy traffic{whose} in {', '.join(result.files)} ({found or 'no HTTP/2 at all'})."
