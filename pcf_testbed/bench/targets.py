"""The figures that we hold ourselves to, worked out from the steps of one run."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from pcf_testbed.bench.measure import SATURATED, LoadStep
from pcf_testbed.bench.workloads import CURVE, HALF, IDLE, OVERLOAD

_OF_OVERLOAD = ("create answered 503", "create answered 429", "no answer", "no outcome within")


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
    return [*_costs(steps), *_curve(steps), *_scale(steps)]


def _costs(steps: Sequence[LoadStep]) -> Iterator[Figure]:
    """Exchanges per CPU-second of the server and its Redis, as a multiple of the baseline's.

    Each is taken at saturation. An open loop there would tip into overload at the least noise.
    """
    costed = {step.workload: step for step in steps if step.load == SATURATED}
    rows = {  # With the exchanges that a flow needs. Any more earn nothing.
        "nghttpd": ("nghttpd, the ceiling", 1, None),
        "am": ("AM create", 1, 1.0),
        "plain": ("Plain flow, per exchange", 6, None),
        "combined": ("Combined flow, per exchange", 6, 0.7),
        "split": ("Split flow, per exchange", 8, None),
    }
    for workload, (name, needed, target) in rows.items():
        if (step := costed.get(workload)) and step.baseline:
            ratio = step.against_baseline
            value = ratio and round(ratio * min(step.exchanges_per_flow, needed), 3)
            yield Figure(name, value, "x", at_least=target, errors=unexpected_errors(step))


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
