"""Npcf_UEPolicyControl at the V-PCF: producer for the AMF, and consumer of the H-PCF.

The procedures are in the order of TS 29.525 clause 4.2. docs/relay.md lists the rules R1 to R16.
"""

from shared.nas.codec import encode
from shared.nas.messages import UE_PTIS, DeliveryResult, Message, UePolicyProvisioningRequest
from shared.procedures.association import lifetime, notify, triggers
from shared.procedures.association.state import Subscriptions
from shared.procedures.association.subscriber_policy import subscriber_policy
from shared.procedures.delivery import namf, own_sections, supervision
from shared.procedures.delivery.state import Command
from shared.procedures.udr import nudr_dr
from shared.procedures.ue_policy import (
    associations,
    context,
    eps_ursp,
    operations,
    reselection,
    view,
)
from shared.procedures.ue_policy.facts import facts
from shared.procedures.ue_policy.operations import Plan, Report, UePolicyControl
from shared.procedures.ue_policy.state import HeldDeleteInEps, UeAssociation
from shared.sbi import bodies
from shared.sbi.common import WIRELINE_RAT_TYPES, Json
from shared.sbi.message import Response
from shared.sbi.namf import N1N2MsgTxfrFailureNotification
from shared.sbi.problem import ProblemError, read_refusal
from shared.sbi.ue_policy import (
    PC5_FEATURES,
    Feature,
    PolicyAssociationRequest,
    PolicyAssociationUpdateRequest,
    subscribable,
)
from shared.step import outbox
from shared.step.record import Outgoing
from vpcf import (
    attributes,
    guidance,
    n24,
    provisions,
    relay,
    reports,
    subscriptions,
    udr,
    ue_requests,
)
from vpcf.state import (
    CreateOutcome,
    HeldCreate,
    HeldDelete,
    HeldTermination,
    HeldUpdate,
    HeldUpdateNotify,
    NewTriggers,
    Provision,
    RelayState,
    VisitedHeld,
    VisitedRecord,
    VisitedStep,
)

# Create (TS 29.525 4.2.2.1)


def create(step: VisitedStep, request: PolicyAssociationRequest) -> None:
    """Ask home before we answer the AMF, but wait only for so long (R15)."""
    if not step.admits(step.settings.plmn):
        raise ProblemError(403, None, "Only this network's AMFs can create an association.")
    home = step.settings.home_of(request.supi)
    if not home:
        raise ProblemError(400, "USER_UNKNOWN", "The SUPI is of no roaming partner.")
    if request.ratType in WIRELINE_RAT_TYPES:
        detail = "There is no roaming over wireline access (TS 29.525 B.2.1.2)."
        raise ProblemError(400, "ERROR_REQUEST_PARAMETERS", detail)
    message = operations.accept_create(step, request)
    if step.record.association:
        _stop_delivering(step)
    serving = attributes.serving_plmn(request, home, step.settings)
    association = operations.add_association(step, request, message, home=home, serving=serving)
    context.attach_amf(step, association)
    reselection.on_report(association, request.n3gNodeReSel)
    if isinstance(message, UePolicyProvisioningRequest):
        if association.features & PC5_FEATURES and message.pti in UE_PTIS:
            ue_requests.expect_answer(step, message.pti)  # It goes home in the create.
        else:
            _on_ue_message(step, association, message)
    n24.create_if_due(step, association)
    step.hold(HeldCreate(association.id, step.record.home.creating))


def _answer_create(step: VisitedStep, held: HeldCreate) -> Response:
    if held.context.user_unknown:
        return ProblemError(400, "USER_UNKNOWN", "The home network has no such user.").response()
    if association := associations.find(step, held.association):
        return operations.created(step, association, _provide(step, association.id))
    return operations.replaced()


