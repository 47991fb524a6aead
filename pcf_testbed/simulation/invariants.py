"""The invariants of a simulation, and the monitor of those that must hold at every moment."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Literal

from pcf_testbed.nfs.ue import HOME, Ue
from pcf_testbed.simulation import random_vps
from pcf_testbed.simulation.fault_model import (
    LONGEST_PAUSE,
    LONGEST_STORE_DELAY,
)
from pcf_testbed.virtual_time.tasks import now
from pcf_testbed.wire.exchange import Exchange, Operation
from pcf_testbed.wire.tracker import N24Command, Section, Tracker, Transmission, reported_ptis
from shared.config.settings import DeliverySettings
from shared.nas import vps
from shared.nas.messages import (
    COMMAND_HEADER,
    PCF_PTIS,
    SUBLIST_HEADER,
    DeliveryResult,
    Instruction,
    ManageUePolicyCommand,
    ManageUePolicyCommandReject,
)
from shared.plmn import Plmn
from shared.sbi.message import Request, Response
from shared.step.record import key_for_supi
from shared.step.step import Note
from vpcf.n24 import DELETE_GRACE

Invariant = Literal[
    "size",  # No command exceeds its sender's limit.
    "pti",  # No PTI carries two commands within a window.
    "result",  # A report holds only a PTI and UPSIs that home sent, at the places where it did.
    "truth",  # Home is told of a section what the UE did with it.
    "scope",  # No VPLMN-specific rule ever applies more widely than home meant.
    "report",  # A result or failure notice that the V-PCF has accepted reaches home.
    "rest",  # Once faults stop, every command and every request comes to an end.
    "belief",  # Then the UE holds what both PCFs believe that it holds,
    "policy",  # and that is their policy, but for sections that were rejected.
    "expiry",  # A deleted association leaves no key without an expiry.
    "AM policy",  # Once faults stop, the AMF holds what the rules say for the UE's place and data.
    "redirect",  # A 307 holds for one request, and a 308 for later notifications too.
    "notes",  # Once faults stop, home's UDR lists the sections that the UE has confirmed.
    "isolation",  # One partner's trouble does not delay another's roamers.
    "reload",  # A reload ends the roamers of a removed partner, and admits those of a new one.
]


class ViolationError(Exception):
    def __init__(self, invariant: Invariant, detail: str) -> None:
        super().__init__(detail)
        self.invariant = invariant


class WatchedUe(Ue):
    """It knows when it last obeyed, and last failed, each instruction."""

    def __init__(self, supi: str, memory: float, home: Plmn = HOME) -> None:
        super().__init__(supi, home, memory=memory)
        self.obeyed: dict[Section, float] = {}
        self.failed: dict[Section, float] = {}
        self._executed: dict[int, ManageUePolicyCommand] = {}  # By PTI.

    def _answer(self, command: ManageUePolicyCommand, now: float) -> bytes:
        remembered = self._answered.get(command.pti)
        answer = super()._answer(command, now)
        if self._answered[command.pti] is not remembered:
            self._executed[command.pti] = command
        elif self._executed[command.pti] != command:
            detail = f"took a new command under PTI 0x{command.pti:02X} for a repeat"
            raise ViolationError("pti", f"the UE {detail}")
        if self.vps_ursp:
            self._check_scopes()
        return answer

    def _check_scopes(self) -> None:
        for (_, upsc), parts in self.sections.items():
            if dnn := random_vps.dnn_in(parts):
                meant, actual = random_vps.network_of(dnn), self.networks_of(upsc)
                if set(actual) != {vps.Networks((meant,))}:
                    where = ", ".join(map(str, actual)) or "every network"
                    raise ViolationError(
                        "scope", f"UPSC {upsc} is for {meant}, and applies in {where}"
                    )

    def _execute(self, plmn: Plmn, instruction: Instruction) -> bool:
        done = super()._execute(plmn, instruction)
        (self.obeyed if done else self.failed)[plmn, instruction] = now()
        return done


# What home may and must be told of one of its commands.


def fits(instruction: Instruction, size_limit: int) -> bool:
    return COMMAND_HEADER + SUBLIST_HEADER + instruction.size <= size_limit


@dataclass(eq=False, slots=True)
class Reports:
    # Each report that the V-PCF has accepted: when, and from when on a repeat cancels it (R10).
    accepted: list[tuple[float, float]] = field(default_factory=list)
    last_repeated: float = 0.0
    last_reported: float = 0.0

    @property
    def owed_since(self) -> float | None:
        """When the V-PCF last accepted a report that home has neither had nor cancelled."""
        standing = (at for at, cancellable in self.accepted if self.last_repeated < cancellable)
        return max((at for at in standing if self.last_reported < at), default=None)


def check_result(home: N24Command, result: DeliveryResult, ue: WatchedUe, size_limit: int) -> None:
    what = f"the result for H-PTI 0x{home.pti:02X}"
    subresults = result.subresults if isinstance(result, ManageUePolicyCommandReject) else ()
    named = {
        (each.plmn, one.upsc, one.failed_instruction_order)
        for each in subresults
        for one in each.results
    }
    places = {
        (each.plmn, one.upsc, order): one
        for each in home.first.command.sublists
        for order, one in enumerate(each.instructions, 1)
    }
    for plmn, upsc, order in sorted(named - places.keys(), key=str):
        detail = f"names {plmn} UPSC {upsc} at order {order}, which home did not send"
        raise ViolationError("result", f"{what} {detail}")
    for place, instruction in places.items():
        section, failed = (place[0], instruction), place in named
        if failed and not fits(instruction, size_limit):  # R4
            continue
        if failed and instruction.upsc in random_vps.UPSCS:  # R5 may have refused it.
            continue
        if (ue.failed if failed else ue.obeyed).get(section, 0) < home.first.at:
            detail = f"says that the UE {'rejected' if failed else 'obeyed'} UPSC {place[1]}"
            raise ViolationError("truth", f"{what} {detail}, and it did not")


# The invariants that must hold at every moment, judged from one UE's messages.


VPCF, HPCF = "V-PCF", "H-PCF"


class Watcher:
    """What the network tells of each exchange, and asks about it."""

    def on_sent(self, exchange: Exchange) -> None:
        pass

    def on_handled(self, exchange: Exchange, response: Response | None) -> None:
        """The target has finished with a request. With no response, it has crashed."""

    def on_ended(self, exchange: Exchange) -> None:
        """The sender has its answer, has given up, or has crashed."""

    def is_overtaken(self, exchange: Exchange, *, is_stray: bool) -> bool:
        """Whether the fault model has this request lost."""
        return False

    def is_answer_overtaken(self, exchange: Exchange) -> bool:
        return False


class UeMonitor(Watcher):
    """`limits` holds each PCF's settings by its name. `tally` counts the deliveries."""

    def __init__(
        self, ue: WatchedUe, limits: Mapping[str, DeliverySettings], tally: Counter[str]
    ) -> None:
        self.home_may_forget = False
        self._ue = ue
        self._limits = limits
        self._tally = tally
        self._sent: dict[tuple[str, int], tuple[bytes, float]] = {}  # By sender and PTI.
        # The latest request about each UPSI, each entry of guidance, or the AMF.
        self._latest: dict[object, object] = {}
        self._subjects: dict[Exchange, tuple[list[object], object]] = {}
        self._tracker = Tracker(by_association=True)
        self._reports: defaultdict[N24Command, Reports] = defaultdict(Reports)
        self._deleted: set[str] = set()  # A later result is one with an unknown PTI (R11).
        self._last_failure = 0.0  # A failed transfer may have closed a delivery (R8).

    def on_sent(self, exchange: Exchange) -> None:
        match exchange.name:
            case "N1N2MessageTransfer" | "N24 notify":
                if sent := self._track(exchange, exchange.request):
                    self._subjects[exchange] = self._on_command(sent), sent.octets
            case "N24 update":
                self._check_report(exchange)
                if names := exchange.json.get("vpsUePolGuidance"):
                    association = self._tracker.association(exchange)
                    self._is_about(exchange, [(association, name) for name in names])
            case "N24 delete":  # R16
                self.check_reports_arrived(exchange.request.uri, since=now() - DELETE_GRACE)
                self._deleted.add(self._tracker.association(exchange))
            case "N15 create" | "N15 update" if "notificationUri" in exchange.json:
                self._is_about(exchange, ["AMF"])
            case "N1N2TransferFailureNotification":
                self._last_failure = now()

    def on_handled(self, exchange: Exchange, response: Response | None) -> None:
        match exchange.name:
            case "N24 create" | "N24 update" if response:
                if response.ok and exchange.operation is Operation.UPDATE:
                    self._on_reported(exchange)
                if sent := self._track(exchange, response):
                    self._on_command(sent)
            case "N24 notify" if exchange in self._subjects:
                self._on_arrival(exchange, exchange.nas, now())
            case "N1MessageNotify" if response and response.ok and exchange.target == VPCF:
                if isinstance(message := exchange.message, DeliveryResult):
                    self._on_result_accepted(message.pti)

    def on_ended(self, exchange: Exchange) -> None:
        status = exchange.status
        if exchange.operation in (Operation.TRANSFER, Operation.SUBSCRIBE):
            if not status or status >= 400:
                self._last_failure = now()
        elif exchange.name == "N24 update" and status in (403, 404):  # R16
            self._on_reported(exchange)
        elif exchange.name == "N24 update" and status == 200:
            stored_by = now() + LONGEST_PAUSE + LONGEST_STORE_DELAY
            self._on_arrival(exchange, exchange.response_nas, stored_by)
        elif exchange.name == "N24 notify" and status == 404 and not exchange.given:
            self.home_may_forget = True

    def on_note(self, note: Note, at: float) -> None:
        """The wire cannot show every report that is accepted, so the PCF's log counts too."""
        if note.event in ("result_reported", "failure_reported"):
            memory = self._limits[VPCF].window if note.event == "result_reported" else 0
            commands = [e for e in self._tracker.home_commands if e.pti == note.fields["h_pti"]]
            if len(commands) == 1:
                self._reports[commands[0]].accepted.append((at, at + memory))

    def on_home_forgot(self) -> None:
        self.home_may_forget = True
        self._sent = {key: sent for key, sent in self._sent.items() if key[0] != HPCF}

    def is_overtaken(self, exchange: Exchange, *, is_stray: bool) -> bool:
        subjects, request = self._subjects.get(exchange, ((), None))
        return is_stray and any(self._latest[subject] != request for subject in subjects)

    def check_reports_arrived(self, uri: str, since: float = 0.0) -> None:
        association = self._tracker.association_at(uri)
        for home in self._tracker.latest.values():
            if home.association == association and (self._reports[home].owed_since or 0) > since:
                detail = f"the report for H-PTI 0x{home.pti:02X} has not reached home"
                raise ViolationError("report", detail)

    def _is_about(self, exchange: Exchange, subjects: list[object]) -> None:
        self._subjects[exchange] = subjects, exchange.request.body
        self._latest |= dict.fromkeys(subjects, exchange.request.body)

    def _track(self, exchange: Exchange, http: Request | Response) -> Transmission | None:
        sent = self._tracker.add(exchange, http, now())
        if sent and (home := sent.home) and home.first is sent:
            limit = self._limits[VPCF].size_limit
            home.unacknowledged = {each for each in home.sections if fits(each[1], limit)}  # R4
            self._tally["commands from home"] += 1
        return sent

    def _on_command(self, sent: Transmission) -> list[object]:
        """Check its size and its PTI, and return the UPSIs that it is about."""
        sender, octets = sent.sender, sent.octets
        limits, pti = self._limits[sender], sent.command.pti
        if len(octets) > limits.size_limit:
            detail = f"sent {len(octets)} octets, and its limit is {limits.size_limit}"
            raise ViolationError("size", f"the {sender} {detail}")
        before, at = self._sent.get((sender, pti), (octets, 0.0))
        # A pause may have held back the earlier one after it was closed. The UE checks too.
        if before != octets and pti in PCF_PTIS and now() - at < limits.window - LONGEST_PAUSE:
            detail = f"sent two commands under PTI 0x{pti:02X} within {now() - at:.3f} s"
            raise ViolationError("pti", f"the {sender} {detail}")
        self._sent[sender, pti] = octets, now()
        subjects: list[object] = [(sender, plmn, one.upsc) for plmn, one in sent.sections]
        self._latest |= dict.fromkeys(subjects, octets)
        return subjects

    def _on_arrival(self, exchange: Exchange, octets: bytes | None, at: float) -> None:
        if octets and (home := self._tracker.home_command(exchange, octets[0])):
            reports = self._reports[home]
            reports.last_repeated = max(reports.last_repeated, at)

    def _on_result_accepted(self, v_pti: int) -> None:
        """A report is owed if nothing can have closed the delivery before its last result."""
        if (home := self._tracker.acknowledge(v_pti)) and home.association not in self._deleted:
            sent_at, window = home.first.at, self._limits[VPCF].window
            if self._last_failure < sent_at > now() - window:
                self._reports[home].accepted.append((sent_at, sent_at + window))

    def _check_report(self, update: Exchange) -> None:
        for home in self._reported(update):
            if isinstance(result := update.message, DeliveryResult):
                check_result(home, result, self._ue, self._limits[VPCF].size_limit)

    def _on_reported(self, update: Exchange) -> None:
        for home in self._reported(update):
            if not self._reports[home].last_reported and update.status not in (403, 404):
                kind = "results" if "uePolDelResult" in update.json else "failure notices"
                self._tally[f"{kind} taken home"] += 1
            self._reports[home].last_reported = now()

    def _reported(self, update: Exchange) -> Iterator[N24Command]:
        for h_pti in reported_ptis(update.body):
            if not (home := self._tracker.home_command(update, h_pti)):
                detail = f"H-PTI 0x{h_pti:02X}, which home did not send on this association"
                raise ViolationError("result", f"the V-PCF reports on {detail}")
            yield home


class Monitors:
    """The monitor of each UE."""

    def __init__(
        self, visited: DeliverySettings, home: DeliverySettings, tally: Counter[str]
    ) -> None:
        self._limits = {VPCF: visited, HPCF: home}
        self._tally = tally
        self._by_name: dict[str, UeMonitor] = {}  # By SUPI, and by the digest in our identifiers.

    def __getitem__(self, supi: str) -> UeMonitor:
        return self._by_name[supi]

    def add(self, ue: WatchedUe) -> None:
        digest = key_for_supi("", ue.supi)[1:]
        self._by_name[ue.supi] = self._by_name[digest] = UeMonitor(ue, self._limits, self._tally)

    def of(self, exchange: Exchange) -> UeMonitor:
        names, request = self._by_name, exchange.request
        name = next((each for each in names if each in request.uri), None)
        return names[name or next(each for each in names if each.encode() in request.body)]

    def on_note(self, note: Note, at: float) -> None:
        if monitor := self._by_name.get(note.fields.get("supi", "")):
            monitor.on_note(note, at)
