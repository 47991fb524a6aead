"""Npcf_AMPolicyControl (TS 29.507 5.6 and 5.8)."""

from decimal import Decimal
from enum import IntEnum, StrEnum
from typing import Annotated, Self, TypeVar

from pydantic import BeforeValidator, Field, model_validator

from shared.sbi.common import (
    ALTERNATES,
    AccessType,
    ApiModel,
    Bytes,
    Fqdn,
    Guami,
    Ipv4Addr,
    Ipv6Addr,
    Json,
    PlmnIdNid,
    Snssai,
    Supi,
    SupportedFeatures,
    Uinteger,
    Uri,
    UserLocation,
)

T = TypeVar("T")

SERVICE = "npcf-am-policy-control"
POLICIES = f"/{SERVICE}/v1/policies"


class Feature(IntEnum):
    """TS 29.507 table 5.8-1. Feature n is bit n-1 (TS 29.571 5.2.2)."""

    SliceSupport = 0x1
    PendingTransaction = 0x2
    UE_AMBR_Authorization = 0x4
    DNNReplacementControl = 0x8
    MultipleAccessTypes = 0x10
    WirelineWirelessConvergence = 0x20
    ImmediateReport = 0x40
    ES3XX = 0x80
    UE_Slice_MBR_Authorization = 0x100
    AMInfluence = 0x200
    EneNA = 0x400
    TargetNSSAI = 0x800
    AccessStratumTime = 0x1000  # 5GAccessStratumTime
    FeatureRenegotiation = 0x2000
    NetSliceRepl = 0x4000
    RFSPValidityTime = 0x8000
    NetTimeSyncStatus = 0x10000
    NetSliceUsageCtrl = 0x20000
    PartNetSliceSupport = 0x40000
    SLAMUP = 0x80000
    RatTypeChange = 0x100000


class Trigger(StrEnum):
    """RequestTrigger (TS 29.507 4.2.3.2). The enumeration is open, so models hold plain strings."""

    LOC_CH = "LOC_CH"
    PRA_CH = "PRA_CH"
    SERV_AREA_CH = "SERV_AREA_CH"
    RFSP_CH = "RFSP_CH"
    ALLOWED_NSSAI_CH = "ALLOWED_NSSAI_CH"
    UE_AMBR_CH = "UE_AMBR_CH"
    SMF_SELECT_CH = "SMF_SELECT_CH"
    ACCESS_TYPE_CH = "ACCESS_TYPE_CH"
    UE_SLICE_MBR_CH = "UE_SLICE_MBR_CH"
    NWDAF_DATA_CH = "NWDAF_DATA_CH"
    TARGET_NSSAI = "TARGET_NSSAI"
    SLICE_REPLACE_MGMT = "SLICE_REPLACE_MGMT"
    FEAT_RENEG = "FEAT_RENEG"
    PARTIALLY_ALLOWED_NSSAI_CH = "PARTIALLY_ALLOWED_NSSAI_CH"
    SNSSAIS_PARTIALLY_REJECTED_CH = "SNSSAIS_PARTIALLY_REJECTED_CH"
    REJECTED_SNSSAIS_CH = "REJECTED_SNSSAIS_CH"
    PENDING_NSSAI_CH = "PENDING_NSSAI_CH"
    RAT_TYPE_CH = "RAT_TYPE_CH"


BIT_RATE_UNITS = {"bps": 1, "Kbps": 10**3, "Mbps": 10**6, "Gbps": 10**9, "Tbps": 10**12}


def bits_per_second(rate: str) -> Decimal:
    number, unit = rate.split(" ")
    return Decimal(number) * BIT_RATE_UNITS[unit]


# What we say back must be valid, so an empty list is taken for an absent one.
Some = Annotated[T | None, BeforeValidator(lambda value: None if value in ([], {}) else value)]
BitRate = Annotated[str, Field(pattern=r"^[0-9]+(\.[0-9]+)? [KMGT]?bps$", max_length=64)]
Tac = Annotated[str, Field(pattern=r"^[A-Fa-f0-9]{4}([A-Fa-f0-9]{2})?$")]
Hex = Annotated[str, Field(pattern=r"^[A-Fa-f0-9]+$")]


class OfSlice(ApiModel):
    """PartiallyAllowedSnssai and SnssaiPartRejected."""

    snssai: Snssai


class SnssaiReplaceInfo(OfSlice):
    status: str | None = None
    altSnssai: Snssai | None = None


class Area(ApiModel):
    tacs: Annotated[list[Tac], Field(min_length=1)] | None = None
    areaCode: str | None = None

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        if (self.tacs is None) == (self.areaCode is None):
            raise ValueError("needs either tacs or areaCode")
        return self


