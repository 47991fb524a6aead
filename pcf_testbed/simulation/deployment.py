"""One PCF as it is run: two replicas on one store, and an operator who restarts them."""

import asyncio
from collections.abc import Awaitable, Callable
from functools import cache, partial
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from hpcf import program as hpcf
from pcf_testbed.env.environment import Config
from pcf_testbed.env.world import Replica, document
from pcf_testbed.nfs.amf import Amf
from pcf_testbed.nfs.ue import HOME, VISITED
from pcf_testbed.simulation.fault_injection import FaultyNetwork, SharedStore, StoreConnection
from pcf_testbed.simulation.fault_model import LONGEST_OUTAGE, LONGEST_PAGING, Chance
from pcf_testbed.simulation.invariants import HPCF, VPCF
from pcf_testbed.simulation.random_udr import RandomUdr
from pcf_testbed.virtual_time.tasks import Background, now
from shared.app.pcf import Program
from shared.config import Document
from shared.config.settings import Settings
from shared.io.redis.interface import SHARDS, StoreUnavailableError
from shared.plmn import Plmn
from shared.step.step import Note
from vpcf import program as vpcf

REPLICAS = 2

_NEVER = 1e9  # Days must pass quickly, so replicas look for a reload only in `poll`.
_PROGRAMS: dict[str, Program[Any, Any]] = {VPCF: vpcf.VPCF, HPCF: hpcf.HPCF}


class ChangingPolicy(Protocol):
    def change(self) -> None: ...

    def document(self) -> Document: ...


P = TypeVar("P", bound=ChangingPolicy)


class PartnerEntry(NamedTuple):
    plmn: Plmn
    combine: bool = False

    def __str__(self) -> str:
        return f"{self.plmn}{' (combined)' if self.combine else ''}"


def _home_root(plmn: Plmn) -> str:
    return "http://hpcf" if plmn == HOME else f"http://hpcf.{plmn}"


@cache
def settings_for(
    name: str,
    *,
    timeout: int,
    has_udr: bool,
    size_limit: int = 2000,
    t3501: int = 8,
    partners: tuple[PartnerEntry, ...] = (PartnerEntry(HOME),),
    home: Plmn = HOME,
) -> Settings:
    """`partners` are a V-PCF's, and `home` is an H-PCF's network."""
    config: Config = {"plmn": str(VISITED if name == VPCF else home)}
    if name == VPCF:
        config["partners"] = [
            {"plmn": str(plmn), "api_root": _home_root(plmn), "combine": combine}
            for plmn, combine in partners
        ]
    root = "http://vpcf" if name == VPCF else _home_root(home)
    config["sbi"] = {"api_root": root, "timeout": f"{timeout}s"}
    config["delivery"] = {"size_limit": size_limit, "t3501": f"{t3501}s"}
    if has_udr:
        config["udr"] = {"api_root": f"http://{name[0].lower()}-udr"}
    settings: Settings = document(config, "config").validate(_PROGRAMS[name].settings_type)
    return settings


