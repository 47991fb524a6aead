"""Answering a UE POLICY PROVISIONING REQUEST (TS 29.525 4.2.2.2.1.2, 4.2.2.2.1.3)."""

from hpcf.state import HomeStep
from shared.nas.messages import PartType, UePolicyProvisioningRequest, UpdsCause
from shared.policy.decision import Decision
from shared.procedures.delivery import own_sections, pc5, supervision
from shared.procedures.delivery.state import UNKNOWN, Backoff
from shared.procedures.ue_policy.state import UeAssociation
from shared.sbi.ue_policy import Feature

_V2X_BITS = 0x03  # Over PC5 and over Uu. We take any other bit as a request for ProSe.
_N2_CLASSES = {PartType.V2XP: "V2X", PartType.PROSEP: "PROSE"}


def accept(
    step: HomeStep, association: UeAssociation, request: UePolicyProvisioningRequest
) -> list[PartType]:
    """Return what the UE asks for. That is empty if the request needs no decision."""
    if command := supervision.find(step, request.pti):  # The UE asks again, so it missed it.
        command.resend = True
        return []
    part_types = _requested(association, request)
    if not part_types:
        own_sections.reject_request(step, request.pti, UpdsCause.SERVICE_OPTION_NOT_SUPPORTED)
    step.record.equipment.asked_for_v2x |= PartType.V2XP in part_types
    step.record.equipment.asked_for_prose |= PartType.PROSEP in part_types
    return part_types


def answer(step: HomeStep, pti: int, part_types: list[PartType], decision: Decision) -> None:
    upscs = [
        upsc
        for upsc, section in decision.sections.items()
        if any(part.type & 0x0F in part_types for part in section.instruction.parts)
    ]
    if not upscs:
        own_sections.reject_request(step, pti, UpdsCause.REQUEST_REJECTED)
        return
    _send_again(step, pti, upscs)
    classes = [_N2_CLASSES[part_type] for part_type in part_types]
    pc5.want(
        step, {name: ie for name, ie in decision.n2_pc5.items() if name in classes}, again=True
    )


def _requested(association: UeAssociation, request: UePolicyProvisioningRequest) -> list[PartType]:
    first, *further = request.requested_ue_policies
    part_types = []
    if first & _V2X_BITS and association.features & Feature.V2X:
        part_types.append(PartType.V2XP)
    if (first & ~_V2X_BITS or any(further)) and association.features & Feature.ProSe:
        part_types.append(PartType.PROSEP)
    return part_types


def _send_again(step: HomeStep, pti: int, upscs: list[int]) -> None:
    """The UE says that it has no valid policy, whatever it has confirmed."""
    delivery = step.record.delivery
    for command in [each for each in delivery.commands if not each.own.keys().isdisjoint(upscs)]:
        supervision.close(step, command)
    for upsc in upscs:
        step.record.sections[upsc] = UNKNOWN
        delivery.rejections.pop(upsc, None)
    delivery.requested[pti], delivery.backoff = upscs, Backoff()
