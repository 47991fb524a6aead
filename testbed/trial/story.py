"""What became of each command for one UE, read from the wire alone."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from shared.nas.messages import (
    COMMAND_HEADER,
    SUBLIST_HEADER,
    DeliveryResult,
    ManageUePolicyCommand,
    ManageUePolicyCommandReject,
    Message,
    UePolicyProvisioningRequest,
    UeStateIndication,
)
from shared.plmn import Plmn
from testbed.scenario.profile import Profile
from testbed.scenario.terms import Role
from testbed.trace.bodies import Body, read_or_empty
from testbed.trace.exchange import Exchange, Operation, carried_nas, decode_or_none
from testbed.trace.faults import Mishap
from testbed.trace.ptis import PtiTies, Section, sections_of
from testbed.trace.record import OverTheAir, Sent, Trace

Upsi = tuple[Plmn, int]

_NEVER_ARRIVED = (Mishap.DROP_REQUEST, Mishap.ANSWER)


@dataclass(frozen=True, slots=True)
class Said:
    """A request or a final answer. `place` orders all that was said."""

    exchange: Exchange
    party: str
    body: Body
    message: Message | None
    at: float
    place: int

    @property
    def arrived(self) -> bool:
        return self.exchange.fault not in _NEVER_ARRIVED


@dataclass(eq=False, slots=True)
class Sending:
    """One transmission of a command, on N24 or towards the UE."""

    said: Said
    command: ManageUePolicyCommand
    size: int
    answers: list[Said] = field(default_factory=list)
    failure: Said | None = None  # A refusal, a failure notification, or `uePolTransFailNotif`.
    source: "Order | None" = None  # Of a transfer that carries home's sections.

    @property
    def sections(self) -> list[Section]:
        return sections_of(self.command)

    @property
    def outcome(self) -> Said | None:
        return self.answers[0] if self.answers else self.failure


@dataclass(eq=False, slots=True)
class Order:
    """A command of home's with all its transmissions, and the transfers that carry it on."""

    sendings: list[Sending]
    transfers: list[Sending] = field(default_factory=list)

    @property
    def first(self) -> Sending:
        return self.sendings[0]

    @property
    def results(self) -> list[Said]:
        return [said for sending in self.sendings for said in sending.answers]

    @property
    def fragments(self) -> list[frozenset[Section]]:
        """The different sets of its sections that have travelled together."""
        own = frozenset(self.first.sections)
        return list(dict.fromkeys(own.intersection(each.sections) for each in self.transfers))


