"""Which features are agreed, and what each lets us provide (TS 29.507 5.6 and 5.8)."""

from functools import lru_cache

from shared.config.settings import Settings
from shared.sbi.am_policy import Feature, Trigger

_PREREQUISITES = {
    Feature.NetTimeSyncStatus: Feature.AccessStratumTime,
    Feature.NetSliceUsageCtrl: Feature.SliceSupport | Feature.DNNReplacementControl,
}

# An attribute or a trigger needs one of these features. The others need none.
_APPLICABILITY: dict[str, int] = {
    "wlServAreaRes": Feature.WirelineWirelessConvergence,
    "rfspValTime": Feature.RFSPValidityTime,
    "targetRfsp": Feature.TargetNSSAI,
    "smfSelInfo": Feature.DNNReplacementControl,
    "ueAmbr": Feature.UE_AMBR_Authorization,
    "ueSliceMbrs": Feature.UE_Slice_MBR_Authorization,
    "pcfUeInfo": Feature.AMInfluence,
    "matchPdus": Feature.AMInfluence,
    "asTimeDisParam": Feature.AccessStratumTime,
    "clkQltDetLvl": Feature.NetTimeSyncStatus,
    "clkQltAcptCri": Feature.NetTimeSyncStatus,
    "snssaiReplInfos": Feature.NetSliceRepl,
    "sliceUsgCtrlInfoSets": Feature.NetSliceUsageCtrl,
    "chfInfo": Feature.SLAMUP,
    Trigger.ALLOWED_NSSAI_CH: (
        Feature.SliceSupport | Feature.DNNReplacementControl | Feature.NetSliceRepl
    ),
    Trigger.SMF_SELECT_CH: Feature.DNNReplacementControl,
    Trigger.ACCESS_TYPE_CH: Feature.MultipleAccessTypes,
    Trigger.TARGET_NSSAI: Feature.TargetNSSAI,
    Trigger.SLICE_REPLACE_MGMT: Feature.NetSliceRepl,
    Trigger.PARTIALLY_ALLOWED_NSSAI_CH: Feature.PartNetSliceSupport | Feature.NetSliceRepl,
    Trigger.SNSSAIS_PARTIALLY_REJECTED_CH: Feature.PartNetSliceSupport,
    Trigger.REJECTED_SNSSAIS_CH: Feature.PartNetSliceSupport,
    Trigger.PENDING_NSSAI_CH: Feature.PartNetSliceSupport,
    Trigger.RAT_TYPE_CH: Feature.RatTypeChange,
}


def agree(settings: Settings, supp_feat: str) -> int:
    features = int(supp_feat or "0", 16) & int(settings.AM_FEATURES)  # TS 29.500 6.6.2
    for feature, one_of in _PREREQUISITES.items():
        if not features & one_of:
            features &= ~feature
    return features


@lru_cache(maxsize=256)
def barred(features: int) -> frozenset[str]:
    """The attributes and triggers that an AMF with these features must not be given."""
    return frozenset(name for name, one_of in _APPLICABILITY.items() if not features & one_of)
