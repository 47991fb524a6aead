"""The values that an AM rule can give, and their JSON forms (TS 29.507 4.2.2.3, TS 29.571)."""

import re
from decimal import Decimal
from typing import Annotated, Any, Literal, Self
from uuid import UUID

from pydantic import AfterValidator, Field, WithJsonSchema, model_validator

from shared.config import uris
from shared.config.causes import describe
from shared.config.fields import Choice, Duration, Hex, Int, Model, OneOrMany
from shared.contents.fields import Labels, ShortForm, Tac, Uint16, Written, hex_digits
from shared.contents.routes import Slice, Snssai
from shared.sbi.am_policy import BIT_RATE_UNITS, bits_per_second
from shared.sbi.common import Json, to_base64


def _bit_rate(text: str) -> str:
    """A capital B would mean octets, so it is not read as bits."""
    written = re.fullmatch(r"([0-9]{1,15}(?:\.[0-9]{1,12})?)\s*([kKmMgGtT]?)(?:bps|bit/s)", text)
    if not written:
        units = ", ".join(BIT_RATE_UNITS)
        raise ValueError(f"expected a rate such as 50 Mbps, in {units}; found {describe(text)}")
    return f"{Decimal(written[1]):f} {written[2].upper()}bps"


def _uri(text: str) -> str:
    if not uris.origin(text):
        raise ValueError(f"expected a URL such as http://127.0.0.1:8080, found {describe(text)}")
    return text


def _whole_seconds(seconds: float) -> float:
    if not seconds.is_integer():
        raise ValueError("must be a whole number of seconds")
    return seconds


def _unlimited(word: str) -> Json:
    if word.lower() != "unlimited":
        raise ValueError(f"expected unlimited, or allowed or not_allowed; found {describe(word)}")
    return {"not_allowed": []}


def present(**attributes: Any) -> Json:
    return {name: value for name, value in attributes.items() if value not in (None, {})}


def snssai(written: Snssai) -> Json:
    """The SD FFFFFF stands for none (TS 23.003 28.4.2)."""
    return present(sst=written.sst, sd=None if written.sd == "ffffff" else written.sd)


BitRate = Annotated[str, Written(_bit_rate)]
Uri = Annotated[str, Written(_uri)]
Seconds = Annotated[Duration, AfterValidator(_whole_seconds)]
RfspIndex = Annotated[Int, Field(ge=1, le=256)]
_HfcNode = Annotated[
    str, Field(min_length=1, max_length=6), WithJsonSchema({"type": ["string", "number"]})
]


def _restriction(is_allowed: bool, areas: list[Json]) -> Json:
    kind = "ALLOWED_AREAS" if is_allowed else "NOT_ALLOWED_AREAS"
    return {"restrictionType": kind, "areas": areas}


class ServiceArea(Model):
    """A service area restriction (4.2.2.3.1). It replaces the subscribed one."""

    allowed: OneOrMany[Tac] | None = Field(None, description="Service is given only in these.")
    not_allowed: OneOrMany[Tac] | None = Field(None, description="No service is given in these.")
    max_tas: Int | None = Field(None, ge=1, description="The most tracking areas with service.")

    @model_validator(mode="after")
    def _is_one_of_the_forms(self) -> Self:
        if self.allowed is not None and self.not_allowed is not None:
            raise ValueError("give allowed or not_allowed, not both")
        if not self.model_fields_set:
            raise ValueError("give allowed, not_allowed or max_tas, or write unlimited")
        if self.max_tas and () in (self.allowed, self.not_allowed):
            raise ValueError("max_tas cannot go with an empty list (TS 29.507 4.2.2.3.1)")
        return self

    def wire(self) -> Json:
        if self.allowed is None and self.not_allowed is None:
            return {"maxNumOfTAs": self.max_tas}
        tacs, is_allowed = self.allowed or self.not_allowed, self.allowed is not None
        limit = "maxNumOfTAs" if is_allowed else "maxNumOfTAsForNotAllowedAreas"
        areas = [{"tacs": list(dict.fromkeys(tacs))}] if tacs else []
        return _restriction(is_allowed, areas) | present(**{limit: self.max_tas})


class Lines(Model):
    """Broadband lines, or nodes of a cable network."""

    line_ids: OneOrMany[Annotated[Hex, Field(min_length=1)]] = Field(
        (), description="Global line identifiers, in hex."
    )
    hfc_nodes: OneOrMany[_HfcNode] = Field((), description="HFC node identifiers.")

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        if bool(self.line_ids) == bool(self.hfc_nodes):
            raise ValueError("give either line_ids or hfc_nodes")
        return self

    def wire(self) -> Json:
        if self.line_ids:
            return {"globalLineIds": list(map(to_base64, self.line_ids))}
        return {"hfcNIds": list(self.hfc_nodes)}


class WirelineArea(Model):
    """A wireline service area restriction (B.3.2.2.2). It replaces the subscribed one."""

    allowed: OneOrMany[Lines] | None = Field(None, description="Service is given only on these.")
    not_allowed: OneOrMany[Lines] | None = Field(None, description="No service is given on these.")

    @model_validator(mode="after")
    def _is_one_of_the_forms(self) -> Self:
        if (self.allowed is None) == (self.not_allowed is None):
            raise ValueError("give either allowed or not_allowed, or write unlimited")
        return self

    def wire(self) -> Json:
        areas = [each.wire() for each in self.allowed or self.not_allowed or ()]
        return _restriction(self.allowed is not None, areas)