def _on_user_unknown(step: VisitedStep, association: UeAssociation) -> None:
    """Home has refused our create. The AMF hears of it in our answer, or else by a termination."""
    if association.announced:
        lifetime.terminate(step, association, "UE_SUBSCRIPTION")
        return
    for held in step.record.held:
        if isinstance(held, HeldCreate) and held.association == association.id:
            held.context = CreateOutcome(user_unknown=True)
    _end(step, association)


# UE policy delivery (TS 29.525 4.2.2.2.1.0)


def _plan(step: VisitedStep, association: UeAssociation) -> Plan:
    """The visited network's own sections: those of the policy file, and those of the UDR."""
    ue, andsp_ind = facts(step, association), step.record.home.andsp_ind
    if andsp_ind is False or (andsp_ind and ue.andsp is None):  # TS 29.525 4.2.2.2.2
        ue = ue._replace(andsp=andsp_ind)
    decision = step.policy.decide(ue, subscriber_policy(step))
    decision = udr.extend(step, association, ue, decision)
    return operations.plan(step, association, guidance.with_triggers(step, association, decision))


def _deliver(step: VisitedStep, association: UeAssociation, plan: Plan) -> None:
    has_command = relay.has_unsent(step) or own_sections.is_ready(step, plan.changes)
    ue_may_ask = bool(association.features & PC5_FEATURES)
    if namf.prepare_transfer(step, has_command=has_command, ue_may_ask=ue_may_ask):
        if command := _next_command(step, association, plan):
            namf.transfer_command(step, command)
        else:
            namf.transfer_n2_pc5(step)


def _next_command(step: VisitedStep, association: UeAssociation, plan: Plan) -> Command | None:
    """Home's sections go first (R1, R3). Ours are combined with them (R2), or go alone."""
    command = relay.next_command(step)
    if not command:
        return own_sections.next_command(step, plan.changes)
    partner = step.settings.partner(association.home_plmn)
    if partner and partner.combine:
        relay.combine(step, command, plan.changes)
    return command


def n1_message_notify(step: VisitedStep, callback_id: str, message: Message) -> None:
    """The AMF passes on a message of the UE (TS 29.518 5.2.2.3.5)."""
    association = associations.called_back(step, callback_id)
    lifetime.touch(step, association)
    _on_ue_message(step, association, message)
    step.reply(Response(204))


def _on_ue_message(step: VisitedStep, association: UeAssociation, message: Message) -> None:
    if isinstance(message, DeliveryResult):
        if command := supervision.close_answered(step, message):  # Else it is dropped (R11).
            own_sections.on_result(step, command, message)
            relay.on_result(step, command, message, association.home_plmn)  # R6, R7
    elif request := operations.provisioning_request(step, message):
        ue_requests.forward(step, association, encode(request))  # R13


def transfer_failure_notify(
    step: VisitedStep, callback_id: str, transfer: int, body: N1N2MsgTxfrFailureNotification
) -> None:
    """The AMF has paged the UE in vain (TS 29.518 5.2.2.3.2)."""
    associations.called_back(step, callback_id)
    if undelivered := operations.on_failure_notification(step, transfer, body):
        relay.on_failure(step, *undelivered)  # R8
    step.reply(Response(204))


# Update (TS 29.525 4.2.3)


def update(step: VisitedStep, association_id: str, body: PolicyAssociationUpdateRequest) -> None:
    """If home has subscribed to what the AMF reports, our answer waits for home's."""
    association = associations.require(step, association_id)
    messages = context.messages_in_update(body)
    offered = attributes.offered_features(association)
    report = operations.apply_update(step, association, body)
    awaited = None
    if association is step.record.association:
        n24.renew_if_features_changed(step, association, offered)
        for message in messages:
            _on_ue_message(step, association, message)
        if awaited := n24.forward(step, *report):
            outbox.require_room(step)
        if association.restate and body.notificationUri:  # So the new AMF reports at once.
            wanted = _triggers(step, association, _plan(step, association))
            triggers.provision(step, association, wanted, again=True)
    if awaited:
        step.hold(HeldUpdate(association.id, awaited))
    else:
        step.reply(operations.updated(step, association.id, _provide(step, association.id)))


