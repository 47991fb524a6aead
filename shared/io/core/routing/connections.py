"""The SBI's HTTP/2 clients. A partner with its own CA has its own client and connections."""

import asyncio
from pathlib import Path

from shared.config.settings import Settings, TlsSettings
from shared.io.core.auth.tls import Tls
from shared.io.http2.client import Client, Resolve
from shared.io.http2.limits import DEFAULT_LIMITS, Limits
from shared.plmn import Plmn
from shared.sbi.message import Request, Response


def partner_cas(settings: Settings) -> dict[Plmn, Path]:
    return {plmn: each.ca for each in settings.partners if each.ca for plmn in each.plmns}


def tls_of(settings: Settings) -> Tls | None:
    """Raises CredentialError."""
    cas = partner_cas(settings)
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
        self._new_client, self._tls = client, tls
        # By CA as well, so that a reload which changes it leaves the old connections unused.
        self._partners: dict[tuple[Plmn, Path], Client] = {}

    async def send(self, request: Request, timeout: float) -> Response:
        client = self._client(request.peer.plmn if request.peer else None)
        return await client.send(request, timeout)

    def _client(self, network: Plmn | None) -> Client:
        if not (network and self._tls and (ca := self._tls.partners.get(network))):
            return self._own
        if (network, ca) not in self._partners:
            self._partners[network, ca] = self._new_client(network)
        return self._partners[network, ca]

    async def close(self) -> None:
        await asyncio.gather(*(each.close() for each in (self._own, *self._partners.values())))
