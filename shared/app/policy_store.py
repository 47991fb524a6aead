"""The store's records about policy. No step reads them, and they have no due time."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar

from pydantic import TypeAdapter

from shared.io.engine.record_cache import require_format
from shared.io.engine.runtime import Io
from shared.io.redis.interface import Commit, ConflictError, Stored

T = TypeVar("T")

FORMAT = 1
LIFETIME = 30 * 86400.0  # A running replica renews them; a retired one leaves nothing.

_adapter: Callable[[Any], TypeAdapter[Any]] = cache(TypeAdapter)


class PolicyStore:
    """`expected` is the version that was read. A write raises ConflictError if it has changed."""

    def __init__(self, io: Io, lifetime: float | None = LIFETIME) -> None:
        self._io = io
        self._lifetime = lifetime

    async def load(self, key: str, kind: type[T]) -> tuple[T | None, str | None]:
        """Return the value and its version."""
        stored = await self._io.store.load(key)
        if not stored:
            return None, None
        require_format(key, stored, FORMAT)
        return _adapter(kind).validate_json(stored.record), stored.version

    async def save(self, key: str, value: Any, expected: str | None) -> None:
        await self.write(key, _adapter(type(value)).dump_json(value), expected)

    async def update(
        self, key: str, kind: type[T], change: Callable[[T | None], T | None]
    ) -> T | None:
        """Store what `change` makes of the value, and return it. None stands for no record."""
        while True:
            old, version = await self.load(key, kind)
            new = change(old)
            with suppress(ConflictError):
                if new != old:
                    await (self.save(key, new, version) if new else self.delete(key, version))
                return new

    async def write(self, key: str, record: bytes, expected: str | None) -> None:
        stored = Stored(FORMAT, self._io.random(8).hex(), record)
        expires = self._lifetime and self._io.clock() + self._lifetime
        await self._io.store.commit(Commit(key, expected, stored, expires=expires))

    async def delete(self, key: str, expected: str | None) -> None:
        await self._io.store.commit(Commit(key, expected, None))
