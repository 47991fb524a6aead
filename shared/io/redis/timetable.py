"""When each shard is next worth a look. Times are milliseconds since 1970."""

import asyncio
import math
import time
from contextlib import suppress


class Timetable:
    """A noted time may be too early, which costs one empty look."""

    def __init__(self) -> None:
        self._earliest: dict[int, float] = {}  # In the order in which shards get their turn.
        self._alarm = math.inf
        self._sooner = asyncio.Event()

    def note(self, shard: int, due: float) -> None:
        if due < self._earliest.get(shard, math.inf):
            self._earliest[shard] = due
            if due < self._alarm:
                self._sooner.set()

    async def take(self, most: int) -> list[int]:
        """Wait until shards are due, and forget some. Noted again, they are last in turn."""
        while True:
            now = time.time() * 1000
            shards = [shard for shard, due in self._earliest.items() if due <= now][:most]
            if shards:
                for shard in shards:
                    del self._earliest[shard]
                return shards
            self._alarm = min(self._earliest.values(), default=math.inf)
            self._sooner.clear()
            with suppress(TimeoutError):
                # Loop timers count whole milliseconds, and miss it if the clock is set.
                async with asyncio.timeout(min((self._alarm - now + 1) / 1000, 1)):
                    await self._sooner.wait()
