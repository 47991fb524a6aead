"""`pcf-testbed bench`."""

import json
import shutil
from importlib.util import find_spec
from pathlib import Path

import click
import psutil

from shared.sbi import uris
from shared.store.settings import Address
from testbed.load import running
from testbed.load.bench import plot, report
from testbed.load.bench.subjects import Target
from testbed.load.bench.targets import unexpected_errors
from testbed.load.bench.workloads import FOR_A_TARGET, WORKLOADS, Bench, Options, py_spy

_EXTRA = "pip install 'roaming-pcf[bench]'"


@click.command()
@click.argument("workloads", nargs=-1, type=click.Choice(list(WORKLOADS)), metavar="[WORKLOAD]...")
@click.option(
    "--seconds",
    type=running.Number(0.1, 600),
    default=8,
    show_default=True,
    help="For how long each load is measured.",
)
@click.option(
    "--associations",
    type=click.IntRange(10, 10**7),
    default=100_000,
    show_default=True,
    help="Live ones in `scale`, against a tenth as many. `rollout` has a fiftieth.",
)
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="bench",
    show_default=True,
    help="The folder for bench.json, latency.svg and profiles.",
)
@click.option("--profile", is_flag=True, help="Sample each saturated PCF with py-spy.")
@click.option("--target", metavar="URL", help="Load the PCF with this apiRoot in place of ours.")
@click.option(
    "--pid", "pids", type=click.IntRange(1), multiple=True, help="Count this process's CPU time."
)
@click.option(
    "--home",
    metavar="HOST:PORT",
    help="Where the target reaches our H-PCF of 001-01.  [default: 127.0.0.1:7778]",
)
@click.pass_context
def bench(
    context: click.Context,
    workloads: tuple[str, ...],
    seconds: float,
    associations: int,
    out: Path,
    profile: bool,
    target: str | None,
    pids: tuple[int, ...],
    home: str | None,
) -> None:
    """Measure the PCFs beside a baseline. With no WORKLOAD, all are run.

    \b
    baseline  an empty ASGI handler under Hypercorn: the unit of each ratio
    nghttpd   a server in C: the ceiling
    am        AM creates at the H-PCF
    plain     roaming flows at the V-PCF, with home's command alone
    combined  ... with a visited section added
    split     ... with home's command cut in two
    curve     combined flows, from idle to twice the saturation load
    rollout   a new visited section, taken to registered UEs
    large     commands of the smallest sections, up to 65,535 octets
    scale     combined flows, among few and many live associations

    The exit status is 1 if a flow fails, except in `curve` above half the saturation load.
    """
    options = Options(seconds, associations, _target(target, pids, home), out if profile else None)
    chosen = _choose(workloads, options)
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise click.BadParameter(f"{out}: {error.strerror}", param_hint="--out") from None
    steps = running.run(lambda folder, display: Bench(options, folder, display).run(chosen))
    click.echo(f"\n{report.as_text(steps)}\n")
    _write(out / "bench.json", json.dumps(report.as_json(steps), indent=2) + "\n")
    if curve := [step for step in steps if step.workload == "curve" and step.offered]:
        _write(out / "latency.svg", plot.svg(curve))
    if unexpected_errors(steps):
        context.exit(1)


def _target(api_root: str | None, pids: tuple[int, ...], home: str | None) -> Target | None:
    if api_root is None:
        if pids or home:
            raise click.UsageError("--pid and --home need --target.")
        return None
    if not uris.origin(api_root):
        raise click.BadParameter("must be like http://127.0.0.1:7777", param_hint="--target")
    for pid in pids:
        if not psutil.pid_exists(pid):
            raise click.BadParameter(f"there is no process {pid}", param_hint="--pid")
    try:
        return Target(api_root.rstrip("/"), pids, Address.parse(home or "127.0.0.1:7778"))
    except ValueError as error:
        raise click.BadParameter(str(error), param_hint="--home") from None


def _choose(named: tuple[str, ...], options: Options) -> list[str]:
    if options.target and (not named or not set(named) <= set(FOR_A_TARGET)):
        raise click.UsageError(f"With --target, name some of {', '.join(FOR_A_TARGET)}.")
    if options.profiles and not py_spy():
        raise click.UsageError(f"--profile needs py-spy: {_EXTRA}")
    chosen = [name for name in WORKLOADS if name in named or not named]
    if "baseline" in chosen and not find_spec("hypercorn"):
        raise click.UsageError(f"The baseline needs Hypercorn: {_EXTRA}")
    if "nghttpd" in chosen and not shutil.which("nghttpd"):
        if named:
            raise click.UsageError("nghttpd is not on the PATH.")
        click.echo("nghttpd is not on the PATH, so the ceiling is left out.", err=True)
        chosen.remove("nghttpd")
    return chosen


def _write(path: Path, text: str) -> None:
    try:
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise click.ClickException(f"cannot write {path}: {error.strerror}") from None
    click.echo(f"Wrote {path}")
