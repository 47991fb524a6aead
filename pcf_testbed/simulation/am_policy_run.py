"""One run of AM policy: one PCF, and a UE that moves between tracking areas and AMFs."""

import asyncio
from collections import Counter
from contextlib import suppress
from typing import Any

from pcf_testbed.nfs.am_registration import AmRegistration
from pcf_testbed.nfs.amf import Amf
from pcf_testbed.nfs.ue import Ue
from pcf_testbed.simulation import final_state
from pcf_testbed.simulation.deployment import Deployment, settings_for
from pcf_testbed.simulation.fault_injection import FaultyNetwork
from pcf_testbed.simulation.fault_model import ABANDONMENT, RECOVERY, Chance, RandomFault
from pcf_testbed.simulation.invariants import HPCF, VPCF, ViolationError, Watcher
from pcf_testbed.simulation.random_am_policy import TACS, RandomAmPolicy
from pcf_testbed.virtual_time.tasks import Background
from pcf_testbed.wire.exchange import Exchange
from pcf_testbed.wire.json_body import Json, post
from shared.sbi.message import NoAnswerError, Response

_LONGEST_DELAY = 20.0  # Seconds: longer than any sender waits.
# SliceSupport, DNNReplacementControl, ES3XX, 5GAccessStratumTime and NetTimeSyncStatus.
_FEATURES = 0x11089
_PENDING_TRANSACTION = 0x2


class _PersistentAmf(AmRegistration):
    """The AMF sends one update at a time, and repeats it until it has a 200."""

    def __init__(self, amf: Amf, ue: Ue, tac: str) -> None:
        super().__init__(amf, ue, tac)
        self._updating = asyncio.Lock()

    async def report_location(self) -> None:
        await self._report(triggers=["LOC_CH"], userLoc=self.current["userLoc"])

    async def _report(self, **attributes: Any) -> Response | None:
        async with self._updating:
            request, pause = post(self.uri + "/update", attributes), 0.25
            while self.is_open:
                with suppress(NoAnswerError):
                    if (response := await self.amf.send(request)).ok:
                        self._take_answer(response)
                        return response
                await asyncio.sleep(pause := min(2 * pause, 30))
            return None


class _Order(Watcher):
    """Which messages have been overtaken in a way that no receiver could tell."""

    def __init__(self) -> None:
        self.notification_was_refused = False
        self.crossings = 0
        self._sent: dict[Exchange, int] = {}  # The place of each request.
        self._last_notification = self._last_taken = self._last_update = 0  # Places too.
        self._last_body = b""  # Of an update.
        self._notifying = 0

    def on_sent(self, exchange: Exchange) -> None:
        place = self._sent[exchange] = len(self._sent) + 1
        if exchange.name == "AM notify":
            self._last_notification = place
            self._notifying += 1
        elif exchange.name == "AM update":
            self._last_update, self._last_body = place, exchange.request.body

    def on_handled(self, exchange: Exchange, response: Response | None) -> None:
        if exchange.name == "AM notify":
            self._last_taken = max(self._last_taken, self._sent[exchange])
        elif exchange.name == "AM update" and self._notifying:
            self.crossings += 1

    def on_ended(self, exchange: Exchange) -> None:
        if exchange.name == "AM notify":
            self._notifying -= 1
            self.notification_was_refused |= exchange.status in (403, 404)

    def is_overtaken(self, exchange: Exchange, *, is_stray: bool) -> bool:
        if exchange.name == "AM notify":
            place = self._sent[exchange]
            return self._last_notification > place or (is_stray and self._last_update > 0)
        return exchange.name == "AM update" and exchange.request.body != self._last_body

    def is_answer_overtaken(self, exchange: Exchange) -> bool:
        return exchange.name in ("AM create", "AM update") and (
            self._last_taken > self._sent[exchange]
        )


