"""An asyncio event loop whose clock jumps to the next timer."""

import asyncio
import functools
import heapq
import itertools
import socket
from collections import deque
from collections.abc import Callable, Coroutine
from contextvars import Context
from typing import Any, ParamSpec, TypeVar

EPOCH = 1_800_000_000.0  # 2027-01-15 08:00:00 UTC
_TICK = 1e-6  # Above the spacing of floats at EPOCH, so that every positive delay moves the clock.

P = ParamSpec("P")
T = TypeVar("T")


class DeadlockError(RuntimeError):
    """Every task waits, and no timer is set."""


class VirtualLoop(asyncio.BaseEventLoop):
    """It has no sockets and no threads. An exception that nobody awaits stops it."""

    _ready: deque[asyncio.Handle]
    _scheduled: list[tuple[float, int, asyncio.TimerHandle]]  # Equal times keep their order.
    _stopping: bool

    def __init__(self) -> None:
        super().__init__()
        self.failure: BaseException | None = None
        self._order = itertools.count()
        self._now = EPOCH

    def time(self) -> float:
        return self._now

    def call_soon(  # type: ignore[override]
        self, callback: Callable[..., object], *args: Any, context: Context | None = None
    ) -> asyncio.Handle:
        """Without the base class's checks, on which the simulator would spend much of its time."""
        handle = asyncio.Handle(callback, args, self, context)
        self._ready.append(handle)
        return handle

    def call_at(  # type: ignore[override]
        self,
        when: float,
        callback: Callable[..., object],
        *args: Any,
        context: Context | None = None,
    ) -> asyncio.TimerHandle:
        timer = asyncio.TimerHandle(when, callback, args, self, context)
        heapq.heappush(self._scheduled, (when, next(self._order), timer))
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

    def _run_once(self) -> None:
        ready, timers = self._ready, self._scheduled
        if not ready and not self._stopping:
            self._jump()
        while timers and timers[0][0] <= self._now:
            ready.append(heapq.heappop(timers)[2])
        for _ in range(len(ready)):
            handle = ready.popleft()
            if not handle.cancelled():
                handle._run()

    def _jump(self) -> None:
        """To the next timer, where a real loop would wait."""
        timers = self._scheduled
        while timers and timers[0][2].cancelled():
            heapq.heappop(timers)
        if not timers:
            waiting = sorted(_whereabouts(task) for task in asyncio.all_tasks(self))
            raise DeadlockError(
                f"after {self._now - EPOCH:.3f} s no timer is set and every task waits: "
                + "; ".join(waiting)
            )
        self._now = max(self._now, timers[0][0])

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
