"""Host names and addresses, and patterns that match them."""

import re
import socket
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network
from typing import Self

IpAddress = IPv4Address | IPv6Address

_NAME = re.compile(r"(\*\.)?([\w-]+\.)*[\w-]*[a-z][\w-]*", re.ASCII)
_WITH_PORT = re.compile(r"([^:]+|\[.+\]):([0-9]{1,5})")


def literal(host: str) -> IpAddress | None:
    """The address that a host spells, in any form that a resolver takes. A name has none."""
    try:
        address = ip_address(host.partition("%")[0])
    except ValueError:
        try:
            return IPv4Address(socket.inet_aton(host))  # Such as 0x7f.1.
        except (OSError, ValueError):
            return None
    return getattr(address, "ipv4_mapped", None) or address


def is_loopback(host: str) -> bool:
    address = literal(host)
    return address.is_loopback if address else host.lower() == "localhost"


def is_wildcard(host: str) -> bool:
    """Whether a listener on this host takes connections to every address, as on 0.0.0.0."""
    address = literal(host)
    return address is not None and address.is_unspecified


@dataclass(frozen=True, slots=True)
class HostPattern:
    """A name, `*.domain`, an address or a network. Without a port, it matches every port."""

    hosts: str | IPv4Network | IPv6Network
    port: int | None = None

    @classmethod
    def parse(cls, written: object) -> Self:
        text, port = str(written).strip().lower(), None
        if match := _WITH_PORT.fullmatch(text):
            text, port = match[1], int(match[2])
        if port is not None and not 0 < port < 65536:
            raise ValueError("its port is out of range")
        if _NAME.fullmatch(text):
            return cls(text, port)
        try:
            return cls(ip_network(text.strip("[]"), strict=False), port)
        except ValueError:
            examples = "amf.example.org, '*.example.org', 10.0.0.0/8 or 127.0.0.1:7777"
            raise ValueError(f"must be like {examples}") from None

    def matches(self, host: str, port: int) -> bool:
        """A name is not resolved: only a pattern of names matches it."""
        if self.port not in (None, port):
            return False
        if isinstance(self.hosts, str):
            is_domain = self.hosts.startswith("*.")
            return host.endswith(self.hosts[1:]) if is_domain else host == self.hosts
        address = literal(host)
        return address is not None and address in self.hosts
