"""Npcf_AMPolicyControl for this network's subscribers (TS 29.507 4.2), with their UDR data."""

from hpcf.procedures import is_subscriber
from hpcf.settings import HpcfSettings
from shared.procedures.am_policy import operations
from shared.procedures.am_policy.facts import AM_DATA
from shared.procedures.am_policy.operations import AmPolicyControl
from shared.procedures.am_policy.state import AmRecord, AmStep, HeldCreate
from shared.procedures.udr import nudr_dr
from shared.sbi.am_policy import PolicyAssociationRequest
from shared.sbi.message import Response
from shared.step.record import Outgoing


def create(step: AmStep, request: PolicyAssociationRequest) -> None:
    """TS 29.507 4.2.2. The 201 waits for the subscriber's AmPolicyData."""
    operations.require_our_amf(step)
    if not is_subscriber(step, request.supi):
        raise operations.not_served()
    home = step.settings.plmn_of(request.supi) or step.settings.plmn
    association = operations.add_association(step, request, home)
    if nudr_dr.lacks_user(step):  # The subscriber may have been provisioned since.
        nudr_dr.close(step)
    _follow_am_data(step)
    if nudr_dr.is_settled(step):
        step.reply(operations.created(step, association))
    else:
        step.hold(HeldCreate(association.id))


def _follow_am_data(step: AmStep) -> None:
    """Keep AmPolicyData up to date while the subscriber has an association (TS 29.519 5.2.3)."""
    if not step.settings.has_udr:
        nudr_dr.forget(step)
    elif step.record.associations:
        nudr_dr.advance(step, nudr_dr.policy_data(step, nudr_dr.ue_path(step, AM_DATA)))
    elif step.record.udr.callback_id:
        nudr_dr.close(step)


def on_answer(step: AmStep, request: Outgoing, response: Response | None) -> None:
    if request.operation in nudr_dr.OPERATIONS:
        nudr_dr.on_answer(step, request, response)
        for held in step.record.held if nudr_dr.is_settled(step) else ():
            held.deadline = step.now
    else:
        operations.on_notification_answer(step, request, response)


def answer_held(step: AmStep, held: HeldCreate) -> Response:
    if nudr_dr.lacks_user(step) and (association := operations.find(step, held.association)):
        operations.end(step, association)
        return nudr_dr.user_unknown()
    return operations.answer_create(step, held)


def after_every_event(step: AmStep) -> None:
    is_served = is_subscriber(step, step.record.supi) and not nudr_dr.lacks_user(step)
    operations.update_notify(step, is_served=is_served)
    _follow_am_data(step)


AM_POLICY = AmPolicyControl[HpcfSettings](
    record_type=AmRecord,
    create=create,
    delete=operations.delete,
    on_answer=on_answer,
    answer_held=answer_held,
    after_every_event=after_every_event,
)
