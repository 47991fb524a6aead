"""Which of home's commands still lack a report, judged from the wire alone.

Once the V-PCF has acknowledged the UE's answers to all of a command, it owes home a report. Were
it to lose that, home's T3501 would send the command again and hide the loss. So from then on,
home's resends of that command are withheld, and only what the V-PCF has stored can settle it.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

from pcf_testbed.wire.exchange import Exchange
from pcf_testbed.wire.trace import Trace
from pcf_testbed.wire.tracker import N24Command, Tracker, reported_ptis
from shared.sbi.message import Call, HttpRoute, Request, Response, Transport


class Audit:
    def __init__(self) -> None:
        self.resends_withheld = 0
        self.repeated_to_ue = 0
        self.repeated_to_home = 0
        self.made: set[N24Command] = set()  # Home has acknowledged their result,
        self.failed: set[N24Command] = set()  # or a failure notice.
        self.audited: dict[N24Command, str] = {}  # The V-PCF has acknowledged every answer.
        self._trace = Trace()  # It works out the SUPIs.
        self._trackers = defaultdict[str, Tracker](lambda: Tracker(by_association=True))
        # The N24 associations since each UE last registered. On older ones, the V-PCF may rightly
        # drop the UE's answers.
        self._current = defaultdict[str, set[str]](set)

    def owed(self) -> Iterator[tuple[str, int]]:
        """The SUPI and H-PTI of each report that home still lacks."""
        return ((supi, home.pti) for home, supi in self.audited.items() if self._is_owed(home))

    def on_request(self, exchange: Exchange) -> bool:
        """Return whether it is a resend of home's that must be withheld."""
        self._trace.record_request(exchange)
        self._trace.clear()
        supi = exchange.supi or ""
        sent = self._trackers[supi].add(exchange, exchange.request, 0)
        match exchange.name:
            case "N15 create":
                self._current[supi].clear()
            case "N24 create":
                self._current[supi].add(self._trackers[supi].association(exchange))
            case "N1N2MessageTransfer" if sent:
                self.repeated_to_ue += len(sent.series) > 1
            case "N24 notify" if sent and sent.home and self._is_owed(sent.home):
                self.resends_withheld += 1
                return True
        return False

    def on_success(self, exchange: Exchange, response: Response) -> None:
        self._trace.learn_from(exchange, response)
        supi = exchange.supi or ""
        tracker = self._trackers[supi]
        if exchange.name == "N1MessageNotify" and exchange.nas:
            home = tracker.acknowledge(exchange.nas[0])
            if home and home.association in self._current[supi]:
                self.audited[home] = supi
        for pti in reported_ptis(exchange.body):
            home = tracker.latest[tracker.association(exchange), pti]
            is_result = "uePolDelResult" in exchange.json
            self.repeated_to_home += is_result and home in self.made
            (self.made if is_result else self.failed).add(home)
        tracker.add(exchange, response, 0)

    def _is_owed(self, home: N24Command) -> bool:
        return home in self.audited and home not in self.made and home not in self.failed


# The places at which the audit sees the wire.


@dataclass(frozen=True, slots=True)
class AuditedTransport:
    audit: Audit
    transport: Transport
    source: str
    target: str

    async def send(self, request: Request, timeout: float) -> Response:
        exchange = Exchange(self.source, self.target, request)
        if self.audit.on_request(exchange):
            return Response(204)
        response = await self.transport.send(request, timeout)
        if response.ok:
            self.audit.on_success(exchange, response)
        return response


def audited_route(audit: Audit, route: HttpRoute) -> HttpRoute:
    """A route of the AMF's. The audit sees only the requests that the AMF has taken."""

    async def handle(call: Call) -> Response:
        response = await route.handler(call)
        audit.on_request(Exchange("V-PCF", "AMF", call.request))
        return response

    return replace(route, handler=handle)
