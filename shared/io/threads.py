"""Slow work beside the event loop, such as compiling a policy."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

_AT_ONCE = 4


class DaemonThreads:
    """Unlike the loop's own executor, these threads do not keep the process from ending."""

    def __init__(self) -> None:
        self._room = asyncio.Semaphore(_AT_ONCE)

    async def run(self, work: Callable[[], Any]) -> Any:
        outcome: Future[Any] = Future()

        def target() -> None:
            if outcome.set_running_or_notify_cancel():
                try:
                    outcome.set_result(work())
                except Exception as error:
                    outcome.set_exception(error)

        async with self._room:
            threading.Thread(target=target, daemon=True).start()
            return await asyncio.wrap_future(outcome)
