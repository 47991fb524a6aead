"""A sweep visits every association at a limited rate, as after a new policy or a partner's removal.

The replicas share it. Each takes a few shards at a time under a lease. When a lease runs out, any
replica may take its shards over. One record in the store holds the leases and the counts.
"""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from shared.app.policy_store import PolicyStore
from shared.app.rehearsal import BATCH
from shared.io.engine.runtime import Io
from shared.io.redis.interface import SHARDS
from shared.sbi.problem import ProblemError

LEASE = 3.0
SHARDS_PER_LEASE = 4
BATCHES_PER_SECOND = 10

Visit = Callable[[], Awaitable[Any]]


@dataclass(slots=True)
class Lease:
    replica: str
    until: float
    done: int = 0  # Records of these shards that have been visited.


@dataclass(slots=True)
class Progress:
    generation: int
    next_shard: int  # The first shard that no replica has taken.
    done: int  # Records of the finished shards.
    leases: dict[int, Lease] = field(default_factory=dict)  # By their first shard.
    # By replica. Each writes its own totals, so a repeated write counts nothing twice.
    counts: dict[str, dict[str, int]] = field(default_factory=dict)

    @property
    def is_finished(self) -> bool:
        return self.next_shard >= SHARDS and not self.leases

    def held_by(self, replica: str) -> int | None:
        return next((first for first, each in self.leases.items() if each.replica == replica), None)

    def take(self, replica: str, now: float, shards: int) -> None:
        """Give the replica a lease, if there is work that nobody else is doing."""
        if self.held_by(replica) is not None:
            return
        if lapsed := [first for first, each in self.leases.items() if each.until <= now]:
            self.leases[lapsed[0]] = Lease(replica, now + LEASE)
        elif self.next_shard < SHARDS:
            self.leases[self.next_shard] = Lease(replica, now + LEASE)
            self.next_shard += shards


class OvertakenError(Exception):
    """A later sweep has begun, or another replica has taken over our lease."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Job:
    start: Progress  # Where to begin, if the store holds no progress of this generation.
    refresh: Callable[[], Awaitable[None]]  # Catch up with the other replicas.
    is_in_force: Callable[[], bool]
    plan: Callable[[str, float], Awaitable[Visit | None]]  # For a record's key and due time.
    enter: Callable[[int], Awaitable[None]] | None = None  # Before a shard is read.
    counts: Callable[[], dict[str, int] | None] = lambda: None  # This replica's, to be stored.


class Sweeper:
    """This replica's part in the sweeps whose progress is stored under that key."""

    def __init__(self, key: str, io: Io, rate: int) -> None:
        self.shards_per_lease = SHARDS_PER_LEASE  # All replicas must agree on it.
        self.name = io.random(4).hex()
        self.stored_counts: dict[str, int] = {}
        self._key = key
        self._io = io
        self._store = PolicyStore(io)
        self._rate = rate
        self._sharers = 1  # The replicas that hold a lease. They share the rate.
        self._renew_at = 0.0

    async def progress(self, start: Progress) -> Progress:
        return _current(start, (await self._store.load(self._key, Progress))[0])

    async def run(self, job: Job) -> int:
        """Work until it is finished, and return how many records it had. Raises OvertakenError."""

        def take(progress: Progress) -> None:
            progress.take(self.name, self._io.clock(), self.shards_per_lease)

        def finish_and_take(first: int, done: int, progress: Progress) -> None:
            self._lease(progress, first)
            del progress.leases[first]
            progress.done += done
            take(progress)

        progress = await self._update(job, take)
        while not progress.is_finished:
            if (first := progress.held_by(self.name)) is None:
                await asyncio.sleep(LEASE / 6)
                progress = await self._update(job, take)
            else:
                done = await self._visit(job, first)
                progress = await self._update(job, partial(finish_and_take, first, done))
        return progress.done

    async def store_counts(self, job: Job) -> None:
        """Raises OvertakenError."""
        await self._update(job, lambda progress: None)

    async def _visit(self, job: Job, first: int) -> int:
        """Visit the records of one lease, and return how many there are."""
        done = 0
        for shard in range(first, min(first + self.shards_per_lease, SHARDS)):
            if job.enter:
                await job.enter(shard)
            records = await self._records_of(shard, partial(self._keep_lease, job, first, done))
            for start in range(0, len(records), BATCH):
                await self._keep_lease(job, first, done)
                batch = records[start : start + BATCH]
                plans = await asyncio.gather(*(job.plan(*each) for each in batch))
                visits = [visit for visit in plans if visit]
                done += len(batch) - len(visits)
                size = max(1, self._rate // BATCHES_PER_SECOND // self._sharers)
                for group in (visits[n : n + size] for n in range(0, len(visits), size)):
                    await self._keep_lease(job, first, done)
                    pause = len(group) * self._sharers / self._rate
                    await asyncio.gather(*map(_try, group), asyncio.sleep(pause))
                    done += len(group)
        return done

    async def _records_of(
        self, shard: int, keep_lease: Callable[[], Awaitable[None]]
    ) -> list[tuple[str, float]]:
        """Keys with their due times. Listing a large shard can take longer than a lease lasts."""
        records: dict[str, float] = {}
        async for key, due in self._io.store.scheduled(shard):
            records[key] = due
            await keep_lease()
        return list(records.items())

    async def _keep_lease(self, job: Job, first: int, done: int) -> None:
        def renew(progress: Progress) -> None:
            self._lease(progress, first).done = done

        if self._io.clock() >= self._renew_at or not job.is_in_force():
            await self._update(job, renew)

    def _lease(self, progress: Progress, first: int) -> Lease:
        if progress.held_by(self.name) != first:
            raise OvertakenError
        return progress.leases[first]

    async def _update(self, job: Job, change: Callable[[Progress], None]) -> Progress:
        """Change the stored progress. This also renews our lease, and stores our counts."""
        await job.refresh()
        if not job.is_in_force():
            raise OvertakenError

        def changed(stored: Progress | None) -> Progress:
            if stored and stored.generation > job.start.generation:
                raise OvertakenError
            progress, now = _current(job.start, stored), self._io.clock()
            change(progress)
            if (counts := job.counts()) is not None:
                progress.counts[self.name] = counts
            self._sharers = max(1, sum(each.until > now for each in progress.leases.values()))
            if (first := progress.held_by(self.name)) is not None:
                # At a low rate, the pause after a single UE may be longer than a lease.
                progress.leases[first].until = now + max(LEASE, 2 * self._sharers / self._rate)
            return progress

        progress = await self._store.update(self._key, Progress, changed)
        assert progress
        self.stored_counts = progress.counts.get(self.name, {})
        self._renew_at = self._io.clock() + LEASE / 3
        return progress


def _current(start: Progress, stored: Progress | None) -> Progress:
    return deepcopy(stored if stored and stored.generation == start.generation else start)


async def _try(visit: Visit) -> None:
    with suppress(ProblemError):  # A record that we cannot read must not stop the others.
        await visit()
