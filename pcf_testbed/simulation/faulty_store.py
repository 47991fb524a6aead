"""One replica's connection to a store that is slow, unreachable, or loses its replies."""

import asyncio
from collections.abc import AsyncIterator, Callable

from pcf_testbed.env.memory_store import MemoryStore
from pcf_testbed.simulation.fault_model import (
    AT_THE_STORE,
    LONGEST_PAUSE,
    LONGEST_STORE_DELAY,
    Chance,
    RandomFault,
)
from pcf_testbed.simulation.invariants import ViolationError
from pcf_testbed.virtual_time.tasks import now
from shared.io.redis.interface import Commit, Stored, StoreUnavailableError

_MOST_COMMITS = 20_000  # Far above what any run needs.


class SharedStore(MemoryStore):
    def __init__(self) -> None:
        super().__init__(now)
        self.away_until = 0.0


class StoreConnection:
    """`written_at` is when the commit that has just returned took effect."""

    def __init__(
        self, name: str, store: SharedStore, chance: Chance, crash: Callable[[], None]
    ) -> None:
        self.written_at = 0.0
        self._name = name
        self._store = store
        self._chance = chance
        self._crash = crash
        self._commits = 0

    async def load(self, key: str) -> Stored | None:
        self._require_store()
        stored = await self._store.load(key)
        if self._chance.strike((RandomFault.STORE_SLOW,)):
            await asyncio.sleep(self._chance.duration(LONGEST_STORE_DELAY))
        return stored

    async def commit(self, commit: Commit) -> None:
        self._commits += 1
        if self._commits > _MOST_COMMITS:
            raise ViolationError("rest", f"{self._name} never stops committing")
        self._require_store()
        if kind := self._chance.strike(AT_THE_STORE):
            self._chance.log(f"{kind}: {self._name}")
        if kind is RandomFault.STORE_ERROR:
            raise StoreUnavailableError(kind)
        if kind is RandomFault.STORE_SLOW:
            await asyncio.sleep(self._chance.duration(LONGEST_STORE_DELAY))
        await self._store.commit(commit)
        written_at = now()
        if kind is RandomFault.REPLY_LOST:
            raise StoreUnavailableError(kind)
        if kind is RandomFault.PAUSE:
            await asyncio.sleep(self._chance.duration(LONGEST_PAUSE))
        if kind is RandomFault.CRASH_AFTER_COMMIT:
            self._crash()
            await asyncio.Future()
        self.written_at = written_at

    async def claim(self, most: int, lease: float) -> list[str]:
        while True:
            keys = await self._store.claim(most, lease)
            if await self.ready():
                return keys
            await asyncio.sleep(self._store.away_until - now())

    async def fence(self, shard: int, generation: int) -> None:
        self._require_store()
        await self._store.fence(shard, generation)

    def scheduled(self, shard: int) -> AsyncIterator[str]:
        return self._store.scheduled(shard)

    async def count_scheduled(self) -> int:
        self._require_store()
        return await self._store.count_scheduled()

    async def ready(self) -> bool:
        return now() >= self._store.away_until

    def _require_store(self) -> None:
        if now() < self._store.away_until:
            raise StoreUnavailableError("the store is away")
