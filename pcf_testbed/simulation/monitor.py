"""The invariants that must hold at every moment, judged from one UE's messages."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping

from pcf_testbed.simulation.fault_model import LONGEST_PAUSE, LONGEST_STORE_DELAY
from pcf_testbed.simulation.reports import Reports, check_result, fits
from pcf_testbed.simulation.subscriber import WatchedUe
from pcf_testbed.simulation.violation import ViolationError
from pcf_testbed.virtual_time.tasks import now
from pcf_testbed.wire.exchange import Exchange, Operation
from pcf_testbed.wire.tracker import N24Command, Tracker, Transmission, reported_ptis
from shared.config.settings import DeliverySettings
from shared.nas.messages import PCF_PTIS, DeliveryResult
from shared.sbi.message import Request, Response
from shared.step.step import Note
from vpcf.n24 import DELETE_GRACE

VPCF, HPCF = "V-PCF", "H-PCF"


class Monitor:
    """`limits` holds each PCF's settings by its name. `tally` counts the deliveries."""

    def __init__(
        self, ue: WatchedUe, limits: Mapping[str, DeliverySettings], tally: Counter[str]
    ) -> None:
        self.home_may_forget = False
        self._ue = ue
        self._limits = limits
        self._tally = tally
        self._sent: dict[tuple[str, int], tuple[bytes, float]] = {}  # By sender and PTI.
        self._latest: dict[object, object] = {}  # The latest request about each UPSI, or the AMF.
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
            case "N24 delete":  # R16
                self.check_reports_arrived(exchange.request.uri, since=now() - DELETE_GRACE)
                self._deleted.add(self._tracker.association(exchange))
            case "N15 create" | "N15 update" if "notificationUri" in exchange.json:
                self._subjects[exchange] = ["AMF"], exchange.request.body
                self._latest["AMF"] = exchange.request.body
            case "N1N2TransferFailureNotification":
                self._last_failure = now()

    def on_handled(self, exchange: Exchange, response: Response | None) -> None:
        """The target has finished with a request. With no response, it has crashed."""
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
        """The sender has its answer, has given up, or has crashed."""
        status = exchange.status
        if exchange.operation in (Operation.TRANSFER, Operation.SUBSCRIBE):
            if not (exchange.response and exchange.response.ok):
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

    def is_overtaken(self, exchange: Exchange) -> bool:
        subjects, request = self._subjects.get(exchange, ((), None))
        return any(self._latest[subject] != request for subject in subjects)

    def check_reports_arrived(self, uri: str, since: float = 0.0) -> None:
        association = self._tracker.association_at(uri)
        for home in self._tracker.latest.values():
            if home.association == association and (self._reports[home].owed_since or 0) > since:
                detail = f"the report for H-PTI 0x{home.pti:02X} has not reached home"
                raise ViolationError("report", detail)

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
