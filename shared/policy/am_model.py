"""A rule under `am_policy`: its values, with their JSON forms (TS 29.507 4.2.2.3), and `when`."""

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
from shared.policy.selectors import AnyOf, CommonConditions
from shared.policy.times import Period
from shared.sbi.am_policy import BIT_RATE_UNITS, bits_per_second
from shared.sbi.common import Json, slice_key, to_base64

ANY_DNN = "*"

# Those that need a subscription and nothing beside it (TS 29.507 table 5.6.3.3-1).
_Trigger = Literal[
    "LOC_CH", "ALLOWED_NSSAI_CH", "ACCESS_TYPE_CH", "RAT_TYPE_CH", "TARGET_NSSAI",
    "SLICE_REPLACE_MGMT", "PARTIALLY_ALLOWED_NSSAI_CH", "SNSSAIS_PARTIALLY_REJECTED_CH",
    "REJECTED_SNSSAIS_CH", "PENDING_NSSAI_CH",
]  # fmt: skip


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
    """A service area restriction (TS 29.507 4.2.2.3.1). It replaces the subscribed one."""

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
    """A wireline service area restriction (TS 29.507 B.3.2.2.2). It replaces the subscribed one."""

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
    """An RFSP index (TS 29.507 4.2.2.3.2)."""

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
            clockAccuracyIndex=self.accuracy,
        )
        return present(
            synchronizationState=self.state and [self.state],
            clockQuality=quality,
            parentTimeSource=self.source and [self.source],
        )


class TimeDistribution(Model):
    """5G access stratum time distribution (TS 29.507 4.2.2.3.6)."""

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


def _key(written: Snssai) -> str:
    return slice_key(written.sst, written.sd)


def _in_lower_case(replacements: dict[str, str]) -> dict[str, str]:
    """The case of a DNN does not count (TS 23.003 9.1)."""
    folded = {requested.lower(): selected for requested, selected in replacements.items()}
    if len(folded) < len(replacements):
        raise ValueError("two of these DNNs differ only in letter case")
    return folded


def _selectable(dnn: str) -> str:
    if dnn == ANY_DNN:
        raise ValueError(f"{ANY_DNN} is not a DNN to select")
    return dnn


SliceKey = Annotated[Slice, AfterValidator(_key)]
_Dnn = Annotated[Labels, AfterValidator(_selectable)]


class AmConditions(CommonConditions):
    """Every key must hold. A list holds if one of its items does."""

    slice: AnyOf[SliceKey] = Field((), description="Allowed, wholly or in part.")
    target_slice: AnyOf[SliceKey] = Field((), description="In the Target NSSAI.")
    rejected_slice: AnyOf[SliceKey] = Field((), description="Rejected, wholly or in part.")
    pending_slice: AnyOf[SliceKey] = Field((), description="In the Pending NSSAI.")
    time: AnyOf[Period] = ()


class AmWhen(AmConditions):
    """Every key must hold, and what is under `not` must not."""

    unless: AmConditions | None = Field(None, alias="not")


class SliceValues(Model):
    mbr: Rates | None = Field(None, description="The UE-Slice-MBR.")
    replace_dnns: Annotated[dict[Labels, _Dnn], AfterValidator(_in_lower_case)] | None = Field(
        None, description="The DNN to select, by the one requested. '*' stands for any other."
    )
    alternative: Slice | None = Field(None, description="The slice to use if this is unavailable.")
    unavailable: bool | None = Field(None, description="Have the AMF replace it now.")
    inactivity_timer: Seconds | None = Field(
        None, description="An on-demand slice is deregistered after so long without a session."
    )


class SliceRule(SliceValues):
    """What holds for one slice of the serving network."""

    snssai: Slice

    @property
    def key(self) -> str:
        return _key(self.snssai)

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if self.model_fields_set == {"snssai"}:
            raise ValueError(f"give one of {', '.join(SliceValues.model_fields)}")
        if self.alternative and _key(self.alternative) == self.key:
            raise ValueError("a slice cannot be its own alternative")
        return self


class AmValues(Model):
    service_area: ServiceAreaField | None = None
    wireline_area: WirelineAreaField | None = None
    rfsp: RfspField | None = None
    target_rfsp: RfspIndex | None = Field(None, description="The index for the Target NSSAI.")
    ue_ambr: Rates | None = None
    unsupported_dnn: _Dnn | None = Field(
        None, description="The DNN to select when the requested one is not supported."
    )
    time_distribution: TimeDistribution | None = None
    chf: Chf | None = None
    pcf_for_ue: PcfForUe | None = None


class AmRule(AmValues):
    """Access and mobility policy. Each value comes from the first rule that applies and has it."""

    when: AmWhen = Field(default_factory=AmWhen, description="Without it, it applies to all UEs.")
    slices: OneOrMany[SliceRule] = ()
    watch_areas: OneOrMany[str] = Field((), description="Presence areas to watch in any case.")
    triggers: OneOrMany[Choice[_Trigger]] = Field(
        (), description="Triggers to subscribe to, beyond those that the rules need."
    )

    @model_validator(mode="after")
    def _gives_something(self) -> Self:
        if not self.model_fields_set - {"when"}:
            raise ValueError("this rule gives nothing; add a key such as rfsp or ue_ambr")
        return self
