"""One command from home as the wire shows it, and what home may and must be told of it."""

from dataclasses import dataclass, field

from shared.nas.messages import (
    COMMAND_HEADER,
    SUBLIST_HEADER,
    DeliveryResult,
    Instruction,
    ManageUePolicyCommand,
    ManageUePolicyCommandReject,
)
from testbed.simulation.subscriber import Section, WatchedUe
from testbed.simulation.violation import ViolationError


def sections_of(command: ManageUePolicyCommand) -> list[Section]:
    return [(each.plmn, one) for each in command.sublists for one in each.instructions]


def fits(instruction: Instruction, size_limit: int) -> bool:
    return COMMAND_HEADER + SUBLIST_HEADER + instruction.size <= size_limit


@dataclass(eq=False, slots=True)
class HomeCommand:
    association: str
    message: ManageUePolicyCommand
    first_sent: float
    unanswered: set[Section]  # Those for which the V-PCF has acknowledged no result.
    # Each report that the V-PCF has accepted: when, and from when on a repeat cancels it (R10).
    accepted: list[tuple[float, float]] = field(default_factory=list)
    last_repeated: float = 0.0
    last_reported: float = 0.0

    def __str__(self) -> str:
        return f"H-PTI 0x{self.message.pti:02X}"

    @property
    def owed_since(self) -> float | None:
        """When the V-PCF last accepted a report that home has neither had nor cancelled."""
        return max(
            (
                at
                for at, cancellable in self.accepted
                if self.last_reported < at and self.last_repeated < cancellable
            ),
            default=None,
        )

    def check(self, result: DeliveryResult, ue: WatchedUe, size_limit: int) -> None:
        subresults = result.subresults if isinstance(result, ManageUePolicyCommandReject) else ()
        named = {
            (each.plmn, one.upsc, one.failed_instruction_order)
            for each in subresults
            for one in each.results
        }
        places = {
            (each.plmn, one.upsc, order): one
            for each in self.message.sublists
            for order, one in enumerate(each.instructions, 1)
        }
        for plmn, upsc, order in sorted(named - places.keys(), key=str):
            detail = f"names {plmn} UPSC {upsc} at order {order}, which home did not send"
            raise ViolationError("result", f"the result for {self} {detail}")
        for place, instruction in places.items():
            section, failed = (place[0], instruction), place in named
            if failed and not fits(instruction, size_limit):  # R4
                continue
            if (ue.failed if failed else ue.obeyed).get(section, 0) < self.first_sent:
                detail = f"says that the UE {'rejected' if failed else 'obeyed'} UPSC {place[1]}"
                raise ViolationError("truth", f"the result for {self} {detail}, and it did not")
