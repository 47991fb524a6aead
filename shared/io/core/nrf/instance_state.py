"""What the replicas of one NF instance must agree on, kept in the store."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

from pydantic import TypeAdapter

from shared.io.engine.record_cache import require_format
from shared.io.engine.runtime import MAX_ATTEMPTS, Io
from shared.io.redis.interface import Commit, ConflictError, Stored, StoreUnavailableError

T = TypeVar("T")

FORMAT = 1
LIFETIME = 3600.0


@dataclass(slots=True)
class AmfSubscription:
    callback_id: str
    ends: float
    uri: str = ""  # Empty until the AMF has accepted the subscription.
    unavailable: dict[str, str] = field(default_factory=dict)  # By GUAMI, its backup or nothing.


@dataclass(slots=True)
class NfSubscription:
    callback_id: str
    ends: float = 0.0
    id: str = ""  # Empty until the NRF has accepted the subscription.
    last_change: str = ""  # Differs after each notification.


@dataclass(slots=True)
class InstanceState:
    replicas: dict[str, float] = field(default_factory=dict)  # Until when each counts as alive.
    amfs: dict[str, AmfSubscription] = field(default_factory=dict)  # By apiRoot.
    nfs: dict[str, NfSubscription] = field(default_factory=dict)  # By NF type.


_STATE = TypeAdapter(InstanceState)


class SharedState:
    def __init__(self, instance_id: str, io: Io) -> None:
        self._key = f"nrf:{instance_id.replace('-', '')}"
        self._io = io
        self.last = InstanceState()

    async def change(self, edit: Callable[[InstanceState], T]) -> T:
        """`edit` may run more than once. Raises StoreUnavailableError or ProblemError."""
        stored = await self._io.store.load(self._key)
        for _ in range(MAX_ATTEMPTS):
            if stored:
                require_format(self._key, stored, FORMAT)
            state = _STATE.validate_json(stored.record) if stored else InstanceState()
            outcome = edit(state)
            new = Stored(FORMAT, self._io.random(8).hex(), _STATE.dump_json(state))
            expected, expires = stored.version if stored else None, self._io.clock() + LIFETIME
            try:
                await self._io.store.commit(Commit(self._key, expected, new, expires=expires))
            except ConflictError as conflict:
                stored = conflict.current
            else:
                self.last = state
                return outcome
        raise StoreUnavailableError(f"{self._key} could not be committed")
