"""One UE and its AMFs, and the random events that happen to them."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress

from pcf_testbed.nfs.amf import Amf
from pcf_testbed.nfs.nf import ALL_FEATURES
from pcf_testbed.nfs.registration import RegisteredUe
from pcf_testbed.nfs.ue import HOME
from pcf_testbed.simulation import random_vps
from pcf_testbed.simulation.fault_model import LONGEST_OUTAGE, LONGEST_UE_DELAY, Chance
from pcf_testbed.simulation.invariants import WatchedUe
from pcf_testbed.virtual_time.tasks import Background
from shared.sbi.message import NoAnswerError
from shared.sbi.ue_policy import Feature


class RandomSubscriber:
    """An AMF registers, moves and deregisters a UE one procedure at a time."""

    def __init__(self, ue: WatchedUe, amfs: Sequence[Amf], chance: Chance) -> None:
        self.ue = ue
        self.plmn = amfs[0].plmn
        self.features = int(ALL_FEATURES, 16) if chance.one_in(2) else chance.rng.getrandbits(9)
        self.registration: RegisteredUe | None = None
        self._amfs = amfs
        self._chance = chance
        self._background = Background()
        self._mobility = asyncio.Lock()

    @property
    def roams(self) -> bool:
        return self.plmn != HOME

    async def register(self) -> None:
        async with self._mobility:
            await self._register()

    async def deregister(self) -> None:
        async with self._mobility:
            if registration := self.registration:
                self.registration = None
                await registration.deregister()

    async def recover(self) -> None:
        """Behave, be registered and be reachable."""
        self.ue.behave()
        async with self._mobility:
            if not self.registration:
                await self._register()
            elif self.registration.radio.refusals:
                self.registration.radio.refusals.clear()
            assert self.registration
            await self.registration.connect()

    def misbehave(self) -> None:
        rng = self._chance.rng
        match rng.randrange(5):
            case 0 | 1:
                plmn, upscs = rng.choice((HOME, self.plmn)), rng.sample(range(1, 7), 3)
                if self.features & random_vps.FEATURES:
                    upscs.append(rng.choice(random_vps.UPSCS[1:6]))
                self._note("UE rejects", f"{plmn} UPSC {upscs}")
                self.ue.reject(plmn, *upscs, times=rng.choice((1, 1, 2, None)))
            case 2 | 3:
                self._note("UE silent")
                self.ue.stay_silent(rng.choice((1, 1, 2, 5, 6)), stores=self._chance.one_in(2))
            case _:
                self._note("UE answers late")
                self._background.start(self._answer_late())

    def change_reach(self) -> None:
        if not (registration := self.registration):
            return
        match self._chance.rng.randrange(5):
            case 0:
                self._note("UE idle")
                self._background.start(registration.go_idle())
            case 1 | 2:
                self._note("UE unreachable")
                self._background.start(self._be_unreachable(registration))
            case 3:
                self._note("AMF refuses transfers")
                registration.refuse_transfers(2, retry_after=self._chance.rng.choice((None, 3)))
            case _:
                self._background.start(registration.move(f"{self._chance.rng.getrandbits(24):06x}"))

    def move_on(self) -> None:
        self._background.start(self._move_on())

    def leave_soon(self) -> None:
        self._background.start(self._leave_soon())

    def ask_for_v2x(self) -> None:
        if self.registration and self.features & Feature.V2X:
            self._note("UE asks for policy")
            self._background.start(self.registration.request_policies())

    async def _leave_soon(self) -> None:
        await asyncio.sleep(self._chance.rng.uniform(0, 3))
        self._note("deregistration")
        await self.deregister()

    async def _move_on(self) -> None:
        async with self._mobility:
            registration, choice = self.registration, self._chance.rng.randrange(4)
            if registration and choice < 2:
                self._note("relocation")
                amf = next(each for each in self._amfs if each is not registration.amf)
                answer = await registration.relocate(amf, with_subscriptions=choice == 0)
                if answer and answer.ok:
                    return
            elif registration and choice == 2:
                self._note("deregistration")
                self.registration = None
                self._background.start(registration.deregister())
                await asyncio.sleep(self._chance.duration(LONGEST_OUTAGE))
            self._note("re-registration")
            await self._register()

    async def _register(self) -> None:
        """The AMF before says nothing to the PCF."""
        if self.registration:
            self.registration.forget()
            self.registration = None
        amf, pause = self._chance.rng.choice(self._amfs), 0.5
        while True:
            with suppress(NoAnswerError):
                features = f"{self.features:x}"
                lbo = random_vps.LBO_INFO if self.features & random_vps.FEATURES else None
                registration = await amf.register(
                    self.ue, suppFeat=features, pc5Capab="NR_PC5", lboRoamInfo=lbo
                )
                if registration.uri:
                    self.registration = registration
                    return
            await asyncio.sleep(pause := 2 * pause)

    async def _answer_late(self) -> None:
        self.ue.hold_answers()
        await asyncio.sleep(self._chance.duration(LONGEST_UE_DELAY * self.ue.memory))
        self._chance.rng.shuffle(self.ue.held)
        self.ue.behave()

    async def _be_unreachable(self, registration: RegisteredUe) -> None:
        await registration.become_unreachable(paged=self._chance.one_in(2))
        await asyncio.sleep(self._chance.duration(LONGEST_OUTAGE))
        await registration.connect()

    def _note(self, what: str, detail: str = "") -> None:
        self._chance.happened(what, f"{self.ue.supi} {detail}".strip())
