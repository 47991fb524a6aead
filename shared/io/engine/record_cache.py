"""Loading and committing records, with a cache of those that are in use."""

from collections import OrderedDict
from dataclasses import dataclass
from typing import Generic

from shared.config.settings import Settings
from shared.io.redis.interface import Commit, Store, Stored
from shared.sbi import storable
from shared.sbi.problem import ProblemError
from shared.step.service import R
from shared.step.step import Step

CACHE_RECORDS = 2048
CACHE_OCTETS = 16 * 2**20
SOON = 600.0  # A record with no timer within so long is idle, and not worth its memory.


@dataclass(slots=True)
class Loaded(Generic[R]):
    record: R
    version: str | None
    unchecked: bool = False  # It may be out of date; the commit will tell.
    size: int = 0


def require_format(key: str, stored: Stored, known: int) -> None:
    """A later release's record is left untouched, for that release to go on with."""
    if stored.format != known:
        reason = f"has store format {stored.format}, and this release knows format {known}"
        raise ProblemError(500, "SYSTEM_FAILURE", f"The record {key} {reason}.")


class RecordCache(Generic[R]):
    def __init__(self, record_type: type[R], store: Store) -> None:
        self._record_type = record_type
        self._decode = storable.decoder(record_type)
        self._format = record_type.FORMAT
        self._store = store
        self._cache: OrderedDict[str, Loaded[R]] = OrderedDict()
        self._cached_octets = 0

    async def take(self, key: str, *, is_likely_new: bool) -> Loaded[R]:
        """A copy for the caller to change. It is cached again only if it is committed."""
        if cached := self._cache.pop(key, None):
            self._cached_octets -= cached.size
            return cached
        if is_likely_new:
            return Loaded(self._record_type(), None, unchecked=True)
        return await self.load(key)

    async def load(self, key: str) -> Loaded[R]:
        return self.parse(key, await self._store.load(key))

    def parse(self, key: str, stored: Stored | None) -> Loaded[R]:
        if not stored:
            return Loaded(self._record_type(), None)
        require_format(key, stored, self._format)
        try:
            return Loaded(self._decode(stored.record), stored.version, size=len(stored.record))
        except ValueError:
            raise ProblemError(500, "SYSTEM_FAILURE", f"The record {key} is damaged.") from None

    async def commit(
        self,
        step: Step[R, Settings],
        loaded: Loaded[R],
        version: str,
        keep_for: float | None,
        generation: int,
        may_fill: bool,
    ) -> None:
        """A full store takes a change to an existing record if `may_fill`, or if it shrinks."""
        due = step.effects.due
        if due is None and keep_for == 0:
            await self._store.commit(Commit(step.key, loaded.version, None))
            return
        text = storable.encode(step.record)
        stored = Stored(self._format, version, text)
        expires = step.now + keep_for if due is None and keep_for else None
        even_if_full = loaded.version is not None and (may_fill or len(text) < loaded.size)
        await self._store.commit(
            Commit(step.key, loaded.version, stored, due, expires, generation, even_if_full)
        )
        if due is not None and due - step.now < SOON:
            self._keep(
                step.key, Loaded(step.record, stored.version, unchecked=True, size=len(text))
            )

    def _keep(self, key: str, loaded: Loaded[R]) -> None:
        self._cache[key] = loaded
        self._cached_octets += loaded.size
        while len(self._cache) > CACHE_RECORDS or self._cached_octets > CACHE_OCTETS:
            self._cached_octets -= self._cache.popitem(last=False)[1].size
