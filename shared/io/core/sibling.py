"""Passing an AMF's create to the other PCF of this network, if this one does not serve the SUPI.

Some AMFs send every UE to the first PCF that they find. Later requests follow `Location`.
"""

from dataclasses import replace

from shared.config import uris
from shared.config.settings import Settings
from shared.io.core.nrf.tokens import Grant, Tokens, with_token
from shared.io.engine.failures import SENDING_FOR, reporting_failure
from shared.io.engine.runtime import Io
from shared.procedures.ue_policy import consumer
from shared.sbi import am_policy, binding, bodies, headers, ue_policy
from shared.sbi.message import Call, HttpRoute, NoAnswerError, NotSentError, Peer, Request, Response
from shared.sbi.problem import ProblemError
from shared.step.step import Note

_CREATES = {am_policy.POLICIES: am_policy.SERVICE, ue_policy.POLICIES: ue_policy.SERVICE}
_PASSED_ON = ("accept", "authorization", "content-type")
# These address the request to us, and would mislead the sibling.
_ROUTING = (headers.TARGET_API_ROOT, headers.DISCOVERY, binding.ROUTING_BINDING)
_OF_ONE_HOP = ("connection", "content-length", "date", "keep-alive", "transfer-encoding")


class Sibling:
    """The sibling is called directly: an SCP may drop Via, which is what prevents a loop."""

    def __init__(self, settings: Settings, tokens: Tokens, io: Io) -> None:
        self._settings = settings
        self._root = settings.sibling.api_root or ""
        self._via = f"2.0 PCF-{settings.instance_id}"
        self._tokens = tokens
        self._io = io

    def wrap(self, route: HttpRoute) -> HttpRoute:
        """Authorisation must run before this, since it identifies the caller."""
        path = next((each for each in _CREATES if route.path.rstrip("/").endswith(each)), None)
        if not self._root or not path or route.method != "POST":
            return route

        async def create(call: Call) -> Response:
            supi = self._supi_to_pass_on(call, path)
            if supi and not self._settings.may_serve(supi):  # Our store need not be up for this.
                return await self._pass_on(call.request, path, supi)
            try:
                return await route.handler(call)
            except ProblemError as problem:
                if not supi or problem.cause != "USER_UNKNOWN":
                    raise
            return await self._pass_on(call.request, path, supi)

        return replace(route, handler=create)

    def _supi_to_pass_on(self, call: Call, path: str) -> str | None:
        """The SUPI, if our AMF sent the create itself: the sibling will see our certificate."""
        is_ours = call.caller in (None, self._settings.plmn)
        if not is_ours or headers.came_via(call.request.headers, "PCF"):
            return None
        unused = ["servingPlmn"]  # If it is malformed, the PCF that serves the SUPI decides.
        if path == am_policy.POLICIES:
            return bodies.read(call.request, am_policy.PolicyAssociationRequest, unused=unused).supi
        request = bodies.read(call.request, ue_policy.PolicyAssociationRequest, unused=unused)
        # Some AMFs give a roamer's home as `servingPlmn`. No V-PCF does.
        names_home = request.servingPlmn and request.servingPlmn.plmn.issued(request.supi)
        requester = headers.requester(call.request.headers)
        is_amf = names_home or consumer.is_amf(request, call.caller, requester, self._settings)
        return request.supi if is_amf else None

    async def _pass_on(self, received: Request, path: str, supi: str) -> Response:
        fields = {
            name: value
            for name, value in received.headers.items()
            if name in _PASSED_ON or (name.startswith("3gpp-") and not name.startswith(_ROUTING))
        }
        fields["via"] = ", ".join(filter(None, (received.headers.get("via"), self._via)))
        peer = Peer("PCF", _CREATES[path])
        request = Request("POST", self._root + path, fields, received.body, peer)
        before = SENDING_FOR.set((supi, ""))
        try:
            exchange = self._send(request, peer.service)
            response = await reporting_failure(self._io.report, request, exchange)
        except NoAnswerError as error:
            is_unsent = isinstance(error, NotSentError)
            cause = "TARGET_NF_NOT_REACHABLE" if is_unsent else "TIMED_OUT_REQUEST"
            detail = "This PCF does not serve the SUPI, and its sibling has not answered."
            raise ProblemError(504, cause, detail) from None
        finally:
            SENDING_FOR.reset(before)
        outcome = {"supi": supi, "service": peer.service, "status": response.status}
        self._io.report(Note("passed_to_sibling", False, outcome))
        fields = {name: text for name, text in response.headers.items() if name not in _OF_ONE_HOP}
        if location := uris.resolve(request.uri, fields.get("location", "")):
            fields["location"] = location
        return Response(response.status, fields, response.body)

    async def _send(self, request: Request, service: str) -> Response:
        """Forward the AMF's token. If the sibling refuses it, retry with a token of our own."""
        oauth2, timeout = self._settings.oauth2, self._settings.sbi.timeout
        if headers.MAX_RSP_TIME not in request.headers:  # Else the AMF's deadline holds.
            deadline = headers.deadline_headers(self._io.clock(), timeout)
            request = replace(request, headers={**request.headers, **deadline})
        response = await self._io.transport.send(request, timeout)
        # Our token must not replace one that we have not verified.
        if response.status == 401 and oauth2.get_tokens and oauth2.nrf_keys:
            token = await self._tokens.get(Grant(service, "PCF"), timeout)
            response = await self._io.transport.send(with_token(request, token), timeout)
        return response
