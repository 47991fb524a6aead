"""Killing and pausing processes, cutting a partner off, and failing the store over."""

import asyncio
import random
from collections import Counter
from signal import SIGCONT, SIGSTOP

from pcf_testbed.chaos.sentinel import SentinelGroup
from pcf_testbed.chaos.site import SBI_TIMEOUT, Home, Site
from pcf_testbed.env.processes import PcfProcess, Process, ServiceError
from pcf_testbed.virtual_time.tasks import PATIENCE, now
from shared.step.outbox import LEASE_MARGIN

PAUSE = SBI_TIMEOUT + LEASE_MARGIN + 1  # Its leases run out, and others take its work over.

OUTAGE = 15.0

_DOWNTIME = 0.1, 1.0


class ProcessFaults:
    """Each process takes its turn. Faults of different processes may overlap."""

    def __init__(self, site: Site, rng: random.Random) -> None:
        self.kills: Counter[str] = Counter()
        self.pauses: Counter[str] = Counter()
        self._site, self._rng = site, rng
        self._turns = {process.name: asyncio.Lock() for process in site.processes}
        self.outages = self.failovers = 0
        self._outage_turn, self._sentinel_turn = asyncio.Lock(), asyncio.Lock()
        if site.sentinel:  # Replication promises nothing if several of its servers fail at once.
            self._turns |= {node.name: self._sentinel_turn for node in site.sentinel.nodes}

    async def kill(self, process: Process) -> None:
        async with self._turns[process.name]:
            process.require_running("has ended by itself")
            await process.kill()
            self.kills[process.name] += 1
            await asyncio.sleep(self._rng.uniform(*_DOWNTIME))
            await self._restart(process)
            await self._settle(process)

    async def pause(self, process: Process) -> None:
        async with self._turns[process.name]:
            process.require_running("has ended by itself")
            process.signal(SIGSTOP)
            self.pauses[process.name] += 1
            await asyncio.sleep(PAUSE)
            process.signal(SIGCONT)
            await self._settle(process)

    async def cut_off(self, home: Home) -> None:
        """By turns, the partner's proxy refuses at once or says nothing."""
        async with self._outage_turn:
            home.outage = "silent" if self.outages % 2 else "refusing"
            self.outages += 1
            await asyncio.sleep(OUTAGE)
            home.outage = None
            await asyncio.sleep(OUTAGE)  # Two in a row would outlast the reports of a UE that left.

    async def fail_over(self, group: SentinelGroup) -> None:
        async with self._sentinel_turn:
            await group.fail_over()
            self.failovers += 1

    def victims(self, count: int) -> list[Process]:
        """In a random order, but none for the second time before all have had a first."""
        processes, chosen = self._site.processes, list[Process]()
        while len(chosen) < count:
            chosen += self._rng.sample(processes, len(processes))
        return chosen[:count]

    def require_survivors(self) -> None:
        for process in self._site.processes:
            process.require_running("has ended by itself")

    async def _settle(self, process: Process) -> None:
        if (group := self._site.sentinel) and process in group.nodes:
            await group.settle()

    async def _restart(self, process: Process) -> None:
        """As a supervisor would: a service refuses to start while its Redis is away."""
        give_up = now() + PATIENCE
        while True:
            try:
                await process.start()
                return
            except ServiceError:
                if not isinstance(process, PcfProcess) or now() > give_up:
                    raise
