"""The rollout takes a new policy to the existing associations, at a limited rate.

The replicas share it. Each takes a few shards at a time under a lease, and any replica takes
those again whose lease has run out. One record in the store holds the leases and the counts.
"""

import asyncio
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from shared.app.live_policy import Head, LivePolicy
from shared.app.policy_store import PolicyStore
from shared.app.rehearsal import BATCH, Need, Rehearsals
from shared.io.engine.runtime import Io, Runtime
from shared.io.redis.interface import SHARDS, ConflictError
from shared.procedures import policy_change
from shared.sbi.common import Json
from shared.sbi.problem import ProblemError
from shared.step.service import Service
from shared.step.step import Note, Step

PROGRESS = "policy:00rollout"
LEASE = 3.0
SHARDS_PER_LEASE = 4
BATCHES_PER_SECOND = 10


@dataclass(slots=True)
class Lease:
    replica: str
    until: float
    done: int = 0  # Records of these shards that have been visited.


@dataclass(slots=True)
class Progress:
    generation: int
    next_shard: int  # The first that nobody has taken.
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


class _OvertakenError(Exception):
    """A later policy has come, or our lease is another's."""


def counting(service: Service[Any, Any]) -> Service[Any, Any]:
    """The service, which now also tells what has come of a rollout's change."""

    def after_every_event(step: Step[Any, Any]) -> None:
        service.after_every_event(step)
        if step.record.rollout:
            policy_change.count_outcome(step)

    return replace(service, after_every_event=after_every_event)