def _triggers(step: VisitedStep, association: UeAssociation, plan: Plan) -> Subscriptions:
    ours = operations.own_triggers(step, association, plan.decision)
    both = subscriptions.union(step.record.home, ours)
    return triggers.subscriptions(subscribable(association.features) & {*both.triggers}, both.pras)


def _provide(step: VisitedStep, association_id: str) -> Json:
    """The triggers for a 201 or a 200. An association that has been superseded gets none."""
    association = step.record.association
    if not association or association.id != association_id:
        return {}
    plan = _plan(step, association)
    told = triggers.tell(step, association, _triggers(step, association, plan))
    return told | reselection.tell(step, association, plan.decision)


# UpdateNotify (TS 29.525 4.2.4)


def update_notify(step: VisitedStep, callback_id: str, provision: Provision) -> None:
    """Home provides a command, triggers or N2 PC5 policy (TS 29.525 4.2.4.2)."""
    association, home = n24.called_back(step, callback_id), step.record.home
    step.refuse_if_late("notification")
    if home.creating:
        provisions.keep_until_created(step, provision)  # R14
        step.reply(Response(204))
        return
    if provision.ue_policy is None:  # A command's result always finds room.
        outbox.require_room(step)
    new = provisions.apply(step, association, provision)
    if not home.features & Feature.ImmediateReport:
        provisions.report_known(step, association, new)
        new = set()
    held = HeldUpdateNotify(association.id, context=NewTriggers(sorted(new)))
    if provision.triggers is not None or provision.pras is not None:
        wanted = _triggers(step, association, _plan(step, association))
        was_refused = association.restate and bool(home.wants.triggers)
        held.awaits = triggers.provision(step, association, wanted, again=was_refused)
        held.is_queued = wanted != association.told
    step.hold(held, None if held.awaits else 0.0)


def _answer_update_notify(step: VisitedStep, held: HeldUpdateNotify) -> Response:
    association = associations.find(step, held.association)
    if not association or not held.context.report:
        return Response(204)
    values = subscriptions.current_values(step.record.home, association, held.context.report)
    return bodies.respond(200, bodies.write(values))


def _on_notification_outcome(
    step: VisitedStep, association: UeAssociation, request: Outgoing, response: Response | None
) -> None:
    """Our answer to home takes the AMF's into account (TS 29.525 4.2.4.2, 4.2.4.3)."""
    refusal = ""
    if response and not response.ok:
        refusal = f"{response.status} {read_refusal(response).cause or ''}".strip()
    if request.operation == notify.TERMINATE:
        step.record.home.termination_refused = bool(refusal)
    for held in step.record.held:
        if held.awaits != request.id or not isinstance(held, HeldUpdateNotify | HeldTermination):
            continue
        if isinstance(held, HeldUpdateNotify) and held.is_queued:
            wanted = _triggers(step, association, _plan(step, association))
            held.awaits = triggers.provision(step, association, wanted) or request.id
            held.is_queued = False
        else:
            held.refusal = refusal


def _refused_by_amf(refusal: str) -> Response:
    """The AMF's own status would mislead: our 404, for one, ends the association at home."""
    return ProblemError(403, None, f"The AMF answered {refusal}.").response()


def _on_immediate_report(step: VisitedStep, notification: Outgoing, report: Report) -> None:
    """Home gets an update, except for what our answer to its notification is about to carry."""
    met = report.met
    for held in step.record.held:
        is_waiting = held.awaits == notification.id and step.now < held.deadline
        if is_waiting and isinstance(held, HeldUpdateNotify):
            met = met.difference(held.context.report)
    n24.forward(step, report.values, met)


def terminate_notify(step: VisitedStep, callback_id: str, cause: str) -> None:
    """Pass home's request on. The AMF's DELETE then brings ours (TS 29.525 4.2.4.3)."""
    association = n24.called_back(step, callback_id)
    if step.record.home.termination_refused:
        step.record.home.termination_refused, association.ends_at = False, None
    if step.record.home.creating:
        step.record.home.early_termination = cause
    else:
        lifetime.terminate(step, association, cause)
        if awaited := notify.pending(step, association, notify.TERMINATE):
            step.hold(HeldTermination(association.id, awaited.id))
            return
    step.reply(Response(204))


