"""What the policy is told of one UE."""

from shared.nas.messages import Classmark
from shared.policy.decision import UeFacts
from shared.policy.slice_andsp import N3IWF, TNGF
from shared.procedures.association import triggers
from shared.procedures.udr.nudr_dr import ue_path
from shared.procedures.ue_policy.state import UeAssociation, UeStep
from shared.sbi.common import WIRELINE_RAT_TYPES
from shared.sbi.nudr import UePolicySet, read_one
from shared.sbi.ue_policy import NON_SATELLITE, RELEASE_17, Feature

_NON_3GPP_RAT_TYPES = {"WLAN", "VIRTUAL", "TRUSTED_N3GA", "TRUSTED_WLAN", *WIRELINE_RAT_TYPES}
_SLICE_NODES: dict[str | None, frozenset[str]] = {
    "ONLY_N3IWF_SS_SEL": frozenset({N3IWF}),
    "ONLY_TNGF_SS_SEL": frozenset({TNGF}),
    "TNGF_N3IWF_SS_SEL": frozenset({N3IWF, TNGF}),
}


def supports(step: UeStep, capability: Classmark) -> bool | None:
    classmark = step.record.equipment.classmark
    return None if classmark is None else bool(classmark & int(capability))


def access(association: UeAssociation) -> tuple[str | None, str | None]:
    """The access and RAT type. Of two accesses 3GPP counts, so that their sections cannot clash."""
    request = association.request
    if not (association.features & Feature.AccessChange and request.accessTypes):
        return request.accessType, request.ratType
    access_type = "3GPP_ACCESS" if "3GPP_ACCESS" in request.accessTypes else "NON_3GPP_ACCESS"
    is_non_3gpp = access_type == "NON_3GPP_ACCESS"
    rat_types = request.ratTypes or ([request.ratType] if request.ratType else [])
    fitting = (each for each in rat_types if (each in _NON_3GPP_RAT_TYPES) == is_non_3gpp)
    return access_type, next(fitting, None)


def satellite_backhaul(association: UeAssociation) -> str | None:
    if association.features & Feature.EnSatBackhaulCategoryChg:
        return association.request.satBackhaulCategory or NON_SATELLITE
    return None


def slice_nodes(association: UeAssociation) -> frozenset[str]:
    """The kinds of node that the UE can select by slice. Only an AMF says (TS 29.525 4.2.2.1)."""
    request = association.request
    if not association.features & Feature.SliceAwareANDSP or association.over_n24:
        return frozenset()
    nodes = _SLICE_NODES.get(request.sliceN3gNodeSelCap, frozenset())
    # An AMF reports a wrong node only for a UE that can select that kind by slice.
    return nodes | {request.n3gNodeReSel} if request.n3gNodeReSel else nodes


def facts(step: UeStep, association: UeAssociation) -> UeFacts:
    request, equipment = association.request, step.record.equipment
    can_v2x = bool(request.pc5Capab) or equipment.asked_for_v2x
    can_prose = bool(request.proSeCapab) or equipment.asked_for_prose
    can_a2x = bool(request.a2xCapab) or equipment.asked_for_a2x
    can_range = bool(request.rangSlCapab) or equipment.asked_for_ranging
    access_type, rat_type = access(association)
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
        access_type=access_type,
        rat_type=rat_type,
        andsp=supports(step, Classmark.ANDSP),
        eps_ursp=supports(step, Classmark.EPS_URSP),
        vps_ursp=supports(step, Classmark.VPS_URSP),
        os_ids=tuple(equipment.os_ids),
        v2x=can_v2x and bool(association.features & Feature.V2X),
        pc5_capab=request.pc5Capab,
        prose=can_prose and bool(association.features & Feature.ProSe),
        prose_capab=tuple(request.proSeCapab or ()),
        prose_ph2=bool(association.features & Feature.ProSe_Ph2),
        a2x=can_a2x and bool(association.features & Feature.A2X),
        ranging=can_range and bool(association.features & Feature.Ranging_SL),
        access_change=bool(association.features & Feature.AccessChange),
        satellite_backhaul=satellite_backhaul(association),
        slice_nodes=slice_nodes(association),
        configured_slices=_configured_slices(association),
        before_release_18=not association.features & ~(RELEASE_17 | Feature.EpsUrsp),
    )


def _configured_slices(association: UeAssociation) -> frozenset[str] | None:
    configured = association.request.confSnssais
    return frozenset(each.configuredSnssai.key for each in configured) if configured else None


def _categories(step: UeStep) -> tuple[str, ...]:
    text = step.record.udr.resources and step.record.udr.text(ue_path(step, "ue-policy-set"))
    policy_set = read_one(text, UePolicySet) if text else None
    return tuple(policy_set.subscCats or ()) if policy_set else ()
