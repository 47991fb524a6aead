"""One run of UE policy: two networks, a time of faults, recovery, and deregistration."""

import asyncio
from collections import Counter
from collections.abc import Callable
from functools import partial

from hpcf.settings import VisitedPartner
from pcf_testbed.nfs.amf import Amf
from pcf_testbed.nfs.ue import HOME, VISITED
from pcf_testbed.simulation import final_state, random_vps, redirects
from pcf_testbed.simulation.deployment import Deployment, PartnerEntry, settings_for
from pcf_testbed.simulation.fault_injection import FaultyNetwork
from pcf_testbed.simulation.fault_model import (
    ABANDONMENT,
    LONGEST_DELAY,
    RECOVERY,
    SETTLING,
    Chance,
)
from pcf_testbed.simulation.invariants import (
    HPCF,
    VPCF,
    Monitors,
    ViolationError,
    WatchedUe,
    Watcher,
)
from pcf_testbed.simulation.random_policy import RandomPolicy
from pcf_testbed.simulation.random_subscriber import RandomSubscriber
from pcf_testbed.simulation.random_udr import policy_set
from pcf_testbed.virtual_time.tasks import Background
from pcf_testbed.wire.exchange import Exchange
from shared.io.redis.interface import Commit
from shared.nas.messages import PartType
from shared.plmn import Plmn
from shared.step.record import key_for_supi

_HEADERS = 16  # Of a command with one section of one part.


