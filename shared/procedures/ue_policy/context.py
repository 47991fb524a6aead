"""What consumers tell us of a UE, at registration and later (TS 29.525 4.2.2.1, 4.2.3.1)."""

from shared.config import uris
from shared.nas.messages import (
    ManageUePolicyCommandReject,
    ManageUePolicyComplete,
    Message,
    UePolicyProvisioningRequest,
    UeStateIndication,
)
from shared.procedures.association import notify, triggers
from shared.procedures.delivery import backoff, namf, own_sections
from shared.procedures.ue_policy import reselection
from shared.procedures.ue_policy.facts import satellite_backhaul
from shared.procedures.ue_policy.state import Equipment, UeAssociation, UeStep
from shared.sbi import bodies
from shared.sbi.common import ALTERNATES
from shared.sbi.message import Response
from shared.sbi.problem import ProblemError
from shared.sbi.ue_policy import (
    Feature,
    PolicyAssociationRequest,
    PolicyAssociationUpdateRequest,
    Trigger,
)

_LASTING = ("notificationUri", "userLoc", "groupIds", "guami", "servingNfId", "proSeCapab")
_LASTING_WITH = {
    "pc5Capab": Feature.FeatureRenegotiation,
    "sliceN3gNodeSelCap": Feature.SliceAwareANDSP,
    "n3gNodeReSel": Feature.SliceAwareANDSP,
    "satBackhaulCategory": Feature.EnSatBackhaulCategoryChg,
    "a2xCapab": Feature.A2X,
    "confSnssais": Feature.SliceAwareANDSP | Feature.NssaiChange,
    "lboRoamInfo": Feature.VPLMNSpecificURSP,
    "rangSlCapab": Feature.Ranging_SL,
    "accessTypes": Feature.AccessChange,
    "ratTypes": Feature.AccessChange,
}


def message_in_create(request: PolicyAssociationRequest) -> Message | None:
    if request.uePolReq is None:
        return None
    expected = UeStateIndication, UePolicyProvisioningRequest
    return bodies.read_nas(request.uePolReq, "/uePolReq", *expected)


def messages_in_update(update: PolicyAssociationUpdateRequest) -> list[Message]:
    deletes_guidance = "vpsUePolGuidance" in update.model_fields_set
    if all(value is None for _, value in update) and not update.dropped and not deletes_guidance:
        raise ProblemError(400, "ERROR_REQUEST_PARAMETERS", "The update has no attribute.")
    messages = []
    if update.uePolDelResult is not None:
        results = ManageUePolicyComplete, ManageUePolicyCommandReject
        messages.append(bodies.read_nas(update.uePolDelResult, "/uePolDelResult", *results))
    if update.uePolReq is not None:
        messages.append(bodies.read_nas(update.uePolReq, "/uePolReq", UePolicyProvisioningRequest))
    return messages


def on_registration(step: UeStep, pei: str | None, indication: UeStateIndication | None) -> None:
    record = step.record
    same_ue = pei is None or record.equipment.pei in (None, pei)
    if not same_ue:
        record.equipment = Equipment()
    record.equipment.pei = pei or record.equipment.pei
    if indication:
        record.equipment.classmark = indication.classmark[0]
        record.equipment.os_ids = list(indication.os_ids)
    listed = indication.upscs(step.record.own_plmn(step.settings)) if indication else None
    # A create that a V-PCF has given up can come after its successor, with an older list.
    may_be_stale = any(each.over_n24 for each in record.superseded)
    own_sections.on_registration(step, listed, same_ue, may_be_stale)


def notification_uris(step: UeStep, request: PolicyAssociationRequest) -> list[str]:
    return notify.addresses(step, request.notificationUri, request)


def attach_amf(step: UeStep, association: UeAssociation) -> None:
    """The AMF's apiRoot is the configured one, else the NRF's, else the notification URI's."""
    request, root = association.request, step.settings.amf.api_root
    discovery = {}
    if request.guami and not root:
        discovery["guami"] = request.guami.model_dump_json(include={"plmnId", "amfId"})
    elif request.servingNfId and not root:
        discovery["target-nf-instance-id"] = request.servingNfId
    namf.attach(step, root or _notified_origin(association), discovery)


def on_alternate_address(step: UeStep, association: UeAssociation) -> None:
    """An alternate address applies to all later requests, Namf's too (TS 29.525 4.2.4.2)."""
    is_by_origin = not association.over_n24 and not step.settings.amf.api_root
    has_moved = _notified_origin(association) != step.record.delivery.namf.root
    if association is step.record.association and is_by_origin and has_moved:
        attach_amf(step, association)
        backoff.on_reachable(step)


