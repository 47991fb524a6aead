"""What a peer has received."""

import asyncio
from typing import Self, TypeVar

from pcf_testbed.virtual_time.tasks import PATIENCE

T = TypeVar("T")

KEPT = 1000


class Inbox(list[T]):
    """A list of the latest arrivals that can be waited on. `total` counts all there have been."""

    __slots__ = ("_read", "_waiters", "_what", "total")

    def __init__(self, what: str) -> None:
        self.total = 0
        self._what = what
        self._read = 0
        self._waiters: list[asyncio.Future[None]] = []

    def add(self, item: T) -> None:
        self.append(item)
        self.total += 1
        del self[:-KEPT]
        for waiter in self._waiters:
            if not waiter.done():
                waiter.set_result(None)

    async def wait_for(self, count: int, timeout: float = PATIENCE) -> Self:
        """Wait until there have been so many in all."""
        try:
            async with asyncio.timeout(timeout):
                while self.total < count:
                    await self._arrival()
        except TimeoutError:
            raise TimeoutError(
                f"{self.total} of {count} {self._what} came within {timeout:g} s"
            ) from None
        return self

    async def next(self, timeout: float = PATIENCE) -> T:
        """The oldest that this method has not yet returned. It stays in the list."""
        while self._read >= self.total:
            await self.wait_for(self._read + 1, timeout)
        self._read = max(self._read, self.total - len(self)) + 1
        return self[self._read - self.total - 1]

    async def _arrival(self) -> None:
        waiter = asyncio.get_running_loop().create_future()
        self._waiters.append(waiter)
        try:
            await waiter
        finally:
            self._waiters.remove(waiter)
