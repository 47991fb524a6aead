"""UE policies for 5G ProSe direct discovery, direct communication and usage reporting.

TS 24.555 5.3, 5.4 and 5.7. The infos for relays hold key material, and stay hex.
"""

from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any, ClassVar, Literal, Self, get_args
from uuid import UUID

from pydantic import Field, model_serializer, model_validator
from pydantic_core.core_schema import SerializerFunctionWrapHandler

from shared.config.causes import describe
from shared.config.fields import Choice, Hex, Model, OneOrMany, PlmnField
from shared.contents import pc5
from shared.contents.apps import OS_ID, App
from shared.contents.fields import Labels, Many, Octet, OrHex, ShortForm, hex_digits, named
from shared.contents.layout import (
    ALWAYS,
    LABELS,
    OCTET,
    PLMN,
    REST,
    SPARE,
    TEXT,
    Layout,
    bits,
    coded_bits,
    digits,
    flagged,
    number,
    record,
    sized,
    sparse,
)
from shared.contents.pc5 import (
    DefaultMode,
    Destination,
    Frequencies,
    Layer2Id,
    Privacy,
    Radio,
    Security,
    ServiceRule,
)
from shared.contents.pc5_qos import QOS_PARAMETERS, QosParameters
from shared.nas.octets import Reader

_DEFAULT_ID = {"os": UUID(int=0), "id": ""}  # It matches all services (table 5.4.2.14, note 2).


def _default(word: str) -> dict[str, Any]:
    if word.strip().lower() != "default":
        raise ValueError(f"expected default, or os and id, found {describe(word)}")
    return _DEFAULT_ID


class _ProseApp(App):
    """A ProSe identifier."""

    @model_serializer(mode="wrap")
    def _name_the_default(self, dump: SerializerFunctionWrapHandler) -> Any:
        return "default" if dict(self) == _DEFAULT_ID else dump(self)


class ProseId(_ProseApp):
    """It is a class so that the schema can name the rules that hold it."""

    @classmethod
    def __get_pydantic_core_schema__(cls, _: Any, build: Any) -> Any:
        return build.generate_schema(Annotated[_ProseApp, ShortForm(_default)])


_IDS = pc5.items(record(os=OS_ID, id=sized(1, TEXT)))
_rules = partial(pc5.service_rules, _IDS)
_DESTINATIONS = _rules(Destination[ProseId])
_PLMNS = pc5.items(PLMN)


class Address(Model):
    """Where a 5G DDNMF is: `fqdn`, or else `ipv4`, `ipv6` or both."""

    ipv4: pc5.Ipv4 | None = Field(None, description="Its IPv4 address.")
    ipv6: pc5.Ipv6 | None = Field(None, description="Its IPv6 address.")
    fqdn: Labels | None = Field(None, description="Its name.")

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        if bool(self.fqdn) == bool(self.ipv4 or self.ipv6):
            raise ValueError("give fqdn; or else ipv4, ipv6 or both")
        return self


def _with_address(head: Layout, key: str, kinds: Mapping[int, str], *, has_length: bool) -> Layout:
    """An octet whose bits 3 to 1 say which keys of an Address follow. 0 is for none."""
    codes = {kind: code for code, kind in kinds.items()}
    fields = {"ipv4": pc5.IPV4, "ipv6": pc5.IPV6, "fqdn": LABELS}

    def layout(kind: str) -> Layout:
        address = record(**{name: fields[name] for name in kind.split()})
        is_sized = has_length and kind != "fqdn"  # LABELS has its own length.
        return record(**{key: sized(1, address) if is_sized else address})

    def read(reader: Reader) -> Any:
        flags = reader.take(1, "address type")
        kind = kinds.get(flags[0] & 0x07)
        return head.read(Reader(flags)) | (layout(kind).read(reader) if kind else {})

    def write(model: Any) -> bytes:
        if (address := getattr(model, key)) is None:
            return head.write(model)
        kind = " ".join(name for name, value in address if value)
        return bytes([head.write(model)[0] | codes[kind]]) + layout(kind).write(model)

    return Layout(read, write)


def _not_served(drx: Layout) -> Layout:
    """The bit that authorizes the UE also says that the parameters follow."""
    return sized(2, flagged(SPARE, not_served=(0x01, record(radio=pc5.RADIOS, drx=drx))))


# Direct discovery (5.3)

_Role = Literal["announcing", "discoverer", "monitoring", "discoveree"]


