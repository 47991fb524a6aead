"""An asyncio event loop whose clock jumps to the next timer."""

import asyncio
import functools
import heapq
import itertools
import math
import socket
from collections.abc import Callable, Coroutine
from contextvars import Context
from typing import Any, ParamSpec, TypeVar

EPOCH = 1_800_000_000.0  # 2027-01-15 08:00:00 UTC
_TICK = 1e-6  # Above the spacing of floats at EPOCH, so that every positive delay moves the clock.

P = ParamSpec("P")
T = TypeVar("T")


class DeadlockError(RuntimeError):
    """Every task waits, and no timer is set."""


class _Timer(asyncio.TimerHandle):
    """Timers of one instant fire in the order in which they were set."""

    __slots__ = ("rank",)
    rank: tuple[float, int]

    def __lt__(self, other: Any) -> bool:
        return bool(self.rank < other.rank)


class VirtualLoop(asyncio.BaseEventLoop):
    """It has no sockets and no threads. An exception that nobody awaits stops it."""

    _scheduled: list[_Timer]

    def __init__(self) -> None:
        super().__init__()
        self.failure: BaseException | None = None
        self._selector = self
        self._order = itertools.count()
        self._move_to(EPOCH)

    def time(self) -> float:
        return self._now

    def select(self, timeout: float | None) -> None:
        """Stand in for the selector, where the base class would wait."""
        if timeout is None:
            waiting = sorted(_whereabouts(task) for task in asyncio.all_tasks(self))
            raise DeadlockError(
                f"after {self._now - EPOCH:.3f} s no timer is set and every task waits: "
                + "; ".join(waiting)
            )
        if timeout:
            self._move_to(self._scheduled[0].when())

    def call_at(  # type: ignore[override]
        self,
        when: float,
        callback: Callable[..., object],
        *args: Any,
        context: Context | None = None,
    ) -> asyncio.TimerHandle:
        timer = _Timer(when, callback, args, self, context)
        timer.rank = when, next(self._order)
        timer._scheduled = True  # type: ignore[attr-defined]
        heapq.heappush(self._scheduled, timer)
        return timer

    def call_later(  # type: ignore[override]
        self,
        delay: float,
        callback: Callable[..., object],
        *args: Any,
        context: Context | None = None,
    ) -> asyncio.TimerHandle:
        when = self._now + (max(delay, _TICK) if delay > 0 else 0)
        return self.call_at(when, callback, *args, context=context)

    async def getaddrinfo(self, host: Any, port: Any, **options: Any) -> Any:
        """The names of a virtual network are not for a real name server."""
        if host != "localhost":
            options["flags"] = options.get("flags", 0) | socket.AI_NUMERICHOST
        return await super().getaddrinfo(host, port, **options)

    def run_in_executor(  # type: ignore[override]
        self, executor: object, func: Callable[..., T], *args: Any
    ) -> asyncio.Future[T]:
        """Call it at once: a thread would race the clock."""
        future: asyncio.Future[T] = self.create_future()
        try:
            future.set_result(func(*args))
        except Exception as error:
            future.set_exception(error)
        return future

    def default_exception_handler(self, context: dict[str, Any]) -> None:
        if self.failure is None:
            self.failure = context.get("exception") or RuntimeError(context["message"])
            for task in asyncio.all_tasks(self):
                task.cancel()

    def _move_to(self, now: float) -> None:
        self._now = now
        self._clock_resolution = math.ulp(now)  # No timer fires early.

    def _process_events(self, events: None) -> None:
        pass

    def _write_to_self(self) -> None:
        pass


def run(main: Coroutine[Any, Any, T]) -> T:
    """Run a coroutine in virtual time, then cancel the tasks that it leaves."""
    loop = VirtualLoop()
    try:
        with asyncio.Runner(loop_factory=lambda: loop) as runner:
            result = runner.run(main)
    except BaseException:
        if loop.failure is None:
            raise
    if loop.failure is not None:
        raise loop.failure
    return result


def in_virtual_time(function: Callable[P, Coroutine[Any, Any, T]]) -> Callable[P, T]:
    """Make a plain function of a coroutine function, such as a test."""

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        return run(function(*args, **kwargs))

    return wrapper


def _whereabouts(task: asyncio.Task[Any]) -> str:
    steps = []
    waiting: Any = task.get_coro()
    while frame := getattr(waiting, "cr_frame", None):
        steps.append(f"{frame.f_code.co_qualname}:{frame.f_lineno}")
        waiting = waiting.cr_await
    return " > ".join(steps)
