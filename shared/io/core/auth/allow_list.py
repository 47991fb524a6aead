"""The allow-list for our requests. Peers choose most URIs, so each is checked before use."""

import asyncio
import socket
from collections.abc import Iterable, Iterator
from contextlib import suppress
from urllib.parse import urlsplit

from shared.config import uris
from shared.config.hosts import HostPattern, IpAddress, is_loopback, is_wildcard, literal
from shared.config.settings import Settings
from shared.config.store_settings import Address, StoreSettings
from shared.plmn import Plmn
from shared.sbi.headers import domain, domain_of

_Endpoint = tuple[str, str, int]

_REDIS_PORT = 6379
_PRIVATE = "it is our own admin port or store"


class AllowList:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._allow = settings.sbi.allow
        self._proxies = _endpoints(settings.scp.api_root, settings.sepp.api_root)
        producers = _endpoints(settings.nrf.api_root, settings.amf.api_root, settings.udr.api_root)
        self._configured = self._proxies | producers
        ours = self._configured | _endpoints(settings.sbi.root, settings.sibling.api_root)
        self._ours = [Address(host, port) for _, host, port in ours]
        self._private = [settings.admin.listen, *_store_addresses(settings.store)]

    def is_configured(self, uri: str, network: Plmn | None = None) -> bool:
        """Whether the URI's origin is a configured peer in `network`, or in ours if None."""
        root = self._settings.partner_root(network)
        return uris.endpoint(uri) in (_endpoints(root) if network else self._configured)

    def objection(self, uri: str, network: Plmn | None = None) -> str | None:
        """Why the URI must not be called, on behalf of that other network if one is given."""
        scheme, host, port = uris.endpoint(uri)
        if not host:
            return "it is not an absolute http or https URI"
        if (address := literal(host)) and (objection := _objection_to(address)):
            return objection
        if _is_among(self._private, host, port):  # A proxy would connect without asking `resolve`.
            return _PRIVATE
        if self.is_configured(uri, network):
            return None
        domains = map(domain, self._settings.ids_of(network) if network else ())
        if network and domain_of(host) not in (None, *domains):
            return f"it is in the domain of another network than {network}"
        if network and _is_among(self._ours, host, port):
            return "it is one of our own network's functions"
        partner = self._settings.partner(network)
        if scheme == "http" and partner and partner.ca and not self._proxies:
            return f"it is not https, so the CA of {network} cannot vouch for it"
        if self._allow and not any(pattern.matches(host, port) for pattern in self._allow):
            return "sbi.allow does not list it"
        return None

    def objection_to_proxy(self, uri: str) -> str | None:
        """Why a proxy in a redirect must not be used. A partner must not make us skip our SEPP."""
        if uris.endpoint(uri) in self._proxies:
            return None
        _, host, port = uris.endpoint(uri)
        if not any(_is_one_host(each) and each.matches(host, port) for each in self._allow):
            return "sbi.allow does not list that very host"
        return self.objection(uri, self._settings.plmn)

    async def resolve(self, host: str, port: int) -> list[str]:
        """The caller connects to exactly these checked addresses, so DNS cannot swap them."""
        found = await addresses_of(host)
        for address in found:
            if objection := _objection_to(address) or await self._private_use(address, port):
                raise PermissionError(objection)
        return [str(address) for address in found]

    async def _private_use(self, address: IpAddress, port: int) -> str | None:
        for private in self._private:
            if private.port == port:
                with suppress(OSError):  # A name that does not resolve is not this address.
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


def _endpoints(*roots: str | None) -> set[_Endpoint]:
    return {uris.endpoint(root) for root in roots if root}


def _is_one_host(pattern: HostPattern) -> bool:
    hosts = pattern.hosts
    return not hosts.startswith("*.") if isinstance(hosts, str) else hosts.num_addresses == 1


def _is_among(listeners: Iterable[Address], host: str, port: int) -> bool:
    """Whether host and port are one of the listeners, as far as can be told without DNS."""
    return any(
        _spellings(own) & _spellings(host) or (is_wildcard(own) and is_loopback(host))
        for own in (listener.host for listener in listeners if listener.port == port)
    )


def _spellings(host: str) -> set[str]:
    name = str(literal(host) or host.lower())
    return {"127.0.0.1", "::1"} if name == "localhost" else {name}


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
