"""A DELETE that waits, because the UE keeps its URSP in EPS (a draft of TS 29.525 4.2.5)."""

from shared.api.ue_policy import Feature, PolicyAssociationUpdateRequest
from shared.nas.messages import Classmark
from shared.runtime.record import Held
from shared.sbi.message import Response
from shared.ue_policy.facts import supports
from shared.ue_policy.state import UeAssociation, UeStep

DELETE_IN_EPS = "delete in EPS"

# A 1xx has no body, so the cause of the draft's ProcessingResponse travels in a header.
PROCESSING = Response(102, {"processing-cause": "URSP_IN_EPS"})


def applies(step: UeStep, association: UeAssociation) -> bool:
    return bool(association.features & Feature.EpsUrsp and supports(step, Classmark.EPS_URSP))


def hold_deletion(step: UeStep, association: UeAssociation) -> None:
    step.reply(PROCESSING)
    step.hold(DELETE_IN_EPS, association.id, step.settings.eps_ursp.wait, None)


def on_update(
    step: UeStep, association: UeAssociation, update: PolicyAssociationUpdateRequest
) -> None:
    """Any update ends the wait. One from a new consumer also saves the association."""
    for held in step.record.held:
        if held.operation == DELETE_IN_EPS and held.association == association.id:
            held.deadline = step.now
            if update.notificationUri not in (None, association.request.notificationUri):
                held.context["taken_over"] = True


def ends_association(held: Held) -> bool:
    return held.operation == DELETE_IN_EPS and not held.context.get("taken_over")
