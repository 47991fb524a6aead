"""Records to and from the store, with those in use kept at hand."""

from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, Generic

from pydantic import TypeAdapter, ValidationError
from pydantic_core import SchemaSerializer

from shared.runtime.procedures import R
from shared.runtime.step import Step
from shared.sbi.problem import ProblemError
from shared.settings import Settings
from shared.store.interface import Commit, Store, Stored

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


_adapter: Callable[[Any], TypeAdapter[Any]] = cache(TypeAdapter)


@cache
def _serializer(adapter: TypeAdapter[Any]) -> SchemaSerializer:
    """To leave out defaults, the adapter's own would build each of them anew, every time."""
    return SchemaSerializer(_with_defaults_built(adapter.core_schema))


def _with_defaults_built(schema: Any) -> Any:
    if isinstance(schema, list):
        return [_with_defaults_built(each) for each in schema]
    if not isinstance(schema, dict):
        return schema
    copy = {name: _with_defaults_built(value) for name, value in schema.items()}
    if "default_factory" in copy:
        copy["default"] = copy.pop("default_factory")()
    return copy


class Records(Generic[R]):
    def __init__(self, record_type: type[R], format: int, store: Store) -> None:
        self._record_type = record_type
        self._adapter: TypeAdapter[R] = _adapter(record_type)
        self._serializer = _serializer(self._adapter)
        self._format = format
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
        text = self._serializer.to_json(step.record, exclude_defaults=True)
        stored = Stored(self._format, step.random(8).hex(), text)
        expires = step.now + keep_for if due is None and keep_for else None
        await self._store.commit(Commit(step.key, loaded.version, stored, due, expires, generation))
        if due is not None and due - step.now < SOON:
            self._keep(
                step.key, Loaded(step.record, stored.version, unchecked=True, size=len(text))
            )

    def _keep(self, key: str, loaded: Loaded[R]) -> None:
        self._cache[key] = loaded
        self._cached_octets += loaded.size
        while len(self._cache) > CACHE_RECORDS or self._cached_octets > CACHE_OCTETS:
            self._cached_octets -= self._cache.popitem(last=False)[1].size
