"""What the policy is told of one UE."""

from shared.nas.messages import Classmark
from shared.policy.decision import UeFacts
from shared.procedures.association import triggers
from shared.procedures.udr.nudr_dr import ue_path
from shared.procedures.ue_policy.state import UeAssociation, UeStep
from shared.sbi.nudr import UePolicySet, read_one
from shared.sbi.ue_policy import Feature


def supports(step: UeStep, capability: Classmark) -> bool | None:
    classmark = step.record.equipment.classmark
    return None if classmark is None else bool(classmark & int(capability))


def facts(step: UeStep, association: UeAssociation) -> UeFacts:
    request, equipment = association.request, step.record.equipment
    can_v2x = bool(request.pc5Capab) or equipment.asked_for_v2x
    can_prose = bool(request.proSeCapab) or equipment.asked_for_prose
    tai = request.userLoc.tai if request.userLoc else None
    ours = step.settings.plmns
    return UeFacts(
        supi=step.record.supi,
        home_plmn=association.home_plmn,
        serving_plmn=association.serving_plmn,
        is_at_home=association.home_plmn in ours and association.serving_plmn in ours,
        group_ids=tuple(request.groupIds or ()),
        categories=_categories(step),
        tai=tai,
        present_in=triggers.present_in(step, association, tai),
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


def _categories(step: UeStep) -> tuple[str, ...]:
    text = step.record.udr.resources and step.record.udr.text(ue_path(step, "ue-policy-set"))
    policy_set = read_one(text, UePolicySet) if text else None
    return tuple(policy_set.subscCats or ()) if policy_set else ()