class UePolicyRun:
    def __init__(self, chance: Chance, tally: Counter[str], *, tracing: bool) -> None:
        self._chance, self._tally, rng = chance, tally, chance.rng
        # The UE's memory of a PTI is the visited window. Home's T3501 need not be the same.
        t3501, timeout = rng.choice((2, 4, 8, 16)), rng.choice((2, 5))
        v_limit, h_limit = rng.choice((56, 90, 150, 2000)), rng.choice((80, 150, 8000, 8000))
        combine, v_udr, h_udr = chance.one_in(2), chance.one_in(16), chance.one_in(12)
        h_t3501, settings = rng.choice((t3501, t3501, 4, 8)), partial(settings_for, timeout=timeout)
        partners = (PartnerEntry(HOME, combine),)
        visited = settings(VPCF, has_udr=v_udr, size_limit=v_limit, t3501=t3501, partners=partners)
        home = settings(HPCF, has_udr=h_udr, size_limit=h_limit, t3501=h_t3501)
        self._window = visited.delivery.window
        self._monitors = Monitors(visited.delivery, home.delivery, tally)
        note = self._monitors.on_note
        delay = LONGEST_DELAY * min(self._window, home.delivery.window)
        self.net = FaultyNetwork(chance, delay, self._watcher_of, tracing=tracing)

        policy = RandomPolicy(chance, PartType.ANDSP, 40)
        self._has_vps = not (v_udr or h_udr) and chance.one_in(4)
        if self._has_vps:
            policy.vps = random_vps.RandomVpsRules(chance, visited=True)
        self._visited = Deployment(VPCF, visited, policy, chance, self.net, note)
        # Random octets are no URSP rules, and a PCF would find its notes of them malformed.
        part_type = PartType.ANDSP if h_udr else PartType.URSP
        policy = RandomPolicy(chance, part_type, 44)  # Some exceed the smallest visited limit.
        if chance.one_in(4):
            policy.add_v2x()
        if v_limit == 56 and h_limit == 8000 and chance.one_in(200):
            policy.outnumber_the_ptis(v_limit - _HEADERS)
        if self._has_vps:
            policy.vps = random_vps.RandomVpsRules(chance, visited=False)
            partner = VisitedPartner.model_validate({"plmn": str(VISITED), "ursp_guidance": True})
            home = home.model_copy(update={"partners": (partner,)})
        self._home = Deployment(HPCF, home, policy, chance, self.net, note)

        self._amfs: dict[Plmn, list[Amf]] = {}
        count = rng.randint(2, 3) if chance.one_in(20) else 1
        self._subscribers = [self._subscriber(f"imsi-00101000000000{n + 1}") for n in range(count)]
        has_roamers = any(each.roams for each in self._subscribers)
        self._pcfs = [self._visited, self._home] if has_roamers else [self._home]

    @property
    def setting(self) -> str:
        return "; ".join(
            f"{pcf.name}: size limit {pcf.settings.delivery.size_limit}, "
            f"T3501 {pcf.settings.delivery.t3501:g} s, time-out {pcf.settings.sbi.timeout:g} s"
            for pcf in self._pcfs
        )

    async def play(self) -> None:
        with self._chance.no_faults():
            for pcf in self._pcfs:
                await pcf.start()
        await self._inject_faults()
        self._chance.stop_faults()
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
        ue, pcf = subscriber.ue, self._chance.rng.choice(self._pcfs)
        events: dict[Callable[[], None], int] = {
            self._home.change_policy: 6,
            subscriber.misbehave: 4,
            subscriber.change_reach: 4,
            subscriber.move_on: 3,
            subscriber.ask_for_v2x: 1,
            pcf.crash: 2,
            pcf.lose_store: 1,
            pcf.poll: 1,
        }
        if subscriber.roams:
            events[self._visited.change_policy] = 2
            events[partial(self.net.begin_outage, "partner outage", pcf.settings.sbi.root)] = 1
            events[partial(self._leave_during_an_outage, subscriber)] = 1
        for each in self._pcfs:
            if udr := each.udr:
                path = policy_set(ue.supi, ue.home, visited=each is self._visited)
                events |= {partial(udr.change_sections, path, each.settings.plmn): 14, udr.fail: 4}
        if subscriber.roams and self._chance.one_in(30):
            await self._make_home_forget(subscriber)
        else:
            self._chance.pick(events)()

    def _leave_during_an_outage(self, subscriber: RandomSubscriber) -> None:
        """Home's last command comes, and its result has to wait."""
        self._home.change_policy()
        self.net.begin_outage("partner outage", self._home.settings.sbi.root)
        subscriber.leave_soon()

    async def _make_home_forget(self, subscriber: RandomSubscriber) -> None:
        supi, store = subscriber.ue.supi, self._home.store
        key = key_for_supi(self._home.program.ue_policy.record_type.KIND, supi)
        if stored := await store.load(key):
            self._chance.happened("home forgets", supi)
            await store.commit(Commit(key, stored.version, None))
            self._monitors[supi].on_home_forgot()

    async def _recover(self) -> None:
        await asyncio.sleep(RECOVERY)
        for pcf in self._pcfs:
            await pcf.recover()
        for subscriber in self._subscribers:
            await subscriber.recover()
        await asyncio.sleep(SETTLING)
        for subscriber in self._subscribers:
            await self._judge(subscriber)

    async def _judge(self, subscriber: RandomSubscriber) -> None:
        monitor = self._monitors[subscriber.ue.supi]
        records = {self._home: await final_state.stored(self._home, subscriber.ue)}
        if subscriber.roams:
            records[self._visited] = await final_state.stored(self._visited, subscriber.ue)
            monitor.check_reports_arrived(redirects.original(records[self._visited].home.uri))
            if monitor.home_may_forget and final_state.needs_registration(
                subscriber, records[self._visited], records[self._home]
            ):
                monitor.home_may_forget = False
                await subscriber.register()
                await asyncio.sleep(SETTLING)
                await self._judge(subscriber)
                return
        limit = (self._visited if subscriber.roams else self._home).settings.delivery.size_limit
        final_state.check_delivered(records, subscriber, limit)
        final_state.check_vps_rules(self._home.policy, self._visited.policy, subscriber, limit)
        final_state.check_notes(self._home, records[self._home], subscriber.ue)
        self._tally["commands received by UEs"] += subscriber.ue.commands.total

    async def _deregister_all(self) -> None:
        for subscriber in self._subscribers:
            association = (await final_state.stored(self._visited, subscriber.ue)).home.uri
            await subscriber.deregister()
            await asyncio.sleep(RECOVERY)
            if final_state.knows(await final_state.stored(self._home, subscriber.ue), association):
                raise ViolationError("expiry", "home keeps an association that the AMF deleted")
        await asyncio.sleep(ABANDONMENT)
        final_state.check_expiries(self._visited)
        final_state.check_expiries(self._home)

    def _subscriber(self, supi: str) -> RandomSubscriber:
        pcf = self._home if self._chance.one_in(8) else self._visited
        plmn = pcf.settings.plmn
        if plmn not in self._amfs:
            self._amfs[plmn] = [pcf.amf(number) for number in (1, 2)]
        ue = WatchedUe(supi, pcf.settings.delivery.window)
        self._monitors.add(ue)
        subscriber = RandomSubscriber(ue, self._amfs[plmn], self._chance)
        if self._has_vps:
            ue.vps_ursp = not self._chance.one_in(4)
            subscriber.features &= ~random_vps.FEATURES
            subscriber.features |= 0 if self._chance.one_in(4) else random_vps.FEATURES
            self._tally["UEs with VPLMN-specific rules"] += 1
        return subscriber

    def _watcher_of(self, exchange: Exchange) -> Watcher:
        for pcf in self._pcfs:
            if pcf.udr and pcf.udr.name in (exchange.source, exchange.target):
                return pcf.udr
        return self._monitors.of(exchange)
