"""Records to and from the store, with the latest ones kept at hand."""

import asyncio
from collections import OrderedDict
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any, Generic

from pydantic import TypeAdapter, ValidationError

from shared.runtime.procedures import R
from shared.runtime.step import Step
from shared.sbi.problem import ProblemError
from shared.settings import Settings
from shared.store.interface import Commit, Store, Stored

CACHE_RECORDS = 2048
CACHE_OCTETS = 16 * 2**20


@dataclass(frozen=True, slots=True)
class Loaded(Generic[R]):
    record: R
    version: str | None
    cached: bool = False  # It may be out of date; the commit will tell.
    size: int = 0


def require_format(key: str, stored: Stored, known: int) -> None:
    """A later release's record is left untouched, for that release to go on with."""
    if stored.format != known:
        reason = f"has store format {stored.format}, and this release knows format {known}"
        raise ProblemError(500, "SYSTEM_FAILURE", f"The record {key} {reason}.")


_adapter: Callable[[Any], TypeAdapter[Any]] = cache(TypeAdapter)


class Records(Generic[R]):
    def __init__(self, record_type: type[R], format: int, store: Store) -> None:
        self._record_type = record_type
        self._adapter: TypeAdapter[R] = _adapter(record_type)
        self._format = format
        self._store = store
        self._cache: OrderedDict[str, Loaded[R]] = OrderedDict()
        self._cached_octets = 0
        self._locks: dict[str, tuple[asyncio.Lock, int]] = {}

    @asynccontextmanager
    async def lock(self, key: str) -> AsyncIterator[None]:
        """One replica's steps on a record take turns, which spares them conflicts."""
        lock, users = self._locks.get(key) or (asyncio.Lock(), 0)
        self._locks[key] = lock, users + 1
        try:
            async with lock:
                yield
        finally:
            if others := self._locks.pop(key)[1] - 1:
                self._locks[key] = lock, others

    async def take(self, key: str) -> Loaded[R]:
        """A copy for the caller to change. It is cached again only if it is committed."""
        if cached := self._cache.pop(key, None):
            self._cached_octets -= cached.size
        return cached or await self.load(key)

    async def load(self, key: str) -> Loaded[R]:
        return self.parse(key, await self._store.load(key))

    def parse(self, key: str, stored: Stored | None) -> Loaded[R]:
        if not stored:
            return Loaded(self._record_type(), None)
        require_format(key, stored, self._format)
        try:
            return Loaded(self._adapter.validate_json(stored.record), stored.version)
        except ValidationError:
            raise ProblemError(500, "SYSTEM_FAILURE", f"The record {key} is damaged.") from None

    async def commit(
        self, step: Step[R, Settings], loaded: Loaded[R], keep_for: float | None, generation: int
    ) -> None:
        due = step.effects.due
        if due is None and keep_for == 0:
            await self._store.commit(Commit(step.key, loaded.version, None))
            return
        text = self._adapter.dump_json(step.record, exclude_defaults=True)
        stored = Stored(self._format, step.random(8).hex(), text)
        expires = step.now + keep_for if due is None and keep_for else None
        await self._store.commit(Commit(step.key, loaded.version, stored, due, expires, generation))
        self._cache[step.key] = Loaded(step.record, stored.version, cached=True, size=len(text))
        self._cached_octets += len(text)
        while len(self._cache) > CACHE_RECORDS or self._cached_octets > CACHE_OCTETS:
            self._cached_octets -= self._cache.popitem(last=False)[1].size
