"""Running seeds, on one core or several, and replaying one."""

import gc
import multiprocessing
import traceback
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field

from pcf_testbed.simulation.am_policy_run import AmPolicyRun
from pcf_testbed.simulation.fault_model import Chance
from pcf_testbed.simulation.invariants import ViolationError
from pcf_testbed.simulation.partners_run import PartnersRun
from pcf_testbed.simulation.ue_policy_run import UePolicyRun
from pcf_testbed.virtual_time import loop
from pcf_testbed.wire.ladder import ladder

_BATCH = 25
_TIME_COLUMN = 8

Run = UePolicyRun | AmPolicyRun | PartnersRun
_KINDS: list[type[Run]] = [
    *[UePolicyRun] * 12,
    PartnersRun,
    *[AmPolicyRun] * 7,
]


@dataclass(frozen=True, slots=True)
class FailedSeed:
    seed: int
    invariant: str  # Or the type of an exception that nothing caught.
    detail: str

    def __str__(self) -> str:
        return f"seed {self.seed}: {self.invariant}: {self.detail}"


@dataclass(slots=True)
class Summary:
    seeds: int = 0
    faults: Counter[str] = field(default_factory=Counter)
    deliveries: Counter[str] = field(default_factory=Counter)
    failures: list[FailedSeed] = field(default_factory=list)

    def add(self, other: "Summary") -> None:
        self.seeds += other.seeds
        self.faults += other.faults
        self.deliveries += other.deliveries
        self.failures += other.failures


def kind_of(seed: int) -> type[Run]:
    return _KINDS[seed % len(_KINDS)]


def simulate(seeds: range) -> Summary:
    summary = Summary()
    for seed in seeds:
        gc.disable()  # All that a run builds lives until its end.
        try:
            summary.add(_run(seed, tracing=False)[0])
        finally:
            gc.enable()
    return summary


def in_batches(seeds: range, jobs: int) -> Iterator[Summary]:
    """In the order of the seeds, whatever the number of processes."""
    batches = (seeds[start : start + _BATCH] for start in range(0, len(seeds), _BATCH))
    if jobs == 1:
        yield from map(simulate, batches)
        return
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _prepare_worker)
    try:
        yield from pool.map(simulate, batches)
    finally:
        pool.shutdown(cancel_futures=True)


def _prepare_worker() -> None:
    gc.freeze()  # The collector need not walk the libraries again and again.


def replay(seed: int) -> tuple[Summary, str]:
    """Also return the ladder, with what happened off the wire between its arrows."""
    return _run(seed, tracing=True)


def _run(seed: int, *, tracing: bool) -> tuple[Summary, str]:
    chance = Chance(seed)
    summary, stack = Summary(1, chance.faults), ""
    run = kind_of(seed)(chance, summary.deliveries, tracing=tracing)
    try:
        loop.run(run.play())
    except ViolationError as violation:
        summary.failures.append(FailedSeed(seed, violation.invariant, str(violation)))
    except Exception as error:
        summary.failures.append(FailedSeed(seed, type(error).__name__, str(error)))
        stack = traceback.format_exc()
    if not tracing:
        return summary, ""
    rows = _with_journal(ladder(run.net.trace), chance.journal)
    return summary, "\n".join([run.setting, *rows, stack]).rstrip()


def _with_journal(drawn: str, journal: list[tuple[float, str]]) -> Iterator[str]:
    """The first registration is sent at the epoch, so both count from there."""
    entries = [(at - loop.EPOCH, text) for at, text in reversed(journal)]

    def until(time: float) -> Iterator[str]:
        while entries and entries[-1][0] < time:
            at, text = entries.pop()
            yield f"{f'{at:.3f}'[:_TIME_COLUMN]:>{_TIME_COLUMN}} * {text}"

    heading, *rows = drawn.splitlines()
    yield heading
    for row in rows:
        if time := row[:_TIME_COLUMN].strip():
            yield from until(float(time) + 0.0005)
        yield row
    yield from until(float("inf"))
