"""Queries to the NRF. Requests share one, and it goes on after they have stopped waiting."""

import asyncio
from collections.abc import Callable, Coroutine, Hashable
from typing import Any, Generic, TypeVar

from shared.sbi.message import NoAnswerError, NotSentError

T = TypeVar("T")


class PendingQueries(Generic[T]):
    def __init__(self) -> None:
        self._tasks: dict[Hashable, asyncio.Task[T | NoAnswerError]] = {}

    def __contains__(self, key: Hashable) -> bool:
        return key in self._tasks

    async def join(
        self, key: Hashable, ask: Callable[[], Coroutine[Any, Any, T]], wait: float
    ) -> T:
        """Start the query unless it is pending, and await its result. Raises NotSentError."""
        task = self._tasks.get(key)
        if task is None:
            task = self._tasks[key] = asyncio.create_task(self._run_query(key, ask))
        if wait > 0:
            await asyncio.wait([task], timeout=wait)
        if not task.done() or task.cancelled():
            raise NotSentError("the NRF has not answered in time")
        outcome = task.result()
        if isinstance(outcome, NoAnswerError):
            raise NotSentError(f"the NRF gave nothing: {outcome}")
        return outcome

    async def close(self) -> None:
        for task in self._tasks.values():
            task.cancel()
        await asyncio.gather(*self._tasks.values(), return_exceptions=True)

    async def _run_query(
        self, key: Hashable, ask: Callable[[], Coroutine[Any, Any, T]]
    ) -> T | NoAnswerError:
        try:
            return await ask()
        except NoAnswerError as error:
            return error
        finally:
            del self._tasks[key]
