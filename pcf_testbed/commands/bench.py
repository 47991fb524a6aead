"""`pcf-testbed bench`."""

import json
import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

import click
import psutil

from pcf_testbed.bench import layers, machine, plot, report
from pcf_testbed.bench.measure import LoadStep
from pcf_testbed.bench.report import unexpected_errors
from pcf_testbed.bench.subjects import Target
from pcf_testbed.bench.workloads import FOR_A_TARGET, WORKLOADS, Bench, BenchOptions, py_spy
from pcf_testbed.load import running
from shared.config import uris
from shared.config.store_settings import Address

_EXTRA = "in the clone, run pip install '.[bench]'"


@click.command(context_settings={"show_default": True})
@click.argument("workloads", nargs=-1, type=click.Choice(list(WORKLOADS)), metavar="[WORKLOAD]...")
@click.option(
    "--seconds",
    type=running.Number(0.1, 600),
    default=8,
    help="For how long each load is measured.",
)
@click.option(
    "--callers",
    type=click.IntRange(1, 10_000),
    default=128,  # With half as many, our PCFs are idle for a tenth of the time.
    help="How many flows a closed loop keeps under way.",
)
@click.option(
    "--associations",
    type=click.IntRange(10, 10**7),
    default=100_000,
    help="Live ones in `scale`, against a tenth as many. A rollout has 2%, `outage` 6%.",
)
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="bench",
    help="The folder for bench.json, latency.svg and profiles.",
)
@click.option("--profile", is_flag=True, help="Sample each saturated PCF with py-spy.")
@click.option("--target", metavar="URL", help="Load the PCF with this apiRoot in place of ours.")
@click.option("--compare", is_flag=True, help="Load our own PCF too, before the --target.")
@click.option(
    "--pid",
    "pids",
    type=click.IntRange(1),
    multiple=True,
    help="Count the CPU time of this process and its children.",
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
    callers: int,
    associations: int,
    out: Path,
    profile: bool,
    target: str | None,
    compare: bool,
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
    am-delete deletions of AM associations
    delete    deletions of roaming associations, at the V-PCF and at home
    curve     combined flows, from idle to twice the saturation load
    rollout   a new visited section, taken to registered UEs; then one that none gets
    replicas  that first rollout, shared by two replicas
    large     commands of the smallest sections, up to 65,535 octets
    scale     combined flows, among few and many live associations
    outage    plain flows, while other partners refuse connections or never answer

    The exit status is 1 if a flow fails. Above half the saturation load, one may be refused or
    late.
    """
    profiles = out if profile else None
    other = _target(target, pids, home, compare)
    options = BenchOptions(seconds, callers, associations, other, profiles)
    chosen = _choose(workloads, options)
    running.require_writable(out, "--out")
    if (compare or not target) and machine.filesystem() == "tmpfs":
        click.echo("Redis will write to tmpfs, where fsync is free: set TMPDIR.", err=True)
    steps: list[LoadStep] = []
    try:
        with machine.sparing_a_core():
            running.run(lambda folder, display: Bench(options, steps, folder, display).run(chosen))
    finally:
        if steps:
            _report(steps, out, profile)
    if unexpected_errors(*steps):
        context.exit(1)


def _report(steps: list[LoadStep], out: Path, is_profiled: bool) -> None:
    click.echo(f"\n{report.as_text(steps)}\n")
    for workload in dict.fromkeys(step.workload for step in steps if is_profiled):
        if (folded := out / f"{workload}.folded").exists():
            shares = layers.shares(folded.read_text().splitlines())
            click.echo(f"{report.profile_as_text(workload, shares)}\n")
    _write(out / "bench.json", json.dumps(report.as_json(steps, sys.argv[1:]), indent=2) + "\n")
    if curve := [step for step in steps if step.workload == "curve" and step.offered]:
        _write(out / "latency.svg", plot.svg(curve))


def _target(
    api_root: str | None, pids: tuple[int, ...], home: str | None, compare: bool
) -> Target | None:
    if api_root is None:
        if pids or home or compare:
            raise click.UsageError("--pid, --home and --compare need --target.")
        return None
    if not uris.origin(api_root):
        raise click.BadParameter("must be like http://127.0.0.1:7777", param_hint="--target")
    for pid in pids:
        if not psutil.pid_exists(pid):
            raise click.BadParameter(f"there is no process {pid}", param_hint="--pid")
    try:
        return Target(api_root.rstrip("/"), pids, Address.parse(home or "127.0.0.1:7778"), compare)
    except ValueError as error:
        raise click.BadParameter(str(error), param_hint="--home") from None


def _choose(named: tuple[str, ...], options: BenchOptions) -> list[str]:
    if options.target and (not named or not set(named) <= set(FOR_A_TARGET)):
        raise click.UsageError(f"With --target, name some of {', '.join(FOR_A_TARGET)}.")
    if options.profiles and options.target:
        raise click.UsageError("--profile is for our own PCFs, not for a --target.")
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