# Delete (TS 29.525 4.2.5)


def delete(step: VisitedStep, association_id: str) -> None:
    association = associations.require(step, association_id)
    if eps_ursp.applies(step, association):
        eps_ursp.hold_deletion(step, association)
    elif awaited := _end(step, association):
        step.hold(HeldDelete(association.id, awaited))
    else:
        step.reply(Response(204))


def _end(step: VisitedStep, association: UeAssociation) -> int | None:
    """Return our DELETE at home, if there is one."""
    awaited = _stop_delivering(step) if association is step.record.association else None
    associations.remove(step, association)
    return awaited


def _stop_delivering(step: VisitedStep) -> int | None:
    awaited = n24.close(step)  # R16
    operations.stop_delivering(step)
    step.record.roaming = RelayState()
    return awaited


# What the runtime calls


def on_answer(step: VisitedStep, request: Outgoing, response: Response | None) -> None:
    association = associations.find(step, request.association)
    if request.operation == n24.CREATE:
        if n24.on_create_answer(step, request, response) == "USER_UNKNOWN" and association:
            _on_user_unknown(step, association)
    elif request.operation == reports.UPDATE:
        n24.on_update_answer(step, request, response)
    elif request.operation in nudr_dr.OPERATIONS:
        udr.on_answer(step, request, response)
    elif request.operation in notify.OPERATIONS and association:
        report = operations.on_notification_answer(step, association, request, response)
        if association is step.record.association:
            if report:
                _on_immediate_report(step, request, report)
            _on_notification_outcome(step, association, request, response)
    elif undelivered := operations.on_namf_answer(step, request, response):
        relay.on_failure(step, *undelivered)  # R8


def answer_held(step: VisitedStep, held: VisitedHeld) -> Response:
    match held:
        case HeldCreate():
            return _answer_create(step, held)
        case HeldUpdate():  # It was accepted, even if the association has ended since.
            return operations.updated(step, held.association, _provide(step, held.association))
        case HeldUpdateNotify() | HeldTermination() if held.refusal:
            return _refused_by_amf(held.refusal)
        case HeldUpdateNotify():
            return _answer_update_notify(step, held)
        case HeldDeleteInEps() if association := eps_ursp.association_to_end(step, held):
            _end(step, association)
    return Response(204)


def after_every_event(step: VisitedStep) -> None:
    """Run the timers, and start whatever the record now calls for."""
    association = step.record.association
    if association and operations.has_expired(step, association):
        _end(step, association)
    associations.expire_superseded(step)
    if not (association := step.record.association):
        return
    if step.settings.was_removed(association.home_plmn):
        lifetime.terminate(step, association, "UE_SUBSCRIPTION")
    for command in supervision.expire(step):
        relay.abandon(step, command.h_pti)  # R9
    plan = _plan(step, association)
    relay.forget_old_results(step)
    n24.create_if_due(step, association)  # R15
    guidance.update_home(step, association, plan.decision)
    if association.announced:
        _deliver(step, association, plan)
    reselection.notify_if_due(step, association, plan.decision)
    triggers.provision(step, association, _triggers(step, association, plan))


def describe(step: VisitedStep) -> Json:
    association = step.record.association
    decision = _plan(step, association).decision if association else None
    return view.describe(step, decision, n24.problems(step)) | {"home": n24.describe(step)}


UE_POLICY = UePolicyControl(
    record_type=VisitedRecord,
    create=create,
    update=update,
    delete=delete,
    n1_message_notify=n1_message_notify,
    transfer_failure_notify=transfer_failure_notify,
    on_answer=on_answer,
    answer_held=answer_held,
    after_every_event=after_every_event,
    describe=describe,
)