class Rfsp(Model):
    """An RFSP index (4.2.2.3.2)."""

    index: RfspIndex
    validity: Seconds | None = Field(
        None, description="Only for an index that prefers E-UTRAN: how long the MME keeps it."
    )


ServiceAreaField = Annotated[ServiceArea, ShortForm(_unlimited)]
WirelineAreaField = Annotated[WirelineArea, ShortForm(_unlimited)]
RfspField = Annotated[Rfsp, ShortForm(lambda index: {"index": index})]


class Rates(Model):
    """For each direction a value, or a cap on the subscribed one. With neither, that stands."""

    uplink: BitRate | None = None
    downlink: BitRate | None = None
    max_uplink: BitRate | None = None
    max_downlink: BitRate | None = None

    @model_validator(mode="after")
    def _has_a_value_or_a_cap(self) -> Self:
        for direction in ("uplink", "downlink"):
            if {direction, f"max_{direction}"} <= self.model_fields_set:
                raise ValueError(f"give {direction} or max_{direction}, not both")
        if not self.model_fields_set:
            raise ValueError("give uplink, downlink, max_uplink or max_downlink")
        return self

    def authorise(self, uplink: str, downlink: str) -> Json:
        """The Ambr or SliceMbr for these subscribed rates."""
        return {
            "uplink": self.uplink or _capped(uplink, self.max_uplink),
            "downlink": self.downlink or _capped(downlink, self.max_downlink),
        }


def _capped(rate: str, cap: str | None) -> str:
    return min(rate, cap, key=bits_per_second) if cap else rate


class ClockCriteria(Model):
    """What makes the network's clock acceptable."""

    state: Choice[Literal["LOCKED", "HOLDOVER", "FREERUN"]] | None = None
    source: Choice[Literal[
        "SYNC_E", "PTP", "GNSS", "ATOMIC_CLOCK", "TERRESTRIAL_RADIO", "SERIAL_TIME_CODE", "NTP",
        "HAND_SET", "OTHER",
    ]] | None = None  # fmt: skip
    traceable_to_gnss: bool | None = None
    traceable_to_utc: bool | None = None
    frequency_stability: Uint16 | None = None
    accuracy: Annotated[str, hex_digits(2)] | None = Field(None, description="2 hex digits.")

    def wire(self) -> Json:
        quality = present(
            traceabilityToGnss=self.traceable_to_gnss,
            traceabilityToUtc=self.traceable_to_utc,
            frequencyStability=self.frequency_stability,
            clockAccuracy=self.accuracy,
        )
        return present(
            synchronizationState=self.state, clockQuality=quality, parentTimeSource=self.source
        )


class TimeDistribution(Model):
    """5G access stratum time distribution (4.2.2.3.6)."""

    enabled: bool = True
    error_budget_ns: Int | None = Field(None, ge=0, description="The Uu error budget.")
    clock_quality: Choice[Literal["CLOCK_QUALITY_METRICS", "ACCEPT_INDICATION"]] | None = Field(
        None, description="What the UE is told of the clock."
    )
    accept: ClockCriteria | None = Field(None, description="Goes with ACCEPT_INDICATION.")

    @model_validator(mode="after")
    def _has_criteria_to_accept_by(self) -> Self:
        if (self.clock_quality == "ACCEPT_INDICATION") != bool(self.accept and self.accept.wire()):
            raise ValueError("clock_quality: ACCEPT_INDICATION and accept need each other")
        return self

    def wire(self, *, with_clock_quality: bool) -> Json:
        quality = present(
            clkQltDetLvl=self.clock_quality, clkQltAcptCri=self.accept and self.accept.wire()
        )
        basic = present(asTimeDistInd=self.enabled, uuErrorBudget=self.error_budget_ns)
        return basic | quality if with_clock_quality else basic


class ChfAddress(Model):
    """One charging function."""

    uri: Uri
    instance_id: UUID | None = None
    set_id: Labels | None = None


_ChfAddressField = Annotated[ChfAddress, ShortForm(lambda uri: {"uri": uri})]


class Chf(Model):
    """The charging function that the AMF should use."""

    primary: _ChfAddressField
    secondary: _ChfAddressField | None = None

    def wire(self) -> Json:
        """ChargingInformation of TS 29.512."""
        return {
            f"{rank}Chf{name}": str(value)
            for rank, chf in self
            if chf
            for name, value in present(
                Address=chf.uri, InstanceId=chf.instance_id, SetId=chf.set_id
            ).items()
        }


class Session(Model):
    """The PDU sessions of one slice and DNN."""

    snssai: Slice
    dnn: Labels


class PcfForUe(Model):
    """Where the PCFs of PDU sessions should report their start and end."""

    callback_uri: Uri
    binding: str | None = Field(None, description="A value of the 3gpp-Sbi-Binding header.")
    sessions: OneOrMany[Session] = Field(min_length=1)

    def wire(self) -> Json:
        return {
            "pcfUeInfo": present(callbackUri=self.callback_uri, bindingInfo=self.binding),
            "matchPdus": [{"snssai": snssai(s.snssai), "dnn": s.dnn} for s in self.sessions],
        }
