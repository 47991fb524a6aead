"""One run: two networks drawn from the seed, a time of faults, recovery, and deregistration."""

import asyncio
from collections import Counter
from functools import cache

from hpcf import program as hpcf
from pcf_testbed.env.environment import hpcf_config, vpcf_config
from pcf_testbed.env.world import document
from pcf_testbed.nfs.amf import Amf
from pcf_testbed.simulation import final_state
from pcf_testbed.simulation.deployment import Deployment
from pcf_testbed.simulation.fault_injection import FaultyNetwork
from pcf_testbed.simulation.fault_model import LONGEST_DELAY, LONGEST_PAGING, Chance
from pcf_testbed.simulation.invariants import HPCF, VPCF, Monitor, ViolationError, WatchedUe
from pcf_testbed.simulation.random_policy import RandomPolicy
from pcf_testbed.simulation.random_subscriber import RandomSubscriber
from pcf_testbed.virtual_time.tasks import Background
from shared.config.settings import Settings
from shared.io.redis.interface import Commit
from shared.nas.messages import PartType
from shared.plmn import Plmn
from shared.sbi.message import Request
from shared.step.record import key_for_supi
from shared.step.step import Note
from vpcf import program as vpcf

_HEADERS = 16  # Of a command with one section of one part.
_RECOVERY = 600.0  # For restarts, and for the AMFs' retries.
_SETTLING = 4 * 3600.0  # Several of the longest back-off.
_ABANDONMENT = 20 * 86400.0  # For associations whose DELETE never came.


