"""The traffic descriptor of a URSP rule (TS 24.526 table 5.2.1)."""

import re
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field

from shared.config.fields import Hex, Int, Model
from shared.contents.apps import OS_ID, App
from shared.contents.components import UNKNOWN, Components, each, once
from shared.contents.fields import Labels, Mac, Many, Octet, Text, Uint32, named
from shared.contents.ip import Ports, Protocol, Remote, port_component, remote_component
from shared.contents.layout import (
    FLAG,
    LABELS,
    MAC,
    OCTET,
    TEXT,
    Layout,
    bits,
    counted,
    number,
    record,
    sized,
)
from shared.nas.octets import EncodeError, Reader

Capability = Annotated[
    int,
    named(
        {
            "ims": 0x01,
            "mms": 0x02,
            "supl": 0x04,
            "internet": 0x08,
            "lcs_user_plane_positioning": 0x10,
            "iot_delay_tolerant": 0xA1,
            "iot_non_delay_tolerant": 0xA2,
            "downlink_streaming": 0xA3,
            "uplink_streaming": 0xA4,
            "vehicular": 0xA5,
            "real_time_interactive": 0xA6,
            "unified_communications": 0xA7,
            "background": 0xA8,
            "mission_critical": 0xA9,
            "time_critical": 0xAA,
            "low_latency_loss_tolerant": 0xAB,
        }
    ),
]


def _not_bare_hex(pattern: str) -> BeforeValidator:
    """For numbers that people copy in hex. Read as decimal, they would silently be others."""

    def check(value: Any) -> Any:
        if isinstance(value, str) and re.fullmatch(pattern, text := value.strip(), re.IGNORECASE):
            raise ValueError(f"'{text}' could be hex or decimal; write it in hex, after 0x")
        return value

    return BeforeValidator(check)


Ethertype = Annotated[
    int,
    named({"ipv4": 0x0800, "arp": 0x0806, "ipv6": 0x86DD}, most=0xFFFF, show="0x{:04x}".format),
    _not_bare_hex("[0-9][0-9a-f]{3}"),
]
Spi = Annotated[Uint32, _not_bare_hex("0[0-9a-f]+")]
FlowLabel = Annotated[Int, Field(ge=0, le=0xF_FFFF), _not_bare_hex("0[0-9a-f]+")]
Vid = Annotated[Int, Field(ge=0, le=0xFFF)]


class IpTuple(Components):
    """An address, a protocol and a port that must match together."""

    remote: Many[Remote] = Field((), description="The remote address or CIDR.")
    protocol: Protocol | None = Field(None, description="The IP protocol, by name or number.")
    port: Many[Ports] = Field((), description="The remote port, or a range such as 5060-5070.")

    # These types are not sent. They are the bits of the octet that comes first.
    WIRE: ClassVar = {
        "remote": remote_component(0x01, 0x02),
        "protocol": once(0x04, OCTET),
        "port": port_component(0x08, 0x10),
    }


def _read_ip_tuple(reader: Reader) -> dict[str, Any]:
    bitmap = reader.uint(1, "IP 3 tuple bitmap")
    found: dict[str, Any] = {}
    for key, component in IpTuple.WIRE.items():
        if values := [each.read(reader) for bit, each in component.layouts.items() if bitmap & bit]:
            found[key] = values if component.repeats else values[0]
    return found


def _write_ip_tuple(ip_tuple: IpTuple) -> bytes:
    fields = sorted(ip_tuple.encode_each())
    present = {field[0] for field in fields}
    if len(present) < len(fields):
        raise EncodeError("", "has room for one address and one port; write a tuple for each")
    return bytes([sum(present)]) + b"".join(field[1:] for field in fields)


class Tos(Model):
    """The IPv4 type of service, or the IPv6 traffic class."""

    value: Octet = Field(description="The whole octet: a DSCP times 4.")
    mask: Octet = Field(description="The bits to compare: 0xfc for the DSCP.")


class PcpDei(Model):
    """The priority bits of an IEEE 802.1Q tag."""

    pcp: Int = Field(ge=0, le=7, description="The priority code point.")
    dei: Int = Field(ge=0, le=1, description="The drop eligible indicator.")


