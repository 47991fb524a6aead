"""The rollout is the sweep that takes a new policy to the existing associations."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from shared.app.live_policy import Head, LivePolicy
from shared.app.rehearsal import Need, Rehearsals
from shared.app.sweep import Job, OvertakenError, Progress, Sweeper, Visit
from shared.io.engine.runtime import Io, Runtime
from shared.io.redis.interface import SHARDS, ConflictError
from shared.procedures import policy_change
from shared.sbi.common import Json
from shared.step.service import Service
from shared.step.step import Note, Step

PROGRESS = "policy:00rollout"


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
        self.sweeper = Sweeper(PROGRESS, io, rate)
        self._policy = policy
        self._rehearsals = rehearsals
        self._io = io
        self._counted_for = 0  # A generation.
        self._counts: Counter[str] = Counter()

    def report(self, note: Note) -> None:
        """The notes of committed steps pass through here."""
        if note.event != policy_change.COUNTED:
            self._io.report(note)
            return
        generation = note.fields["generation"]
        if generation > self._counted_for:
            self._counted_for, self._counts, self.sweeper.stored_counts = generation, Counter(), {}
        if generation == self._counted_for:
            self._counts[note.fields["count"]] += note.fields["by"]

    async def progress(self) -> tuple[int, Json]:
        """The generation in force, and how far its rollout has come."""
        head, _ = await self._policy.head()
        if not head:
            return 0, {}
        progress = await self.sweeper.progress(_start(head))
        if (counts := self._counts_of(head.generation)) is not None:
            progress.counts[self.sweeper.name] = counts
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
        job = self._job(head, runtime)
        with suppress(OvertakenError):
            if not head.is_rolled_out:
                await self._finish(head.generation, await self.sweeper.run(job))
            elif job.counts() not in (None, self.sweeper.stored_counts):
                await self.sweeper.store_counts(job)

    def _job(self, head: Head, runtime: Runtime[Any]) -> Job:
        begin = partial(policy_change.begin, generation=head.generation)

        async def plan(key: str, due: float) -> Visit | None:
            need = await self._rehearsals.need(key, due)
            if need is Need.NOTHING:
                return None
            return partial(runtime.step, key, begin if need is Need.CHANGE else None)

        return Job(
            start=_start(head),
            refresh=self._policy.refresh,
            is_in_force=lambda: self._policy.current[0] == head.generation,
            plan=plan,
            # Set the fence first, so that associations created meanwhile use this policy too.
            enter=lambda shard: self._io.store.fence(shard, head.generation),
            counts=partial(self._counts_of, head.generation),
        )

    def _counts_of(self, generation: int) -> dict[str, int] | None:
        return dict(self._counts) if self._counted_for == generation else None

    async def _finish(self, generation: int, done: int) -> None:
        head, version = await self._policy.head()
        if head and head.generation == generation and not head.is_rolled_out:
            with suppress(ConflictError):  # Another replica has done so, or has published.
                finished = replace(head, shard=SHARDS, done=done, total=done)
                await self._policy.move_head(finished, version)
                about = {"generation": generation, "ues": done}
                self._io.report(Note("policy_rolled_out", False, about))


def _start(head: Head) -> Progress:
    return Progress(head.generation, head.shard, head.done)
