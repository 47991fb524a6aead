"""Npcf_UEPolicyControl at the H-PCF: producer for a V-PCF, or for an AMF if the UE is at home.

The procedures are in the order of TS 29.525 clause 4.2.
"""

from hpcf import guidance, n24, provisioning
from hpcf.state import HeldCreate, HomeRecord, HomeStep, KnownSections
from hpcf.udr import data, outcomes, write_back
from hpcf.udr.derive import Derived, derive, has_bounds, safe_changes
from shared.nas.codec import decode
from shared.nas.messages import (
    Classmark,
    DeliveryResult,
    Message,
    UePolicyProvisioningRequest,
    UeStateIndication,
)
from shared.policy.decision import Decision
from shared.procedures.association import lifetime, notify, triggers
from shared.procedures.association.subscriber_policy import subscriber_policy
from shared.procedures.delivery import namf, own_sections, pc5, supervision
from shared.procedures.delivery.state import Failure
from shared.procedures.udr import nudr_dr
from shared.procedures.ue_policy import (
    associations,
    consumer,
    context,
    eps_ursp,
    operations,
    reselection,
    view,
)
from shared.procedures.ue_policy.facts import facts, supports
from shared.procedures.ue_policy.operations import Plan, UePolicyControl
from shared.procedures.ue_policy.state import HeldDeleteInEps, UeAssociation
from shared.sbi.common import Json
from shared.sbi.message import Response
from shared.sbi.multipart import BodyPart
from shared.sbi.namf import N1N2MsgTxfrFailureNotification
from shared.sbi.problem import ProblemError
from shared.sbi.ue_policy import (
    PC5_FEATURES,
    Feature,
    PolicyAssociationRequest,
    PolicyAssociationUpdateRequest,
)
from shared.step.record import Outgoing
from shared.step.step import AnyStep

CREATE_RACE = 1.0  # Seconds in which a 404 may only mean that a notification overtook our 201.


# Create (TS 29.525 4.2.2.1)


def create(step: HomeStep, request: PolicyAssociationRequest) -> None:
    if not is_subscriber(step, request.supi):
        raise ProblemError(400, "USER_UNKNOWN", "This network has no such subscriber.")
    home = step.settings.plmn_of(request.supi) or step.settings.plmn
    is_at_home = consumer.is_amf(request, step.caller, step.requester, step.settings)
    if is_at_home:
        serving = consumer.own_serving_plmn(request, step.settings) or home
    else:
        serving = consumer.visited_network(request, step.caller, step.settings)
    message = operations.accept_create(step, request)
    request = guidance.without_excess(step, request)
    known = KnownSections(not step.record.sections, isinstance(message, UeStateIndication))
    if step.record.association:
        operations.stop_delivering(step)
    association = operations.add_association(step, request, message, home=home, serving=serving)
    if is_at_home:
        context.attach_amf(step, association)
        reselection.on_report(association, request.n3gNodeReSel)
    else:
        association.consumer_plmn = serving
    if step.settings.has_udr:
        # We wait for the UDR, but not for as long as a V-PCF like ours would wait for us.
        wait = 0.0 if nudr_dr.is_unavailable(step) else step.settings.sbi.answer_wait / 2
        step.hold(HeldCreate(association.id, context=known), wait)
    else:
        step.reply(_created(step, association, message))


def is_subscriber(step: AnyStep, supi: str) -> bool:
    """An SNPN's NAIs and wireline identifiers show no PLMN, so they count only if listed."""
    if supi.startswith("imsi-") or not step.policy.lists_subscribers:
        return step.settings.plmn_of(supi) is not None and step.policy.knows(supi)
    return step.policy.knows(supi)


def _answer_create(step: HomeStep, held: HeldCreate) -> Response:
    if held.context.had_no_record or step.record.awaits_notes:
        step.record.awaits_notes = held.context
        write_back.adopt_notes(step)
    association = associations.find(step, held.association)
    if not association:
        return operations.replaced()
    if association is not step.record.association:
        return _created(step, association, None)
    if nudr_dr.lacks_user(step):
        _end(step, association)
        return nudr_dr.user_unknown()
    octets = association.request.uePolReq
    return _created(step, association, decode(octets) if octets else None)


def _created(step: HomeStep, association: UeAssociation, message: Message | None) -> Response:
    if isinstance(message, UePolicyProvisioningRequest):
        _on_ue_message(step, association, message)
    provided, parts = _provide(step, association)
    if not isinstance(message, UeStateIndication):
        provided |= _andsp_support(step, association)
    return operations.created(step, association, provided, parts)


