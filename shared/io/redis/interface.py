"""What the runtime needs of a store.

A key is `<kind>:<hex digits>`. Its first two digits are its shard: a shard's records, due times
and policy fence share one Redis Cluster slot, so one script can change them together.
"""

from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

SHARDS = 256


def shard_of(key: str) -> int:
    return int(key.partition(":")[2][:2], 16)


@dataclass(frozen=True, slots=True)
class Stored:
    format: int
    version: str  # Random, so that no version returns after a record has expired.
    record: bytes


@dataclass(slots=True)
class Commit:
    """Times are seconds since 1970."""

    key: str
    expected: str | None  # The version that was read; None if there was no record.
    stored: Stored | None  # None deletes the record and its due time.
    due: float | None = None
    expires: float | None = None  # Never together with `due`.
    generation: int | None = None  # Of the policy that the step used. Raises the shard's fence.
    even_if_full: bool = False  # It finishes or ends something, so a full store takes it too.


class Postponement(NamedTuple):
    key: str
    version: str
    due: float


class ConflictError(Exception):
    """Someone else committed first. Nothing was written."""

    def __init__(self, current: Stored | None) -> None:
        self.current = current


class StalePolicyError(Exception):
    """The shard has seen a later policy than the commit's. Nothing was written."""


class StoreUnavailableError(Exception):
    """The store is away, slow or full. A commit may or may not have been written."""


class Store(Protocol):
    """Every method but `claim` and `ready` may raise StoreUnavailableError."""

    async def load(self, key: str) -> Stored | None: ...

    async def commit(self, commit: Commit) -> None:
        """Write record, due time and expiry at once, or raise ConflictError or StalePolicyError."""

    async def claim(self, most: int, lease: float) -> list[str]:
        """Wait until keys are due, and return some. Each is due again after the lease."""

    async def postpone(self, shard: int, postponements: Sequence[Postponement]) -> list[str]:
        """Set the due time of each record that still has that version. Return the other keys."""

    async def fence(self, shard: int, generation: int) -> None:
        """From now on, refuse this shard's commits that used an earlier policy."""

    def scheduled(self, shard: int) -> AsyncIterator[tuple[str, float]]:
        """Every key of the shard that has a due time throughout, at least once, with that time."""

    async def count_scheduled(self) -> int: ...

    async def ready(self) -> bool:
        """Whether a commit would be taken now."""
