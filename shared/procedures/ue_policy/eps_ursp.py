"""A DELETE that waits, because the UE keeps its URSP in EPS (a draft of TS 29.525 4.2.5)."""

from shared.nas.messages import Classmark
from shared.procedures.ue_policy import associations
from shared.procedures.ue_policy.facts import supports
from shared.procedures.ue_policy.state import HeldDeleteInEps, Takeover, UeAssociation, UeStep
from shared.sbi.message import Response
from shared.sbi.ue_policy import Feature, PolicyAssociationUpdateRequest

# A 1xx has no body, so the cause of the draft's ProcessingResponse travels in a header.
PROCESSING = Response(102, {"processing-cause": "URSP_IN_EPS"})


def applies(step: UeStep, association: UeAssociation) -> bool:
    return bool(association.features & Feature.EpsUrsp and supports(step, Classmark.EPS_URSP))


def hold_deletion(step: UeStep, association: UeAssociation) -> None:
    step.reply(PROCESSING)
    step.hold(HeldDeleteInEps(association.id), step.settings.eps_ursp.wait)


def on_update(
    step: UeStep, association: UeAssociation, update: PolicyAssociationUpdateRequest
) -> None:
    """Any update ends the wait. One from a new consumer also saves the association."""
    for held in step.record.held:
        if isinstance(held, HeldDeleteInEps) and held.association == association.id:
            held.deadline = step.now
            if update.notificationUri not in (None, association.request.notificationUri):
                held.context = Takeover(taken_over=True)


def association_to_end(step: UeStep, held: HeldDeleteInEps) -> UeAssociation | None:
    return None if held.context.taken_over else associations.find(step, held.association)