class ServiceAreaRestriction(ApiModel):
    restrictionType: str | None = None
    areas: list[Area] | None = None
    maxNumOfTAs: Uinteger | None = None
    maxNumOfTAsForNotAllowedAreas: Uinteger | None = None

    @model_validator(mode="after")
    def _keeps_the_constraints(self) -> Self:
        """TS 29.507 4.2.2.3.1."""
        kind = self.restrictionType
        if (kind is None) != (self.areas is None):
            raise ValueError("restrictionType and areas need each other")
        if kind == "NOT_ALLOWED_AREAS" and self.maxNumOfTAs is not None:
            raise ValueError(f"maxNumOfTAs cannot go with {kind}")
        if kind == "ALLOWED_AREAS" and self.maxNumOfTAsForNotAllowedAreas is not None:
            raise ValueError(f"maxNumOfTAsForNotAllowedAreas cannot go with {kind}")
        return self


class WirelineArea(ApiModel):
    globalLineIds: Some[list[Bytes]] = None
    hfcNIds: Some[list[Annotated[str, Field(max_length=6)]]] = None


class WirelineServiceAreaRestriction(ApiModel):
    restrictionType: str | None = None
    areas: list[WirelineArea] | None = None

    @model_validator(mode="after")
    def _has_both_or_neither(self) -> Self:
        """TS 29.507 B.3.2.2.2."""
        if (self.restrictionType is None) != (self.areas is None):
            raise ValueError("restrictionType and areas need each other")
        return self


class Ambr(ApiModel):
    """SliceMbr has the same form."""

    uplink: BitRate
    downlink: BitRate


class UeSliceMbr(ApiModel):
    # TS 29.507 table 5.6.2.11-1 has one SliceMbr here, and the OpenAPI file a map of them.
    sliceMbr: Ambr | Annotated[dict[str, Ambr], Field(min_length=1)]
    servingSnssai: Snssai


class SmfSelectionData(ApiModel):
    """As an AMF sends it (TS 29.507 5.6.2.7)."""

    snssai: Snssai
    dnn: Annotated[str, Field(min_length=1, max_length=255)]


class TraceData(ApiModel):
    traceRef: Annotated[str, Field(pattern=r"^[0-9]{5,6}-[A-Fa-f0-9]{6}$")]
    traceDepth: str
    neTypeList: Hex
    eventList: Hex


class NwdafData(ApiModel):
    nwdafInstanceId: str


class LocationAndSlices(ApiModel):
    """Where the UE is, and which slices it has."""

    userLoc: UserLocation | None = None
    accessTypes: Some[list[AccessType]] = None
    ratTypes: Some[list[str]] = None
    allowedSnssais: Some[list[Snssai]] = None
    n3gAllowedSnssais: Some[list[Snssai]] = None
    partAllowedNssai: Some[dict[str, OfSlice]] = None
    snssaisPartRejected: Some[dict[str, OfSlice]] = None
    rejectedSnssais: Some[list[Snssai]] = None
    pendingNssai: Some[list[Snssai]] = None


class AmRequestedValueRep(LocationAndSlices):
    praStatuses: Some[dict[str, Json]] = None


class UeContext(LocationAndSlices):
    """What a create and an update may both say."""

    DISPENSABLE = frozenset({*ALTERNATES, "userLoc", "mappingSnssais", "traceReq", "nwdafDatas"})

    altNotifIpv4Addrs: Some[list[Ipv4Addr]] = None
    altNotifIpv6Addrs: Some[list[Ipv6Addr]] = None
    altNotifFqdns: Some[list[Fqdn]] = None
    guami: Guami | None = None
    servAreaRes: ServiceAreaRestriction | None = None
    wlServAreaRes: WirelineServiceAreaRestriction | None = None
    rfsp: Annotated[int, Field(ge=1, le=256)] | None = None
    ueAmbr: Ambr | None = None
    ueSliceMbrs: Some[list[UeSliceMbr]] = None
    targetSnssais: Some[list[Snssai]] = None
    mappingSnssais: Some[list[Json]] = None
    traceReq: TraceData | None = None
    nwdafDatas: Some[list[NwdafData]] = None


class PolicyAssociationRequest(UeContext):
    notificationUri: Uri
    supi: Supi
    suppFeat: SupportedFeatures
    accessType: AccessType | None = None
    ratType: str | None = None
    servingPlmn: PlmnIdNid | None = None
    groupIds: Some[list[str]] = None


class PolicyAssociationUpdateRequest(UeContext, AmRequestedValueRep):
    notificationUri: Uri | None = None
    triggers: Some[list[str]] = None
    smfSelInfo: SmfSelectionData | None = None
    unavailSnssais: Some[list[Snssai]] = None
    snssaiReplInfos: Some[list[SnssaiReplaceInfo]] = None
    suppFeat: SupportedFeatures | None = None
