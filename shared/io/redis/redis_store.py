"""The store on Redis. For the namespace `vpcf` and the shard 3f, its keys are:

vpcf:{3f}:ue:3fa9...  a hash of `format`, `version` and `record`
vpcf:{3f}:due         a sorted set of keys, scored by due time in milliseconds since 1970
vpcf:{3f}:fence       the latest policy generation, kept for a day
vpcf:{00}:time        the time that our timers keep, while the system's clock is behind it
"""

import asyncio
import math
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import suppress
from typing import Any

from shared.io.clock import SteadyClock
from shared.io.redis import scripts
from shared.io.redis.interface import (
    SHARDS,
    Commit,
    ConflictError,
    Postponement,
    StalePolicyError,
    Stored,
    StoreUnavailableError,
    shard_of,
)
from shared.io.redis.link import Command, LinkLostError
from shared.io.redis.monitor import Monitor
from shared.io.redis.topology import Topology, hash_tag

SWEEP_INTERVAL = 0.5
UNREADABLE_FORMAT = -1


class RedisStore:
    def __init__(self, topology: Topology, namespace: str) -> None:
        self._topology = topology
        self._prefixes = [f"{namespace}:{hash_tag(shard)}:" for shard in range(SHARDS)]
        self.clock = SteadyClock()  # Due times are by this clock.
        self.monitor = Monitor(topology, self.clock, self._prefixes[0] + "time")
        self.fault = ""  # Why `ready` last said no.
        self._due_shards = DueShards(self.clock)
        self._sweeper: asyncio.Task[None] | None = None

    async def load(self, key: str) -> Stored | None:
        shard = shard_of(key)
        command = ("HMGET", self._prefixes[shard] + key, "format", "version", "record")
        return _stored(await self._topology.call(shard, command))

    async def commit(self, commit: Commit) -> None:
        shard = shard_of(commit.key)
        arguments = _commit_arguments(self._prefixes[shard], commit)
        try:
            outcome = await self._topology.attempt(shard, arguments, scripts.COMMIT, True)
        except LinkLostError:
            outcome = await self._topology.attempt(shard, arguments, scripts.COMMIT, True)
            if isinstance(outcome, list):
                # The conflict may be with the first attempt, or with a commit on top of that.
                if _version(_stored(outcome)) != _version(commit.stored):
                    raise
                if self._topology.min_replicas:  # WAIT covers only its own connection's writes.
                    raise
                outcome = 1
        if isinstance(outcome, list):
            raise ConflictError(_stored(outcome))
        if not outcome:
            raise StalePolicyError
        if commit.stored and commit.due is not None:
            self._due_shards.note(shard, _milliseconds(commit.due))

    async def claim(self, most: int, lease: float) -> list[str]:
        if self._sweeper is None:
            self._sweeper = asyncio.create_task(self._sweep())
        while True:
            shards = await self._due_shards.take(most)
            share = most // len(shards)
            claims = await asyncio.gather(*(self._claim(shard, share, lease) for shard in shards))
            if keys := [key.decode(errors="replace") for claim in claims for key in claim]:
                return keys

    async def postpone(self, shard: int, postponements: Sequence[Postponement]) -> list[str]:
        prefix = self._prefixes[shard]
        keys = [prefix + "due", *(prefix + each.key for each in postponements)]
        values: list[str | int] = []
        for key, version, due in postponements:
            values += key, version, _milliseconds(due)
        changed = await self._topology.call(shard, (len(keys), *keys, *values), scripts.POSTPONE)
        return [key.decode() for key in changed]

    async def fence(self, shard: int, generation: int) -> None:
        arguments = (1, self._prefixes[shard] + "fence", generation)
        await self._topology.call(shard, arguments, scripts.FENCE)

    async def scheduled(self, shard: int) -> AsyncIterator[tuple[str, float]]:
        cursor = b"0"
        while True:
            command = ("ZSCAN", self._prefixes[shard] + "due", cursor, "COUNT", 500)
            cursor, keys_and_times = await self._topology.call(shard, command)
            for key, due in zip(keys_and_times[::2], keys_and_times[1::2], strict=True):
                yield key.decode(errors="replace"), float(due) / 1000
            if cursor == b"0":
                return

    async def count_scheduled(self) -> int:
        counts = (self._on_due_sets(group, scripts.COUNT) for group in self._topology.groups)
        return sum(await asyncio.gather(*counts))

    async def ready(self) -> bool:
        try:
            await asyncio.gather(*map(self._probe, self._topology.shard_per_server()))
        except StoreUnavailableError as error:
            self.fault = str(error)
            return False
        self.fault = ""
        return True

    async def close(self) -> None:
        if self._sweeper:
            self._sweeper.cancel()
            await asyncio.wait([self._sweeper])

    async def _probe(self, shard: int) -> None:
        """Redis judges this as a write, though it never makes the key."""
        command = ("SET", self._prefixes[shard] + "probe", "", "XX")
        await self._topology.call(shard, command, replicated=True)

    async def _claim(self, shard: int, most: int, lease: float) -> Sequence[bytes]:
        now = self.clock()
        due_set = self._prefixes[shard] + "due"
        arguments = (1, due_set, int(now * 1000), most, _milliseconds(now + lease))
        keys: Sequence[bytes] = ()
        with suppress(StoreUnavailableError):  # A sweep will bring the shard up again.
            keys, earliest = await self._topology.call(shard, arguments, scripts.CLAIM)
            if earliest is not None:
                self._due_shards.note(shard, float(earliest))
        return keys

    async def _sweep(self) -> None:
        """Learn the due times that other replicas set, or that dead ones left."""
        while True:
            await asyncio.gather(*map(self._note_earliest, self._topology.groups))
            await asyncio.sleep(SWEEP_INTERVAL)

    async def _note_earliest(self, shards: Sequence[int]) -> None:
        with suppress(StoreUnavailableError):
            times = await self._on_due_sets(shards, scripts.EARLIEST)
            for shard, earliest in zip(shards, times, strict=True):
                if earliest is not None:
                    self._due_shards.note(shard, float(earliest))

    async def _on_due_sets(self, shards: Sequence[int], script: scripts.Script) -> Any:
        due_sets = [self._prefixes[shard] + "due" for shard in shards]
        return await self._topology.call(shards[0], (len(due_sets), *due_sets), script)


