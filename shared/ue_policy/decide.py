"""Asking the policy about one UE."""

from shared.api.ue_policy import Feature
from shared.association.subscriber_policy import subscriber_policy
from shared.nas.messages import Classmark
from shared.policy.decision import Decision, UeFacts
from shared.ue_policy.state import UeAssociation, UeStep


def decide(step: UeStep, association: UeAssociation) -> Decision:
    return step.policy.decide(_facts(step, association), subscriber_policy(step))


def supports(step: UeStep, capability: Classmark) -> bool | None:
    classmark = step.record.equipment.classmark
    return None if classmark is None else bool(classmark & capability)


def _facts(step: UeStep, association: UeAssociation) -> UeFacts:
    request, equipment = association.request, step.record.equipment
    can_v2x = bool(request.pc5Capab) or equipment.asked_for_v2x
    can_prose = bool(request.proSeCapab) or equipment.asked_for_prose
    return UeFacts(
        supi=step.record.supi,
        home_plmn=association.home_plmn,
        serving_plmn=association.serving_plmn,
        group_ids=tuple(request.groupIds or ()),
        tai=request.userLoc.tai if request.userLoc else None,
        present_in=frozenset(
            pra_id
            for pra_id, info in association.presence.items()
            if info.get("presenceState") == "IN_AREA"
        ),
        access_type=request.accessType,
        rat_type=request.ratType,
        andsp=supports(step, Classmark.ANDSP),
        eps_ursp=supports(step, Classmark.EPS_URSP),
        os_ids=tuple(equipment.os_ids),
        v2x=can_v2x and bool(association.features & Feature.V2X),
        pc5_capab=request.pc5Capab,
        prose=can_prose and bool(association.features & Feature.ProSe),
        prose_capab=tuple(request.proSeCapab or ()),
    )