def _andsp_support(step: HomeStep, association: UeAssociation) -> Json:
    """What the UDR or an earlier registration says of the UE, which the V-PCF cannot know."""
    is_agreed = association.over_n24 and association.features & Feature.UECapabilityIndication
    has_andsp = supports(step, Classmark.ANDSP) if is_agreed else None
    return {} if has_andsp is None else {"andspInd": has_andsp}


# UE policy delivery (TS 29.525 4.2.2.2)


def _decide(step: HomeStep, association: UeAssociation) -> Decision:
    """What the policy file decides, with what the UDR and a visited network's guidance add."""
    ue = facts(step, association)
    if ue.andsp is None and step.record.awaits_notes and step.settings.has_udr:
        ue = ue._replace(andsp=False)  # The UDR may yet say so (TS 29.525 4.2.2.2.2).
    decision = step.policy.decide(ue, subscriber_policy(step))
    if not step.settings.has_udr:
        nudr_dr.forget(step)
        return guidance.extend(step, association, ue, decision)
    nudr_dr.advance(step, data.needs(step, association))
    return guidance.extend(step, association, ue, derive(step, association, ue, decision))


def _plan(step: HomeStep, association: UeAssociation) -> Plan:
    is_unknown = association.announced and nudr_dr.lacks_user(step)
    if is_unknown or not is_subscriber(step, step.record.supi):
        lifetime.terminate(step, association, "UE_SUBSCRIPTION")
    decision, changes = operations.plan(step, association, _decide(step, association))
    if not association.over_n24 or n24.takes_n2_pc5(step, association):
        pc5.want(step, decision.n2_pc5)
    else:
        step.record.delivery.n2.clear()
    return Plan(decision, safe_changes(step, changes) if step.settings.has_udr else changes)


def _deliver(step: HomeStep, association: UeAssociation, plan: Plan) -> None:
    if association.over_n24:
        n24.notify_policy(step, association, plan.changes)
        return
    has_command = own_sections.is_ready(step, plan.changes)
    ue_may_ask = bool(association.features & PC5_FEATURES)
    if namf.prepare_transfer(step, has_command=has_command, ue_may_ask=ue_may_ask):
        if command := own_sections.next_command(step, plan.changes):
            namf.transfer_command(step, command)
        else:
            namf.transfer_n2_pc5(step)


def _record_delivery(step: HomeStep, decision: Decision) -> None:
    """Write to the UDR what the UE holds, and tell the AFs that have asked for the outcome."""
    if isinstance(decision, Derived) and has_bounds(step) and not nudr_dr.lacks_user(step):
        write_back.note_policy_set(step, decision.derivation)
        write_back.note_transfers(step, decision.derivation)
        outcomes.report(step, decision.derivation)


def n1_message_notify(step: HomeStep, callback_id: str, message: Message) -> None:
    """The AMF passes on a message of the UE (TS 29.518 5.2.2.3.5)."""
    association = associations.called_back(step, callback_id)
    lifetime.touch(step, association)
    _on_ue_message(step, association, message)
    step.reply(Response(204))


def _on_ue_message(step: HomeStep, association: UeAssociation, message: Message) -> None:
    if isinstance(message, DeliveryResult):
        if command := supervision.close_answered(step, message):
            own_sections.on_result(step, command, message)
    elif request := operations.provisioning_request(step, message):
        part_types = provisioning.accept(step, association, request)
        if part_types:
            provisioning.answer(step, request.pti, part_types, _decide(step, association))


def transfer_failure_notify(
    step: HomeStep, callback_id: str, transfer: int, body: N1N2MsgTxfrFailureNotification
) -> None:
    """The AMF has paged the UE in vain (TS 29.518 5.2.2.3.2)."""
    associations.called_back(step, callback_id)
    operations.on_failure_notification(step, transfer, body)
    step.reply(Response(204))


# Update (TS 29.525 4.2.3)


def update(step: HomeStep, association_id: str, body: PolicyAssociationUpdateRequest) -> None:
    association = associations.require(step, association_id)
    if "vpsUePolGuidance" in body.model_fields_set:
        step.refuse_if_late("guidance")
    messages = context.messages_in_update(body)
    _resume_if_superseded_by_copy(step, association)
    operations.apply_update(step, association, body)
    guidance.on_update(association, body)
    if association is step.record.association:
        for message in messages:
            _on_ue_message(step, association, message)
        if notice := body.uePolTransFailNotif:
            is_binding = bool(notice.retryAfter and association.features & Feature.EnErrorHandling)
            for command in [c for c in step.record.delivery.commands if c.pti in notice.ptis]:
                operations.fail(
                    step, [command], Failure(notice.cause, notice.retryAfter, is_binding)
                )
        if association.restate and body.notificationUri:  # So the new consumer reports at once.
            wanted = operations.own_triggers(step, association, _plan(step, association).decision)
            triggers.provision(step, association, wanted, again=True)
    step.reply(operations.updated(step, association.id, *_provide(step, association)))


