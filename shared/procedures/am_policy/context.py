"""What the AMF tells us of a UE after the create (TS 29.507 4.2.3.1, B.3.4.1)."""

from shared.procedures.am_policy import features, flavors
from shared.procedures.am_policy.state import AmAssociation, AmStep
from shared.procedures.association import notify, triggers
from shared.sbi import bodies
from shared.sbi.am_policy import (
    AmRequestedValueRep,
    LocationAndSlices,
    PolicyAssociationRequest,
    PolicyAssociationUpdateRequest,
    Trigger,
    UeContext,
)
from shared.sbi.common import ALTERNATES
from shared.sbi.message import Response
from shared.sbi.problem import ProblemError

MAX_REPLACED_SLICES = 64

_NULLABLE = frozenset({"traceReq", "nwdafDatas"})

# A trigger comes with one of these attributes (TS 29.507 table 5.6.2.4-1).
_REPORTED_WITH: dict[str, tuple[str, ...]] = {
    Trigger.LOC_CH: ("userLoc",),
    Trigger.PRA_CH: ("praStatuses",),
    Trigger.SERV_AREA_CH: ("servAreaRes", "wlServAreaRes"),
    Trigger.RFSP_CH: ("rfsp",),
    Trigger.ALLOWED_NSSAI_CH: ("allowedSnssais", "n3gAllowedSnssais", "mappingSnssais"),
    Trigger.UE_AMBR_CH: ("ueAmbr",),
    Trigger.SMF_SELECT_CH: ("smfSelInfo",),
    Trigger.ACCESS_TYPE_CH: ("accessTypes",),
    Trigger.UE_SLICE_MBR_CH: ("ueSliceMbrs",),
    Trigger.TARGET_NSSAI: ("targetSnssais",),
    Trigger.SLICE_REPLACE_MGMT: ("unavailSnssais", "snssaiReplInfos"),
    Trigger.FEAT_RENEG: ("suppFeat",),
    Trigger.RAT_TYPE_CH: ("ratTypes",),
}
# These cannot be sent empty, so their trigger alone says that nothing is left in them.
_EMPTIED_BY: dict[str, str] = {
    Trigger.PARTIALLY_ALLOWED_NSSAI_CH: "partAllowedNssai",
    Trigger.SNSSAIS_PARTIALLY_REJECTED_CH: "snssaisPartRejected",
    Trigger.REJECTED_SNSSAIS_CH: "rejectedSnssais",
    Trigger.PENDING_NSSAI_CH: "pendingNssai",
    Trigger.NWDAF_DATA_CH: "nwdafDatas",
}
_VALID_WHILE_REPORTED = _EMPTIED_BY | {Trigger.TARGET_NSSAI: "targetSnssais"}
_NSSAI_OF_ACCESS = {
    "3GPP_ACCESS": ("allowedSnssais", "partAllowedNssai"),
    "NON_3GPP_ACCESS": ("n3gAllowedSnssais",),
}


def notification_uris(
    step: AmStep, association_id: str, request: PolicyAssociationRequest
) -> list[str]:
    uri = flavors.notification_uri(step.settings, request.notificationUri, association_id)
    return notify.addresses(step, uri, request)


def require_complete(update: PolicyAssociationUpdateRequest) -> None:
    is_empty = all(value is None for _, value in update) and not update.dropped
    if is_empty and not _NULLABLE & update.model_fields_set:
        raise ProblemError(400, "ERROR_REQUEST_PARAMETERS", "The update has no attribute.")
    missing = {
        f"/{names[0]}": f"must come with {trigger}"
        for trigger, names in _REPORTED_WITH.items()
        if trigger in (update.triggers or ()) and all(getattr(update, n) is None for n in names)
    }
    if missing:
        raise bodies.invalid("ERROR_REQUEST_PARAMETERS", missing)


def moves(association: AmAssociation, update: PolicyAssociationUpdateRequest) -> bool:
    """Whether the update names another place for notifications."""
    return update.notificationUri not in (None, association.request.notificationUri)


def apply(step: AmStep, association: AmAssociation, update: PolicyAssociationUpdateRequest) -> None:
    step.warn_dropped(update.dropped)
    changes: dict[str, object] = {
        name: None for trigger, name in _EMPTIED_BY.items() if trigger in (update.triggers or ())
    }
    changes |= dict.fromkeys(_NULLABLE & update.model_fields_set)
    if moves(association, update):
        step.note("am_amf_relocated", association=association.id)
        changes |= dict.fromkeys(ALTERNATES)  # They were the old AMF's.
    changes |= _given(update, "notificationUri", *UeContext.model_fields)
    _take(association, update, changes)
    _take_replacements(association, update)
    if update.notificationUri or _given(update, *ALTERNATES):
        uris = notification_uris(step, association.id, association.request)
        notify.relocate(step, association, uris)


def on_renegotiation(association: AmAssociation, supp_feat: str) -> None:
    """Forget the values that the new AMF cannot report on, or they would apply for ever."""
    barred = features.barred(association.features)
    stale = (name for trigger, name in _VALID_WHILE_REPORTED.items() if trigger in barred)
    changes = dict.fromkeys(stale) | {"suppFeat": supp_feat}
    association.request = association.request.model_copy(update=changes)


def apply_immediate_report(step: AmStep, association: AmAssociation, response: Response) -> None:
    """Take the AmRequestedValueRep that answers our notification (TS 29.507 4.2.4.2)."""
    report = notify.immediate_report(step, response, AmRequestedValueRep)
    _take(association, report, _given(report, *LocationAndSlices.model_fields))


def _given(report: AmRequestedValueRep, *names: str) -> dict[str, object]:
    return {name: value for name in names if (value := getattr(report, name)) is not None}


def _take(
    association: AmAssociation, report: AmRequestedValueRep, changes: dict[str, object]
) -> None:
    outdated = ["ratType"] if report.ratTypes else []
    if report.accessTypes:
        outdated += ["accessType", "ratType", "ratTypes"]
        for access, names in _NSSAI_OF_ACCESS.items():
            outdated += () if access in report.accessTypes else names
    association.request = association.request.model_copy(update=dict.fromkeys(outdated) | changes)
    triggers.record_presence(association, report.praStatuses or {})


def _take_replacements(association: AmAssociation, update: PolicyAssociationUpdateRequest) -> None:
    """Item 20 of TS 29.507 4.2.3.1. A slice that has lost its alternative is available again."""
    reported = (each.key for each in update.unavailSnssais or ())
    unavailable = dict.fromkeys([*association.unavailable, *reported])
    for info in update.snssaiReplInfos or ():
        if info.altSnssai and info.status != "AVAILABLE":
            association.alternatives[info.snssai.key] = info.altSnssai.key
        elif info.status != "UNAVAILABLE":
            association.alternatives.pop(info.snssai.key, None)
            unavailable.pop(info.snssai.key, None)
    association.unavailable = list(unavailable)[-MAX_REPLACED_SLICES:]
    association.alternatives = dict(list(association.alternatives.items())[-MAX_REPLACED_SLICES:])
