"""One UE in a running set-up: what to do to it, and what to wait for."""

import asyncio
import json
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import groupby
from typing import Any, TypeVar
from urllib.parse import quote

from pcf_testbed.env.environment import Environment, OwnPcf
from pcf_testbed.nfs.am_registration import AmRegistration
from pcf_testbed.nfs.amf import Amf
from pcf_testbed.nfs.home import HomeAssociation, HomePcf
from pcf_testbed.nfs.policy_consumer import ConsumerAssociation
from pcf_testbed.nfs.radio import Reach
from pcf_testbed.nfs.registration import RegisteredUe
from pcf_testbed.nfs.ue import Ue
from pcf_testbed.policy.files import LoadedPolicy
from pcf_testbed.trial.scenario.policy_sections import ScenarioSection
from pcf_testbed.trial.scenario.profile import Profile
from pcf_testbed.trial.scenario.prompting import Prompter
from pcf_testbed.trial.scenario.terms import NotPossibleError, NotReachedError, Role
from pcf_testbed.virtual_time.tasks import until as poll
from pcf_testbed.wire.exchange import Exchange, Match
from pcf_testbed.wire.json_body import Json, read_or_empty
from pcf_testbed.wire.trace import Event, Responded, Sent, Trace
from shared.nas import codec
from shared.nas.messages import PCF_PTIS, DeliveryResult, ManageUePolicyCommand, Sublist
from shared.nas.octets import EncodeError
from shared.sbi.message import NoAnswerError, Response


class SetupNfs:
    """The network functions of a set-up, as its subscribers see them."""

    # For roamers: the first takes them in, and the second takes them over at a relocation.
    consumers: tuple[Amf, Amf]
    prompter: Prompter

    def __init__(self, profile: Profile, env: Environment) -> None:
        self.profile = profile
        self.role = self.profile.role or Role.PAIR
        self.env = env
        self.trace = env.wire.trace
        self.faults = env.wire.faults
        self.vpcf: OwnPcf | None = None
        self.hpcf: OwnPcf | None = None
        self.scripted_home: HomePcf | None = None
        self.home_amf: Amf | None = None
        self.agreement: LoadedPolicy | None = None
        self.probe: Response | None = None  # A target's answer to a read of no association.


T = TypeVar("T")

Sections = Iterable[ScenarioSection | int]  # A number is the UPSC of a section with filler.

_FEATURES = "1fe"  # Those of Rel-17 but PendingTransaction, whose refusals the kit does not retry.
_FIRST_H_PTI = 0xC1  # Far from 0x80, where many PCFs start, so that a leaked PTI shows.


