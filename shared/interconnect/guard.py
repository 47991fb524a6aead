"""Where our requests may go. Peers choose most URIs, and must not aim us at something else."""

import asyncio
import socket
from collections.abc import Iterator
from contextlib import suppress
from urllib.parse import urlsplit

from shared.interconnect.headers import domain, domain_of
from shared.plmn import Plmn
from shared.sbi import uris
from shared.sbi.hosts import IpAddress, literal
from shared.settings import Settings
from shared.store.settings import Address, StoreSettings

_REDIS_PORT = 6379
_PRIVATE = "it is our own admin port or store"


class Guard:
    def __init__(self, settings: Settings) -> None:
        self._allow = settings.sbi.allow
        sections = (settings.nrf, settings.scp, settings.sepp, settings.amf, settings.udr)
        roots = [*(section.api_root for section in sections), *settings.partner_roots.values()]
        self._configured = {uris.endpoint(root) for root in roots if root}
        self._private = [settings.admin.listen, *_store_addresses(settings.store)]

    def is_configured(self, uri: str) -> bool:
        return uris.endpoint(uri) in self._configured

    def objection(self, uri: str, network: Plmn | None = None) -> str | None:
        """Why the URI must not be called, on behalf of that other network if one is given."""
        _, host, port = uris.endpoint(uri)
        if not host:
            return "it is not an absolute http or https URI"
        if (address := literal(host)) and (objection := _objection_to(address)):
            return objection
        if (host, port) in self._private:  # A proxy would connect without asking `resolve`.
            return _PRIVATE
        if self.is_configured(uri):
            return None
        if network and domain_of(host) not in (None, domain(network)):
            return f"it is in the domain of another network than {network}"
        if self._allow and not any(pattern.matches(host, port) for pattern in self._allow):
            return "sbi.allow does not list it"
        return None

    async def resolve(self, host: str, port: int) -> list[str]:
        """The very addresses that are checked get connected to, so DNS cannot swap them later."""
        found = await addresses_of(host)
        for address in found:
            if objection := _objection_to(address) or await self._private_use(address, port):
                raise PermissionError(objection)
        return [str(address) for address in found]

    async def _private_use(self, address: IpAddress, port: int) -> str | None:
        for private in self._private:
            if private.port == port:
                with suppress(OSError):  # What has no address cannot be at this one.
                    for own in await addresses_of(private.host):
                        if own == address or (own.is_unspecified and _is_local(address)):
                            return _PRIVATE
        return None


async def addresses_of(host: str) -> list[IpAddress]:
    """Raises OSError."""
    if address := literal(host):
        return [address]
    found = await asyncio.get_running_loop().getaddrinfo(host, None, type=socket.SOCK_STREAM)
    return list(dict.fromkeys(filter(None, (literal(str(each[4][0])) for each in found))))


def _objection_to(address: IpAddress) -> str | None:
    if address.is_link_local:
        return "its address is link-local"
    if address.is_unspecified or address.is_multicast:
        return "its address is not that of one host"
    return None


def _is_local(address: IpAddress) -> bool:
    family = socket.AF_INET if address.version == 4 else socket.AF_INET6
    with suppress(OSError), socket.socket(family) as probe:
        probe.bind((str(address), 0))
        return True
    return False


def _store_addresses(store: StoreSettings) -> Iterator[Address]:
    url = urlsplit(store.url or "")
    if url.hostname:
        yield Address(url.hostname, url.port or _REDIS_PORT)
    yield from map(Address.parse, store.cluster or ())
    yield from map(Address.parse, store.sentinel.addresses if store.sentinel else ())
