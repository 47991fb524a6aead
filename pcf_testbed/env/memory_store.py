"""A store in memory, for the simulator: deterministic, and on the caller's clock."""

import asyncio
import math
from collections.abc import AsyncIterator, Callable, Sequence

from shared.io.redis.interface import (
    Commit,
    ConflictError,
    Postponement,
    StalePolicyError,
    Stored,
    shard_of,
)


class MemoryStore:
    """The clock must advance with the running loop's time. Only `claim` ever waits."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._records: dict[str, tuple[Stored, float | None]] = {}
        self._due: dict[str, float] = {}
        self._fences: dict[int, int] = {}
        self._claimants: dict[asyncio.Future[None], float] = {}  # When each will look again.

    def keys(self) -> dict[str, float | None]:
        """Each live key, with its expiry."""
        return {key: self._records[key][1] for key in self._records if self._current(key)}

    async def load(self, key: str) -> Stored | None:
        return self._current(key)

    async def commit(self, commit: Commit) -> None:
        key, current = commit.key, self._current(commit.key)
        if (current.version if current else None) != commit.expected:
            raise ConflictError(current)
        if commit.generation is not None:
            if commit.generation < self._fences.get(shard_of(key), 0):
                raise StalePolicyError
            self._fences[shard_of(key)] = commit.generation
        self._due.pop(key, None)
        if commit.stored is None:
            self._records.pop(key, None)
            return
        self._records[key] = commit.stored, commit.expires
        if commit.due is not None:
            self._due[key] = commit.due
            for claimant, looks_at in self._claimants.items():
                if commit.due < looks_at:
                    _wake(claimant)

    async def claim(self, most: int, lease: float) -> list[str]:
        while True:
            now = self._clock()
            keys = [key for key, due in self._due.items() if due <= now]
            if keys:
                keys = sorted(keys, key=self._due.__getitem__)[:most]
                self._due.update(dict.fromkeys(keys, now + lease))
                return keys
            await self._wait(now)

    async def postpone(self, shard: int, postponements: Sequence[Postponement]) -> list[str]:
        changed = []
        for key, version, due in postponements:
            if (current := self._current(key)) and current.version == version:
                self._due[key] = due
            else:
                changed.append(key)
        return changed

    async def fence(self, shard: int, generation: int) -> None:
        self._fences[shard] = max(generation, self._fences.get(shard, 0))

    async def scheduled(self, shard: int) -> AsyncIterator[tuple[str, float]]:
        for key, due in [each for each in self._due.items() if shard_of(each[0]) == shard]:
            yield key, due

    async def count_scheduled(self) -> int:
        return len(self._due)

    async def ready(self) -> bool:
        return True

    def _current(self, key: str) -> Stored | None:
        stored, expires = self._records.get(key, (None, None))
        return None if expires is not None and expires <= self._clock() else stored

    async def _wait(self, now: float) -> None:
        """Until the earliest due time, or a commit that sets an earlier one."""
        loop = asyncio.get_running_loop()
        claimant: asyncio.Future[None] = loop.create_future()
        self._claimants[claimant] = min(self._due.values(), default=math.inf)
        # A shorter wait could vanish in the rounding of a clock that counts from 1970.
        delay = max(min(self._due.values()) - now, 1e-6) if self._due else None
        timer = None if delay is None else loop.call_later(delay, _wake, claimant)
        try:
            await claimant
        finally:
            del self._claimants[claimant]
            if timer:
                timer.cancel()


def _wake(claimant: asyncio.Future[None]) -> None:
    if not claimant.done():
        claimant.set_result(None)
