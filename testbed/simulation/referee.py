"""The invariants that must hold at every moment, judged from one UE's messages."""

from collections import Counter
from collections.abc import Mapping

from shared.nas.messages import PCF_PTIS, DeliveryResult, ManageUePolicyCommand
from shared.runtime.step import Note
from shared.sbi.message import Response
from shared.settings import DeliverySettings
from testbed.simulation.home_command import HomeCommand, fits, sections_of
from testbed.simulation.mishaps import LONGEST_PAUSE, LONGEST_STORE_DELAY
from testbed.simulation.subscriber import Section, WatchedUe
from testbed.simulation.violation import ViolationError
from testbed.trace.bodies import read_or_empty
from testbed.trace.exchange import Exchange, Operation, carried_nas, decode_or_none
from testbed.virtual.tasks import now
from vpcf.n24 import FAREWELL

VPCF, HPCF = "V-PCF", "H-PCF"


class Referee:
    """`limits` holds each PCF's settings by its name. `tally` counts the deliveries."""

    def __init__(
        self, ue: WatchedUe, limits: Mapping[str, DeliverySettings], tally: Counter[str]
    ) -> None:
        self.home_may_forget = False
        self._ue = ue
        self._limits = limits
        self._tally = tally
        self._sent: dict[tuple[str, int], tuple[bytes, float]] = {}  # By sender and PTI.
        self._latest: dict[object, object] = {}  # The last word on each subject.
        self._subjects: dict[Exchange, tuple[list[object], object]] = {}
        # An association goes by the V-PCF's callback URI, which a copy of its create shares.
        self._callbacks: dict[str, str] = {}  # By the URI at home.
        self._home: dict[tuple[str, int], HomeCommand] = {}  # By association and H-PTI.
        self._deleted: set[str] = set()  # A later result is one with an unknown PTI (R11).
        self._by_h_pti: dict[int, list[HomeCommand]] = {}
        self._owners: dict[Section, HomeCommand | None] = {}  # None if several have it.
        self._relayed: dict[int, list[Section]] = {}  # By V-PTI.
        self._last_trouble = 0.0  # With a transfer, which may have closed a delivery (R8).

    def on_sent(self, exchange: Exchange) -> None:
        match exchange.name:
            case "N1N2MessageTransfer" | "N24 notify":
                self._on_request_to_ue(exchange)
            case "N24 update":
                self._check_report(exchange)
            case "N24 delete":  # R16
                self.check_reports_arrived(exchange.request.uri, since=now() - FAREWELL)
                self._deleted.add(self._association(exchange))
            case "N15 create" | "N15 update" if "notificationUri" in exchange.json:
                self._subjects[exchange] = ["AMF"], exchange.request.body
                self._latest["AMF"] = exchange.request.body
            case "N1N2TransferFailureNotification":
                self._last_trouble = now()

    def on_handled(self, exchange: Exchange, response: Response | None) -> None:
        """The target has finished with a request. With no response, it has crashed."""
        match exchange.name:
            case "N24 create" | "N24 update" if response:
                self._on_homes_answer(exchange, response)
            case "N24 notify" if exchange in self._subjects:
                self._on_arrival(self._association(exchange), exchange.nas, now())
            case "N1MessageNotify" if response and response.ok and exchange.target == VPCF:
                if isinstance(message := exchange.message, DeliveryResult):
                    self._on_result_accepted(message.pti)

    def on_ended(self, exchange: Exchange) -> None:
        """The sender has its answer, has given up, or has crashed."""
        status = exchange.status
        if exchange.operation in (Operation.TRANSFER, Operation.SUBSCRIBE):
            if not (exchange.response and exchange.response.ok):
                self._last_trouble = now()
        elif exchange.name == "N24 update" and status in (403, 404):  # R16
            self._on_reported(exchange)
        elif exchange.name == "N24 update" and status == 200:
            stored_by = now() + LONGEST_PAUSE + LONGEST_STORE_DELAY
            self._on_arrival(self._association(exchange), exchange.response_nas, stored_by)
        elif exchange.name == "N24 notify" and status == 404 and not exchange.given:
            self.home_may_forget = True

    def on_note(self, note: Note, at: float) -> None:
        """The wire cannot show every report that is accepted, so we take the log's word too."""
        if note.event in ("result_reported", "failure_reported"):
            memory = self._limits[VPCF].window if note.event == "result_reported" else 0
            commands = self._by_h_pti.get(note.fields["h_pti"], [])
            if len(commands) == 1:
                commands[0].accepted.append((at, at + memory))

    def on_home_forgot(self) -> None:
        self.home_may_forget = True
        self._sent = {key: sent for key, sent in self._sent.items() if key[0] != HPCF}

    def is_overtaken(self, exchange: Exchange) -> bool:
        subjects, word = self._subjects.get(exchange, ((), None))
        return any(self._latest[subject] != word for subject in subjects)

    def check_reports_arrived(self, uri: str, since: float = 0.0) -> None:
        association = self._callbacks.get(uri)
        for command in self._home.values():
            if command.association == association and (command.owed_since or 0) > since:
                raise ViolationError("report", f"the report for {command} has not reached home")

    def _on_request_to_ue(self, exchange: Exchange) -> None:
        octets = exchange.nas
        command = decode_or_none(octets)
        if not (octets and isinstance(command, ManageUePolicyCommand)):
            return
        self._subjects[exchange] = self._on_command(exchange.source, command, octets), octets
        if exchange.operation is Operation.NOTIFY:
            self._on_home_command(self._association(exchange), command)
        elif exchange.source == VPCF:
            self._relayed[command.pti] = sections_of(command)

    def _on_command(
        self, sender: str, command: ManageUePolicyCommand, octets: bytes
    ) -> list[object]:
        """Return its subjects."""
        limits, pti = self._limits[sender], command.pti
        if len(octets) > limits.size_limit:
            detail = f"sent {len(octets)} octets, and its limit is {limits.size_limit}"
            raise ViolationError("size", f"the {sender} {detail}")
        before, at = self._sent.get((sender, pti), (octets, 0.0))
        # A pause may have held back the earlier one after it was closed. The UE checks too.
        if before != octets and pti in PCF_PTIS and now() - at < limits.window - LONGEST_PAUSE:
            detail = f"sent two commands under PTI 0x{pti:02X} within {now() - at:.3f} s"
            raise ViolationError("pti", f"the {sender} {detail}")
        self._sent[sender, pti] = octets, now()
        subjects: list[object] = [(sender, plmn, one.upsc) for plmn, one in sections_of(command)]
        self._latest |= dict.fromkeys(subjects, octets)
        return subjects

    def _on_homes_answer(self, exchange: Exchange, response: Response) -> None:
        if response.ok and exchange.operation is Operation.UPDATE:
            self._on_reported(exchange)
        elif response.ok:
            self._callbacks[response.headers["location"]] = self._association(exchange)
        octets = carried_nas(read_or_empty(response)) if b"uePolicy" in response.body else None
        if octets and isinstance(command := decode_or_none(octets), ManageUePolicyCommand):
            self._on_command(HPCF, command, octets)
            self._on_home_command(self._association(exchange), command)

    def _on_home_command(self, association: str, message: ManageUePolicyCommand) -> None:
        known = self._home.get((association, message.pti))
        if known and known.message == message:
            return
        sections = sections_of(message)
        sendable = {each for each in sections if fits(each[1], self._limits[VPCF].size_limit)}
        command = HomeCommand(association, message, now(), sendable)
        self._home[association, message.pti] = command
        self._by_h_pti.setdefault(message.pti, []).append(command)
        for section in sections:
            self._owners[section] = None if section in self._owners else command
        self._tally["commands from home"] += 1

    def _on_arrival(self, association: str, octets: bytes | None, at: float) -> None:
        if octets and (command := self._home.get((association, octets[0]))):
            command.last_repeated = max(command.last_repeated, at)

    def _on_result_accepted(self, v_pti: int) -> None:
        """A report is owed if nothing can have closed the delivery before its last result."""
        window = self._limits[VPCF].window
        for section in self._relayed.get(v_pti, ()):
            command = self._owners.get(section)
            if command and section in command.unanswered:
                command.unanswered.remove(section)
                is_open = self._last_trouble < command.first_sent > now() - window
                if is_open and not command.unanswered and command.association not in self._deleted:
                    command.accepted.append((command.first_sent, command.first_sent + window))

    def _check_report(self, exchange: Exchange) -> None:
        for h_pti in _reported_ptis(exchange):
            command = self._home.get((self._association(exchange), h_pti))
            if not command:
                detail = f"H-PTI 0x{h_pti:02X}, which home did not send on this association"
                raise ViolationError("result", f"the V-PCF reports on {detail}")
            if isinstance(result := exchange.message, DeliveryResult):
                command.check(result, self._ue, self._limits[VPCF].size_limit)

    def _on_reported(self, exchange: Exchange) -> None:
        for h_pti in _reported_ptis(exchange):
            command = self._home[self._association(exchange), h_pti]
            if not command.last_reported and exchange.status not in (403, 404):
                kind = "results" if "uePolDelResult" in exchange.json else "failure notices"
                self._tally[f"{kind} taken home"] += 1
            command.last_reported = now()

    def _association(self, exchange: Exchange) -> str:
        uri = exchange.request.uri.removesuffix("/update")
        if exchange.operation is Operation.CREATE:
            return exchange.body.require(str, "notificationUri")
        return self._callbacks.get(uri, uri)


def _reported_ptis(update: Exchange) -> list[int]:
    if "uePolDelResult" in update.json:
        return [update.body.octets("uePolDelResult")[0]]
    return update.body.get("uePolTransFailNotif", "ptis") or []