class Story:
    """Of UE policy or, with `is_am`, of AM policy. Neither is judged by the other's rules."""

    def __init__(self, trace: Trace, profile: Profile, *, is_am: bool = False) -> None:
        self.is_am = is_am
        self.profile = profile
        self.judged = (profile.role or Role.PAIR).parties
        self.exchanges = [each for each in trace if each.is_am == is_am]
        self.said: list[Said] = []
        self.on_n24: list[Sending] = []
        self.transfers: list[Sending] = []
        self.orders: list[Order] = []
        self.strays: list[tuple[Said, object]] = []  # PTIs on N24 that no command of home's had.
        self._ties = PtiTies()
        for place, event in enumerate(trace.events):
            if isinstance(event, OverTheAir) or event.exchange.is_am != is_am:
                continue
            if self._is_left_over(event.exchange):
                continue
            if isinstance(event, Sent):
                self._read(_said(event.exchange, True, event.exchange.body, event.at, place))
            elif event.response is event.exchange.response:
                body = read_or_empty(event.response)
                self._read(_said(event.exchange, False, body, event.at, place))

    @property
    def sendings(self) -> list[Sending]:
        """Those of the PCF under test."""
        return [each for each in self.on_n24 + self.transfers if each.said.party in self.judged]

    @property
    def relayed(self) -> list[Order]:
        """Home's commands, if it is a V-PCF's work that we judge."""
        return self.orders if "V-PCF" in self.judged else []

    @property
    def room(self) -> int:
        """For home's sections, in one command of the V-PCF's."""
        return self.profile.limit("V-PCF") - COMMAND_HEADER - SUBLIST_HEADER

    def indication_before(self, said: Said) -> UeStateIndication | None:
        earlier = (each.message for each in reversed(self.said) if each.place < said.place)
        return next((each for each in earlier if isinstance(each, UeStateIndication)), None)

    def requested_ptis(self, before: Said) -> set[int]:
        return {
            each.message.pti
            for each in self.said
            if isinstance(each.message, UePolicyProvisioningRequest) and each.place < before.place
        }

    def deliverable(self, order: Order) -> list[Section]:
        """The specification does not say what becomes of the others."""
        return [
            (plmn, instruction)
            for plmn, instruction in order.first.sections
            if plmn == self.profile.home and instruction.size <= self.room
        ]

    @property
    def has_missed_the_amf(self) -> bool:
        """The V-PCF says that it has tried to deliver, and none of that came to the kit."""
        namf = (Operation.SUBSCRIBE, Operation.TRANSFER)
        has_tried = any(order.first.failure for order in self.relayed)
        return has_tried and not any(each.operation in namf for each in self.exchanges)

    def _is_left_over(self, exchange: Exchange) -> bool:
        """About an association that has ended, maybe in an earlier case with this SUPI."""
        is_unknown = exchange.given is not None and exchange.given.status == 404
        return is_unknown and exchange.target not in self.judged

    def _read(self, said: Said) -> None:
        self.said.append(said)
        exchange = said.exchange
        if exchange.operation is Operation.READ:  # Its `uePolicy` is shown, and not sent to the UE.
            return
        if exchange.name.startswith("N24"):
            self._read_n24(said)
        elif exchange.operation is Operation.TRANSFER:
            self._read_transfer(said)
        elif said.party != exchange.source:
            return
        elif isinstance(said.message, DeliveryResult):
            if sending := _latest(self.transfers, said.message.pti):
                sending.answers.append(said)
        elif exchange.operation is Operation.TRANSFER_FAILURE:
            for sending in self.transfers:
                given = sending.said.exchange.given
                if given and given.headers.get("location") == said.body.get("n1n2MsgDataUri"):
                    sending.failure = sending.failure or said

    def _read_n24(self, said: Said) -> None:
        message = said.message
        if isinstance(message, ManageUePolicyCommand) and said.party == "H-PCF":
            self._ties.on_n24(message)
            sending = _sending(said, message)
            self.on_n24.append(sending)
            order = self._order(message.pti)
            if order and order.first.command == message:
                order.sendings.append(sending)
            else:
                self.orders.append(Order([sending]))
        elif isinstance(message, DeliveryResult):
            if answered := _latest(self.on_n24, message.pti):
                answered.answers.append(said)
            else:
                self.strays.append((said, message.pti))
        ptis = said.body.get("uePolTransFailNotif", "ptis")
        for pti in ptis if isinstance(ptis, list) else ():
            if failed := _latest(self.on_n24, pti):
                failed.failure = failed.failure or said
            else:
                self.strays.append((said, pti))

    def _read_transfer(self, said: Said) -> None:
        if said.party != said.exchange.source:
            for sending in self.transfers:
                if sending.said.exchange is said.exchange and (said.exchange.status or 0) >= 400:
                    sending.failure = said
        elif isinstance(said.message, ManageUePolicyCommand):
            sending = _sending(said, said.message)
            self.transfers.append(sending)
            if order := self._order(self._ties.towards_ue(said.message)):
                sending.source = order
                order.transfers.append(sending)

    def _order(self, pti: int | None) -> Order | None:
        return next((each for each in reversed(self.orders) if each.first.command.pti == pti), None)


def upsis(sections: Iterable[Section]) -> set[Upsi]:
    return {(plmn, instruction.upsc) for plmn, instruction in sections}


def named(result: Message | None) -> set[Upsi]:
    """The sections that a result calls failed."""
    if not isinstance(result, ManageUePolicyCommandReject):
        return set()
    return {(each.plmn, one.upsc) for each in result.subresults for one in each.results}


def _said(exchange: Exchange, asks: bool, body: Body, at: float, place: int) -> Said:
    party = exchange.source if asks else exchange.target
    return Said(exchange, party, body, decode_or_none(carried_nas(body)), at, place)


def _sending(said: Said, command: ManageUePolicyCommand) -> Sending:
    return Sending(said, command, len(carried_nas(said.body) or b""))


def _latest(sendings: list[Sending], pti: object) -> Sending | None:
    return next((each for each in reversed(sendings) if each.command.pti == pti), None)
