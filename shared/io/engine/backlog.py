"""The records whose requests wait for a peer, and their leases in the store.

A waiting record is due in the store when its lease ends. This replica renews the lease without a
step, so only after a crash does the record fall due, and then another replica takes it over.
"""

import asyncio
import math
from collections import OrderedDict, defaultdict
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from shared.io.redis.interface import Postponement, Store, StoreUnavailableError, shard_of

LEASE = 9.0
RENEWALS = 1000  # Records per second of the lease. With more waiting, leases grow longer.

Rank = tuple[bool, bool, int]  # The lowest goes first.


class Backlog:
    """The keys that wait for one peer: by rank, and then in order of arrival."""

    def __init__(self) -> None:
        self._ranks: dict[str, Rank] = {}
        self._lines: defaultdict[Rank, OrderedDict[str, None]] = defaultdict(OrderedDict)

    def __len__(self) -> int:
        return len(self._ranks)

    def add(self, key: str, rank: Rank) -> None:
        if self._ranks.get(key) != rank:
            self.discard(key)
            self._ranks[key] = rank
            self._lines[rank][key] = None

    def discard(self, key: str) -> None:
        if (rank := self._ranks.pop(key, None)) is not None:
            del self._lines[rank][key]
            if not self._lines[rank]:
                del self._lines[rank]

    def pop(self) -> str:
        key = next(iter(self._lines[min(self._lines)]))
        self.discard(key)
        return key


class _Lease(NamedTuple):
    version: str
    timer: float  # The record's own next due time, which a lease must not pass.
    backlogs: list[Backlog]


class Leases:
    def __init__(self, store: Store, clock: Callable[[], float]) -> None:
        self._store, self._clock = store, clock
        self._leases: dict[str, _Lease] = {}
        self._any = asyncio.Event()

    @property
    def term(self) -> float:
        return max(LEASE, len(self._leases) / RENEWALS)

    def keep(self, key: str, version: str, timer: float | None, waits: dict[Backlog, Rank]) -> None:
        """The record has been committed, and now waits in just these backlogs."""
        if known := self._leases.pop(key, None):
            for backlog in known.backlogs:
                if backlog not in waits:
                    backlog.discard(key)
        if waits:
            self._leases[key] = _Lease(version, math.inf if timer is None else timer, list(waits))
            for backlog, rank in waits.items():
                backlog.add(key, rank)
            self._any.set()

    def drop(self, key: str) -> None:
        """Leave the record to its due time in the store."""
        self.keep(key, "", None, {})

    def stop_renewing(self) -> None:
        """Each record keeps its place in line, but falls due, and then has a new lease."""
        for key, lease in self._leases.items():
            self._leases[key] = lease._replace(timer=min(lease.timer, self._clock() + LEASE / 2))

    async def renew(self) -> None:
        """Runs until cancelled. No lease is shorter than LEASE, so each is renewed in time."""
        term = LEASE
        while True:
            if not self._leases:
                self._any.clear()
                await self._any.wait()
            await asyncio.sleep(min(term, self.term) / 2)
            term = self.term
            shards = defaultdict(list)
            for key in self._leases:
                shards[shard_of(key)].append(key)
            await asyncio.gather(*(self._renew(*each) for each in shards.items()))

    async def _renew(self, shard: int, keys: list[str]) -> None:
        end = self._clock() + self.term
        leases = {key: self._leases[key] for key in keys if key in self._leases}
        renewals = [
            Postponement(key, lease.version, min(lease.timer, end)) for key, lease in leases.items()
        ]
        with suppress(StoreUnavailableError):  # At worst they fall due, and wait anew.
            for key in await self._store.postpone(shard, renewals):
                if self._leases.get(key) is leases[key]:  # Another replica has stepped it.
                    self.drop(key)