class AmPolicyRun:
    def __init__(self, chance: Chance, tally: Counter[str], *, tracing: bool) -> None:
        self._chance, self._tally, rng = chance, tally, chance.rng
        name = rng.choice((VPCF, HPCF))
        has_udr = name == HPCF and chance.one_in(2)
        settings = settings_for(name, timeout=rng.choice((2, 5)), has_udr=has_udr)
        if chance.one_in(2):  # A run has few updates, and their answers carry policy.
            chance.make_common(RandomFault.ANSWER_LOST)
        self._order = _Order()
        self.net = FaultyNetwork(chance, _LONGEST_DELAY, self._watcher_of, tracing=tracing)
        self._policy = RandomAmPolicy(chance, settings.plmn, with_categories=has_udr)
        self._pcf = Deployment(name, settings, self._policy, chance, self.net)
        self._amfs = [self._pcf.amf(number) for number in (1, 2)]
        self._ue, self._tac = Ue(), rng.choice(TACS)
        self._am_data = f"/policy-data/ues/{self._ue.supi}/am-data"
        self._features = _FEATURES | rng.choice((0, _PENDING_TRANSACTION))
        self._mobility = asyncio.Lock()
        self._background = Background()
        self._association: _PersistentAmf | None = None

    @property
    def setting(self) -> str:
        timeout = self._pcf.settings.sbi.timeout
        return f"AM policy at the {self._pcf.name}: time-out {timeout:g} s; {self._policy}"

    async def play(self) -> None:
        chance, pcf = self._chance, self._pcf
        with chance.no_faults():
            await pcf.start()
        self._background.start(self._register())
        for _ in range(chance.rng.randint(2, 8)):
            await asyncio.sleep(chance.duration(10))
            self._random_event()
        await asyncio.sleep(chance.duration(60))
        chance.stop_faults()
        await asyncio.sleep(RECOVERY)
        await pcf.recover()
        await self._judge()
        assert self._association
        callback = self._association.notification_uri + "/update"
        if self.net.redirects.has_moved_for_good(callback):
            self.net.redirects.allow_once_more(callback)
            for _ in range(2):
                pcf.change_policy()
                await self._judge()
        await self._association.deregister()
        await asyncio.sleep(ABANDONMENT)
        final_state.check_expiries(pcf)
        self._tally["AM updates that crossed a notification"] += self._order.crossings

    def _random_event(self) -> None:
        pcf, start = self._pcf, self._background.start
        events = {
            pcf.change_policy: 6,
            lambda: start(self._move()): 6,
            lambda: start(self._move_before_a_change()): 6,
            lambda: start(self._relocate()): 1,
            lambda: start(self._register()): 1,
            pcf.crash: 1,
            pcf.lose_store: 1,
            pcf.poll: 1,
        }
        if udr := pcf.udr:
            events |= {lambda: udr.change_category(self._am_data): 5, udr.fail: 2}
        self._chance.pick(events)()

    async def _register(self) -> None:
        """The AMF before says nothing to the PCF."""
        async with self._mobility:
            if self._association:
                self._chance.happened("re-registration", self._ue.supi)
                self._association.forget()
            amf, pause = self._chance.rng.choice(self._amfs), 0.5
            while True:
                self._association = _PersistentAmf(amf, self._ue, self._tac)
                with suppress(NoAnswerError):
                    await self._association.create({"suppFeat": f"{self._features:x}"})
                if self._association.uri:
                    return
                await asyncio.sleep(pause := min(2 * pause, 30))

    async def _move(self) -> None:
        async with self._mobility:
            assert self._association
            self._tac = self._chance.rng.choice([tac for tac in TACS if tac != self._tac])
            self._chance.happened("UE moves", f"TAC {self._tac}")
            await self._association.move(self._tac)

    async def _move_before_a_change(self) -> None:
        """If the answer to the update is lost, the change comes before the AMF repeats it."""
        self._background.start(self._move())
        await asyncio.sleep(self._pcf.settings.sbi.timeout / 2)
        self._pcf.change_policy()

    async def _relocate(self) -> None:
        async with self._mobility:
            assert self._association
            self._chance.happened("relocation", self._ue.supi)
            other = next(each for each in self._amfs if each is not self._association.amf)
            await self._association.relocate(other)

    async def _judge(self) -> None:
        await asyncio.sleep(RECOVERY)
        association, udr = self._association, self._pcf.udr
        assert association
        if self._order.notification_was_refused:  # What it held goes with the next answer.
            self._order.notification_was_refused = False
            await association.report_location()
            await asyncio.sleep(RECOVERY)
        service = self._pcf.program.am_policy
        final_state.check_outbox(self._pcf, await final_state.stored(self._pcf, self._ue, service))
        held: Json = association.policy | {"pras": association.pras}
        has_category = bool(udr and self._am_data in udr.documents)
        for name, due in self._policy.due(self._tac, has_category=has_category).items():
            value = name in association.triggers if name.isupper() else held.get(name)
            if value != due:
                raise ViolationError("AM policy", f"the AMF has {name} {value}, and not {due}")
        self._tally["AM notifications taken by AMFs"] += association.notifications.total

    def _watcher_of(self, exchange: Exchange) -> Watcher:
        return self._order
