"""The readable form of the IEs that the PCFs only carry (TS 24.501 D.6.5 to D.6.8)."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from shared.config.causes import describe
from shared.config.fields import Choice, Hex, Model, OneOrMany, PlmnField
from shared.contents.apps import OS_ID, OsId
from shared.contents.components import Components, components, once
from shared.contents.fields import Many, Octet, OrHex, Uint16, Written
from shared.contents.layout import (
    FLAG,
    OCTET,
    PLMN,
    REST,
    Layout,
    bits,
    coded,
    counted,
    number,
    or_hex,
    record,
    repeated,
    sized,
)
from shared.nas.messages import OS_ID_IEI, Classmark
from shared.nas.vps import read_mccs, write_mccs

_FURTHER = record(further_octets=REST.convert(lambda rest: rest or None, lambda rest: rest or b""))


class UeClassmark(Model):
    andsp: bool = False
    eps_ursp: bool = False
    vps_ursp: bool = False
    rule_enforcement_report: bool = False
    further_octets: Hex | None = None


class RequestedPolicies(Model):
    """TS 24.587 8.3.2."""

    v2x_pc5: bool = False
    v2x_uu: bool = False
    prose_direct_discovery: bool = False
    prose_direct_communications: bool = False
    further_octets: Hex | None = None


class NetworkClassmark(Model):
    nssui: bool = False
    further_octets: Hex | None = None


UE_CLASSMARK = or_hex(
    UeClassmark,
    bits(**{name.lower(): bit.value for name, bit in Classmark.__members__.items()}) + _FURTHER,
)
REQUESTED_POLICIES = or_hex(
    RequestedPolicies,
    bits(v2x_pc5=1, v2x_uu=2, prose_direct_discovery=4, prose_direct_communications=8) + _FURTHER,
)


def _mcc(text: str) -> str:
    if not (len(text) == 3 and text.isascii() and text.isdigit()):
        raise ValueError(f"an MCC has 3 digits, found {describe(text)}")
    return text


class VisitedNetworks(Components):
    plmns: Many[PlmnField] = ()
    mccs: Many[Annotated[str, Written(_mcc)]] = ()
    any: bool = False

    WIRE: ClassVar = {
        "plmns": once(0x01, counted(PLMN)),
        "mccs": once(0x02, Layout(read_mccs, write_mccs)),
        "any": once(0x03, FLAG),
    }


class VpsTuple(Model):
    id: Octet
    networks: Many[VisitedNetworks]
    upscs: OneOrMany[Uint16] = ()


class VpsUrsp(Model):
    replacement: Choice[Literal["per_tuple", "full_list"]]
    tuples: OneOrMany[OrHex[VpsTuple]] = ()


_VPS_TUPLE = record(
    id=OCTET, networks=components(VisitedNetworks, counted), upscs=repeated(number(2))
)
_VPS_URSP = record(
    replacement=coded({1: "per_tuple", 2: "full_list"}),
    tuples=repeated(sized(2, or_hex(VpsTuple, _VPS_TUPLE))),
)


class OptionalIe(Components):
    """An IEI means something only within its message, so this one knows none."""

    hex: Hex | None = Field(None, min_length=1)

    WIRE: ClassVar = {}


class CommandIe(OptionalIe):
    network_classmark: NetworkClassmark | None = None
    vps_ursp: VpsUrsp | None = None

    WIRE: ClassVar = {
        "network_classmark": once(0x42, sized(1, bits(nssui=0x01) + _FURTHER)),
        "vps_ursp": once(0x70, sized(2, _VPS_URSP)),
    }


class StateIndicationIe(OptionalIe):
    os_ids: OneOrMany[OsId] = ()

    WIRE: ClassVar = {"os_ids": once(OS_ID_IEI, sized(1, repeated(OS_ID)))}
