"""A run of the benchmark: the figures that we hold ourselves to, as text and as JSON."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from importlib.metadata import version
from itertools import pairwise

from pcf_testbed.bench import machine, outage
from pcf_testbed.bench.measure import GENERATOR, SATURATED, LoadStep
from pcf_testbed.bench.subjects import AM_DELETE, DELETE
from pcf_testbed.bench.workloads import AT_THE_TARGET, CURVE, HALF, IDLE, OVERLOAD, UNTOUCHED
from pcf_testbed.wire.json_body import Json
from shared.io.http2.engines.choice import ENGINE

_OF_OVERLOAD = ("create answered 503", "create answered 429", "no answer", "no outcome within")
_AT_LEAST = {"h2": {"am": 0.8, "combined": 0.7}, "ngh2": {"am": 1.3, "combined": 1.0}}  # By engine.


@dataclass(frozen=True, slots=True)
class Figure:
    """Its fields are the keys of the JSON report. `value` is None if it could not be measured."""

    name: str
    value: float | None
    unit: str
    at_least: float | None = None
    at_most: float | None = None
    errors: int = 0  # Those that overload does not excuse.

    @property
    def reached(self) -> bool | None:
        """None if there is no target, or nothing to hold against it."""
        if self.value is None or (self.at_least is None and self.at_most is None):
            return None
        low, high = self.at_least or 0, self.at_most or self.value
        return low <= self.value <= high and not self.errors


def figures(steps: Sequence[LoadStep]) -> list[Figure]:
    return [*_efficiency(steps), *_curve(steps), *_rollout(steps), *_scale(steps), *_outage(steps)]


def _efficiency(steps: Sequence[LoadStep]) -> Iterator[Figure]:
    """Exchanges per CPU-second of the server and its Redis, as a multiple of the baseline's.

    Each is taken at saturation. An open loop there would tip into overload at the least noise.
    """
    rows = {  # With the exchanges that a flow needs. Any more earn nothing.
        "nghttpd": ("nghttpd, the ceiling", 1),
        "am": ("AM create", 1),
        "plain": ("Plain flow, per exchange", 6),
        "combined": ("Combined flow, per exchange", 6),
        "split": ("Split flow, per exchange", 8),
        AM_DELETE: ("AM delete", 1),
        DELETE: ("Roaming delete, per exchange", 3),
    }
    for step in steps:
        workload, where, _ = step.workload.partition(AT_THE_TARGET)
        if workload in rows and step.load == SATURATED and step.baseline:
            name, needed = rows[workload]
            target = _AT_LEAST[ENGINE.NAME].get(step.workload)
            ratio = step.against_baseline
            value = ratio and round(ratio * min(step.exchanges_per_flow, needed), 3)
            yield Figure(name + where, value, "x", at_least=target, errors=unexpected_errors(step))


def _curve(steps: Sequence[LoadStep]) -> Iterator[Figure]:
    curve = {step.load: step for step in steps if step.workload == "curve"}
    if OVERLOAD in curve:
        idle, half = curve[IDLE], curve[HALF]
        name = "p99 at half the saturation load, against the idle median"
        slowing = _ratio(half.p99_ms, idle.p50_ms)
        yield Figure(name, slowing, "x", at_most=5, errors=unexpected_errors(idle, half))
        peak = max(step.throughput for step in curve.values())
        goodput = _ratio(100 * curve[OVERLOAD].throughput, peak)
        name = "Goodput at twice the saturation load, against the peak"
        yield Figure(name, goodput, "%", at_least=80, errors=unexpected_errors(curve[OVERLOAD]))


def _rollout(steps: Sequence[LoadStep]) -> Iterator[Figure]:
    for changed, untouched in pairwise(steps):
        if untouched.load == UNTOUCHED:
            cost = _ratio(changed.flows_per_cpu_second, untouched.flows_per_cpu_second)
            name = "CPU for an untouched UE in a rollout, against a changed one"
            yield Figure(name, cost, "x", at_most=0.2, errors=unexpected_errors(changed))
    for step in steps:
        if step.commands:
            share = _ratio(100 * max(step.commands), sum(step.commands))
            name = "The busier of two replicas' share of a rollout"
            yield Figure(name, share, "%", at_most=60, errors=unexpected_errors(step))


def _scale(steps: Sequence[LoadStep]) -> Iterator[Figure]:
    if len(sized := [step for step in steps if step.memory]) == 2:
        few, many = sized
        sizes, errors = f"with {many.load}, against {few.load}", unexpected_errors(few, many)
        # The two are minutes apart. Set against the baseline, the machine's drift cancels out.
        cost = _ratio(*(each.against_baseline or each.flows_per_cpu_second for each in sized))
        yield Figure(f"CPU per flow {sizes}", cost, "x", at_most=1.15, errors=errors)
        memory = _ratio(many.memory["service"], few.memory["service"])
        yield Figure(f"Service memory {sizes}", memory, "x", at_most=1.2, errors=errors)
        kilobytes = _ratio(many.memory["redis_per_association"], 1000)
        yield Figure("Redis memory per idle roaming association", kilobytes, "KB", at_most=3)


def _outage(steps: Sequence[LoadStep]) -> Iterator[Figure]:
    loads = {step.load: step for step in steps if step.workload == outage.NAME}
    usual = loads.pop(outage.NO_OUTAGE, None)
    for load, step in loads.items():
        errors = unexpected_errors(step)
        if cost := step.per_second:
            yield Figure(f"Attempts, {load}", cost[outage.ATTEMPTS], "/s", None, 5, errors)
            yield Figure(f"Share of a core, {load}", cost[outage.CORE], "%", None, 5, errors)
            yield Figure(f"Log lines, {load}", cost[outage.LOG_LINES], "/s", None, 1, errors)
        elif usual:
            name = f"A healthy partner's median flow with {load}, against no outage"
            yield Figure(name, _ratio(step.p50_ms, usual.p50_ms), "x", at_most=3, errors=errors)


def unexpected_errors(*steps: LoadStep) -> int:
    """Near the saturation load and beyond, a flow may be refused or late, but never wrong."""
    return sum(
        count
        for step in (*steps, *(each.baseline for each in steps if each.baseline))
        for kind, count in step.errors.items()
        if CURVE.get(step.load, 0) <= CURVE[HALF] or not kind.startswith(_OF_OVERLOAD)
    )


def _ratio(value: float | None, base: float | None) -> float | None:
    return round(value / base, 3) if value is not None and base else None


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
    if any(step.workload in ("rollout", "replicas") for step in steps):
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