class Subscriber:
    """`ue` misbehaves on request, `registration` moves and idles, and `trace` is theirs alone."""

    def __init__(self, setup: SetupNfs, ue: Ue, amf: Amf) -> None:
        self.setup = setup
        self.ue = ue
        self.supi = ue.supi
        self.trace = Trace()
        self._amf = amf
        self._registration: RegisteredUe | None = None
        self._am: AmRegistration | None = None
        self._policies: dict[bool, Json] = {False: {}, True: {}}  # By whether it is visited.
        self._sections: dict[bool, dict[int, Json]] = {False: {}, True: {}}
        self._reach = Reach.CONNECTED  # At the next registration.
        self._commands = 0
        self._results_taken = 0
        self._exchanges: set[Exchange] = set()  # Those that await their answer.
        self._news = asyncio.Event()
        if setup.scripted_home and self.supi == setup.profile.unknown:
            setup.scripted_home.answer_create(supi=self.supi, status=400, cause="USER_UNKNOWN")
        elif setup.scripted_home:
            setup.scripted_home.answer_create(supi=self.supi, supported=_FEATURES)

    # Doing.

    async def provide(self, sections: Sections = (), *, visited: bool = False, **keys: Any) -> None:
        """Before `register`: what home, or the visited network, has for this UE.

        `keys` are those of a policy file. Raises NotPossibleError for a target's policy.
        """
        home = self.setup.scripted_home
        if visited or not home:
            await self._change_policy(sections, visited, keys)
        else:
            sections = list(sections)
            attributes: Json = {"triggers": keys["triggers"]} if keys.get("triggers") else {}
            command = self.command(sections) if sections else None
            home.answer_create(command, supi=self.supi, supported=_FEATURES, **attributes)

    async def register(self, **attributes: Any) -> Response:
        """Return the answer to the create, which has these attributes too. Raises NoAnswerError."""
        attributes = {"suppFeat": _FEATURES} | attributes
        self._registration = await self._amf.register(self.ue, reach=self._reach, **attributes)
        self._reach, self._am = Reach.CONNECTED, self._registration.am
        return self._registration.created

    async def register_for_am_policy(self, **attributes: Any) -> Response:
        """Like `register`, at an AMF that asks for no UE policy."""
        self._am = AmRegistration(self._amf, self.ue, "000001")
        await self._am.create(attributes)
        return self._am.created

    async def set_am_policy(self, rules: Iterable[Json]) -> None:
        """At the PCF that this UE's AMF asks. Raises NotPossibleError for a target."""
        await self._change_policy((), self.is_roaming, {"am_policy": list(rules)})

    async def terminate_am_policy(self) -> None:
        await self._admin(self.is_roaming, "DELETE", "/association")

    async def push(self, sections: Sections = (), *, visited: bool = False, **keys: Any) -> None:
        """Add, replace or delete sections, and replace the other keys that are given."""
        if visited or not self.setup.scripted_home:
            await self._change_policy(sections, visited, keys)
        else:
            sections = list(sections)
            await (await self.at_home()).push(self.command(sections) if sections else None, **keys)

    async def terminate(self, cause: str = "UNSPECIFIED") -> None:
        """Home asks for the end of the association. Our own H-PCF chooses its cause itself."""
        if self.setup.scripted_home:
            await (await self.at_home()).terminate(cause)
        else:
            await self._admin(False, "DELETE", "/association")

    async def become_unreachable(self, *, paged: bool = False) -> None:
        """Before `register`, it is so from the first command on."""
        if self._is_registered:
            await self.registration.become_unreachable(paged=paged)
        else:
            self._reach = Reach.NOT_RESPONDING if paged else Reach.UNREACHABLE

    async def relocate(self) -> None:
        """To the kit's other AMF or, in front of an H-PCF, its other V-PCF."""
        first, second = self.setup.consumers
        if self.registration.amf is self.setup.home_amf:
            raise NotPossibleError("the kit has only one AMF in the home network")
        self._amf = second if self.registration.amf is first else first
        await self.registration.relocate(self._amf)

    async def leave(self) -> None:
        """Deregister if need be, and take back the policy. The PCF is left as it was found."""
        if self._is_registered:
            await self.registration.deregister()
        if self._am:
            await self._am.deregister()
        with suppress(TimeoutError):  # The V-PCF may delete at home after it has answered.
            await self.until(self._is_gone, self.setup.profile.quiet)
        for visited, policy in self._policies.items():
            if policy and not self.setup.profile.target:
                with suppress(NoAnswerError):
                    await self._admin(visited, "DELETE", "/policy")

    @property
    def registration(self) -> RegisteredUe:
        if not (self._registration and self._registration.uri):
            raise NotReachedError("the PCF has created no association")
        return self._registration

    @property
    def am(self) -> AmRegistration:
        """Its `policy` is the AM policy that the AMF holds."""
        if not (self._am and self._am.uri):
            raise NotReachedError("the PCF has created no AM policy association")
        return self._am

    @property
    def association(self) -> ConsumerAssociation:
        """That of UE policy, unless the UE has registered for AM policy alone."""
        return self.am if self._am and not self._registration else self.registration

    def only(self, name: str | None = None, **criteria: str) -> Match:
        """For `setup.faults`: this UE's exchanges of that name."""
        return Match(name, supi=self.supi, **criteria)

    def command(self, sections: Sections, pti: int | None = None) -> ManageUePolicyCommand:
        """As the scripted home would send it, by default under its next PTI."""
        profile = self.setup.profile
        if pti is None:
            pti = PCF_PTIS[(_FIRST_H_PTI - PCF_PTIS.start + self._commands) % len(PCF_PTIS)]
            self._commands += 1
        sublists = tuple(
            Sublist(plmn, tuple(each.instruction(self._size_limit) for each in group))
            for plmn, group in groupby(map(_section, sections), lambda s: s.plmn or profile.home)
        )
        command = ManageUePolicyCommand(pti, sublists)
        try:
            codec.encode(command)
        except EncodeError as error:
            raise NotPossibleError(f"no command can hold these sections: {error}") from None
        return command

    # Waiting.

    async def until(self, condition: Callable[[], T | None], timeout: float | None = None) -> T:
        """Return the condition's first true value. It is tried after each of this UE's messages."""
        async with asyncio.timeout(self.setup.profile.patience if timeout is None else timeout):
            while not (value := condition()):
                self._news.clear()
                await self._news.wait()
        return value

    async def result(self, timeout: float | None = None) -> DeliveryResult | Json:
        """The next COMPLETE, REJECT or `uePolTransFailNotif` that home has accepted on N24."""

        def untaken() -> list[DeliveryResult | Json]:
            updates = (each for each in self.trace.find("N24 update") if each.status == 200)
            results = (
                each.message
                if isinstance(each.message, DeliveryResult)
                else each.json.get("uePolTransFailNotif")
                for each in updates
            )
            return [each for each in results if each][self._results_taken :]

        try:
            result, *_ = await self.until(untaken, timeout)
        except TimeoutError:
            raise TimeoutError(f"home has had no further result for {self.supi}") from None
        self._results_taken += 1
        return result

    async def settle(self, quiet: float | None = None) -> None:
        """Wait until nothing has been exchanged for a while, but not beyond the patience."""
        profile = self.setup.profile
        quiet = quiet or profile.quiet
        with suppress(TimeoutError):
            async with asyncio.timeout(profile.patience + quiet):
                while True:
                    self._news.clear()
                    await asyncio.wait_for(self._news.wait(), quiet)

    async def at_home(self) -> HomeAssociation:
        """The scripted home's end of the association, once the V-PCF has created it."""
        home = self.setup.scripted_home
        if not home:
            raise NotPossibleError("only the kit's own home can be scripted")

        def created() -> HomeAssociation | None:
            answers = (each.given for each in self.trace.find("N24 create") if each.given)
            live = (home.associations.get(each.headers.get("location", "")) for each in answers)
            return next(filter(None, reversed(list(live))), None)

        try:
            await self.until(lambda: self.trace.find("N24 create"))
            return await poll(created, self.setup.profile.patience)
        except TimeoutError:
            raise NotReachedError(
                f"the V-PCF has no association with the kit's H-PCF at {home.origin}"
            ) from None

    def observe(self, event: Event) -> None:
        """The set-up shows it each event of its SUPI."""
        if isinstance(event, Sent):
            self._exchanges.add(event.exchange)
        if not isinstance(event, Responded) or event.exchange in self._exchanges:
            self.trace.add(event)
            self._news.set()
        if isinstance(event, Responded) and event.exchange.ended_at is not None:
            self._exchanges.discard(event.exchange)

    @property
    def _is_registered(self) -> bool:
        registration = self._registration
        return bool(registration and registration.uri and registration.radio.registered)

    @property
    def is_roaming(self) -> bool:
        return self._amf is not self.setup.home_amf

    @property
    def _size_limit(self) -> int:
        return self.setup.profile.limit(self.setup.role.parties[0])

    def _is_gone(self) -> bool:
        def count(name: str, status: int) -> int:
            return sum(each.status == status for each in self.trace.find(name))

        return (
            all(each.ended_at is not None or each.fault for each in self.trace)
            and count("N24 create", 201) <= count("N24 delete", 204)
            and count("N1N2MessageSubscribe", 201) <= count("N1N2MessageUnSubscribe", 204)
        )

    async def _change_policy(self, sections: Sections, visited: bool, keys: Json) -> None:
        before = self._policies[visited], self._sections[visited]
        try:
            policy = self.revise_policy(sections, visited, keys)
            await self._admin(visited, "PUT", "/policy", policy)
        except BaseException:
            self._policies[visited], self._sections[visited] = before
            raise

    def revise_policy(self, sections: Sections, visited: bool, keys: Json) -> str:
        """Note these changes, and return the subscriber's own policy as JSON."""
        held = dict(self._sections[visited])
        for section in map(_section, sections):
            parts = section.instruction(self._size_limit, visited=visited).parts
            written = [{"type": part.type, "hex": part.contents.hex()} for part in parts]
            held[section.upsc] = {"upsc": section.upsc, "parts": written}
        policy = self._policies[visited] | keys
        policy["sections"] = [section for section in held.values() if section["parts"]]
        self._policies[visited], self._sections[visited] = policy, held
        return json.dumps(policy)

    async def _admin(self, visited: bool, method: str, path: str, body: str = "") -> None:
        pcf, name = (self.setup.vpcf, "V-PCF") if visited else (self.setup.hpcf, "H-PCF")
        if not pcf:
            raise NotPossibleError(f"the kit has no means to make this {name} act by itself")
        response = await pcf.admin(method, f"/ues/{quote(self.supi, safe='')}{path}", body)
        if not response.ok:
            raise NotReachedError(f"our {name} refused: {read_or_empty(response).get('detail')}")


def _section(section: ScenarioSection | int) -> ScenarioSection:
    return ScenarioSection(upsc=section) if isinstance(section, int) else section
