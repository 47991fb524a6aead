"""What home may and must be told of one of its commands."""

from dataclasses import dataclass, field

from pcf_testbed.simulation.subscriber import WatchedUe
from pcf_testbed.simulation.violation import ViolationError
from pcf_testbed.wire.tracker import N24Command
from shared.nas.messages import (
    COMMAND_HEADER,
    SUBLIST_HEADER,
    DeliveryResult,
    Instruction,
    ManageUePolicyCommandReject,
)


def fits(instruction: Instruction, size_limit: int) -> bool:
    return COMMAND_HEADER + SUBLIST_HEADER + instruction.size <= size_limit


@dataclass(eq=False, slots=True)
class Reports:
    # Each report that the V-PCF has accepted: when, and from when on a repeat cancels it (R10).
    accepted: list[tuple[float, float]] = field(default_factory=list)
    last_repeated: float = 0.0
    last_reported: float = 0.0

    @property
    def owed_since(self) -> float | None:
        """When the V-PCF last accepted a report that home has neither had nor cancelled."""
        standing = (at for at, cancellable in self.accepted if self.last_repeated < cancellable)
        return max((at for at in standing if self.last_reported < at), default=None)


def check_result(home: N24Command, result: DeliveryResult, ue: WatchedUe, size_limit: int) -> None:
    what = f"the result for H-PTI 0x{home.pti:02X}"
    subresults = result.subresults if isinstance(result, ManageUePolicyCommandReject) else ()
    named = {
        (each.plmn, one.upsc, one.failed_instruction_order)
        for each in subresults
        for one in each.results
    }
    places = {
        (each.plmn, one.upsc, order): one
        for each in home.first.command.sublists
        for order, one in enumerate(each.instructions, 1)
    }
    for plmn, upsc, order in sorted(named - places.keys(), key=str):
        detail = f"names {plmn} UPSC {upsc} at order {order}, which home did not send"
        raise ViolationError("result", f"{what} {detail}")
    for place, instruction in places.items():
        section, failed = (place[0], instruction), place in named
        if failed and not fits(instruction, size_limit):  # R4
            continue
        if (ue.failed if failed else ue.obeyed).get(section, 0) < home.first.at:
            detail = f"says that the UE {'rejected' if failed else 'obeyed'} UPSC {place[1]}"
            raise ViolationError("truth", f"{what} {detail}, and it did not")
