"""Reading what home provides, and putting it into effect (TS 29.525 4.2.3.3)."""

from collections.abc import Mapping

from shared.nas.messages import ManageUePolicyCommand, Message, UePolicyProvisioningReject
from shared.procedures.association.triggers import is_predefined
from shared.procedures.delivery import own_sections, pc5
from shared.procedures.ue_policy.state import UeAssociation
from shared.sbi import bodies, storable
from shared.sbi.common import Json
from shared.sbi.problem import ProblemError
from shared.sbi.ue_policy import (
    N2_PC5_ATTRIBUTES,
    N2_PC5_FEATURES,
    PolicyUpdate,
    Provisioned,
    Trigger,
)
from shared.step import outbox
from vpcf import guidance, relay, reports, subscriptions
from vpcf.state import MAX_EARLY, Provision, VisitedStep

_REPORTED_UNASKED = (Trigger.UE_POLICY, Trigger.GROUP_ID_LIST_CHG, Trigger.UE_CAP_CH)


def read(body: Provisioned, parts: Mapping[str, bytes]) -> Provision:
    given = body.model_fields_set
    provision = Provision(ue_policy=body.uePolicy, dropped=dict(body.dropped))
    if isinstance(body, PolicyUpdate) and body.delivReport:
        provision.deliv_report = {name: each.eventNotifs for name, each in body.delivReport.items()}
    if "triggers" in given:
        provision.triggers = body.triggers or []
    if "pras" in given and body.pras != {}:
        provision.pras = body.pras or {}
    for information_class, name in N2_PC5_ATTRIBUTES.items():
        if content := getattr(body, name):
            provision.n2_pc5[information_class] = bodies.binary_part(parts, content.ngapData) or b""
    return provision


def message_for_ue(octets: bytes) -> Message:
    return bodies.read_nas(octets, "/uePolicy", ManageUePolicyCommand, UePolicyProvisioningReject)


def apply(step: VisitedStep, association: UeAssociation, provision: Provision) -> set[str]:
    """Return the triggers that home has newly provisioned."""
    step.warn_dropped(provision.dropped)
    new = subscriptions.apply(step.record.home, provision)
    taken = {*step.record.home.wants.triggers, *_REPORTED_UNASKED}
    if refused := sorted(set(provision.triggers or ()) - taken):
        step.warn_dropped({"/triggers": f"unknown, or not agreed: {', '.join(refused)[:200]}"})
    for information_class, octets in provision.n2_pc5.items():
        if octets and association.features & N2_PC5_FEATURES[information_class]:
            pc5.want(step, {information_class: octets}, again=True)
        else:
            reason = "the AMF has not agreed the feature" if octets else "no binary part came"
            step.warn("n2_pc5_policy_dropped", information_class=information_class, reason=reason)
    if provision.ue_policy is not None:
        relay.forget_old_results(step)
        message = message_for_ue(provision.ue_policy)
        if isinstance(message, ManageUePolicyCommand):
            relay.on_command(step, message, provision.ue_policy, association.home_plmn)
        else:
            step.record.roaming.ue_requests.pop(message.pti, None)
            own_sections.queue_reject(step, provision.ue_policy)
    guidance.on_report(step, association, provision.deliv_report)
    return new


def keep_until_created(step: VisitedStep, provision: Provision) -> None:
    """A notification has overtaken home's 201, whose policy must come first (R14)."""
    early = step.record.home.early_provisions
    if provision.ue_policy is not None:
        message_for_ue(provision.ue_policy)  # Refuse a malformed one while we can.
    early.append(provision)
    if len(early) > MAX_EARLY:
        raise ProblemError(429, "NF_CONGESTION_RISK", "Too many notifications precede the 201.")
    relay.require_room(step, len(storable.encode(early)))


def apply_unrefusable(step: VisitedStep, association: UeAssociation, provision: Provision) -> None:
    """Apply what we can no longer refuse: it came in a response, or we have acknowledged it."""
    try:
        report_known(step, association, apply(step, association, provision))
    except ProblemError as error:
        step.warn("home_policy_unusable", reason=error.detail)


def report_known(step: VisitedStep, association: UeAssociation, new: set[str]) -> None:
    """Home subscribes to what the AMF has already told us, and will not tell us again."""
    home = step.record.home
    report: Json = {}
    statuses = {
        pra_id: info
        for pra_id, info in association.presence.items()
        if is_predefined(pra_id) and pra_id in home.wants.pras
    }
    if Trigger.PRA_CH in new and statuses:  # Current state first (TS 29.525 4.2.3.2).
        report = {"triggers": [Trigger.PRA_CH], "praStatuses": statuses}
    is_watched = Trigger.CON_STATE_CH in association.told.triggers
    if Trigger.CON_STATE_CH in new and is_watched and association.connect_state == "CONNECTED":
        report["triggers"] = [*report.get("triggers", ()), Trigger.CON_STATE_CH]
        report["connectState"] = association.connect_state
    for trigger in (Trigger.SAT_CATEGORY_CHG, Trigger.ACCESS_TYPE_CH):
        is_known = trigger in new and trigger in association.told.triggers
        if is_known and (values := subscriptions.current_values(home, association, [trigger])):
            report |= {"triggers": [*report.get("triggers", ()), trigger], **values}
    if report and not outbox.is_full(step):
        reports.update(step, report)
