"""`pcf-testbed simulate`."""

import gc
from collections import Counter

import click
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from pcf_testbed.simulation.runs import Summary, in_batches, replay

_MOST_SEEDS = 10**7


@click.command(context_settings={"show_default": True})
@click.option(
    "--seeds", type=click.IntRange(1, _MOST_SEEDS), default=1000, help="How many seeds to run."
)
@click.option("--first", type=click.IntRange(0), default=0, help="The first of them.")
@click.option("--jobs", type=click.IntRange(1, 256), default=1, help="How many processes run them.")
@click.option("--seed", type=click.IntRange(0), help="Replay this one seed as a ladder.")
@click.pass_context
def simulate(context: click.Context, seeds: int, first: int, jobs: int, seed: int | None) -> None:
    """Run both PCFs in virtual time under random faults, and check the invariants.

    A seed gives the same run in any process. The exit status is 1 if a seed fails.
    """
    if seed is None:
        summary = _run(range(first, first + seeds), jobs)
    else:
        for name in ("seeds", "first", "jobs"):
            if context.get_parameter_source(name) is not click.core.ParameterSource.DEFAULT:
                raise click.UsageError(f"--seed replays one seed, so it cannot go with --{name}.")
        summary, ladder = replay(seed)
        click.echo(ladder)
    _list("Faults injected", summary.faults)
    _list("Deliveries", summary.deliveries)
    click.echo(f"\n{summary.seeds - len(summary.failures):,} of {summary.seeds:,} seeds passed.")
    if summary.failures:
        failure = summary.failures[0]
        hint = f"Replay the first failure: pcf-testbed simulate --seed {failure.seed}"
        click.echo(hint if seed is None else failure)
        context.exit(1)


def _run(seeds: range, jobs: int) -> Summary:
    gc.freeze()  # The collector need not walk the libraries again and again.
    summary, console = Summary(), Console(stderr=True)
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("Simulating", total=len(seeds))
        for batch in in_batches(seeds, jobs):
            summary.add(batch)
            bar.advance(task, batch.seeds)
            for failure in batch.failures:
                print(failure, flush=True)  # Unlike click.echo, it goes above the bar.
    return summary


def _list(title: str, counts: Counter[str]) -> None:
    click.echo(f"\n{title}")
    for name, count in sorted(counts.items(), key=lambda item: item[0].lower()):
        click.echo(f"{count:>12,}  {name}")
