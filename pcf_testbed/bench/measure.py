"""One server at one load: throughput, latency and CPU time."""

import gc
import math
from collections import Counter
from collections.abc import Awaitable, Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from time import perf_counter, process_time

import psutil

from pcf_testbed.env.processes import ServiceError
from pcf_testbed.load.generator import Flow, Tally, keep_busy, offer, percentile

GENERATOR = "generator"
SATURATED = "closed loop"

_TURN = 1.0  # Seconds.
_LATE_MS = 10.0
_BUSY = 0.9


@dataclass(frozen=True, slots=True)
class Subject:
    """What is measured. `pids` are the server's processes, by name."""

    name: str
    flow: Flow
    pids: Mapping[str, int]
    exchanges: Callable[[], int] | None = None  # So far. Without it, a flow is one exchange.
    left: Callable[[], float] = lambda: math.inf  # How many more flows it can take.

    def cpu_seconds(self) -> dict[str, float]:
        """Raises ServiceError if a process has gone."""
        return {name: _cpu_seconds(pid) for name, pid in self.pids.items()}


@dataclass(slots=True, kw_only=True)
class LoadStep:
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
    per_second: dict[str, float] = field(default_factory=dict)  # What an outage costs.
    commands: list[int] = field(default_factory=list)  # Sent by each replica, if there are two.
    baseline: "LoadStep | None" = None  # Measured turn about with this step.

    @property
    def flows_per_cpu_second(self) -> float | None:
        used = sum(seconds for name, seconds in self.cpu_seconds.items() if name != GENERATOR)
        return self.flows / used if used else None

    @property
    def against_baseline(self) -> float | None:
        """Flows per CPU-second, as a multiple of the baseline's."""
        own, base = self.flows_per_cpu_second, self.baseline and self.baseline.flows_per_cpu_second
        return own / base if own is not None and base else None

    @property
    def strained_the_generator(self) -> bool:
        is_late = (self.generator_p99_late_ms or 0) > _LATE_MS
        return self.flows > 0 and (is_late or self.cpu_seconds[GENERATOR] > _BUSY * self.seconds)


class _Meter:
    """The server's CPU time counts throughout, so that work which it puts off is not missed."""

    def __init__(self, subject: Subject) -> None:
        self._subject = subject
        self._before = subject.cpu_seconds()
        self._exchanges = subject.exchanges() if subject.exchanges else 0
        self._seconds = self._generator = 0.0

    async def under(self, load: Awaitable[Tally]) -> Tally:
        start, used = perf_counter(), process_time()
        gc.disable()  # Its pauses in this process would count as the server's latency.
        try:
            return await load
        finally:
            self._seconds += perf_counter() - start
            self._generator += process_time() - used
            gc.enable()

    def step(self, load: str, tally: Tally, latencies: Sequence[float] = ()) -> LoadStep:
        subject, flows = self._subject, len(tally.good)
        exchanges = subject.exchanges() - self._exchanges if subject.exchanges else flows
        used = {name: now - self._before[name] for name, now in subject.cpu_seconds().items()}
        used = {GENERATOR: self._generator} | used
        return LoadStep(
            workload=subject.name,
            load=load,
            throughput=round(flows / self._seconds, 1) if flows else 0,
            seconds=round(self._seconds, 3),
            flows=flows,
            exchanges_per_flow=round(exchanges / flows, 2) if flows else 1,
            errors=dict(tally.errors),
            p50_ms=_milliseconds(latencies, 50),
            p99_ms=_milliseconds(latencies, 99),
            cpu_seconds={name: round(seconds, 2) for name, seconds in used.items()},
        )


async def saturate(
    subject: Subject, callers: int, seconds: float, baseline: Subject | None
) -> LoadStep:
    """Warm the server up, and find the most that it can do.

    A machine's speed drifts within seconds, so the baseline is measured turn about with it.
    """

    async def busy(server: Subject, duration: float, tally: Tally) -> Tally:
        end = perf_counter() + duration
        return await keep_busy(
            server.flow, callers, lambda: perf_counter() < end and server.left(), tally
        )

    async def warm_up(server: Subject) -> Counter[str]:
        duration = seconds / 4 if math.isinf(server.left()) else 0  # Else it would use them up.
        return (await busy(server, duration, Tally())).errors

    subjects = [subject, baseline] if baseline else [subject]
    turns = math.ceil(seconds / _TURN) if baseline else 1
    tallies = [Tally(errors=await warm_up(each)) for each in subjects]
    sides = list(zip(subjects, map(_Meter, subjects), tallies, strict=True))
    for each, meter, tally in sides * turns:
        if each is subject and not subject.left():
            break
        await meter.under(busy(each, seconds / turns, tally))
    step, *beside = (meter.step(SATURATED, tally) for _, meter, tally in sides)
    step.baseline = beside[0] if beside else None
    return step


async def at_rate(
    subject: Subject, name: str, rate: float, warm_up: float, seconds: float
) -> LoadStep:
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
) -> tuple[LoadStep, Tally]:
    """Latencies are of the flows that were due from `since` on."""
    meter = _Meter(subject)
    tally = await meter.under(load)
    return meter.step(name, tally, tally.latencies(since)), tally


def _cpu_seconds(pid: int) -> float:
    """With its children, live or ended: workers, or the one in which Redis rewrites its file."""
    try:
        process = psutil.Process(pid)
        if process.status() == psutil.STATUS_ZOMBIE:
            raise psutil.ZombieProcess(pid)
        used = sum(process.cpu_times()[:4])
        for child in process.children(recursive=True):
            with suppress(psutil.Error):
                used += sum(child.cpu_times()[:4])
    except psutil.Error:
        raise ServiceError(f"process {pid} has ended, or may not be watched") from None
    return used


def _milliseconds(values: Sequence[float], percent: float) -> float | None:
    value = percentile(values, percent)
    return None if value is None else round(value * 1000, 2)