def _commit_arguments(prefix: str, commit: Commit) -> Command:
    stored = commit.stored
    return (
        3,
        prefix + commit.key,
        prefix + "due",
        prefix + "fence",
        commit.key,
        "" if commit.expected is None else "=" + commit.expected,  # A version may be empty.
        "" if commit.generation is None else commit.generation,
        *((stored.format, stored.version, stored.record) if stored else ("", "", "")),
        "" if commit.due is None or not stored else _milliseconds(commit.due),
        "" if commit.expires is None else _milliseconds(commit.expires),
        "1" if commit.even_if_full else "",
    )


def _stored(fields: list[bytes | None]) -> Stored | None:
    """Of another release's record, only `format` need be there."""
    number, version, record = fields
    if number is None:
        return None
    return Stored(
        int(number) if number.isdigit() else UNREADABLE_FORMAT,
        (version or b"").decode(errors="replace"),
        record or b"",
    )


def _version(stored: Stored | None) -> str | None:
    return stored.version if stored else None


def _milliseconds(seconds: float) -> int:
    """Rounded up, so that nothing is claimed or expires before its time."""
    return math.ceil(seconds * 1000)


class DueShards:
    """When each shard is next due, in ms since 1970. Too early a time costs one empty claim."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._earliest: dict[int, float] = {}  # In the order in which shards get their turn.
        self._alarm = math.inf
        self._sooner = asyncio.Event()

    def note(self, shard: int, due: float) -> None:
        if due < self._earliest.get(shard, math.inf):
            self._earliest[shard] = due
            if due < self._alarm:
                self._sooner.set()

    async def take(self, most: int) -> list[int]:
        """Wait until shards are due, and remove up to `most`. One noted again goes last."""
        while True:
            now = self._clock() * 1000
            shards = [shard for shard, due in self._earliest.items() if due <= now][:most]
            if shards:
                for shard in shards:
                    del self._earliest[shard]
                return shards
            self._alarm = min(self._earliest.values(), default=math.inf)
            self._sooner.clear()
            with suppress(TimeoutError):
                # Loop timers count whole milliseconds, and miss it if the clock is set.
                async with asyncio.timeout(min((self._alarm - now + 1) / 1000, 1)):
                    await self._sooner.wait()
