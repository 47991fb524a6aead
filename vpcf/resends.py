"""Home's resends under a new PTI, and the visited sections that go again with them (R3, R9).

TS 29.525 4.2.2.2.1.0: if it has combined sections, the V-PCF waits for the H-PCF to resend its own,
and then resends them combined.
"""

from dataclasses import replace

from shared.nas.codec import decode
from shared.nas.messages import Instruction, ManageUePolicyCommand
from shared.plmn import Plmn
from shared.procedures.delivery.state import Command
from vpcf.state import VisitedStep


def await_home(step: VisitedStep, command: Command, rejected_upscs: list[int]) -> None:
    """Those are home's. It may never resend them, so ours wait for one window at most."""
    for upsc in command.own if rejected_upscs else ():
        if rejection := step.record.delivery.rejections.get(upsc):
            rejection.awaits = rejected_upscs
            rejection.until = max(rejection.until, step.now + step.settings.delivery.window)


def on_home_command(step: VisitedStep, message: ManageUePolicyCommand) -> None:
    delivery = step.record.delivery
    upscs = {one.upsc for each in message.sublists for one in each.instructions}
    for rejection in delivery.rejections.values():
        if not upscs.isdisjoint(rejection.awaits):
            rejection.until, rejection.awaits = step.now, []
    # Nothing new goes while the AMF pages, so the command that it pages for stands in.
    for command in delivery.commands:
        if command.paging and not upscs.isdisjoint(command.relayed):
            earlier, now = _by_upsi(_of_home(command)), _by_upsi(message)
            command.resend |= earlier.items() <= now.items()


def repeat_visited_sections(step: VisitedStep, command: Command) -> None:
    """If the command repeats an open one, give it the visited sections that rode on that."""
    for earlier in step.record.delivery.commands:
        if not earlier.own or earlier.relayed != command.relayed:
            continue
        if replace(_of_home(earlier), pti=command.pti) == command_in(command.octets):
            command.octets = command.octets[:1] + earlier.octets[1:]
            command.own = dict(earlier.own)
            return


def differ(one: bytes, other: bytes) -> bool:
    """Whether it matters in which order the UE gets two commands."""
    first, second = command_in(one), command_in(other)
    ours, theirs = _by_upsi(first), _by_upsi(second)
    has_other_ies = first.optional_ies != second.optional_ies
    return has_other_ies or any(ours[upsi] != theirs[upsi] for upsi in ours.keys() & theirs.keys())


def command_in(octets: bytes) -> ManageUePolicyCommand:
    message = decode(octets)
    assert isinstance(message, ManageUePolicyCommand)
    return message


def _of_home(command: Command) -> ManageUePolicyCommand:
    """Visited sections are in the last sublist (R2)."""
    message = command_in(command.octets)
    return replace(message, sublists=message.sublists[:-1]) if command.own else message


def _by_upsi(message: ManageUePolicyCommand) -> dict[tuple[Plmn, int], list[Instruction]]:
    found: dict[tuple[Plmn, int], list[Instruction]] = {}
    for sublist in message.sublists:
        for instruction in sublist.instructions:
            found.setdefault((sublist.plmn, instruction.upsc), []).append(instruction)
    return found
