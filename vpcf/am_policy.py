"""Npcf_AMPolicyControl for roamers (TS 29.507 4.2). It is decided here alone, with no N24."""

from shared.procedures.am_policy import facts, operations
from shared.procedures.am_policy.operations import AmPolicyControl
from shared.procedures.am_policy.state import AmRecord
from shared.sbi.am_policy import PolicyAssociationRequest
from shared.sbi.problem import ProblemError
from shared.step.step import Step
from vpcf.settings import VpcfSettings


def create(step: Step[AmRecord, VpcfSettings], request: PolicyAssociationRequest) -> None:
    """TS 29.507 4.2.2."""
    operations.require_our_amf(step)
    home = step.settings.home_of(request.supi)
    if not home:
        raise operations.not_served()
    if facts.is_wireline(request):
        detail = "There is no roaming over wireline access (TS 29.507 B.2.1.2)."
        raise ProblemError(400, "ERROR_REQUEST_PARAMETERS", detail)
    association = operations.add_association(step, request, home)
    step.reply(operations.created(step, association))


def after_every_event(step: Step[AmRecord, VpcfSettings]) -> None:
    homes = (association.home_plmn for association in step.record.associations)
    operations.update_notify(step, is_served=not any(map(step.settings.was_removed, homes)))


AM_POLICY = AmPolicyControl(
    record_type=AmRecord,
    create=create,
    delete=operations.delete,
    on_answer=operations.on_notification_answer,
    answer_held=operations.answer_create,
    after_every_event=after_every_event,
)