def observed(association: UeAssociation, update: PolicyAssociationUpdateRequest) -> set[str]:
    """The triggers that an update names, and those that its values imply."""
    known = association.request
    implied = {
        Trigger.LOC_CH: update.userLoc
        and update.userLoc.tai != (known.userLoc and known.userLoc.tai),
        Trigger.PRA_CH: update.praStatuses,
        Trigger.PLMN_CH: update.plmnId and update.plmnId.plmn != association.serving_plmn,
        Trigger.CON_STATE_CH: update.connectState not in (None, association.connect_state),
        Trigger.GROUP_ID_LIST_CHG: update.groupIds not in (None, known.groupIds),
        Trigger.UE_CAP_CH: update.proSeCapab not in (None, known.proSeCapab),
        Trigger.SAT_CATEGORY_CHG: update.satBackhaulCategory
        not in (None, satellite_backhaul(association)),
        Trigger.CONF_NSSAI_CH: update.confSnssais not in (None, known.confSnssais),
        Trigger.ACCESS_TYPE_CH: update.accessTypes
        and (update.accessTypes, update.ratTypes) != (known.accessTypes, known.ratTypes),
    }
    return {*_named(update), *(trigger for trigger, met in implied.items() if met)}


def _named(update: PolicyAssociationUpdateRequest) -> set[str]:
    """A change of ranging capability has no trigger. Beside one, UE_CAP_CH is not about ProSe."""
    triggers = set(update.triggers or ())
    return triggers - {Trigger.UE_CAP_CH} if update.rangSlCapab else triggers


def read_immediate_report(step: UeStep, response: Response) -> PolicyAssociationUpdateRequest:
    """A UeRequestedValueRep (TS 29.525 4.2.4.2), as the update that would have said the same."""
    report = notify.immediate_report(step, response, PolicyAssociationUpdateRequest)
    return PolicyAssociationUpdateRequest(
        userLoc=report.userLoc,
        praStatuses=report.praStatuses,
        plmnId=report.plmnId,
        connectState=report.connectState,
        satBackhaulCategory=report.satBackhaulCategory,
        confSnssais=report.confSnssais,
        lboRoamInfo=report.lboRoamInfo,
        accessTypes=report.accessTypes,
        ratTypes=report.ratTypes,
    )


def apply(step: UeStep, association: UeAssociation, update: PolicyAssociationUpdateRequest) -> None:
    step.warn_dropped(update.dropped)
    before = association.request
    association.request = _merged(before, update, association.features)
    if update.plmnId:
        association.serving_plmn = update.plmnId.plmn
    if update.praStatuses:
        triggers.record_presence(association, update.praStatuses)
    if update.connectState:
        association.connect_state = update.connectState
    if update.notificationUri or any(getattr(update, name) for name in ALTERNATES):
        notify.relocate(step, association, notification_uris(step, association.request))
    if association is not step.record.association:
        return
    if Trigger.UE_CAP_CH in _named(update):
        step.record.equipment.asked_for_prose = False
    reselection.on_report(association, update.n3gNodeReSel)
    if update.connectState == "CONNECTED" or (update.n3gNodeReSel and association.reselection):
        backoff.on_reachable(step)
    if not association.over_n24 and _amf(before) != _amf(association.request):
        step.note("amf_relocated")
        attach_amf(step, association)
        backoff.on_reachable(step)


def _merged(
    request: PolicyAssociationRequest, update: PolicyAssociationUpdateRequest, features: int
) -> PolicyAssociationRequest:
    changes: dict[str, object] = {}
    # An array is never sent empty, so its trigger alone says that nothing is left in it.
    if Trigger.GROUP_ID_LIST_CHG in (update.triggers or ()):
        changes["groupIds"] = None
    if Trigger.UE_CAP_CH in _named(update):
        changes["proSeCapab"] = None
    if update.accessTypes and features & Feature.AccessChange:
        changes["ratTypes"] = None  # They were those of the old accesses.
    if update.notificationUri not in (None, request.notificationUri):
        changes |= dict.fromkeys(ALTERNATES)  # They were the old consumer's.
    agreed = (name for name, feature in _LASTING_WITH.items() if features & feature)
    for name in (*_LASTING, *ALTERNATES, *agreed):
        if (value := getattr(update, name)) is not None:
            changes[name] = value or None
    if update.plmnId:
        changes["servingPlmn"] = update.plmnId
    return request.model_copy(update=changes) if changes else request


def _notified_origin(association: UeAssociation) -> str:
    return uris.origin(next(iter(association.notification_uris), ""))


def _amf(request: PolicyAssociationRequest) -> tuple[object, ...]:
    return uris.origin(request.notificationUri), request.guami, request.servingNfId
