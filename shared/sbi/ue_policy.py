"""Npcf_UEPolicyControl (TS 29.525 5.6 and 5.8)."""

from enum import IntEnum, StrEnum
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
    EpsUrsp = 0x800


PC5_FEATURES = Feature.V2X | Feature.ProSe


def negotiate(supp_feat: str, ours: int) -> int:
    """The features that both sides have (TS 29.500 6.6.2)."""
    return int(supp_feat or "0", 16) & int(ours)


class Trigger(StrEnum):
    """RequestTrigger (TS 29.525 4.2.3.2). The enumeration is open, so models hold plain strings."""

    LOC_CH = "LOC_CH"
    PRA_CH = "PRA_CH"
    UE_POLICY = "UE_POLICY"
    PLMN_CH = "PLMN_CH"
    CON_STATE_CH = "CON_STATE_CH"
    GROUP_ID_LIST_CHG = "GROUP_ID_LIST_CHG"
    UE_CAP_CH = "UE_CAP_CH"


def subscribable(features: int) -> set[str]:
    """The triggers that a producer may provision, given the agreed features (TS 29.525 4.2.3.3)."""
    triggers: set[str] = {Trigger.LOC_CH, Trigger.PRA_CH}
    if features & Feature.PlmnChange:
        triggers.add(Trigger.PLMN_CH)
    if features & Feature.ConnectivityStateChange:
        triggers.add(Trigger.CON_STATE_CH)
    return triggers


# The attributes that hold N2 PC5 policy, by N2InformationClass (TS 29.518).
N2_PC5_ATTRIBUTES = {"V2X": "n2Pc5Pol", "PROSE": "n2Pc5ProSePol"}


class UeContext(ApiModel):
    """What a create and an update may both say."""

    DISPENSABLE = frozenset({*ALTERNATES, "userLoc"})

    altNotifIpv4Addrs: list[Ipv4Addr] | None = None
    altNotifIpv6Addrs: list[Ipv6Addr] | None = None
    altNotifFqdns: list[Fqdn] | None = None
    userLoc: UserLocation | None = None
    groupIds: list[str] | None = None
    uePolReq: Bytes | None = None
    guami: Guami | None = None
    servingNfId: str | None = None
    proSeCapab: list[str] | None = None


class PolicyAssociationRequest(UeContext):
    DISPENSABLE = UeContext.DISPENSABLE | {"pei", "hPcfId"}

    notificationUri: Uri
    supi: Supi
    suppFeat: SupportedFeatures
    accessType: AccessType | None = None
    pei: str | None = None
    servingPlmn: PlmnIdNid | None = None
    ratType: str | None = None
    hPcfId: str | None = None
    pc5Capab: str | None = None


class UePolicyTransferFailureNotification(ApiModel):
    cause: Cause
    ptis: Annotated[list[Uinteger], Field(min_length=1)]
    retryAfter: Uinteger | None = None


class PolicyAssociationUpdateRequest(UeContext):
    notificationUri: Uri | None = None
    triggers: list[str] | None = None
    praStatuses: dict[str, Json] | None = None
    uePolDelResult: Bytes | None = None
    uePolTransFailNotif: UePolicyTransferFailureNotification | None = None
    plmnId: PlmnIdNid | None = None
    connectState: str | None = None


class Provisioned(ApiModel):
    """What a PolicyAssociation and a PolicyUpdate may both provide. Null means remove."""

    DISPENSABLE = frozenset(N2_PC5_ATTRIBUTES.values())

    uePolicy: Bytes | None = None
    n2Pc5Pol: N2InfoContent | None = None
    n2Pc5ProSePol: N2InfoContent | None = None
    triggers: list[str] | None = None
    pras: dict[str, Json | None] | None = None


class PolicyAssociation(Provisioned):
    suppFeat: SupportedFeatures


class PolicyUpdate(Provisioned):
    resourceUri: Uri


class TerminationNotification(ApiModel):
    resourceUri: Uri
    cause: Cause
