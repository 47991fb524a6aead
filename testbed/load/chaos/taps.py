"""The three places at which the ledger sees the wire."""

from dataclasses import dataclass, replace

from shared.nas.messages import ManageUePolicyCommand
from shared.sbi.message import Call, Request, Response, Route, Transport
from testbed.load.chaos.ledger import Ledger
from testbed.peers.transfer import read_subscription, read_transfer
from testbed.trace.bodies import read_or_empty
from testbed.trace.exchange import POLICIES, decode_or_none


@dataclass(frozen=True, slots=True)
class Homeward:
    """The Transport from the V-PCF to home."""

    ledger: Ledger
    transport: Transport

    async def send(self, request: Request, timeout: float) -> Response:
        body, is_create = read_or_empty(request), request.uri.endswith(POLICIES)
        if is_create:
            self.ledger.on_create(body)
        response = await self.transport.send(request, timeout)
        if response.ok and is_create:
            self.ledger.on_created(body, response.headers["location"], read_or_empty(response))
        elif response.ok and request.uri.endswith("/update"):
            self.ledger.on_report_acknowledged(request.uri.removesuffix("/update"), body)
            self.ledger.on_policy(request.uri.removesuffix("/update"), read_or_empty(response))
        return response


@dataclass(frozen=True, slots=True)
class Outward:
    """The Transport from home to the V-PCF."""

    ledger: Ledger
    transport: Transport

    async def send(self, request: Request, timeout: float) -> Response:
        if self.ledger.on_policy(request.uri.removesuffix("/update"), read_or_empty(request)):
            self.ledger.resends_withheld += 1
            return Response(204)
        return await self.transport.send(request, timeout)


class AtAmf:
    """The AMF's Transport to the V-PCF, which also watches the AMF's routes."""

    def __init__(self, ledger: Ledger, transport: Transport) -> None:
        self._ledger = ledger
        self._transport = transport
        self._supis: dict[str, str] = {}  # By the callback URI of each N1 subscription.

    async def send(self, request: Request, timeout: float) -> Response:
        body = read_or_empty(request)
        if request.uri.endswith(POLICIES):
            self._ledger.on_registration(body.require(str, "supi"))
        response = await self._transport.send(request, timeout)
        if response.ok and request.uri in self._supis:
            pti = body.part("n1MessageContainer", "n1MessageContent")[0]
            self._ledger.on_answer_acknowledged(self._supis[request.uri], pti)
        return response

    def watch(self, route: Route) -> Route:
        async def handle(call: Call) -> Response:
            response = await route.handler(call)
            if route.path.endswith("/subscriptions"):
                self._supis[read_subscription(call.request)] = call.params["supi"]
            elif route.path.endswith("/n1-n2-messages"):
                command = decode_or_none(read_transfer(call.request).n1 or b"")
                if isinstance(command, ManageUePolicyCommand):
                    self._ledger.on_command_at_ue(call.params["supi"], command)
            return response

        return replace(route, handler=handle)
