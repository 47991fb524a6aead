"""Npcf_UEPolicyControl (TS 29.525 5.6 and 5.8)."""

from enum import IntEnum, StrEnum
from functools import lru_cache
from typing import Annotated

from pydantic import Field

from shared.sbi.common import (
    ALTERNATES,
    AccessType,
    ApiModel,
    Bytes,
    Cause,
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
from shared.sbi.namf import N2InfoContent

SERVICE = "npcf-ue-policy-control"
POLICIES = f"/{SERVICE}/v1/policies"


class Feature(IntEnum):
    """TS 29.525 table 5.8-1. Feature n is bit n-1 (TS 29.571 5.2.2)."""

    PendingTransaction = 0x1
    PlmnChange = 0x2
    ConnectivityStateChange = 0x4
    V2X = 0x8
    GroupIdListChange = 0x10
    ImmediateReport = 0x20
    ErrorResponse = 0x40
    ES3XX = 0x80
    ProSe = 0x100
    FeatureRenegotiation = 0x200
    SliceAwareANDSP = 0x400
    EpsUrsp = 0x800
    EnSatBackhaulCategoryChg = 0x1000
    UECapabilityIndication = 0x2000
    A2X = 0x4000
    NssaiChange = 0x8000
    ProSe_Ph2 = 0x10000
    PresenceInfo = 0x20000
    URSPEnforcement = 0x40000
    VPLMNSpecificURSP = 0x80000
    Ranging_SL = 0x100000
    AccessChange = 0x200000
    EnErrorHandling = 0x400000
    SLAMUP = 0x800000
    EnhEstRoaming = 0x1000000


RELEASE_17 = 0x1FF  # Features 1 to 9.
# What both PCFs advertise. EpsUrsp is added by the configuration.
SUPPORTED = (
    RELEASE_17
    | Feature.FeatureRenegotiation
    | Feature.SliceAwareANDSP
    | Feature.EnSatBackhaulCategoryChg
    | Feature.UECapabilityIndication
    | Feature.A2X
    | Feature.NssaiChange
    | Feature.ProSe_Ph2
    | Feature.PresenceInfo
    | Feature.VPLMNSpecificURSP
    | Feature.Ranging_SL
    | Feature.AccessChange
    | Feature.EnErrorHandling
    | Feature.EnhEstRoaming
)
# A feature that is of no use without another.
_REQUIRES = {Feature.ProSe_Ph2: Feature.ProSe, Feature.VPLMNSpecificURSP: Feature.NssaiChange}

PC5_FEATURES = Feature.V2X | Feature.ProSe | Feature.A2X | Feature.Ranging_SL


def negotiate(supp_feat: str, ours: int) -> int:
    """The features that both sides have (TS 29.500 6.6.2)."""
    common = int(supp_feat or "0", 16) & int(ours)
    return common & ~sum(feature for feature, other in _REQUIRES.items() if not common & other)


class Trigger(StrEnum):
    """RequestTrigger (TS 29.525 4.2.3.2). The enumeration is open, so models hold plain strings."""

    LOC_CH = "LOC_CH"
    PRA_CH = "PRA_CH"
    UE_POLICY = "UE_POLICY"
    PLMN_CH = "PLMN_CH"
    CON_STATE_CH = "CON_STATE_CH"
    GROUP_ID_LIST_CHG = "GROUP_ID_LIST_CHG"
    UE_CAP_CH = "UE_CAP_CH"
    SAT_CATEGORY_CHG = "SAT_CATEGORY_CHG"
    NON_3GPP_NODE_RESELECTION = "NON_3GPP_NODE_RESELECTION"
    CONF_NSSAI_CH = "CONF_NSSAI_CH"
    LBO_INFO_CH = "LBO_INFO_CH"
    FEAT_RENEG = "FEAT_RENEG"
    URSP_ENF_INFO = "URSP_ENF_INFO"
    ACCESS_TYPE_CH = "ACCESS_TYPE_CH"


_SUBSCRIBED_WITH = {
    Trigger.PLMN_CH: Feature.PlmnChange,
    Trigger.CON_STATE_CH: Feature.ConnectivityStateChange,
    Trigger.SAT_CATEGORY_CHG: Feature.EnSatBackhaulCategoryChg,
    Trigger.CONF_NSSAI_CH: Feature.NssaiChange,
    Trigger.LBO_INFO_CH: Feature.VPLMNSpecificURSP,
    Trigger.ACCESS_TYPE_CH: Feature.AccessChange,
}
# Only an AMF reports these, so they never cross N24 (TS 29.525 4.2.3.2).
AMF_TRIGGERS = frozenset({Trigger.CONF_NSSAI_CH, Trigger.LBO_INFO_CH})


@lru_cache(maxsize=256)  # Every step asks.
def subscribable(features: int) -> frozenset[str]:
    """The triggers that a producer may provision, given the agreed features (TS 29.525 4.2.3.3)."""
    agreed = (trigger for trigger, feature in _SUBSCRIBED_WITH.items() if features & feature)
    return frozenset({Trigger.LOC_CH, Trigger.PRA_CH, *agreed})


# The attributes that hold N2 PC5 policy, by N2InformationClass (TS 29.518).
N2_PC5_ATTRIBUTES = {
    "V2X": "n2Pc5Pol",
    "PROSE": "n2Pc5ProSePol",
    "A2X": "n2Pc5PolA2x",
    "RSPP": "n2Pc5RsppPol",
}
N2_PC5_FEATURES = {
    "V2X": Feature.V2X,
    "PROSE": Feature.ProSe,
    "A2X": Feature.A2X,
    "RSPP": Feature.Ranging_SL,
}

NON_SATELLITE = "NON_SATELLITE"  # The backhaul, unless the consumer names another.


class ConfiguredSnssai(ApiModel):
    """TS 29.531."""

    configuredSnssai: Snssai
    mappedHomeSnssai: Snssai | None = None


class LboRoamingInformation(ApiModel):
    dnn: str
    snssai: Snssai
    lboRoamAllowed: bool = False


class UePolicyParameters(ApiModel):
    urspGuidance: list[Json] | None = None  # UrspRuleRequest (TS 29.522).
    deliveryEvents: list[str] | None = None


class UePolicyNotification(ApiModel):
    eventNotifs: list[Json]  # PcEventNotification (TS 29.523).


class UeContext(ApiModel):
    """What a create and an update may both say."""

    # No attribute of Release 18 fails a request: its feature may not even have been agreed.
    DISPENSABLE = frozenset(
        {
            *(*ALTERNATES, "userLoc", "accessTypes", "ratTypes", "a2xCapab", "rangSlCapab"),
            *("confSnssais", "n3gNodeReSel", "sliceN3gNodeSelCap", "satBackhaulCategory"),
            *("lboRoamInfo", "vpsUePolGuidance"),
        }
    )

    altNotifIpv4Addrs: list[Ipv4Addr] | None = None
    altNotifIpv6Addrs: list[Ipv6Addr] | None = None
    altNotifFqdns: list[Fqdn] | None = None
    userLoc: UserLocation | None = None
    groupIds: list[str] | None = None
    uePolReq: Bytes | None = None
    guami: Guami | None = None
    servingNfId: str | None = None
    proSeCapab: list[str] | None = None
    pc5Capab: str | None = None
    a2xCapab: list[str] | None = None
    rangSlCapab: list[str] | None = None
    accessTypes: list[AccessType] | None = None
    ratTypes: list[str] | None = None
    satBackhaulCategory: str | None = None
    confSnssais: list[ConfiguredSnssai] | None = None
    n3gNodeReSel: str | None = None
    sliceN3gNodeSelCap: str | None = None
    lboRoamInfo: list[LboRoamingInformation] | None = None
    vpsUePolGuidance: dict[str, UePolicyParameters | None] | None = None


class PolicyAssociationRequest(UeContext):
    DISPENSABLE = UeContext.DISPENSABLE | {"pei", "hPcfId", "hPcfUri", "hPcfSetId"}

    notificationUri: Uri
    supi: Supi
    suppFeat: SupportedFeatures
    accessType: AccessType | None = None
    pei: str | None = None
    servingPlmn: PlmnIdNid | None = None
    ratType: str | None = None
    hPcfId: str | None = None
    hPcfUri: Uri | None = None
    hPcfSetId: str | None = None


class UePolicyTransferFailureNotification(ApiModel):
    cause: Cause
    ptis: Annotated[list[Uinteger], Field(min_length=1)]
    retryAfter: Uinteger | None = None


class PolicyAssociationUpdateRequest(UeContext):
    DISPENSABLE = UeContext.DISPENSABLE | {"pc5Capab", "suppFeat"}

    notificationUri: Uri | None = None
    triggers: list[str] | None = None
    praStatuses: dict[str, Json] | None = None
    uePolDelResult: Bytes | None = None
    uePolTransFailNotif: UePolicyTransferFailureNotification | None = None
    plmnId: PlmnIdNid | None = None
    connectState: str | None = None
    suppFeat: SupportedFeatures | None = None


class Provisioned(ApiModel):
    """What a PolicyAssociation and a PolicyUpdate may both provide. Null means remove."""

    DISPENSABLE = frozenset(
        {*N2_PC5_ATTRIBUTES.values(), "andspDelInd", "pduSessions", "delivReport"}
    )

    uePolicy: Bytes | None = None
    n2Pc5Pol: N2InfoContent | None = None
    n2Pc5ProSePol: N2InfoContent | None = None
    n2Pc5PolA2x: N2InfoContent | None = None
    n2Pc5RsppPol: N2InfoContent | None = None
    triggers: list[str] | None = None
    pras: dict[str, Json | None] | None = None
    andspDelInd: str | None = None
    pduSessions: list[Json] | None = None  # PduSessionInfo (TS 29.571).


class PolicyAssociation(Provisioned):
    suppFeat: SupportedFeatures
    andspInd: bool | None = None


class PolicyUpdate(Provisioned):
    resourceUri: Uri
    delivReport: dict[str, UePolicyNotification] | None = None


class TerminationNotification(ApiModel):
    resourceUri: Uri
    cause: Cause
