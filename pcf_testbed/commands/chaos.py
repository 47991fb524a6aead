"""`pcf-testbed chaos`."""

import shutil
from collections import Counter
from pathlib import Path
from typing import Any

import click

from pcf_testbed.chaos.chaos_run import ChaosOptions, Outcome, run
from pcf_testbed.chaos.process_faults import OUTAGE, PAUSE
from pcf_testbed.load import running

_MOST_SHOWN = 10


@click.command(context_settings={"show_default": True})
@click.option(
    "--deliveries",
    type=click.IntRange(1, 10**7),
    default=10_000,
    help="Go on until so many are made.",
)
@click.option(
    "--kills",
    type=click.IntRange(0, 10**5),
    default=50,
    help="How many times a process gets kill -9.",
)
@click.option(
    "--pauses",
    type=click.IntRange(0, 10**5),
    default=10,
    help=f"How many times one is stopped for {PAUSE:g} s.",
)
@click.option("--partners", type=click.IntRange(1, 2), default=1, help="Home networks.")
@click.option(
    "--outages",
    type=click.IntRange(0, 10**5),
    default=0,
    help=f"How many times the last partner is out of reach for {OUTAGE:g} s.",
)
@click.option(
    "--failovers",
    type=click.IntRange(0, 10**5),
    default=0,
    help="Planned fail-overs. With any, the V-PCF has three Redis servers and a Sentinel.",
)
@click.option(
    "--min-replicas",
    type=click.IntRange(0, 2),
    default=1,
    help="The V-PCF's store.min_replicas, with --failovers.",
)
@click.option(
    "--rate",
    type=running.Number(1, 10**4),
    default=50,
    help="Registrations and policy changes per second.",
)
@click.option(
    "--ues", type=click.IntRange(1, 10**6), default=500, help="How many roamers there are."
)
@click.option("--replicas", type=click.IntRange(1, 32), default=2, help="Of the V-PCF.")
@click.option(
    "--patience",
    type=running.Number(1, 3600),
    default=90,
    help="Seconds that the PCFs get to catch up.",
)
@click.option(
    "--seed",
    type=click.IntRange(0),
    default=0,
    help="For the order of faults. Timing is never the same twice.",
)
@click.option(
    "--logs",
    type=click.Path(file_okay=False, path_type=Path),
    help="Keep the processes' logs in this folder.",
)
@click.pass_context
def chaos(context: click.Context, /, logs: Path | None, **sizes: Any) -> None:
    """Kill and pause V-PCF replicas, H-PCFs and Redis servers under steady load.

    Then compare what each UE holds with its policy and with what both PCFs believe. The exit
    status is 1 if anything is lost, or if deliveries come to a halt.
    """
    options = ChaosOptions(**sizes)
    if logs:
        running.require_writable(logs, "--logs")

    async def work(folder: Path, display: running.Display) -> Outcome:
        try:
            return await run(options, folder, display)
        finally:
            if logs:
                _copy_logs(folder, logs)

    outcome = running.run(work)
    _print(outcome)
    if len(outcome.audit.made) < options.deliveries:
        raise click.ClickException(f"deliveries came to a halt for {options.patience:g} s")
    if outcome.losses:
        context.exit(1)


def _copy_logs(folder: Path, logs: Path) -> None:
    for log in folder.glob("*.log"):
        shutil.copy(log, logs)


def _print(outcome: Outcome) -> None:
    audit, losses, audited = outcome.audit, outcome.losses, len(outcome.audit.audited)
    load, faults = outcome.subscribers, outcome.faults
    click.echo(
        f"In {outcome.seconds:.0f} s, {len(load.ues):,} UEs had {load.registrations:,}"
        f" registrations and {load.policy_changes:,} changes of their own policy.\n"
    )
    lines = [
        (faults.kills.total(), "kills", _by_process(faults.kills)),
        (faults.pauses.total(), "pauses", _by_process(faults.pauses)),
        (faults.outages, "outages", "of one partner"),
        (faults.failovers, "failovers", "that Sentinel was asked for"),
        (len(audit.made), "made", "home's commands whose result home acknowledged"),
        (len(audit.failed), "failed", "those for which home got a failure notice"),
        (audited, "audited", "those whose every answer the V-PCF was seen to acknowledge"),
        (audit.resends_withheld, "withheld", "home's resends of these, which would hide a loss"),
        (audit.repeated_to_ue + audit.repeated_to_home, "repeated", "the sum of:"),
        (None, f"{audit.repeated_to_ue:,}", "commands that the AMF got again, under the same PTI"),
        (None, f"{audit.repeated_to_home:,}", "results that home acknowledged again"),
        (len(losses), "lost", "the sum of:"),
        (None, f"{len(losses.reports):,}", "audited commands of which home was never told"),
        (None, f"{len(losses.ues):,}", "UEs that differ from the policy or from a PCF's belief"),
    ]
    for count, name, meaning in lines:
        head = f"{name:>19}" if count is None else f"{count:>8,}  {name:<9}"
        click.echo(f"{head} {meaning}".rstrip())
    details = [f"{supi}: home has no report on its PTI {pti}" for supi, pti in losses.reports]
    details += [f"{supi}: {'; '.join(wrong)}" for supi, wrong in losses.ues.items()]
    if details:
        click.echo("\n" + "\n".join(details[:_MOST_SHOWN]))


def _by_process(counts: Counter[str]) -> str:
    return ", ".join(f"{name} {count}" for name, count in sorted(counts.items()))
