"""What a process keeps an eye on in Redis: settings that lose data, evictions, and the time."""

import asyncio
from contextlib import suppress

import structlog

from shared.io.clock import SteadyClock
from shared.io.redis.interface import StoreUnavailableError
from shared.io.redis.topology import Topology

INTERVAL = 1.0
_NOTABLE_LEAD = 1.0
_TIME_KEPT = 600  # Seconds: long enough for a restart.

log = structlog.get_logger()


class Monitor:
    def __init__(self, topology: Topology, clock: SteadyClock, time_key: str) -> None:
        self._topology = topology
        self._clock = clock
        self._time_key = time_key
        self._evicted: dict[str, int] = {}  # By server, once its settings have been checked.
        self._is_ahead = False

    async def run(self) -> None:
        while True:
            await self.check()
            await asyncio.sleep(INTERVAL)

    async def check(self) -> None:
        with suppress(StoreUnavailableError):
            await self._share_time()
        for shard in self._topology.shard_per_server():
            with suppress(StoreUnavailableError):  # Also if our user may not ask.
                await self._check_server(shard)

    async def _share_time(self) -> None:
        """A replica that starts after the clock was set back must keep the others' time."""
        if shared := await self._topology.call(0, ("GET", self._time_key)):
            with suppress(ValueError):
                self._clock.advance_to(int(shared) / 1000)
        was_ahead, self._is_ahead = self._is_ahead, self._clock.lead > _NOTABLE_LEAD
        if self._is_ahead:
            if not was_ahead:
                log.warning("clock_set_back", seconds=round(self._clock.lead))
            now = int(self._clock() * 1000)
            await self._topology.call(0, ("SET", self._time_key, now, "EX", _TIME_KEPT))

    async def _check_server(self, shard: int) -> None:
        server = self._topology.server_of(shard)
        evicted = int((await self._info(shard, "stats")).get("evicted_keys", 0))
        if server not in self._evicted:
            await self._check_settings(shard, server)
        elif (count := evicted - self._evicted[server]) > 0:
            log.warning("store_lost_keys", server=server, reason=f"it has evicted {count} keys")
        self._evicted[server] = evicted

    async def _check_settings(self, shard: int, server: str) -> None:
        policy = (await self._info(shard, "memory")).get("maxmemory_policy", "noeviction")
        has_log = (await self._info(shard, "persistence")).get("aof_enabled") != "0"
        if policy != "noeviction":
            reason = f"maxmemory-policy is {policy}, so it may drop associations: set noeviction"
            log.warning("store_may_evict", server=server, reason=reason)
        if not has_log:
            reason = "appendonly is off, so a restart loses all since the last snapshot, if any"
            log.warning("store_not_persistent", server=server, reason=reason)

    async def _info(self, shard: int, section: str) -> dict[str, str]:
        text = (await self._topology.ask_server(shard, ("INFO", section))).decode(errors="replace")
        return dict(line.split(":", 1) for line in text.splitlines() if ":" in line)
