"""One run of a V-PCF with two partners. One has outages and is removed; the other must not suffer.

There are no other faults, so that the healthy partner's roamer can be held to a deadline.
"""

import asyncio
from collections import Counter
from collections.abc import Callable
from functools import partial

from pcf_testbed.nfs.ue import HOME
from pcf_testbed.simulation import final_state
from pcf_testbed.simulation.deployment import Deployment, PartnerEntry, settings_for
from pcf_testbed.simulation.fault_injection import FaultyNetwork
from pcf_testbed.simulation.fault_model import LONGEST_OUTAGE, RECOVERY, SETTLING, Chance
from pcf_testbed.simulation.invariants import HPCF, VPCF, Monitors, ViolationError, WatchedUe
from pcf_testbed.simulation.random_policy import RandomPolicy
from pcf_testbed.simulation.random_subscriber import RandomSubscriber
from pcf_testbed.virtual_time.tasks import Background
from shared.io.engine.health import FAILURES
from shared.nas.messages import PartType
from shared.plmn import Plmn

_HEALTHY = Plmn("001", "02")
_DEADLINE = 0.5  # Seconds for a whole delivery. A message takes 2 ms at most.


class PartnersRun:
    def __init__(self, chance: Chance, tally: Counter[str], *, tracing: bool) -> None:
        self._chance, self._tally = chance, tally
        chance.faults_are_off = True
        self._settings = partial(settings_for, timeout=chance.rng.choice((2, 5)), has_udr=False)
        self._partners = {plmn: PartnerEntry(plmn, chance.one_in(2)) for plmn in (HOME, _HEALTHY)}
        visited = self._settings(VPCF, partners=tuple(self._partners.values()))
        homes = {plmn: self._settings(HPCF, home=plmn) for plmn in self._partners}
        self._monitors = Monitors(visited.delivery, homes[HOME].delivery, tally)
        self.net = FaultyNetwork(chance, 0.0, self._monitors.of, tracing=tracing)
        self.net.jitter = 0.002

        deployment = partial(
            Deployment, chance=chance, net=self.net, on_note=self._monitors.on_note
        )
        self._visited = deployment(VPCF, visited, RandomPolicy(chance, PartType.ANDSP, 40))
        self._homes = {
            plmn: deployment(HPCF, settings, RandomPolicy(chance, PartType.URSP, 40))
            for plmn, settings in homes.items()
        }
        self._amfs = [self._visited.amf(number) for number in (1, 2)]
        self._healthy = self._roamer(_HEALTHY, 1)
        count = chance.rng.choice((1, FAILURES))  # So many show that a silent partner is down.
        self._troubled = [self._roamer(HOME, number + 1) for number in range(count)]

    @property
    def setting(self) -> str:
        return f"Partners {HOME} and {_HEALTHY}: time-out {self._visited.settings.sbi.timeout:g} s"

    async def play(self) -> None:
        chance, background = self._chance, Background()
        for pcf in (self._visited, *self._homes.values()):
            await pcf.start()
        await self._healthy.register()
        if is_down_first := chance.one_in(2):
            self._begin_outage()
        for roamer in self._troubled:
            background.start(roamer.register())
        await asyncio.sleep(chance.duration(1))
        if not is_down_first:
            self._begin_outage()
        for _ in range(chance.rng.randint(1, 3)):
            self._random_event()
            await asyncio.sleep(chance.duration(LONGEST_OUTAGE / 3))
            await self._check_isolation()
        if chance.one_in(2):
            await self._remove_and_add_again()
        await asyncio.sleep(SETTLING)
        for roamer in (self._healthy, *self._troubled):
            await self._judge(roamer)

    def _begin_outage(self) -> None:
        self.net.begin_outage("partner outage", self._homes[HOME].settings.sbi.root)

    def _random_event(self) -> None:
        events: dict[Callable[[], None], int] = {
            self._homes[HOME].change_policy: 3,
            self._change_partner: 2,
            self._visited.poll: 1,
        }
        self._chance.pick(events)()

    def _change_partner(self) -> None:
        partner = self._chance.rng.choice(list(self._partners.values()))
        self._partners[partner.plmn] = partner._replace(combine=not partner.combine)
        self._reload("partner changed")

    def _reload(self, what: str) -> None:
        partners = tuple(self._partners.values())
        self._chance.happened(what, ", ".join(map(str, partners)))
        self._visited.reconfigure(self._settings(VPCF, partners=partners))

    async def _check_isolation(self) -> None:
        self._homes[_HEALTHY].change_policy()
        await asyncio.sleep(_DEADLINE)
        try:
            await self._judge(self._healthy)
        except ViolationError as late:
            raise ViolationError("isolation", f"after {_DEADLINE} s, {late}") from None
        self._tally["deadlines met for a healthy partner"] += 1

    async def _remove_and_add_again(self) -> None:
        entry = self._partners.pop(HOME)
        self._reload("partner removed")
        await asyncio.sleep(self._chance.duration(1))
        if self._chance.one_in(2):
            self._visited.crash()
        await self._let_replicas_follow()
        for roamer in self._troubled:
            if (await final_state.stored(self._visited, roamer.ue)).association:
                raise ViolationError("reload", "a roamer of a removed partner has an association")
        self._partners[HOME] = entry
        self._reload("partner added")
        await self._let_replicas_follow()
        for roamer in self._troubled:
            try:
                async with asyncio.timeout(_DEADLINE):
                    await roamer.register()
            except TimeoutError:
                raise ViolationError("reload", "a roamer of a new partner is refused") from None

    async def _let_replicas_follow(self) -> None:
        await asyncio.sleep(RECOVERY)
        self._visited.poll()
        await asyncio.sleep(RECOVERY)

    async def _judge(self, roamer: RandomSubscriber) -> None:
        assert roamer.registration
        if roamer.registration.terminations:
            raise ViolationError("reload", f"the association of {roamer.ue.supi} was terminated")
        pcfs = self._homes[roamer.ue.home], self._visited
        records = {pcf: await final_state.stored(pcf, roamer.ue) for pcf in pcfs}
        self._monitors[roamer.ue.supi].check_reports_arrived(records[self._visited].home.uri)
        final_state.check_delivered(records, roamer, self._visited.settings.delivery.size_limit)

    def _roamer(self, home: Plmn, number: int) -> RandomSubscriber:
        supi = f"imsi-{home.mcc}{home.mnc}{number:010}"
        ue = WatchedUe(supi, self._visited.settings.delivery.window, home)
        self._monitors.add(ue)
        return RandomSubscriber(ue, self._amfs, self._chance)