class Deployment(Generic[P]):
    """`on_note` gets each log line, with the time of the commit that it tells of."""

    def __init__(
        self,
        name: str,
        settings: Settings,
        policy: P,
        chance: Chance,
        net: FaultyNetwork,
        on_note: Callable[[Note, float], None] = lambda note, at: None,
    ) -> None:
        self.name = name
        self.program = _PROGRAMS[name]
        self.settings = settings
        self.policy = policy
        self.store = SharedStore()
        self._chance = chance
        self._net = net
        self._on_note = on_note
        self._file = policy.document()
        self._running: dict[str, Replica] = {}  # By origin.
        self._serving = net.replicas[settings.sbi.root]
        self._operator = Background()
        self._publishing = asyncio.Lock()  # Of two at once, either policy might stay in force.
        net.attach(name, settings.sbi.root, ())
        root = settings.udr.api_root
        self.udr = RandomUdr(f"{name[0]}-UDR", root, chance, net) if root else None

    def amf(self, number: int) -> Amf:
        """A new AMF of this network."""
        name, settings, net = f"{self.name[0]}-AMF{number}", self.settings, self._net
        origin, transport = f"http://{name.lower()}", net.transport(name)
        trace = net.trace if net.tracing else None
        amf = Amf(transport, origin, settings.sbi.root, settings.plmn, name=name, trace=trace)
        amf.paging_time = self._chance.duration(LONGEST_PAGING * settings.delivery.window)
        amf.refuses_while_paging = self._chance.one_in(2)
        net.attach(name, origin, amf.routes)
        return amf

    async def start(self) -> None:
        for number in range(1, REPLICAS + 1):
            await self._start(f"{self.settings.sbi.root}-{number}")

    def change_policy(self) -> None:
        self.policy.change()
        self._file = self.policy.document()
        self._chance.happened("policy change", f"{self.name}, {self.policy}")
        self._operator.start(self._reload(self._publish_policy))

    def reconfigure(self, settings: Settings) -> None:
        """Change the configuration file of every replica, and have one of them read it."""
        self.settings = settings
        self._operator.start(self._reload(self._publish_partners))

    def crash(self) -> None:
        """One replica, or all."""
        origins = self._chance.rng.sample(list(self._running), len(self._running))
        for origin in origins if self._chance.one_in(3) else origins[:1]:
            self._chance.faults["crash"] += 1
            self._crash(origin)

    def lose_store(self) -> None:
        seconds = self._chance.duration(LONGEST_OUTAGE)
        self._chance.happened("store outage", f"{self.name}, {seconds:.3f} s")
        self.store.away_until = max(self.store.away_until, now() + seconds)

    def poll(self) -> None:
        for replica in self._running.values():
            replica.pcf.policy.changed.set()
            replica.pcf.partners.changed.set()

    async def recover(self) -> None:
        self.poll()
        if self.udr:
            await self.udr.recover()

    async def _start(self, origin: str) -> None:
        store = StoreConnection(origin, self.store, self._chance, lambda: self._crash(origin))

        def report(note: Note) -> None:
            if note.event == "commit_conflict":
                self._chance.faults["commit conflict"] += 1
            elif note.warning:
                self._chance.log(f"{origin} warns: {note.event}")
            self._on_note(note, store.written_at)

        transport, rng = self._net.transport(self.name), self._chance.rng
        offload = partial(asyncio.get_running_loop().run_in_executor, None)
        async with self._publishing:
            replica = self._running[origin] = Replica(
                self.program,
                self.settings,
                lambda: self._file,
                store,
                transport,
                rng,
                report,
                offload,
            )
            pcf = replica.pcf
            for sweeper in (pcf.rollouts.sweeper, pcf.partners.sweeper):
                sweeper.shards_per_lease = SHARDS // REPLICAS  # Nearly all shards are empty.
            while not await self._succeeds(origin, pcf.start):
                if origin not in self._running:
                    return
                await asyncio.sleep(1)
        if origin in self._running:
            self._running[origin].background.start(pcf.run(_NEVER))
            self._net.attach(self.name, origin, pcf.routes)
            self._serving.append(origin)

    def _crash(self, origin: str) -> None:
        if origin not in self._running:
            return
        self._chance.log(f"{origin} is down")
        if origin in self._serving:
            self._serving.remove(origin)
            self._net.detach(origin, crash=True)
        self._operator.start(self._restart(origin, self._running.pop(origin)))

    async def _restart(self, origin: str, replica: Replica) -> None:
        await replica.crash()
        await asyncio.sleep(self._chance.duration(LONGEST_OUTAGE))
        await self._start(origin)

    async def _publish_policy(self, replica: Replica) -> None:
        await replica.pcf.policy.publish(lambda: self._file)

    async def _publish_partners(self, replica: Replica) -> None:
        await replica.pcf.partners.publish(self.settings)

    async def _reload(self, publish: Callable[[Replica], Awaitable[None]]) -> None:
        while True:
            async with self._publishing:
                if self._serving:
                    origin = self._chance.rng.choice(self._serving)
                    if await self._succeeds(origin, partial(publish, self._running[origin])):
                        return
            await asyncio.sleep(2)

    async def _succeeds(self, origin: str, work: Callable[[], Awaitable[None]]) -> bool:
        """Do it in a replica, which may crash meanwhile."""

        async def attempt() -> bool:
            try:
                await work()
            except StoreUnavailableError:
                return False
            return True

        if origin not in self._running:
            return False
        task = self._running[origin].background.start(attempt())
        await asyncio.wait([task])
        return not task.cancelled() and task.result()