class Rollouts:
    """This replica's part in the rollouts."""

    def __init__(self, policy: LivePolicy, rehearsals: Rehearsals, io: Io, rate: int) -> None:
        self.shards_per_lease = SHARDS_PER_LEASE  # All replicas must agree on it.
        self._policy = policy
        self._rehearsals = rehearsals
        self._io = io
        self._store = PolicyStore(io)
        self._rate = rate
        self._name = io.random(4).hex()
        self._counted_for = 0  # A generation.
        self._counts: Counter[str] = Counter()
        self._stored_counts: dict[str, int] = {}
        self._sharers = 1  # The replicas that hold a lease. They share the rate.
        self._renew_at = 0.0

    def report(self, note: Note) -> None:
        """The notes of committed steps pass through here."""
        if note.event != policy_change.COUNTED:
            self._io.report(note)
            return
        generation = note.fields["generation"]
        if generation > self._counted_for:
            self._counted_for, self._counts, self._stored_counts = generation, Counter(), {}
        if generation == self._counted_for:
            self._counts[note.fields["count"]] += note.fields["by"]

    async def progress(self) -> tuple[int, Json]:
        """The generation in force, and how far its rollout has come."""
        head, _ = await self._policy.head()
        if not head:
            return 0, {}
        progress = _of(head, (await self._store.load(PROGRESS, Progress))[0])
        self._add_counts(progress)
        done = progress.done + sum(lease.done for lease in progress.leases.values())
        return head.generation, {
            "finished": head.is_rolled_out,
            "done": head.done if head.is_rolled_out else done,
            "total": head.total,
        } | {
            name: sum(each.get(name, 0) for each in progress.counts.values())
            for name in ("changed", "confirmed", "failed")
        }

    async def take_part(self, runtime: Runtime[Any]) -> None:
        """Work until the policy in force is rolled out, or is replaced."""
        head, _ = await self._policy.head()
        if not head or head.generation != self._policy.current[0]:
            return
        with suppress(_OvertakenError):
            if not head.is_rolled_out:
                await self._roll_out(head, runtime)
            elif self._counted_for == head.generation and self._stored_counts != self._counts:
                await self._update(head, lambda progress: None)

    async def _roll_out(self, head: Head, runtime: Runtime[Any]) -> None:
        def take(progress: Progress) -> None:
            progress.take(self._name, self._io.clock(), self.shards_per_lease)

        def finish_and_take(first: int, done: int, progress: Progress) -> None:
            self._lease(progress, first)
            del progress.leases[first]
            progress.done += done
            take(progress)

        progress = await self._update(head, take)
        while not progress.is_finished:
            if (first := progress.held_by(self._name)) is None:
                await asyncio.sleep(LEASE / 6)
                progress = await self._update(head, take)
            else:
                done = await self._visit(head, first, runtime)
                progress = await self._update(head, partial(finish_and_take, first, done))
        await self._finish(head.generation, progress.done)

    async def _visit(self, head: Head, first: int, runtime: Runtime[Any]) -> int:
        """Bring the records of one lease under the new policy, and return how many there are."""
        done = 0
        for shard in range(first, min(first + self.shards_per_lease, SHARDS)):
            # Set the fence first, so that associations created meanwhile use this policy too.
            await self._io.store.fence(shard, head.generation)
            records = list(dict([each async for each in self._io.store.scheduled(shard)]).items())
            for start in range(0, len(records), BATCH):
                await self._keep_lease(head, first, done)
                batch = records[start : start + BATCH]
                needs = await asyncio.gather(*(self._rehearsals.need(*each) for each in batch))
                touched = [
                    (key, need)
                    for (key, _), need in zip(batch, needs, strict=True)
                    if need is not Need.NOTHING
                ]
                done += len(batch) - len(touched)
                size = max(1, self._rate // BATCHES_PER_SECOND // self._sharers)
                for group in (touched[n : n + size] for n in range(0, len(touched), size)):
                    await self._keep_lease(head, first, done)
                    steps = (_step(runtime, head.generation, *each) for each in group)
                    pause = len(group) * self._sharers / self._rate
                    await asyncio.gather(*steps, asyncio.sleep(pause))
                    done += len(group)
        return done

    async def _keep_lease(self, head: Head, first: int, done: int) -> None:
        def renew(progress: Progress) -> None:
            self._lease(progress, first).done = done

        if self._io.clock() >= self._renew_at or self._policy.current[0] != head.generation:
            await self._update(head, renew)

    def _lease(self, progress: Progress, first: int) -> Lease:
        if progress.held_by(self._name) != first:
            raise _OvertakenError
        return progress.leases[first]

    async def _update(self, head: Head, change: Callable[[Progress], None]) -> Progress:
        """Change the stored progress. This also renews our lease, and stores our counts."""
        await self._require_in_force(head)

        def changed(stored: Progress | None) -> Progress:
            if stored and stored.generation > head.generation:
                raise _OvertakenError
            progress, now = deepcopy(_of(head, stored)), self._io.clock()
            change(progress)
            self._add_counts(progress)
            self._sharers = max(1, sum(each.until > now for each in progress.leases.values()))
            if (first := progress.held_by(self._name)) is not None:
                # At a low rate, the pause after a single UE may be longer than a lease.
                progress.leases[first].until = now + max(LEASE, 2 * self._sharers / self._rate)
            return progress

        progress = await self._store.update(PROGRESS, Progress, changed)
        assert progress
        self._stored_counts = progress.counts.get(self._name, {})
        self._renew_at = self._io.clock() + LEASE / 3
        return progress

    async def _require_in_force(self, head: Head) -> None:
        await self._policy.refresh()
        if self._policy.current[0] != head.generation:
            raise _OvertakenError

    def _add_counts(self, progress: Progress) -> None:
        if self._counted_for == progress.generation:
            progress.counts[self._name] = dict(self._counts)

    async def _finish(self, generation: int, done: int) -> None:
        head, version = await self._policy.head()
        if head and head.generation == generation and not head.is_rolled_out:
            with suppress(ConflictError):  # Another replica has done so, or has published.
                finished = replace(head, shard=SHARDS, done=done, total=done)
                await self._policy.move_head(finished, version)
                about = {"generation": generation, "ues": done}
                self._io.report(Note("policy_rolled_out", False, about))


def _of(head: Head, stored: Progress | None) -> Progress:
    is_current = stored and stored.generation == head.generation
    return stored if stored and is_current else Progress(head.generation, head.shard, head.done)


async def _step(runtime: Runtime[Any], generation: int, key: str, need: Need) -> None:
    event = partial(policy_change.begin, generation=generation) if need is Need.CHANGE else None
    with suppress(ProblemError):  # A record that we cannot read must not stop the others.
        await runtime.step(key, event)
