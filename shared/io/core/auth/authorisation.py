"""Authorising a request to us: who sent it, and whether it is late (TS 29.500 6.7.3, 6.11.2)."""

from collections.abc import Sequence
from dataclasses import replace
from urllib.parse import urlsplit

from shared.config.settings import Settings
from shared.io.core.auth.claims import TokenVerifier
from shared.io.core.auth.proxy_certificates import Proxy, ProxyCertificates
from shared.io.core.auth.tls import Tls
from shared.io.engine.runtime import Io
from shared.plmn import Caller, Foreign, Plmn
from shared.procedures.ue_policy.consumer import domain_abroad
from shared.sbi import bodies, headers
from shared.sbi.common import ApiModel, Guami, PlmnIdNid
from shared.sbi.message import Call, HttpRoute, Request, Response
from shared.sbi.problem import ProblemError

_CALLBACKS = "npcf-callback"


class Authorisation:
    def __init__(self, settings: Settings, tls: Tls | None, io: Io) -> None:
        self._settings = settings
        verifier = TokenVerifier(settings, io.clock) if settings.oauth2.nrf_keys else None
        self._callers = Callers(settings, tls, verifier)
        self._io = io

    def service_of(self, route: HttpRoute) -> str | None:
        """The route's service name. None for a callback, which carries no token."""
        name = route.path.removeprefix(urlsplit(self._settings.sbi.root).path).split("/")[1]
        return None if name == _CALLBACKS else name

    def wrap(self, route: HttpRoute) -> HttpRoute:
        service = self.service_of(route)

        async def handler(call: Call) -> Response:
            caller = self._callers.identify(call, service)
            self._require_in_time(call)
            if caller:
                call = replace(call, caller=caller)
            return await route.handler(call)

        return replace(route, handler=handler)

    def _require_in_time(self, call: Call) -> None:
        fields = call.request.headers
        if headers.MAX_RSP_TIME in fields and self._settings.sbi.refuse_late_requests:
            sent = fields.get(headers.SENDER_TIMESTAMP, "")
            deadline = headers.read_deadline(sent, fields[headers.MAX_RSP_TIME])
            if deadline is not None and (late := self._io.clock() - deadline) > 0:
                detail = f"By our clock, its sender stopped waiting {late:.3f} s ago."
                raise ProblemError(504, "TIMED_OUT_REQUEST", detail)


class _Consumer(ApiModel):
    """What a create or an update of either service says of its sender."""

    notificationUri: str
    guami: Guami | None = None
    servingPlmn: PlmnIdNid | None = None


class Callers:
    """Finds the network that sent a request. Token, header and certificate must agree on it."""

    def __init__(self, settings: Settings, tls: Tls | None, verifier: TokenVerifier | None) -> None:
        self._settings = settings
        self._tls = tls
        self._verifier = verifier
        self._proxies = ProxyCertificates(settings)

    def identify(self, call: Call, service: str | None) -> Caller:
        """`service` is None for a callback, which carries no token. Raises ProblemError."""
        fields, own = call.request.headers, self._settings.plmn
        verifier = self._verifier if service else None
        in_token = None
        if verifier and service:
            in_token = verifier.consumer(fields.get("authorization", ""), service)
        named = _agreed(in_token, fields.get(headers.ORIGINATING_NETWORK), self._settings)
        if named in self._settings.plmns:
            named = own  # Our network is one caller, whichever of its IDs it gives.
        owners = self._owners(call.certificates)
        if owners and None not in owners:
            return _partner(named, owners, self._settings)
        proxy = None
        if self._tls and owners:
            proxy = self._proxies.holder(call.certificates[0], self._tls.certificate)
        if proxy is Proxy.SEPP or headers.came_via(fields, "SEPP"):
            if named == own:
                raise _forbidden(f"The request came through a SEPP, so it is not one of {own}.")
            return named or Foreign.UNNAMED
        # With no certificate to tell, any request may have come through our SCP.
        is_from_scp = proxy is Proxy.SCP or (not owners and self._settings.scp.api_root)
        if is_from_scp and not named and self._looks_foreign(call.request):
            return Foreign.UNNAMED
        if proxy is Proxy.SCP:  # An SCP forwards for our own NFs and for our SEPP alike.
            return named
        if not named:
            return own if verifier or owners == {None} else None
        # Unless the SEPP's certificate is listed, any from our CA may be the SEPP's. But a token
        # that names no network counts as a partner's only if a known proxy has forwarded it.
        needs_proxy = self._settings.sepp.certificate_names or (verifier and not in_token)
        if owners and named != own and named not in owners and needs_proxy:
            raise _forbidden(
                f"The request is of {named}, but its certificate is not known as our SEPP's or"
                " SCP's (sepp.certificate_names, scp.certificate_names)."
            )
        return named

    def _looks_foreign(self, request: Request) -> bool:
        """Without `scp.unnamed_is_foreign`, this stops a partner's mistakes but not its lies."""
        requester = headers.requester(request.headers)
        if requester == "PCF" or self._settings.scp.unnamed_is_foreign:
            return True
        if b"notificationUri" not in request.body:
            return False
        try:
            sender = bodies.read(request, _Consumer, unused=("guami", "servingPlmn"))
        except ProblemError:  # The handler refuses it.
            return False
        if not domain_abroad(sender.notificationUri, self._settings):
            return False
        # The AMF of a shared core may be in another PLMN's domain, so the domain is not enough.
        stated = sender.guami.plmnId if sender.guami else sender.servingPlmn
        return requester != "AMF" or bool(stated and stated.plmn not in self._settings.plmns)

    def _owners(self, chain: Sequence[bytes]) -> set[Plmn | None]:
        if not self._tls or not self._tls.asks_for_certificates:
            return set()
        if not (chain or self._settings.sbi.tls.require_client_certificate):
            return set()
        if owners := self._tls.owners(chain):
            return owners
        raise _forbidden("No CA that is trusted now has vouched for this connection.")


def _agreed(in_token: Plmn | None, header: str | None, settings: Settings) -> Plmn | None:
    if header is None:
        return in_token
    originating = headers.read_network(header)
    if not originating:
        detail = "3gpp-Sbi-Originating-Network-Id is malformed."
        raise ProblemError(400, "INVALID_MSG_FORMAT", detail)
    if in_token not in (None, *settings.ids_of(originating)):
        raise _forbidden(f"The token is of {in_token}, and the request from {originating}.")
    return originating


def _partner(named: Plmn | None, owners: set[Plmn | None], settings: Settings) -> Plmn | None:
    """A certificate from a partner's CA identifies that partner and no other network."""
    if named and named not in owners:
        raise _forbidden(f"The certificate is not one of {named}.")
    networks = {settings.ids_of(owner)[0] for owner in owners if owner}
    if not named and len(networks) > 1:
        raise _forbidden("Several networks share this CA, and the request names none of them.")
    return named or networks.pop()


def _forbidden(detail: str) -> ProblemError:
    return ProblemError(403, None, detail)
