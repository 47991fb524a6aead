"""When fragments may go, so that the VPS URSP configuration widens no rule of home's (R5)."""

from shared.nas import vps
from shared.nas.codec import decode
from shared.nas.messages import PROTOCOL_ERROR, ManageUePolicyCommand, UeStateIndication
from shared.plmn import Plmn
from vpcf.split import named_by
from vpcf.state import Failed, Fragment, HomeCommand, VisitedStep, pack_upscs, unpack_upscs


def may_hold(step: VisitedStep, home: Plmn, upsc: int) -> bool:
    """Whether the UE may hold that section of home's."""
    association, roaming = step.record.association, step.record.roaming
    waiting = (each.upscs for command in roaming.leg.commands for each in command.fragments)
    if roaming.confirmed.get(upsc) or upsc in unpack_upscs(b"".join(waiting)):
        return True
    octets = association.request.uePolReq if association else None
    listed = decode(octets) if octets else None
    if not isinstance(listed, UeStateIndication):
        return True
    return roaming.confirmed.get(upsc, upsc in listed.upscs(home))


def barred(step: VisitedStep, command: ManageUePolicyCommand) -> set[int]:
    """Sections whose tuples we have withheld. No result tells home so, and it may rely on them."""
    withheld = set(unpack_upscs(step.record.roaming.withheld_upscs))
    if ie := vps.find(command.optional_ies):
        configuration = vps.read(ie)
        is_replaced = configuration and configuration.is_full_list
        return set() if is_replaced else withheld - named_by(ie, command)
    return withheld


def on_command(step: VisitedStep, command: ManageUePolicyCommand, *, withheld: bool) -> None:
    if ie := vps.find(command.optional_ies):
        upscs = barred(step, command) | (named_by(ie, command) if withheld else set())
        step.record.roaming.withheld_upscs = pack_upscs(sorted(upscs))
        if withheld:
            step.warn("home_vps_configuration_withheld", h_pti=command.pti, octets=len(ie))


def must_wait(step: VisitedStep, fragment: Fragment) -> bool:
    """Open commands can reach the UE in any order, so those beside the IE must have it too."""
    commands = step.record.home.commands
    sent = [each for command in commands for each in command.fragments if each.v_pti is not None]
    if not any(fragment.carries_vps or each.carries_vps for each in sent):
        return False
    others = (each.octets for each in step.record.delivery.commands if each.h_pti is not None)
    return len({vps.find(decode(each).optional_ies) for each in (fragment.octets, *others)}) > 1


def on_result(relayed: HomeCommand, *, is_stored: bool) -> list[int]:
    """A fragment with the IE has its result. Return the UPSCs that fail for want of the IE.

    A REJECT cannot name the IE, so we take it as stored only if an instruction beside it was.
    """
    waiting = [each for each in relayed.fragments if each.needs_vps]
    if is_stored:
        for fragment in waiting:
            fragment.needs_vps = False
    if is_stored or any(each.carries_vps for each in relayed.fragments):
        return []
    failed = [
        Failed(place, upsc, PROTOCOL_ERROR)
        for fragment in waiting
        for place, upsc in zip(fragment.places, unpack_upscs(fragment.upscs), strict=True)
    ]
    relayed.failed += failed
    relayed.fragments = [each for each in relayed.fragments if not each.needs_vps]
    return [each.upsc for each in failed]
