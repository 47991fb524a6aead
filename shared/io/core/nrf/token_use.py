"""Adding access tokens to our requests. A host that only a peer has named gets none."""

from shared.config import uris
from shared.config.settings import Settings
from shared.io.core.nrf.discovery import Discovery, TargetService
from shared.io.core.nrf.tokens import Grant, Tokens, with_token
from shared.io.core.routing.router import NO_PEER, Router, time_left
from shared.io.engine.runtime import Io
from shared.plmn import Plmn
from shared.sbi.headers import domain, domain_of
from shared.sbi.message import Peer, Request, Response
from shared.step.step import Note


class AuthorisedSender:
    def __init__(
        self, settings: Settings, router: Router, tokens: Tokens, discovery: Discovery, io: Io
    ) -> None:
        self._settings = settings
        self._router = router
        self._tokens = tokens
        self._discovery = discovery
        self._io = io
        roots: dict[tuple[str, Plmn | None], str | None] = {
            ("AMF", None): settings.amf.api_root,
            ("UDR", None): settings.udr.api_root,
        }
        self._configured = {(*who, uris.endpoint(root)) for who, root in roots.items() if root}

    async def send(self, request: Request, deadline: float) -> Response:
        """A relative URI is left to the SCP to complete."""
        grant = self._grant(request.peer or NO_PEER)
        if not grant or not await self._may_have_token(request, deadline):
            return await self._pass_on(request, deadline)
        token = await self._tokens.get(grant, self._left(deadline))
        response = await self._pass_on(with_token(request, token), deadline)
        if response.status == 401 and self._tokens.refused(grant, token):
            token = await self._tokens.get(grant, self._left(deadline))
            response = await self._pass_on(with_token(request, token), deadline)
        return response

    async def _pass_on(self, request: Request, deadline: float) -> Response:
        if uris.origin(request.uri):
            return await self._router.send(request, self._left(deadline))
        peer = request.peer or NO_PEER
        query = self._discovery.parameters(target_service(peer), peer.discovery)
        return await self._router.delegate(request, query, self._left(deadline))

    def _grant(self, peer: Peer) -> Grant | None:
        if not self._settings.gets_tokens_for(peer.plmn):
            return None
        if peer.service:
            return Grant(peer.service, peer.nf_type, peer.plmn)
        if peer.nf_type == "AMF" and self._settings.amf.flavor == "free5gc":
            return Grant("namf-callback", "AMF")  # No other AMF wants one for a notification.
        return None

    async def _may_have_token(self, request: Request, deadline: float) -> bool:
        peer, endpoint = request.peer or NO_PEER, uris.endpoint(request.uri)
        if not uris.origin(request.uri) or (peer.nf_type, peer.plmn, endpoint) in self._configured:
            return True
        root = self._settings.partner_root(peer.plmn)
        if root and peer.nf_type == "PCF" and uris.endpoint(root) == endpoint:
            return True
        if peer.plmn and self._is_host_of(peer.plmn, request.uri):
            return True
        if await self._discovery.identify(
            target_service(peer), request.uri, self._left(deadline) / 2
        ):
            return True
        self._io.report(Note("token_withheld", True, {"origin": uris.origin(request.uri)}))
        return False

    def _is_host_of(self, partner: Plmn, uri: str) -> bool:
        """Whether domain or CA shows a host to be the partner's. `Location` may name any."""
        settings, (scheme, host, _) = self._settings, uris.endpoint(uri)
        is_direct = not (settings.sepp.api_root or settings.scp.api_root)
        first_contact = settings.partner_root(partner) or settings.nrf.api_root or ""
        if is_direct and scheme == "http" and uris.endpoint(first_contact)[0] == "https":
            return False  # The token would cross the border in the clear.
        if domain_of(host) in [domain(plmn) for plmn in settings.ids_of(partner)]:
            return True
        return is_direct and scheme == "https" and self._has_own_ca(partner)

    def _has_own_ca(self, plmn: Plmn) -> bool:
        settings, partner = self._settings, self._settings.partner(plmn)
        cas = [settings.sbi.tls.ca, *(each.ca for each in settings.partners)]
        return bool(partner and partner.ca and cas.count(partner.ca) == 1)

    def _left(self, deadline: float) -> float:
        return time_left(deadline, self._io.clock())


def target_service(peer: Peer) -> TargetService:
    """The AMF behind a notification URI is known to the NRF by its Namf_Communication."""
    service = peer.service or ("namf-comm" if peer.nf_type == "AMF" else "")
    return TargetService(peer.nf_type, service, peer.plmn)
