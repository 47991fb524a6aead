"""Answering a UE POLICY PROVISIONING REQUEST (TS 29.525 4.2.2.2.1.2 to 4.2.2.2.1.5)."""

from hpcf.state import HomeStep
from shared.nas.messages import PartType, UePolicyProvisioningRequest, UpdsCause
from shared.policy.decision import Decision
from shared.policy.tailoring import PC5_PARTS
from shared.procedures.delivery import own_sections, pc5, supervision
from shared.procedures.delivery.state import UNKNOWN, Backoff
from shared.procedures.ue_policy.state import UeAssociation
from shared.sbi.ue_policy import N2_PC5_FEATURES

# The bits that ask for each, with the value's first octet as the lowest (TS 24.587 8.3.2).
_REQUEST_BITS = {"V2X": 0x0003, "PROSE": 0x3DFC, "A2X": 0x0200, "RSPP": 0x4000}
_N2_CLASSES = {part_type: name for name, part_type in PC5_PARTS.items()}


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
    step.record.equipment.asked_for_a2x |= PartType.A2XP in part_types
    step.record.equipment.asked_for_ranging |= PartType.RSLPP in part_types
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
    asked = int.from_bytes(request.requested_ue_policies, "little")
    return [
        PC5_PARTS[name]
        for name, bits in _REQUEST_BITS.items()
        if asked & bits and association.features & N2_PC5_FEATURES[name]
    ]


def _send_again(step: HomeStep, pti: int, upscs: list[int]) -> None:
    """The UE says that it has no valid policy, whatever it has confirmed."""
    delivery = step.record.delivery
    for command in [each for each in delivery.commands if not each.own.keys().isdisjoint(upscs)]:
        supervision.close(step, command)
    for upsc in upscs:
        step.record.sections[upsc] = UNKNOWN
        delivery.rejections.pop(upsc, None)
    delivery.requested[pti], delivery.backoff = upscs, Backoff()
