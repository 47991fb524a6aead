"""UE policies for V2X communication over PC5 (TS 24.588 5.3)."""

from functools import partial
from typing import Annotated, Any, ClassVar, Literal, Self, get_args

from pydantic import Field, GetCoreSchemaHandler, model_validator
from pydantic_core import CoreSchema

from shared.config.fields import Choice, Hex, Int, Model, OneOrMany, PlmnField
from shared.contents import pc5
from shared.contents.fields import Octet, OrHex, Uint16, Uint32, named
from shared.contents.layout import (
    ALWAYS,
    OCTET,
    PLMN,
    REST,
    SPARE,
    Layout,
    bits,
    coded_bits,
    flagged,
    number,
    record,
    sized,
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
from shared.contents.pc5_qos import LEVEL, QOS_FIELDS, Level, QosParameters
from shared.nas.octets import Reader


class ServiceId(int):
    """An ITS-AID. It is a class so that the schema can name the rules that hold it."""

    @classmethod
    def __get_pydantic_core_schema__(cls, _: Any, build: GetCoreSchemaHandler) -> CoreSchema:
        return build.generate_schema(Uint32)


v2x_rules = partial(pc5.service_rules, pc5.items(number(4)))


class AuthorizedPlmn(Model):
    """A network in which the UE may use PC5."""

    plmn: PlmnField = Field(description="The network, such as 001-01.")
    eutra: bool = Field(False, description="Whether E-UTRA-PC5 is authorized.")
    nr: bool = Field(False, description="Whether NR-PC5 is authorized.")


class V2xNotServed(Model):
    """What holds while neither E-UTRA nor NR serves the UE."""

    authorized: bool = Field(False, description="Whether the UE may use PC5 then.")
    eutra: OneOrMany[OrHex[Radio]] | None = Field(None, description="Authorizes E-UTRA-PC5.")
    nr: OneOrMany[OrHex[Radio]] | None = Field(None, description="Authorizes NR-PC5.")


_Rat = Literal["eutra", "nr", "both"]


class RatRule(ServiceRule[ServiceId]):
    """The PC5 RATs and Tx profiles of some services."""

    rat: Choice[_Rat] = Field(description="The PC5 RAT.")
    eutra_tx_profiles: Hex | None = Field(None, description="v2x-TxProfileList of TS 36.331.")
    broadcast_tx_profile: Octet | None = Field(
        None, description="SL-TxProfile-r17 of TS 38.331, for NR broadcast and groupcast."
    )
    unicast_tx_profile: Octet | None = Field(
        None, description="SL-TxProfile-r17, for the initial signalling of NR unicast."
    )

    WIRE: ClassVar = flagged(
        coded_bits(rat=(0x03, get_args(_Rat))),
        0x01,  # This bit is set for NR alone.
        eutra_tx_profiles=(0x01, sized(1, REST)),
        broadcast_tx_profile=(0x04, OCTET),
        unicast_tx_profile=(0x08, OCTET),
    )

    @model_validator(mode="after")
    def _has_the_profiles_of_its_rats(self) -> Self:
        if (self.eutra_tx_profiles is None) != (self.rat == "nr"):
            raise ValueError("give eutra_tx_profiles if rat is eutra or both, and only then")
        if self.rat == "eutra" and {self.broadcast_tx_profile, self.unicast_tx_profile} != {None}:
            raise ValueError("an NR Tx profile needs rat: nr or both")
        return self


class DelayBudget(Model):
    """The packet delay budget of a priority."""

    pppp: Level = Field(description="The ProSe per-packet priority: 1 to 8.")
    pdb: Uint16 = Field(description="The packet delay budget, in milliseconds.")


class Reliability(ServiceRule[ServiceId]):
    """Services that are authorized for a per-packet reliability."""

    pppr: Level = Field(description="The ProSe per-packet reliability: 1 to 8.")

    WIRE: ClassVar = record(pppr=LEVEL)


class V2xEutra(Model):
    """V2X communication over E-UTRA-PC5."""

    destinations: OneOrMany[OrHex[Destination[ServiceId]]] = Field((), description="By service.")
    delay_budgets: OneOrMany[DelayBudget] | None = Field(None, description="By priority.")
    frequencies: OneOrMany[OrHex[Frequencies[ServiceId]]] | None = Field(
        None, description="By service."
    )
    reliability: OneOrMany[OrHex[Reliability]] | None = Field(None, description="By service.")
    default_layer2_id: Layer2Id | None = Field(None, description="For all other services.")


def _qos(range_octets: int) -> Layout:
    return flagged(SPARE, **QOS_FIELDS, range=(0x10, number(range_octets)))


def _read_qos(reader: Reader) -> Any:
    """Figure 5.3.1.46 draws 3 octets of range, where all others draw 2. The length tells which."""
    contents = reader.rest()
    try:
        return _qos(3).read(Reader(contents))
    except ValueError:
        return _qos(2).read(Reader(contents)) | {"range_octets": 2}


class V2xQos(QosParameters, ServiceRule[ServiceId]):  # The last base's keys come first.
    """The PC5 QoS parameters of some services."""

    range_octets: Int = Field(3, ge=2, le=3, description="The width of range: 3, or else 2.")

    WIRE: ClassVar = Layout(_read_qos, lambda rule: _qos(rule.range_octets).write(rule))


class V2xNr(pc5.NrPc5[ServiceId]):
    """V2X communication over NR-PC5."""

    qos: OneOrMany[OrHex[V2xQos]] = Field((), description="Also the source of N2 PC5 policy.")
    default_layer2_id: Layer2Id | None = Field(None, description="For any other broadcast.")
    drx: pc5.Drx | None = Field(None, description="PC5 DRX while no network serves the UE.")


_DESTINATIONS = v2x_rules(Destination[ServiceId])
_FREQUENCIES = v2x_rules(Frequencies[ServiceId])
_SERVED = pc5.items(record(plmn=PLMN) + bits(eutra=0x80, nr=0x40))
_NOT_SERVED = flagged(bits(authorized=0x01), eutra=(0x80, pc5.RADIOS), nr=(0x40, pc5.RADIOS))
_EUTRA = flagged(
    SPARE,
    destinations=(ALWAYS, _DESTINATIONS),
    delay_budgets=(0x10, pc5.items(record(pppp=LEVEL, pdb=number(2)))),
    frequencies=(0x40, _FREQUENCIES),
    reliability=(0x20, v2x_rules(Reliability)),
    default_layer2_id=(0x80, pc5.LAYER2_ID),
)
_NR = flagged(
    SPARE,
    frequencies=(0x40, _FREQUENCIES),
    broadcast=(ALWAYS, _DESTINATIONS),
    groupcast=(ALWAYS, _DESTINATIONS),
    unicast=(ALWAYS, _DESTINATIONS),
    qos=(ALWAYS, v2x_rules(V2xQos)),
    slrbs=(ALWAYS, pc5.AS_CONFIGURATION),
    default_layer2_id=(0x80, pc5.LAYER2_ID),
    security=(ALWAYS, v2x_rules(Security[ServiceId])),
    modes=(ALWAYS, v2x_rules(DefaultMode[ServiceId])),
    drx=(0x20, pc5.DRX),
)


class V2xPc5(pc5.ReadableInfo):
    """UE policies for V2X communication over PC5."""

    type: Annotated[int, named({"pc5": 1})] = Field(description="pc5.")
    served: OneOrMany[AuthorizedPlmn] = Field((), description="Where the UE may use PC5.")
    not_served: V2xNotServed = Field(default_factory=V2xNotServed, description="Out of coverage.")
    rats: OneOrMany[OrHex[RatRule]] | None = Field(None, description="PC5 RATs by service.")
    privacy: pc5.PrivacyConfig[ServiceId] = Field(description="The privacy configuration.")
    eutra: V2xEutra = Field(default_factory=V2xEutra, description="Over E-UTRA-PC5.")
    nr: V2xNr = Field(default_factory=V2xNr, description="Over NR-PC5.")

    WIRE: ClassVar = pc5.VALIDITY + flagged(
        SPARE,
        served=(ALWAYS, sized(2, _SERVED)),
        not_served=(ALWAYS, sized(2, _NOT_SERVED)),
        rats=(0x80, v2x_rules(RatRule)),
        privacy=(ALWAYS, pc5.privacy(v2x_rules(Privacy[ServiceId]))),
        eutra=(ALWAYS, sized(2, _EUTRA)),
        nr=(ALWAYS, sized(2, _NR)),
    )