class DiscoveryAuthorization(Model):
    """A role in direct discovery, and the networks in which the UE may take it."""

    role: Choice[_Role] = Field(
        description="Model A: announcing or monitoring. Model B: discoverer or discoveree."
    )
    restricted: bool = Field(False, description="Restricted discovery, rather than open.")
    plmns: Many[PlmnField] = Field(description="The networks, such as 001-01.")


class DiscoveryNotServed(Model):
    """Direct discovery while no NG-RAN serves the UE."""

    radio: OneOrMany[OrHex[Radio]] = Field(description="NR radio parameters by area.")
    drx: Hex = Field(description="sl-DefaultDRX-GC-BC-r17 of TS 38.331.")


class _Group(Model):
    id: Hex = Field(description="The application layer group identifier, as octets.")
    layer2_id: Layer2Id = Field(description="The ProSe layer-2 group identifier: 6 hex digits.")


class DiscoveryGroup(_Group):
    """The parameters of group member discovery."""

    user_info_id: Annotated[str, hex_digits(12)] = Field(description="12 hex digits.")


_AUTHORIZATION = coded_bits(
    role=(0x06, get_args(_Role)), restricted=(0x01, (False, True))
) + record(plmns=_PLMNS)
_DISCOVERY_GROUP = record(id=sized(1, REST), layer2_id=pc5.LAYER2_ID, user_info_id=digits(12))


class DirectDiscovery(pc5.ReadableInfo):
    """UE policies for 5G ProSe direct discovery."""

    type: Annotated[int, named({"direct_discovery": 1})] = Field(description="direct_discovery.")
    served: OneOrMany[OrHex[DiscoveryAuthorization]] = Field(description="What is allowed where.")
    not_served: DiscoveryNotServed | None = Field(None, description="Allows it out of coverage.")
    ue_id: Layer2Id = Field(description="The ProSe direct discovery UE ID: 6 hex digits.")
    groups: OneOrMany[OrHex[DiscoveryGroup]] = Field((), description="The UE's groups.")
    services: Many[ProseId] = Field((), description="The ProSe identifiers for discovery.")
    destinations: OneOrMany[OrHex[Destination[ProseId]]] = Field(
        (), description="Default layer-2 IDs for the initial signalling of discovery."
    )
    ddnmf: Address | None = Field(None, description="The 5G DDNMF of the home network.")

    WIRE: ClassVar = (
        pc5.VALIDITY
        + record(served=pc5.entries(DiscoveryAuthorization, _AUTHORIZATION))
        + _not_served(pc5.RRC)
        + sparse(
            ue_id=digits(6),
            groups=pc5.entries(DiscoveryGroup, _DISCOVERY_GROUP),
            services=_IDS,
            destinations=_DESTINATIONS,
        )
        + _with_address(
            SPARE, "ddnmf", {1: "fqdn", 2: "ipv4", 4: "ipv6", 6: "ipv4 ipv6"}, has_length=True
        )
    )


# Direct communication (5.4)


class CommunicationNotServed(Model):
    """Direct communication while no NG-RAN serves the UE."""

    radio: OneOrMany[OrHex[Radio]] = Field(description="NR radio parameters by area.")
    drx: pc5.Drx = Field(description="The PC5 DRX configuration.")


class GroupcastGroup(_Group):
    """The groupcast parameters of a group."""

    ipv4: pc5.Ipv4 | None = Field(None, description="Its multicast address. It authorizes IPv4.")
    ipv6: pc5.Ipv6 | None = Field(None, description="Its multicast address. It authorizes IPv6.")
    source: pc5.Ipv4 | None = Field(None, description="The UE's IPv4 source address in the group.")


class ProseQos(QosParameters, ServiceRule[ProseId]):  # The last base's keys come first.
    """The PC5 QoS parameters of some services."""

    WIRE: ClassVar = QOS_PARAMETERS


class ProseNr(pc5.NrPc5[ProseId]):
    """Direct communication over NR-PC5."""

    groups: OneOrMany[OrHex[GroupcastGroup]] = Field((), description="The groupcast parameters.")
    qos: OneOrMany[OrHex[ProseQos]] = Field((), description="Also the source of N2 PC5 policy.")


_Path = Literal["none", "pc5", "uu"]


class PathPreference(Model):
    """The path that some services prefer."""

    services: Many[ProseId] | None = Field(None, description="Without it, all services.")
    prefer: Choice[_Path] = Field(description="The preferred path.")


