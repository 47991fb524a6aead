"""The SBI's HTTP/2 clients. A partner with its own CA has its own client and connections."""

import asyncio

from shared.config.settings import Settings, TlsSettings
from shared.io.core.auth.tls import Tls
from shared.io.http2.client import Client, Resolve
from shared.io.http2.limits import DEFAULT_LIMITS, Limits
from shared.plmn import Plmn
from shared.sbi.message import Request, Response


def tls_of(settings: Settings) -> Tls | None:
    """Raises CredentialError."""
    cas = {partner.plmn: partner.ca for partner in settings.partners if partner.ca}
    return Tls(settings.sbi.tls, cas) if cas or settings.sbi.tls != TlsSettings() else None


class SbiClients:
    """A Transport that sends each request with the client for its peer's network."""

    def __init__(
        self,
        user_agent: str,
        tls: Tls | None,
        resolve: Resolve | None = None,
        limits: Limits = DEFAULT_LIMITS,
    ) -> None:
        def client(network: Plmn | None) -> Client:
            trust = (lambda host: tls.client(network)) if tls else None
            return Client(user_agent, limits=limits, ssl=trust, resolve=resolve)

        self._own = client(None)
        self._partners: dict[Plmn | None, Client] = {
            network: client(network) for network in (tls.partners if tls else ())
        }

    async def send(self, request: Request, timeout: float) -> Response:
        client = self._partners.get(request.peer.plmn, self._own) if request.peer else self._own
        return await client.send(request, timeout)

    async def close(self) -> None:
        await asyncio.gather(*(each.close() for each in (self._own, *self._partners.values())))