def _resume_if_superseded_by_copy(step: HomeStep, used: UeAssociation) -> None:
    """If a proxy sends a create twice, the V-PCF never hears of the second association."""
    current = step.record.association
    # Not by `notification_uris`, which a 308 may have changed for one of the two.
    given = used.request.notificationUri
    is_copy = current and used.over_n24 and given == current.request.notificationUri
    if is_copy and used is not current:
        operations.stop_delivering(step)
        associations.resume(step, used)


def _provide(step: HomeStep, association: UeAssociation) -> tuple[Json, list[BodyPart]]:
    """The triggers for a 201 or a 200, and on N24 the next command."""
    if association is not step.record.association:
        return {}, []
    decision, changes = _plan(step, association)
    told = triggers.tell(step, association, operations.own_triggers(step, association, decision))
    if not association.over_n24:
        return told | reselection.tell(step, association, decision), []
    policy, parts = n24.take_policy(step, association, changes, None)
    return policy | told, parts


# UpdateNotify (TS 29.525 4.2.4). `after_every_event` sends the notifications.


def _on_notification_answer(
    step: HomeStep, association: UeAssociation, request: Outgoing, response: Response | None
) -> None:
    operations.on_notification_answer(step, association, request, response)
    if request.operation == notify.POLICY:
        failure = None if response and response.ok else Failure("UNSPECIFIED")
        pc5.on_outcome(step, request.id, failure)
    is_abandoned = association.over_n24 and response is not None and response.status == 404
    if is_abandoned and step.now > association.created + CREATE_RACE:
        _end(step, association)


# Delete (TS 29.525 4.2.5)


def delete(step: HomeStep, association_id: str) -> None:
    association = associations.require(step, association_id)
    if eps_ursp.applies(step, association):
        eps_ursp.hold_deletion(step, association)
    else:
        _end(step, association)
        step.reply(Response(204))


def _end(step: HomeStep, association: UeAssociation) -> None:
    if association is step.record.association:
        operations.stop_delivering(step)
    associations.remove(step, association)
    # A create that the V-PCF had given up may have come last, and superseded the real one.
    superseded = step.record.superseded
    if not step.record.association and superseded and superseded[-1].over_n24:
        associations.resume(step, superseded[-1])


# What the runtime calls


def on_answer(step: HomeStep, request: Outgoing, response: Response | None) -> None:
    if request.operation in nudr_dr.OPERATIONS:
        _on_udr_answer(step, request, response)
    elif request.operation not in notify.OPERATIONS:
        operations.on_namf_answer(step, request, response)
    elif association := associations.find(step, request.association):
        _on_notification_answer(step, association, request, response)


def _on_udr_answer(step: HomeStep, request: Outgoing, response: Response | None) -> None:
    nudr_dr.on_answer(step, request, response)
    write_back.adopt_notes(step)
    association = step.record.association
    if association and request.operation in (nudr_dr.READ, nudr_dr.SUBSCRIBE):
        nudr_dr.advance(step, data.needs(step, association))  # One answer may call for more.
        for held in step.record.held:
            if isinstance(held, HeldCreate) and nudr_dr.is_settled(step):
                held.deadline = step.now


def answer_held(step: HomeStep, held: HeldCreate | HeldDeleteInEps) -> Response:
    if isinstance(held, HeldCreate):
        return _answer_create(step, held)
    if association := eps_ursp.association_to_end(step, held):
        _end(step, association)
    return Response(204)


def after_every_event(step: HomeStep) -> None:
    """Run the timers, and start whatever the record now calls for."""
    while (association := step.record.association) and operations.has_expired(step, association):
        _end(step, association)
    associations.expire_superseded(step)
    if not association:
        return
    supervision.expire(step)
    plan = _plan(step, association)
    if association.announced:
        _record_delivery(step, plan.decision)
        guidance.report(step, association, plan.decision)
        _deliver(step, association, plan)
    reselection.notify_if_due(step, association, plan.decision)
    triggers.provision(step, association, operations.own_triggers(step, association, plan.decision))


def describe(step: HomeStep) -> Json:
    association = step.record.association
    return view.describe(step, _plan(step, association).decision if association else None)


UE_POLICY = UePolicyControl(
    record_type=HomeRecord,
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