class TxProfile(ServiceRule[ProseId]):
    """The NR Tx profile of some services, for broadcast and groupcast."""

    profile: Octet = Field(description="SL-TxProfile-r17 of TS 38.331.")

    WIRE: ClassVar = record(profile=OCTET)


_GROUPCAST_GROUP = record(id=sized(1, REST)) + flagged(
    SPARE,
    layer2_id=(ALWAYS, pc5.LAYER2_ID),
    ipv4=(0x80, pc5.IPV4),
    ipv6=(0x20, pc5.IPV6),
    source=(0x40, pc5.IPV4),
)
_NR = flagged(
    SPARE,
    frequencies=(0x40, _rules(Frequencies[ProseId])),
    broadcast=(ALWAYS, _DESTINATIONS),
    groups=(ALWAYS, pc5.entries(GroupcastGroup, _GROUPCAST_GROUP)),
    unicast=(ALWAYS, _DESTINATIONS),
    qos=(ALWAYS, _rules(ProseQos)),
    slrbs=(ALWAYS, pc5.AS_CONFIGURATION),
    security=(ALWAYS, _rules(Security[ProseId])),
    modes=(ALWAYS, _rules(DefaultMode[ProseId])),
    groupcast=(ALWAYS, _DESTINATIONS),
)
_PATH = flagged(
    coded_bits(prefer=(0x03, get_args(_Path))),
    0x04,  # This bit is set for all services, and then none is named.
    services=(0x04, _IDS),
)


class DirectCommunication(pc5.ReadableInfo):
    """UE policies for 5G ProSe direct communication."""

    type: Annotated[int, named({"direct_communications": 2})] = Field(
        description="direct_communications."
    )
    served: Many[PlmnField] = Field((), description="The networks in which it is allowed.")
    not_served: CommunicationNotServed | None = Field(
        None, description="Allows it out of coverage."
    )
    privacy: pc5.PrivacyConfig[ProseId] = Field(description="The privacy configuration.")
    nr: ProseNr = Field(default_factory=ProseNr, description="Over NR-PC5.")
    paths: OneOrMany[OrHex[PathPreference]] = Field((), description="In falling priority.")
    tx_profiles: OneOrMany[OrHex[TxProfile]] = Field((), description="By service.")

    WIRE: ClassVar = (
        pc5.VALIDITY
        + sparse(served=sized(2, _PLMNS))
        + _not_served(pc5.DRX)
        + sparse(
            privacy=pc5.privacy(_rules(Privacy[ProseId])),
            nr=sized(2, _NR),
            paths=pc5.entries(PathPreference, _PATH),
            tx_profiles=_rules(TxProfile),
        )
    )


# Usage information reporting (5.7)

_Volume = Literal["none", "with_location", "without_location"]
_YES_NO = (False, True)


class UsageReporting(pc5.ReadableInfo):
    """UE policies for 5G ProSe usage information reporting."""

    type: Annotated[int, named({"usage_reporting": 5})] = Field(description="usage_reporting.")
    collection_period: pc5.Uint24 = Field(description="Minutes between reports. 0 is for none.")
    reporting_window: pc5.Uint24 = Field(description="Minutes in which to upload. 0 is for never.")
    locations: bool = Field(False, description="Report the UE's locations.")
    group_parameters: bool = Field(False, description="Report the parameters of groupcast.")
    coverage_times: bool = Field(False, description="Report entering and leaving coverage.")
    first_times: bool = Field(False, description="Report the first transmission and reception.")
    transmitted: Choice[_Volume] = Field("none", description="Report the data transmitted.")
    received: Choice[_Volume] = Field("none", description="Report the data received.")
    radio_parameters: bool = Field(False, description="Report the radio parameters used.")
    qos_flows: bool = Field(False, description="Report the QoS flows.")
    address: Address = Field(description="The 5G DDNMF CTF (ADF), which takes the reports.")

    WIRE: ClassVar = (
        pc5.VALIDITY
        + record(collection_period=number(3), reporting_window=number(3))
        + coded_bits(
            locations=(0x80, _YES_NO),
            group_parameters=(0x40, _YES_NO),
            coverage_times=(0x20, _YES_NO),
            first_times=(0x10, _YES_NO),
            transmitted=(0x0C, get_args(_Volume)),
            received=(0x03, get_args(_Volume)),
        )
        + _with_address(
            bits(radio_parameters=0x10, qos_flows=0x08),
            "address",
            {1: "ipv4", 2: "ipv6", 3: "fqdn", 4: "ipv4 ipv6"},
            has_length=False,
        )
    )
