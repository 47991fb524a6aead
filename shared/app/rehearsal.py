"""Steps that are not committed: they tell whom a policy would touch."""

import asyncio
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from enum import Enum, auto
from typing import Any

from shared.app.live_policy import LivePolicy
from shared.config.settings import Settings
from shared.io.engine.record_cache import RecordCache
from shared.io.engine.runtime import Io
from shared.io.redis.interface import SHARDS
from shared.policy.policy import Policy
from shared.procedures import policy_change
from shared.procedures.policy_change import Difference
from shared.sbi import storable
from shared.sbi.common import Json
from shared.sbi.problem import ProblemError
from shared.step.record import kind_of
from shared.step.service import Service, take_step
from shared.step.step import Step

SAMPLE = 5000  # The most records that a dry run reads.
BATCH = 50  # Records that are read together. Peers' requests get their turn between batches.

_SEED = bytes(16)  # Nothing that a rehearsal draws is ever used.


class Need(Enum):
    """What a record needs under a new policy."""

    NOTHING = auto()
    TIMER = auto()  # Only an earlier due time, as for a new rule with a time of day.
    CHANGE = auto()


class Rehearsals:
    def __init__(
        self, services: Sequence[Service[Any, Any]], settings: Settings, policy: LivePolicy, io: Io
    ) -> None:
        self._services = {
            service.record_type.KIND: (service, RecordCache(service.record_type, io.store))
            for service in services
        }
        self._settings = settings
        self._policy = policy
        self._io = io

    async def need(self, key: str, due: float) -> Need:
        """Under the policy in force. `due` is the record's due time in the store."""
        step = await self._begin(key)
        if not step:
            return Need.NOTHING
        if step.record.policy:  # Release 0.1 kept no list of own policies.
            await self._policy.own_policies.add(step.record.supi)
        before = storable.encode(step.record)
        self._take(step)
        if storable.encode(step.record) != before:
            return Need.CHANGE
        is_sooner = step.effects.due is not None and step.effects.due < due - 0.002  # Rounding.
        return Need.TIMER if is_sooner else Need.NOTHING

    async def preview(self, new: Policy) -> Json:
        """How many associations would differ under that policy, and in what."""
        total = await self._io.store.count_scheduled()
        keys, is_sample = await self._sample()
        found: list[set[Difference] | None] = []
        for start in range(0, len(keys), BATCH):
            batch = keys[start : start + BATCH]
            found += await asyncio.gather(*(self._differences(key, new) for key in batch))
        live = [each for each in found if each is not None]
        counts = Counter(difference for each in live for difference in each)

        def scaled(count: int) -> int:
            return round(count * total / len(keys)) if is_sample else count

        return {
            "associations": scaled(len(live)),
            "sampled": is_sample,
            "examined": len(live),
            "touched": scaled(sum(map(bool, live))),
            "sections": [
                {"upsc": upsc}
                | {w: scaled(counts[Difference(w, upsc)]) for w in ("added", "changed", "removed")}
                for upsc in sorted({each.upsc for each in counts if each.upsc is not None})
            ],
        } | {
            what: scaled(counts[Difference(what)])
            for what in ("triggers", "n2_pc5", "am_policy", "terminated")
        }

    async def _sample(self) -> tuple[list[str], bool]:
        """The first keys, and whether there are more. Keys are digests, so the draw is fair."""
        keys: dict[str, None] = {}
        for shard in range(SHARDS):
            async for key, _ in self._io.store.scheduled(shard):
                if len(keys) == SAMPLE:
                    return list(keys), True
                keys[key] = None
        return list(keys), False

    async def _differences(self, key: str, new: Policy) -> set[Difference] | None:
        step = await self._begin(key)
        if not step or not step.record.association_id:
            return None
        differences = policy_change.differences(step, new)
        step = replace(step, policy=new)
        self._take(step)
        return {Difference("terminated")} if policy_change.terminates(step) else differences

    async def _begin(self, key: str) -> Step[Any, Any] | None:
        """None if the record is gone or unreadable, which must not stop the others."""
        with suppress(ProblemError):
            if kind_of(key) in self._services:
                loaded = await self._services[kind_of(key)][1].load(key)
                await self._policy.prepare(loaded.record.policy)
                if loaded.version is not None:
                    now, policy = self._io.clock(), self._policy.current[1]
                    return Step(key, loaded.record, now, _SEED, self._settings, policy)
        return None

    def _take(self, step: Step[Any, Any]) -> None:
        with suppress(ProblemError):
            take_step(self._services[kind_of(step.key)][0], step, None, (), True)
