"""Starting work and waiting for it, alike in virtual and in real time."""

import asyncio
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

T = TypeVar("T")

PATIENCE = 60.0  # Seconds that a wait lasts, unless told otherwise.


def now() -> float:
    return asyncio.get_running_loop().time()


async def until(condition: Callable[[], T | None], timeout: float = PATIENCE) -> T:
    """Return the condition's first true value."""
    start = now()
    while not (value := condition()):
        waited = now() - start
        if waited >= timeout:
            raise TimeoutError(f"the condition was still false after {timeout:g} s")
        await asyncio.sleep(max(0.001, waited / 100))
    return value


class Background:
    """Tasks that nobody need await. Their exceptions go to the loop's handler at once."""

    def __init__(self) -> None:
        self._tasks: dict[asyncio.Task[Any], None] = {}  # A set would not keep their order.

    def start(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        task = asyncio.create_task(work)
        self._tasks[task] = None
        task.add_done_callback(self._finished)
        return task

    async def stop(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def _finished(self, task: asyncio.Task[Any]) -> None:
        del self._tasks[task]
        if not task.cancelled() and (error := task.exception()):
            context = {"message": "A testbed task failed", "exception": error}
            task.get_loop().call_exception_handler(context)
