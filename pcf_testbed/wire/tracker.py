"""What became of each MANAGE UE POLICY COMMAND for one UE, read from its exchanges alone."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from pcf_testbed.wire.exchange import Exchange, Operation, carried_nas, decode_or_none
from pcf_testbed.wire.json_body import JsonBody, read_or_empty
from shared.nas.messages import DeliveryResult, Instruction, ManageUePolicyCommand, Message
from shared.plmn import Plmn
from shared.sbi.message import Request, Response

Section = tuple[Plmn, Instruction]


@dataclass(eq=False)
class SbiMessage:
    """A request or a final answer. `place` orders all those of one UE."""

    exchange: Exchange
    http: Request | Response | None  # None for an answer that never came.
    at: float
    place: int

    @property
    def is_request(self) -> bool:
        return isinstance(self.http, Request)

    @property
    def sender(self) -> str:
        return self.exchange.source if self.is_request else self.exchange.target

    @cached_property
    def body(self) -> JsonBody:
        return self.exchange.body if self.is_request else read_or_empty(self.http)

    @cached_property
    def octets(self) -> bytes:
        """Those of its annex D message."""
        return carried_nas(self.body) or b""

    @cached_property
    def decoded(self) -> Message | None:
        return decode_or_none(self.octets or None)


@dataclass(eq=False)
class Transmission(SbiMessage):
    """A message that carries a command, on N24 or in an N1N2MessageTransfer."""

    command: ManageUePolicyCommand
    series: list["Transmission"]  # Every transmission of this command under this PTI.
    home: "N24Command | None" = None  # The command of home's that it is, or that it relays.
    results: list[SbiMessage] = field(default_factory=list)
    failure: SbiMessage | None = None  # A refusal, a failure notification or uePolTransFailNotif.

    @cached_property
    def sections(self) -> list[Section]:
        return sections_of(self.command)

    @property
    def outcome(self) -> SbiMessage | None:
        return self.results[0] if self.results else self.failure


@dataclass(eq=False)
class N24Command:
    """A command on N24 with all its transmissions, and the transfers that relay it."""

    association: str
    first: Transmission
    sections: frozenset[Section]
    unsent: set[Section]
    unacknowledged: set[Section]  # See `Tracker.acknowledge`.
    transfers: list[Transmission] = field(default_factory=list)

    @property
    def pti(self) -> int:
        return self.first.command.pti

    @property
    def results(self) -> list[SbiMessage]:
        return [result for each in self.first.series for result in each.results]

    @property
    def fragments(self) -> list[frozenset[Section]]:
        """The different sets of its sections that have travelled together."""
        return list(dict.fromkeys(self.sections.intersection(t.sections) for t in self.transfers))


class Tracker:
    """Give it one UE's requests and final answers in the order in which they were sent.

    With `by_association`, an H-PTI counts only on the N24 association that carried it. That needs
    every create, and URIs that stay as they were given.
    """

    def __init__(self, *, by_association: bool = False) -> None:
        self.home_commands: list[N24Command] = []
        self.transfers: list[Transmission] = []
        self.latest: dict[tuple[str, int], N24Command] = {}  # By association and H-PTI.
        self.holders: defaultdict[Section, list[N24Command]] = defaultdict(list)
        self.unknown_ptis: list[tuple[SbiMessage, object]] = []  # Reported, but never sent by home.
        self._by_association = by_association
        self._count = 0
        self._callbacks: dict[str, str] = {}  # The notificationUri of each association at home.
        self._by_h_pti: dict[int, N24Command] = {}  # The oldest first.
        self._by_v_pti: dict[int, Transmission] = {}
        self._by_exchange: dict[Exchange, Transmission] = {}
        self._by_location: dict[str, Transmission] = {}
        self._unlocated: list[Transmission] = []

    def add(
        self, exchange: Exchange, http: Request | Response | None, at: float
    ) -> Transmission | None:
        """Return the transmission that this request or answer is, or that it reports on."""
        self._count += 1
        return self._track(SbiMessage(exchange, http, at, self._count))

    def association(self, exchange: Exchange) -> str:
        """It is named by the V-PCF's notificationUri, which a repeated create shares."""
        if not self._by_association:
            return ""
        if exchange.operation is Operation.CREATE:
            return str(exchange.json.get("notificationUri"))
        return self.association_at(exchange.request.uri.removesuffix("/update"))

    def association_at(self, uri: str) -> str:
        return self._callbacks.get(uri, uri)

    def home_command(self, exchange: Exchange, pti: object) -> N24Command | None:
        return self.latest.get((self.association(exchange), pti)) if isinstance(pti, int) else None

    def at_ue(self, pti: int) -> Transmission | None:
        """The command that the UE knows by this PTI. Without a transfer, it is home's own."""
        home = self._by_h_pti.get(pti)
        return self._by_v_pti.get(pti) or (home.first if home else None)

    def acknowledge(self, v_pti: int) -> N24Command | None:
        """The V-PCF has accepted the UE's result. Return the command that it was the last of.

        Nothing is concluded if the transfer could have come from more than one of home's commands.
        """
        transfer = self._by_v_pti.get(v_pti)
        carried = self.holders.keys() & (transfer.sections if transfer else ())
        holders = min((self.holders[each] for each in carried), key=len, default=[])
        match [home for home in holders if carried <= home.sections]:
            case [home] if home.unacknowledged:
                home.unacknowledged -= carried
                return None if home.unacknowledged else home
        return None

    def _track(self, message: SbiMessage) -> Transmission | None:
        exchange, http = message.exchange, message.http
        if exchange.operation is Operation.READ:  # Its uePolicy is shown, and not sent to the UE.
            return None
        if exchange.name.startswith("N24"):
            if isinstance(http, Response) and http.ok and "location" in http.headers:
                self._callbacks[http.headers["location"]] = self.association(exchange)
            return self._on_n24(message)
        if not message.is_request:
            if isinstance(http, Response) and http.status >= 400:
                _fail(self._by_exchange.get(exchange), message)
        elif exchange.operation is Operation.TRANSFER:
            if isinstance(message.decoded, ManageUePolicyCommand):
                return self._on_transfer(message, message.decoded)
        elif isinstance(message.decoded, DeliveryResult):
            if transfer := self._by_v_pti.get(message.decoded.pti):
                transfer.results.append(message)
            return transfer
        elif exchange.operation is Operation.TRANSFER_FAILURE:
            _fail(self._transfer_at(str(message.body.get("n1n2MsgDataUri"))), message)
        return None

    def _on_n24(self, message: SbiMessage) -> Transmission | None:
        subject = None
        if isinstance(message.decoded, ManageUePolicyCommand) and message.sender == "H-PCF":
            subject = self._on_home_command(message, message.decoded)
        elif isinstance(message.decoded, DeliveryResult):
            subject = self._reported(message, message.decoded.pti)
            if subject:
                subject.results.append(message)
        for pti in _failed(message.body):
            failed = self._reported(message, pti)
            _fail(failed, message)
            subject = failed or subject
        return subject

    def _reported(self, report: SbiMessage, pti: object) -> Transmission | None:
        if home := self.home_command(report.exchange, pti):
            return home.first.series[-1]
        self.unknown_ptis.append((report, pti))
        return None

    def _on_home_command(self, message: SbiMessage, command: ManageUePolicyCommand) -> Transmission:
        home = self.home_command(message.exchange, command.pti)
        sent = _transmission(message, command, home.first if home else None)
        if not sent.home:
            own, association = frozenset(sent.sections), self.association(message.exchange)
            sent.home = home = N24Command(association, sent, own, set(own), set(own))
            self.home_commands.append(home)
            self._by_h_pti.pop(home.pti, None)
            self.latest[association, home.pti] = self._by_h_pti[home.pti] = home
            for section in own:
                self.holders[section].append(home)
        return sent

    def _on_transfer(self, message: SbiMessage, command: ManageUePolicyCommand) -> Transmission:
        sent = _transmission(message, command, self._by_v_pti.get(command.pti))
        if len(sent.series) == 1:
            sent.home = self._source_of(set(sent.sections))
        if sent.home:
            sent.home = self._by_h_pti[sent.home.pti]  # Home may have used that PTI again.
            sent.home.transfers.append(sent)
        self._by_v_pti[command.pti] = self._by_exchange[message.exchange] = sent
        self.transfers.append(sent)
        self._unlocated.append(sent)
        return sent

    def _source_of(self, sections: set[Section]) -> N24Command | None:
        """Of home's commands with most of these: the oldest still unsent, else the latest."""
        shared = {home: len(home.sections & sections) for home in self._by_h_pti.values()}
        if not (most := max(shared.values(), default=0)):
            return None
        sources = [home for home, count in shared.items() if count == most]
        home = next((home for home in sources if home.unsent & sections), sources[-1])
        home.unsent -= sections
        return home

    def _transfer_at(self, location: str) -> Transmission | None:
        """By what the AMF answered, since that answer may be lost or overtaken on its way."""
        transfers, self._unlocated = self._unlocated, []
        for transfer in transfers:
            if given := transfer.exchange.given:
                self._by_location[given.headers.get("location", "")] = transfer
            elif transfer.exchange.ended_at is None:
                self._unlocated.append(transfer)
        return self._by_location.get(location)


def sections_of(command: ManageUePolicyCommand) -> list[Section]:
    return [(each.plmn, one) for each in command.sublists for one in each.instructions]


def reported_ptis(update: JsonBody) -> list[Any]:
    """The H-PTIs that an N24 update reports on, in a result or in a uePolTransFailNotif."""
    return [update.octets("uePolDelResult")[0]] if update.get("uePolDelResult") else _failed(update)


def _failed(update: JsonBody) -> list[Any]:
    ptis = update.get("uePolTransFailNotif", "ptis")
    return ptis if isinstance(ptis, list) else []


def _transmission(
    message: SbiMessage, command: ManageUePolicyCommand, previous: Transmission | None
) -> Transmission:
    """`previous` had the same PTI. This one repeats it if the command is the same too."""
    sent = Transmission(message.exchange, message.http, message.at, message.place, command, [])
    if previous and previous.command == command:
        sent.series, sent.home = previous.series, previous.home
    sent.series.append(sent)
    return sent


def _fail(transmission: Transmission | None, failure: SbiMessage) -> None:
    if transmission and not transmission.failure:
        transmission.failure = failure
