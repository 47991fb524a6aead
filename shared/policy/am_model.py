"""The keys of a rule under `am_policy`."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from shared.config.fields import Choice, Model, OneOrMany
from shared.contents.fields import Labels
from shared.contents.routes import Slice, Snssai
from shared.policy.am_values import (
    Chf,
    PcfForUe,
    Rates,
    RfspField,
    RfspIndex,
    Seconds,
    ServiceAreaField,
    TimeDistribution,
    WirelineAreaField,
)
from shared.policy.selectors import AnyOf, CommonConditions
from shared.policy.times import Period
from shared.sbi.am_policy import slice_key

ANY_DNN = "*"

# Those that need a subscription and nothing beside it (TS 29.507 table 5.6.3.3-1).
_Trigger = Literal[
    "LOC_CH", "ALLOWED_NSSAI_CH", "ACCESS_TYPE_CH", "RAT_TYPE_CH", "TARGET_NSSAI",
    "SLICE_REPLACE_MGMT", "PARTIALLY_ALLOWED_NSSAI_CH", "SNSSAIS_PARTIALLY_REJECTED_CH",
    "REJECTED_SNSSAIS_CH", "PENDING_NSSAI_CH",
]  # fmt: skip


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