class MacRange(Model):
    """A range of MAC addresses, with both its ends."""

    low: Mac = Field(description="The first address.")
    high: Mac = Field(description="The last address.")


# Table 5.2.1, note 13: a connectivity group ID goes only with IP and non-IP descriptors.
IGNORED_BESIDE_A_GROUP = ("app", "app_id", "dnn", "capabilities", "fqdn", "regex")

_PCP_DEI = bits(pcp=0x0E, dei=0x01)


class Traffic(Components):
    """The traffic that a rule is for. All keys must match, and any one value of each."""

    match_all: bool = Field(False, description="All traffic: this makes the default rule.")
    app: Many[App] = Field((), description="An application, with its operating system.")
    remote: Many[Remote] = Field((), description="A remote IPv4 or IPv6 address or CIDR.")
    protocol: Many[Protocol] = Field((), description="An IP protocol: tcp, udp, or a number.")
    port: Many[Ports] = Field((), description="A remote port, or a range such as 5060-5070.")
    ip_3_tuple: Many[IpTuple] = Field((), description="An address, protocol and port together.")
    spi: Many[Spi] = Field((), description="An IPsec security parameter index.")
    tos: Many[Tos] = Field((), description="A type of service or traffic class.")
    flow_label: Many[FlowLabel] = Field((), description="An IPv6 flow label.")
    mac: Many[Mac] = Field((), description="A destination MAC address.")
    ctag_vid: Many[Vid] = Field((), description="The VLAN ID of an 802.1Q C-TAG.")
    stag_vid: Many[Vid] = Field((), description="The VLAN ID of an 802.1Q S-TAG.")
    ctag_pcp_dei: Many[PcpDei] = Field((), description="The priority bits of an 802.1Q C-TAG.")
    stag_pcp_dei: Many[PcpDei] = Field((), description="The priority bits of an 802.1Q S-TAG.")
    ethertype: Many[Ethertype] = Field((), description="ipv4, arp, ipv6, or a number (0x88f7).")
    dnn: Many[Labels] = Field((), description="The DNN that the application asks for.")
    capabilities: Many[Capability] = Field(
        (), description="Connection capabilities: ims, mms, supl, internet and others, or numbers."
    )
    fqdn: Many[Labels] = Field((), description="A destination FQDN.")
    regex: Many[Text] = Field((), description="A POSIX extended expression for the destination.")
    app_id: Many[Text] = Field((), description="An OS App Id without its operating system.")
    mac_range: Many[MacRange] = Field((), description="A range of destination MAC addresses.")
    pin_id: Many[Text] = Field((), description="A personal IoT network (Rel-18).")
    connectivity_group_id: Many[Text] = Field((), description="A connectivity group (Rel-18).")
    hex: Hex | None = Field(None, description=UNKNOWN)

    WIRE: ClassVar = {
        "match_all": once(0x01, FLAG),
        "app": each(0x08, record(os=OS_ID, id=sized(1, TEXT))),
        "remote": remote_component(0x10, 0x21),
        "protocol": each(0x30, OCTET),
        "port": port_component(0x50, 0x51),
        "ip_3_tuple": each(0x52, Layout(_read_ip_tuple, _write_ip_tuple)),
        "spi": each(0x60, number(4)),
        "tos": each(0x70, record(value=OCTET, mask=OCTET)),
        "flow_label": each(0x80, number(3)),
        "mac": each(0x81, MAC),
        "ctag_vid": each(0x83, number(2)),
        "stag_vid": each(0x84, number(2)),
        "ctag_pcp_dei": each(0x85, _PCP_DEI),
        "stag_pcp_dei": each(0x86, _PCP_DEI),
        "ethertype": each(0x87, number(2)),
        "dnn": each(0x88, LABELS),
        "capabilities": once(0x90, counted(OCTET)),
        "fqdn": each(0x91, LABELS),
        "regex": each(0x92, sized(1, TEXT)),
        "app_id": each(0xA0, sized(1, TEXT)),
        "mac_range": each(0xA1, record(low=MAC, high=MAC)),
        "pin_id": each(0xA2, sized(1, TEXT)),
        "connectivity_group_id": each(0xA3, sized(1, TEXT)),
    }
