"""The requests of one loop turn go through their work in stages, side by side.

All the code that one request runs does not fit a CPU's caches, but that of one stage does. So each
stage is run for all waiting requests before the next begins. docs/performance.md has the gain.
"""

import asyncio
from collections import deque
from collections.abc import Callable, Generator
from contextlib import AbstractContextManager, nullcontext
from types import coroutine
from typing import Generic, TypeVarTuple

Args = TypeVarTuple("Args")


@coroutine
def next_stage() -> Generator[None, None, None]:
    """Wait for one turn of the loop, as `asyncio.sleep(0)` does."""
    yield


class Stage(Generic[*Args]):
    """Puts off the calls of a function that nobody waits for, and makes them in the next turn."""

    def __init__(
        self,
        work: Callable[[*Args], None],
        within: Callable[[], AbstractContextManager[None]] = nullcontext,
    ) -> None:
        self._work = work
        self._within = within
        self._loop = asyncio.get_running_loop()
        self._waiting: deque[tuple[*Args]] = deque()

    def __call__(self, *args: *Args) -> None:
        if not self._waiting:
            self._loop.call_soon(self._run)
        self._waiting.append(args)

    def _run(self) -> None:
        try:
            with self._within():
                while self._waiting:
                    self._work(*self._waiting.popleft())
        finally:
            if self._waiting:  # One that fails must not take the others with it.
                self._loop.call_soon(self._run)
