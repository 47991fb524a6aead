"""One server at one load: throughput, latency and CPU time."""

import gc
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from time import perf_counter

import psutil

from testbed.load.generator import Flow, Tally, keep_busy, offer, percentile

GENERATOR = "generator"
SATURATED = "closed loop"
CALLERS = 64  # Of a closed loop: enough to keep a server busy, and too few to be shed.

_LATE_MS = 10.0
_BUSY = 0.9


@dataclass(frozen=True, slots=True)
class Subject:
    """What is measured. `pids` are the server's processes, by name."""

    name: str
    flow: Flow
    pids: Mapping[str, int]
    exchanges: Callable[[], int] | None = None  # So far. Without it, a flow is one exchange.

    def cpu_seconds(self) -> dict[str, float]:
        """A Redis rewrites its file in a child, so children count."""
        used = {GENERATOR: sum(psutil.Process().cpu_times()[:2])}
        for name, pid in self.pids.items():
            used[name] = sum(psutil.Process(pid).cpu_times()[:4])
        return used


@dataclass(slots=True, kw_only=True)
class Step:
    """Its fields are the keys of the JSON report."""

    workload: str
    load: str
    offered: float | None = None  # Flows per second.
    throughput: float  # Flows that ended well, per second.
    seconds: float  # From the first start to the last outcome, as are the counts and CPU times.
    flows: int  # Those that ended well.
    exchanges_per_flow: float
    errors: dict[str, int]
    p50_ms: float | None
    p99_ms: float | None
    generator_p99_late_ms: float | None = None
    cpu_seconds: dict[str, float]
    memory: dict[str, float] = field(default_factory=dict)  # Octets.

    @property
    def flows_per_cpu_second(self) -> float | None:
        used = sum(seconds for name, seconds in self.cpu_seconds.items() if name != GENERATOR)
        return self.flows / used if used else None

    @property
    def strained_the_generator(self) -> bool:
        is_late = (self.generator_p99_late_ms or 0) > _LATE_MS
        return is_late or self.cpu_seconds[GENERATOR] > _BUSY * self.seconds


async def saturate(subject: Subject, seconds: float) -> Step:
    """Warm the server up, and find the most that it can do."""

    def busy_for(duration: float) -> Awaitable[Tally]:
        end = perf_counter() + duration
        return keep_busy(subject.flow, CALLERS, lambda: perf_counter() < end)

    warm_up = await busy_for(seconds / 4)
    step, tally = await watch(subject, SATURATED, busy_for(seconds))
    step.errors = dict(warm_up.errors + tally.errors)
    step.p50_ms = step.p99_ms = None
    return step


async def at_rate(subject: Subject, name: str, rate: float, warm_up: float, seconds: float) -> Step:
    """Throughput and latency leave out the warm-up, and throughput also the drain at the end."""
    start = perf_counter() + warm_up
    step, tally = await watch(subject, name, offer(subject.flow, rate, warm_up + seconds), start)
    step.offered = round(rate, 1)
    step.throughput = round(
        sum(start <= end < start + seconds for _, end in tally.good) / seconds, 1
    )
    step.generator_p99_late_ms = _milliseconds(tally.lateness, 99)
    return step


async def watch(
    subject: Subject, name: str, load: Awaitable[Tally], since: float = 0.0
) -> tuple[Step, Tally]:
    """Latencies are of the flows that were due from `since` on."""
    start, before = perf_counter(), subject.cpu_seconds()
    exchanges = subject.exchanges() if subject.exchanges else 0
    gc.disable()  # Its pauses in this process would count as the server's latency.
    try:
        tally = await load
    finally:
        gc.enable()
    seconds, after, flows = perf_counter() - start, subject.cpu_seconds(), len(tally.good)
    per_flow = (subject.exchanges() - exchanges) / flows if subject.exchanges and flows else 1
    step = Step(
        workload=subject.name,
        load=name,
        throughput=round(flows / seconds, 1),
        seconds=round(seconds, 3),
        flows=flows,
        exchanges_per_flow=round(per_flow, 2),
        errors=dict(tally.errors),
        p50_ms=_milliseconds(tally.latencies(since), 50),
        p99_ms=_milliseconds(tally.latencies(since), 99),
        cpu_seconds={process: round(after[process] - before[process], 2) for process in after},
    )
    return step, tally


def _milliseconds(values: list[float], percent: float) -> float | None:
    value = percentile(values, percent)
    return None if value is None else round(value * 1000, 2)
