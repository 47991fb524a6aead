"""An open-loop load generator: a flow starts when it is due, whatever became of those before."""

import asyncio
import itertools
import math
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from dataclasses import dataclass, field
from time import perf_counter  # uvloop's own clock counts whole milliseconds.

from shared.sbi.message import NoAnswerError

Flow = Callable[[], Awaitable[None]]

DEADLINE = 5.0  # Seconds from a flow's intended start. A later outcome is of no use to a caller.
_TIMER_TICK = 0.001


class FlowError(Exception):
    """An outcome other than the right one. The message is its kind, and never a peer's text."""


@dataclass(slots=True)
class Tally:
    """Times are seconds of `perf_counter`."""

    good: list[tuple[float, float]] = field(default_factory=list)  # Intended start, and end.
    errors: Counter[str] = field(default_factory=Counter)
    lateness: list[float] = field(default_factory=list)  # Of the generator, at each start.

    async def count(self, flow: Flow, due: float, deadline: float = DEADLINE) -> None:
        late = perf_counter() - due
        self.lateness.append(late)
        try:
            async with asyncio.timeout(deadline - late):
                await flow()
        except FlowError as error:
            self.errors[str(error)] += 1
        except NoAnswerError:
            self.errors["no answer"] += 1
        except TimeoutError:
            self.errors[f"no outcome within {deadline:g} s"] += 1
        else:
            self.good.append((due, perf_counter()))

    def latencies(self, since: float = 0.0) -> list[float]:
        return [end - due for due, end in self.good if due >= since]


async def due_times(rate: float) -> AsyncIterator[float]:
    """Evenly spaced, without end. If we fall behind, none is skipped or moved."""
    start = perf_counter()
    for number in itertools.count():
        due = start + number / rate
        while (wait := due - perf_counter()) > 0:  # noqa: ASYNC110
            await asyncio.sleep(max(wait, _TIMER_TICK))
        yield due


async def offer(flow: Flow, rate: float, seconds: float) -> Tally:
    """Start `rate` flows each second, and wait for their outcomes."""
    tally, times = Tally(), due_times(rate)
    async with asyncio.TaskGroup() as flows:
        for _ in range(math.ceil(rate * seconds)):
            flows.create_task(tally.count(flow, await anext(times)))
    return tally


async def keep_busy(
    flow: Flow, callers: int, go_on: Callable[[], object], tally: Tally | None = None
) -> Tally:
    """A closed loop. It finds what a server can do, but its latencies would flatter."""
    tally = tally or Tally()

    async def call() -> None:
        while go_on():
            await tally.count(flow, perf_counter())
            await asyncio.sleep(0)  # A flow may fail without ever waiting.

    await asyncio.gather(*(call() for _ in range(callers)))
    return tally


def percentile(values: Sequence[float], percent: float) -> float | None:
    """By nearest rank."""
    return sorted(values)[math.ceil(len(values) * percent / 100) - 1] if values else None
