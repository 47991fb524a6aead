"""What the replicas of one NF instance must agree on, kept in the store."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

from pydantic import TypeAdapter

from shared.io.engine.record_cache import require_format
from shared.io.engine.runtime import MAX_ATTEMPTS, Edge
from shared.io.redis.interface import Commit, ConflictError, Stored, StoreUnavailableError

T = TypeVar("T")

FORMAT = 1
LIFETIME = 3600.0


@dataclass(slots=True)
class AmfSubscription:
    callback_id: str
    ends: float
    uri: str = ""  # Empty unless the AMF has taken it.
    unavailable: dict[str, str] = field(default_factory=dict)  # By GUAMI, its backup or nothing.


@dataclass(slots=True)
class NfSubscription:
    callback_id: str
    ends: float = 0.0
    id: str = ""  # Empty unless the NRF has taken it.
    last_change: str = ""  # Differs after each notification.


@dataclass(slots=True)
class Roll:
    replicas: dict[str, float] = field(default_factory=dict)  # Until when each counts as alive.
    amfs: dict[str, AmfSubscription] = field(default_factory=dict)  # By apiRoot.
    nfs: dict[str, NfSubscription] = field(default_factory=dict)  # By NF type.


_ROLL = TypeAdapter(Roll)


class SharedRoll:
    def __init__(self, instance_id: str, edge: Edge) -> None:
        self._key = f"nrf:{instance_id.replace('-', '')}"
        self._edge = edge
        self.last = Roll()

    async def change(self, edit: Callable[[Roll], T]) -> T:
        """`edit` may run more than once. Raises StoreUnavailableError or ProblemError."""
        stored = await self._edge.store.load(self._key)
        for _ in range(MAX_ATTEMPTS):
            if stored:
                require_format(self._key, stored, FORMAT)
            roll = _ROLL.validate_json(stored.record) if stored else Roll()
            outcome = edit(roll)
            new = Stored(FORMAT, self._edge.random(8).hex(), _ROLL.dump_json(roll))
            expected, expires = stored.version if stored else None, self._edge.clock() + LIFETIME
            try:
                await self._edge.store.commit(Commit(self._key, expected, new, expires=expires))
            except ConflictError as conflict:
                stored = conflict.current
            else:
                self.last = roll
                return outcome
        raise StoreUnavailableError(f"{self._key} could not be committed")
