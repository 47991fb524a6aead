"""Remote addresses, protocols and ports (TS 24.526 table 5.2.1)."""

import re
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv6Address, ip_address
from typing import Annotated

from shared.config.causes import describe
from shared.contents.components import Component
from shared.contents.fields import Written, named
from shared.contents.layout import Layout, number, octets

_ALL_ONES = 0xFFFF_FFFF
_PREFIX_LENGTHS = {_ALL_ONES ^ (_ALL_ONES >> length): length for length in range(33)}
_MASKS = {length: mask for mask, length in _PREFIX_LENGTHS.items()}


@dataclass(frozen=True, slots=True)
class Prefix:
    """Not an ip_network: the wire allows host bits, and an IPv4 mask with gaps."""

    address: IPv4Address | IPv6Address
    mask: int  # For IPv6, the prefix length.

    def __str__(self) -> str:
        if self.address.version == 6:
            return f"{self.address}/{self.mask}"
        return f"{self.address}/{_PREFIX_LENGTHS.get(self.mask, IPv4Address(self.mask))}"

    def holds(self, address: IPv4Address | IPv6Address) -> bool:
        differing = int(self.address) ^ int(address)
        return self.address.version == address.version and not differing & self._bits

    def covers(self, other: "Prefix") -> bool:
        return self.holds(other.address) and not self._bits & ~other._bits

    @property
    def _bits(self) -> int:
        return self.mask if self.address.version == 4 else -1 << 128 - self.mask


def _prefix(text: str) -> Prefix:
    host, slash, mask = text.partition("/")
    try:
        address = ip_address(host)
        if address.version == 4 and "." in mask:
            return Prefix(address, int(IPv4Address(mask)))
        length = int(mask) if slash else address.max_prefixlen
        if 0 <= length <= address.max_prefixlen and "%" not in host:
            return Prefix(address, _MASKS[length] if address.version == 4 else length)
    except ValueError:
        pass
    raise ValueError(f"expected an address or a CIDR such as 192.0.2.0/24, found {describe(text)}")


@dataclass(frozen=True, slots=True)
class PortRange:
    low: int
    high: int

    def __str__(self) -> str:
        return f"{self.low}-{self.high}"


def _ports(text: str) -> int | PortRange:
    written = re.fullmatch(r"([0-9]{1,5})(?: *- *([0-9]{1,5}))?", text)
    if not written or any(int(port) > 0xFFFF for port in written.groups("0")):
        raise ValueError(
            f"expected a port up to 65535, or a range such as 5060-5070, found {describe(text)}"
        )
    return PortRange(int(written[1]), int(written[2])) if written[2] else int(written[1])


Remote = Annotated[Prefix, Written(_prefix)]
Ports = Annotated[
    int | PortRange, Written(_ports, lambda port: port if isinstance(port, int) else str(port))
]
Protocol = Annotated[
    int,
    named(
        {"icmp": 1, "tcp": 6, "udp": 17, "gre": 47, "esp": 50, "ah": 51, "icmpv6": 58, "sctp": 132}
    ),
]


def _prefix_layout(address_size: int, mask_size: int) -> Layout:
    return octets(address_size + mask_size).convert(
        lambda raw: Prefix(ip_address(raw[:address_size]), int.from_bytes(raw[address_size:])),
        lambda prefix: prefix.address.packed + prefix.mask.to_bytes(mask_size),
    )


def remote_component(ipv4: int, ipv6: int) -> Component:
    return Component(
        {ipv4: _prefix_layout(4, 4), ipv6: _prefix_layout(16, 1)},
        lambda prefix: ipv4 if prefix.address.version == 4 else ipv6,
    )


def port_component(single: int, ranged: int) -> Component:
    both_ends = number(4).convert(
        lambda ends: PortRange(*divmod(ends, 0x10000)), lambda ports: ports.low << 16 | ports.high
    )
    return Component(
        {single: number(2), ranged: both_ends},
        lambda port: single if isinstance(port, int) else ranged,
    )
