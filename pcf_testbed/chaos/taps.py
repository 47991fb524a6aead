"""The places at which the audit sees the wire."""

from dataclasses import dataclass, replace

from pcf_testbed.chaos.audit import Audit
from pcf_testbed.wire.exchange import Exchange
from shared.sbi.message import Call, Request, Response, Route, Transport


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


def audited_route(audit: Audit, route: Route) -> Route:
    """A route of the AMF's. The audit sees only the requests that the AMF has taken."""

    async def handle(call: Call) -> Response:
        response = await route.handler(call)
        audit.on_request(Exchange("V-PCF", "AMF", call.request))
        return response

    return replace(route, handler=handle)
