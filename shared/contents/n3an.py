"""Non-3GPP access network node configuration (TS 24.526 5.3.3)."""

from ipaddress import IPv4Address, IPv6Address
from typing import Annotated, Any, ClassVar, Literal, Self, get_args

from pydantic import BeforeValidator, Field, PlainSerializer, WithJsonSchema, model_validator

from shared.config.fields import Choice, Hex, Int, Model, OneOrMany, PlmnField
from shared.contents.components import IN_ORDER, UNKNOWN, Components, components, inline, once
from shared.contents.fields import Labels, Many, OrHex, Written
from shared.contents.layout import (
    LABELS,
    OCTET,
    PLMN,
    REST,
    TEXT,
    Layout,
    octets,
    or_hex,
    record,
    repeated,
    sized,
)
from shared.contents.nssai import NSSAI, ForSlices
from shared.nas.octets import Reader
from shared.plmn import Plmn

FqdnFormat = Literal["operator_identifier", "tracking_area"]
NodeKind = Literal["n3iwf", "epdg"]

ANY_PLMN = Plmn("000", "000")  # Its three octets are zero.
_PlmnOrAny = Annotated[
    PlmnField,
    BeforeValidator(lambda plmn: ANY_PLMN if str(plmn).lower() in ("any", "any_plmn") else plmn),
    PlainSerializer(lambda plmn: "any" if plmn == ANY_PLMN else str(plmn), return_type=str),
    WithJsonSchema({"type": ["string", "object"]}),
]


class NodeSelection(Model):
    """How the UE finds an N3IWF or an ePDG in one network."""

    plmn: _PlmnOrAny = Field(description="The network, such as 001-01, or any.")
    priority: Int = Field(ge=0, le=31, description="The lowest value is the most preferred.")
    prefer: Choice[NodeKind] = Field(description="The kind of node to try first.")
    fqdn_format: Choice[FqdnFormat] = Field(description="What the node's FQDN is built from.")


_SELECTION = record(plmn=PLMN) + OCTET.convert(
    lambda head: {
        "fqdn_format": get_args(FqdnFormat)[head >> 6 & 1],
        "prefer": get_args(NodeKind)[head >> 5 & 1],
        "priority": head & 0x1F,
    },
    lambda entry: (
        get_args(FqdnFormat).index(entry.fqdn_format) << 6
        | get_args(NodeKind).index(entry.prefer) << 5
        | entry.priority
    ),
)

_ADDRESSES = {
    "ipv4": octets(4).convert(IPv4Address, lambda address: address.packed),
    "ipv6": octets(16).convert(IPv6Address, lambda address: address.packed),
    "fqdn": LABELS,
    "snpn_fqdn": LABELS,
}
_NODE_KEYS = {1: ("ipv4",), 2: ("ipv6",), 3: ("ipv4", "ipv6"), 4: ("fqdn",), 5: ("snpn_fqdn",)}
_NODE_TYPES = {keys: code for code, keys in _NODE_KEYS.items()}


class Node(Model):
    """An N3IWF or an ePDG: by one address, by one of each family, or by name."""

    ipv4: Annotated[IPv4Address, Written(IPv4Address)] | None = Field(
        None, description="Its IPv4 address."
    )
    ipv6: Annotated[IPv6Address, Written(IPv6Address)] | None = Field(
        None, description="Its IPv6 address."
    )
    fqdn: Labels | None = Field(None, description="Its FQDN.")
    snpn_fqdn: Labels | None = Field(None, description="Its FQDN in an SNPN; for an N3IWF only.")

    @property
    def given(self) -> tuple[str, ...]:
        return tuple(key for key in _ADDRESSES if getattr(self, key) is not None)

    @model_validator(mode="after")
    def _is_of_one_type(self) -> Self:
        if self.given not in _NODE_TYPES:
            raise ValueError("give ipv4, ipv6 or both; or fqdn; or snpn_fqdn")
        return self


def _read_node(reader: Reader) -> dict[str, Any]:
    keys = _NODE_KEYS.get(reader.uint(1, "identifier type"), ())
    return {key: _ADDRESSES[key].read(reader) for key in keys}


def _write_node(node: Node) -> bytes:
    values = (_ADDRESSES[key].write(getattr(node, key)) for key in node.given)
    return bytes([_NODE_TYPES[node.given]]) + b"".join(values)


class SliceNode(ForSlices, Node):
    """A home N3IWF, and the slices that it serves (TS 24.526 5.3.3.5)."""


class SlicePrefix(ForSlices):
    """What the UE puts before an N3IWF's FQDN for some slices (TS 24.526 5.3.3.6)."""

    prefix: Labels = Field(description="One label.")

    @model_validator(mode="after")
    def _is_one_label(self) -> Self:
        if "." in self.prefix:
            raise ValueError("a prefix is one label, with no dot")
        return self


_NODE = Layout(_read_node, _write_node)
_NODES = sized(2, repeated(_NODE))


class HomeNodes(Components):
    """The nodes of the home network."""

    home_n3iwf: Many[Node] = Field((), description="The home N3IWFs.")
    home_epdg: Many[Node] = Field((), description="The home ePDGs.")
    extended_home_n3iwf: Many[SliceNode] = Field((), description="The home N3IWFs, by slice.")
    n3iwf_prefixes: Many[SlicePrefix] = Field((), description="N3IWF FQDN prefixes, by slice.")
    hex: Hex | None = Field(None, description=UNKNOWN)

    WIRE: ClassVar = {
        "home_n3iwf": once(0x01, _NODES),
        "home_epdg": once(0x02, _NODES),
        "extended_home_n3iwf": once(0x03, sized(2, repeated(_NODE + record(snssais=NSSAI)))),
        "n3iwf_prefixes": once(
            0x04, sized(2, repeated(record(prefix=sized(1, TEXT), snssais=NSSAI)))
        ),
    }
    UNKNOWN_VALUE: ClassVar = sized(2, REST)


class _N3anHead(Model):
    selection: OneOrMany[OrHex[NodeSelection]] = Field(
        (), description="How to select a node, for each network."
    )


class N3an(HomeNodes, _N3anHead):  # The last base's keys come first.
    """How the UE reaches the core over untrusted non-3GPP access."""

    components: tuple[HomeNodes, ...] = Field((), description=IN_ORDER)

    @model_validator(mode="after")
    def _fits(self) -> Self:
        self.encode()
        return self

    def encode(self) -> bytes:
        """The whole ANDSP info, with its type and length."""
        return N3AN_INFO.write("n3an", self)


_SELECTIONS = sized(2, repeated(sized(1, or_hex(NodeSelection, _SELECTION))))
N3AN_INFO = once(0x02, sized(2, record(selection=_SELECTIONS) + inline(components(HomeNodes))))
