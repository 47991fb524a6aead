"""A run of the benchmark, as text and as JSON."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from importlib.metadata import version

from pcf_testbed.bench import machine
from pcf_testbed.bench.measure import GENERATOR, SATURATED, LoadStep
from pcf_testbed.bench.targets import Figure, figures
from pcf_testbed.wire.bodies import Json

_HEAD = "workload", "load", "offered/s", "done/s", "p50 ms", "p99 ms", "errors", "CPU ms per flow"
_VERDICTS = {True: "reached", False: "MISSED", None: ""}


def as_json(steps: Sequence[LoadStep], arguments: Sequence[str]) -> Json:
    return {
        "version": version("roaming-pcf"),
        "arguments": arguments,
        "machine": machine.describe(),
        "steps": [asdict(step) | {"throughput": round(step.throughput, 1)} for step in steps],
        "figures": [asdict(figure) | {"reached": figure.reached} for figure in figures(steps)],
    }


def as_text(steps: Sequence[LoadStep]) -> str:
    blocks = [
        _table([_HEAD, *map(_step_row, steps)], "<<>>>>><"),
        "\n".join(_remarks(steps)),
        _table([_figure_row(figure) for figure in figures(steps)], "<><<"),
    ]
    return "\n\n".join(filter(None, blocks))


def profile_as_text(workload: str, shares: Mapping[str, float]) -> str:
    rows = [(layer, f"{share:.0%}") for layer, share in shares.items()]
    return _table([(f"Profile of {workload}", "samples"), *rows], "<>")


def _step_row(step: LoadStep) -> tuple[str, ...]:
    costs = _costs(step)
    if step.baseline:
        costs += [f"({each})" for each in _costs(step.baseline) if not each.startswith(GENERATOR)]
    return (
        step.workload,
        step.load + " *" * step.strained_the_generator,
        _number(step.offered, 0),
        _number(step.throughput, 0),
        _number(step.p50_ms, 1),
        _number(step.p99_ms, 1),
        f"{sum(step.errors.values()):,}",
        ", ".join(costs),
    )


def _costs(step: LoadStep) -> list[str]:
    used = step.cpu_seconds if step.flows else {}
    return [f"{name} {_significant(1000 * seconds / step.flows)}" for name, seconds in used.items()]


def _remarks(steps: Sequence[LoadStep]) -> Iterator[str]:
    yield "A closed loop finds the saturation load. A load in % is a share of that."
    if any(step.baseline for step in steps):
        yield "(baseline) was measured turn about with its row. 1 x is its work per CPU-second."
    elif any(
        step.load == SATURATED and step.workload not in ("baseline", "curve") for step in steps
    ):
        yield "For ratios, name the workload baseline too."
    if any(step.workload == "rollout" for step in steps):
        yield "A rollout's latency counts from the change of policy."
    if any(step.strained_the_generator for step in steps):
        yield "* The generator was late or out of CPU, so the server may do better than this."
    for step in steps:
        for kind, count in step.errors.items():
            yield f"{step.workload}, {step.load}: {kind} ({count:,})"
        for kind, count in step.baseline.errors.items() if step.baseline else ():
            yield f"baseline, beside {step.workload}: {kind} ({count:,})"


def _figure_row(figure: Figure) -> tuple[str, ...]:
    bounds = {"at least": figure.at_least, "at most": figure.at_most}
    target = "".join(f"{word} {bound:g} {figure.unit}" for word, bound in bounds.items() if bound)
    value = "not measured" if figure.value is None else f"{figure.value:,.2f} {figure.unit:<2}"
    errors = f" with {figure.errors:,} errors" if figure.errors else ""
    return figure.name, value, target, _VERDICTS[figure.reached] + errors


def _significant(value: float) -> str:
    return f"{value:.3g}" if value < 100 else f"{value:,.0f}"


def _number(value: float | None, decimals: int) -> str:
    return "" if value is None else f"{value:,.{decimals}f}"


def _table(rows: Sequence[Sequence[str]], alignments: str) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(map("{:{}{}}".format, row, alignments, widths)).rstrip() for row in rows
    )
