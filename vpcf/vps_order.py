"""When fragments may go, so that the VPS URSP configuration widens no rule of home's (R5)."""

from itertools import count

from shared.nas import vps
from shared.nas.codec import decode
from shared.nas.messages import PROTOCOL_ERROR, ManageUePolicyCommand, UeStateIndication
from shared.plmn import Plmn
from vpcf.resends import command_in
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


def named_in(command: ManageUePolicyCommand) -> bytes:
    """The UPSCs that the command's IE names, packed."""
    ie = vps.find(command.optional_ies)
    return pack_upscs(sorted(named_by(ie, command))) if ie else b""


def must_wait(step: VisitedStep, fragment: Fragment) -> bool:
    """Open commands can reach the UE in any order, so those beside the IE must have it too."""
    commands = step.record.home.commands
    sent = [each for command in commands for each in command.fragments if each.v_pti is not None]
    if not any(fragment.carries_vps or each.carries_vps for each in sent):
        return False
    others = (each.octets for each in step.record.delivery.commands if each.h_pti is not None)
    return len({vps.find(decode(each).optional_ies) for each in (fragment.octets, *others)}) > 1


def on_result(step: VisitedStep, relayed: HomeCommand, *, is_stored: bool) -> list[int]:
    """A fragment with the IE has its result. Return the UPSCs that fail for want of the IE.

    A REJECT cannot name the IE, so we take it as stored only if an instruction beside it was.
    """
    waiting = [each for each in relayed.fragments if each.needs_vps]
    if is_stored:
        for fragment in waiting:
            fragment.needs_vps = False
        stored, commands = set(unpack_upscs(relayed.vps_upscs)), step.record.home.commands
        for command in commands[: commands.index(relayed) + 1]:  # It may be a resend.
            command.vps_upscs = pack_upscs(sorted(set(unpack_upscs(command.vps_upscs)) - stored))
    if is_stored or any(each.carries_vps for each in relayed.fragments):
        return []
    return fail(relayed, waiting)


def relying_on(relayed: HomeCommand, later: HomeCommand) -> list[Fragment]:
    """The unsent fragments of `later` that need an IE which `relayed` has not brought to the UE."""
    missing = set(unpack_upscs(relayed.vps_upscs)) - set(unpack_upscs(later.vps_upscs))
    unsent = (each for each in later.fragments if missing and each.v_pti is None)
    relying = [each for each in unsent if not missing.isdisjoint(_stored_by(each))]
    # If it has an IE of its own, that may be lost with them, and so all that is left must fail.
    is_carrier_lost = any(each.carries_vps for each in relying)
    return [each for each in later.fragments if each.v_pti is None] if is_carrier_lost else relying


def fail(relayed: HomeCommand, fragments: list[Fragment]) -> list[int]:
    """The fragments will not go. Return their UPSCs."""
    upscs: list[int] = []
    for fragment in fragments:
        taken = {each.place for each in relayed.failed}
        places = fragment.places or (n for n in count(fragment.first_place) if n not in taken)
        for upsc, place in zip(unpack_upscs(fragment.upscs), places, strict=False):
            relayed.failed.append(Failed(place, upsc, PROTOCOL_ERROR))
            upscs.append(upsc)
        relayed.fragments.remove(fragment)
    return upscs


def _stored_by(fragment: Fragment) -> set[int]:
    sublists = command_in(fragment.octets).sublists
    return {one.upsc for each in sublists for one in each.instructions if one.parts}