class SeededRun:
    def __init__(self, chance: Chance, tally: Counter[str], *, tracing: bool) -> None:
        self._chance, self._tally, rng = chance, tally, chance.rng
        # The UE's memory of a PTI is the visited window. Home's T3501 need not be the same.
        t3501, timeout = rng.choice((2, 4, 8, 16)), rng.choice((2, 5))
        v_limit, h_limit = rng.choice((56, 90, 150, 2000)), rng.choice((80, 150, 8000, 8000))
        visited = _settings(VPCF, v_limit, t3501, timeout, chance.one_in(2))
        home = _settings(HPCF, h_limit, rng.choice((t3501, t3501, 4, 8)), timeout, False)
        self._window = visited.delivery.window
        self._monitors: dict[str, Monitor] = {}  # By SUPI, and by the digest in our identifiers.
        delay = LONGEST_DELAY * min(self._window, home.delivery.window)
        self.net = FaultyNetwork(chance, delay, self._monitor_of, tracing=tracing)

        policy = RandomPolicy(chance, PartType.ANDSP, 40)
        self._visited = Deployment(VPCF, vpcf.VPCF, visited, policy, chance, self.net, self._note)
        policy = RandomPolicy(chance, PartType.URSP, 44)  # Some exceed the smallest visited limit.
        if chance.one_in(4):
            policy.add_v2x()
        if v_limit == 56 and h_limit == 8000 and chance.one_in(200):
            policy.outnumber_the_ptis(v_limit - _HEADERS)
        self._home = Deployment(HPCF, hpcf.HPCF, home, policy, chance, self.net, self._note)

        self._amfs: dict[Plmn, list[Amf]] = {}
        count = rng.randint(2, 3) if chance.one_in(20) else 1
        self._subscribers = [self._subscriber(f"imsi-00101000000000{n + 1}") for n in range(count)]

    @property
    def setting(self) -> str:
        return "; ".join(
            f"{pcf.name}: size limit {pcf.settings.delivery.size_limit}, "
            f"T3501 {pcf.settings.delivery.t3501:g} s, time-out {pcf.settings.sbi.timeout:g} s"
            for pcf in (self._visited, self._home)
        )

    async def play(self) -> None:
        self._chance.faults_are_off = True
        await self._visited.start()
        await self._home.start()
        self._chance.faults_are_off = False
        await self._inject_faults()
        self._chance.faults_are_off = True
        self._chance.log("the faults stop")
        await self._recover()
        await self._deregister_all()

    async def _inject_faults(self) -> None:
        chance, background = self._chance, Background()
        for subscriber in self._subscribers:
            background.start(subscriber.register())
            if chance.one_in(3):
                subscriber.misbehave()
        for _ in range(chance.rng.randint(1, 6)):
            await asyncio.sleep(chance.duration(self._window / 2))
            await self._random_event(chance.rng.choice(self._subscribers))
        await asyncio.sleep(chance.duration(3 * self._window))

    async def _random_event(self, subscriber: RandomSubscriber) -> None:
        rng = self._chance.rng
        pcf = rng.choice((self._visited, self._home))
        events = {
            self._home.change_policy: 6,
            self._visited.change_policy: 2,
            subscriber.misbehave: 4,
            subscriber.change_reach: 4,
            subscriber.move_on: 3,
            subscriber.ask_for_v2x: 1,
            pcf.crash: 2,
            pcf.lose_store: 1,
            pcf.poll: 1,
        }
        if subscriber.roams and self._chance.one_in(30):
            await self._make_home_forget(subscriber)
        else:
            rng.choices(list(events), list(events.values()))[0]()

    async def _make_home_forget(self, subscriber: RandomSubscriber) -> None:
        supi, store = subscriber.ue.supi, self._home.store
        key = key_for_supi(hpcf.HPCF.ue_policy.record_type.KIND, supi)
        if stored := await store.load(key):
            self._chance.happened("home forgets", supi)
            await store.commit(Commit(key, stored.version, None))
            self._monitors[supi].on_home_forgot()

    async def _recover(self) -> None:
        await asyncio.sleep(_RECOVERY)
        self._visited.poll()
        self._home.poll()
        for subscriber in self._subscribers:
            await subscriber.recover()
        await asyncio.sleep(_SETTLING)
        for subscriber in self._subscribers:
            await self._judge(subscriber)

    async def _judge(self, subscriber: RandomSubscriber) -> None:
        monitor = self._monitors[subscriber.ue.supi]
        records = {self._home: await final_state.stored(self._home, subscriber)}
        if subscriber.roams:
            records[self._visited] = await final_state.stored(self._visited, subscriber)
            monitor.check_reports_arrived(records[self._visited].home.uri)
            if monitor.home_may_forget and final_state.needs_registration(
                subscriber, records[self._visited], records[self._home]
            ):
                monitor.home_may_forget = False
                await subscriber.register()
                await asyncio.sleep(_SETTLING)
                await self._judge(subscriber)
                return
        limit = (self._visited if subscriber.roams else self._home).settings.delivery.size_limit
        for pcf, record in records.items():
            final_state.check_at_rest(pcf, record)
        for pcf, record in records.items():
            final_state.check_sections(pcf, record, subscriber, limit)
        self._tally["commands received by UEs"] += subscriber.ue.commands.total

    async def _deregister_all(self) -> None:
        for subscriber in self._subscribers:
            association = (await final_state.stored(self._visited, subscriber)).home.uri
            await subscriber.deregister()
            await asyncio.sleep(_RECOVERY)
            if final_state.knows(await final_state.stored(self._home, subscriber), association):
                raise ViolationError("expiry", "home keeps an association that the AMF deleted")
        await asyncio.sleep(_ABANDONMENT)
        final_state.check_expiries(self._visited)
        final_state.check_expiries(self._home)

    def _subscriber(self, supi: str) -> RandomSubscriber:
        pcf = self._home if self._chance.one_in(8) else self._visited
        plmn = pcf.settings.plmn
        if plmn not in self._amfs:
            self._amfs[plmn] = [self._amf(pcf, number) for number in (1, 2)]
        ue = WatchedUe(supi, pcf.settings.delivery.window)
        limits = {each.name: each.settings.delivery for each in (self._visited, self._home)}
        digest = key_for_supi("", supi)[1:]
        self._monitors[supi] = self._monitors[digest] = Monitor(ue, limits, self._tally)
        return RandomSubscriber(ue, self._amfs[plmn], self._chance)

    def _amf(self, pcf: Deployment, number: int) -> Amf:
        name, settings = f"{pcf.name[0]}-AMF{number}", pcf.settings
        origin, transport = f"http://{name.lower()}", self.net.transport(name)
        trace = self.net.trace if self.net.tracing else None
        amf = Amf(transport, origin, settings.sbi.root, settings.plmn, name=name, trace=trace)
        amf.paging_time = self._chance.duration(LONGEST_PAGING * settings.delivery.window)
        amf.refuses_while_paging = self._chance.one_in(2)
        self.net.attach(name, origin, amf.routes)
        return amf

    def _monitor_of(self, request: Request) -> Monitor:
        names = self._monitors
        name = next((each for each in names if each in request.uri), None)
        return names[name or next(each for each in names if each.encode() in request.body)]

    def _note(self, note: Note, at: float) -> None:
        if monitor := self._monitors.get(note.fields.get("supi", "")):
            monitor.on_note(note, at)


@cache
def _settings(name: str, size_limit: int, t3501: int, timeout: int, combine: bool) -> Settings:
    config = vpcf_config("http://hpcf", combine) if name == VPCF else hpcf_config()
    root = "http://vpcf" if name == VPCF else "http://hpcf"
    config["sbi"] = {"api_root": root, "timeout": f"{timeout}s"}
    config["delivery"] = {"size_limit": size_limit, "t3501": f"{t3501}s"}
    program = vpcf.VPCF if name == VPCF else hpcf.HPCF
    settings: Settings = document(config, "config").validate(program.settings_type)
    return settings
