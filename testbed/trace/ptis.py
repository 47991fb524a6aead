"""Tying each V-PTI to its H-PTI, by the sections that both commands carry."""

from dataclasses import dataclass, field

from shared.nas.messages import DeliveryResult, Instruction, ManageUePolicyCommand, Message
from shared.plmn import Plmn

Section = tuple[Plmn, Instruction]


@dataclass(slots=True)
class _HomeCommand:
    command: ManageUePolicyCommand
    sections: set[Section]
    unsent: set[Section]
    v_ptis: list[int] = field(default_factory=list)


class PtiTies:
    """One UE's mappings. Show it the messages in the order in which they were sent."""

    def __init__(self) -> None:
        self._home: dict[int, _HomeCommand] = {}  # By H-PTI, the oldest first.
        self._visited: dict[int, tuple[ManageUePolicyCommand, int | None]] = {}  # By V-PTI.

    def on_n24(self, message: Message) -> list[int]:
        """Return the V-PTIs that a result sums up."""
        known = self._home.get(message.pti)
        if isinstance(message, ManageUePolicyCommand) and not (known and known.command == message):
            self._home.pop(message.pti, None)
            sections = sections_of(message)
            self._home[message.pti] = _HomeCommand(message, set(sections), set(sections))
        return list(known.v_ptis) if known and isinstance(message, DeliveryResult) else []

    def towards_ue(self, message: Message) -> int | None:
        """Return the H-PTI of a message to or from the UE, if it has one."""
        command, h_pti = self._visited.get(message.pti, (None, None))
        if isinstance(message, ManageUePolicyCommand):
            if message != command:
                h_pti = self._tie(message)
                self._visited[message.pti] = message, h_pti
            return h_pti
        return h_pti if isinstance(message, DeliveryResult) else None

    def _tie(self, command: ManageUePolicyCommand) -> int | None:
        """Of home's commands with these sections: the oldest still unsent, else the latest."""
        sections = set(sections_of(command))
        sources = [home for home in self._home.values() if home.sections & sections]
        if not sources:
            return None
        most = max(len(home.sections & sections) for home in sources)
        sources = [home for home in sources if len(home.sections & sections) == most]
        home = next((home for home in sources if home.unsent & sections), sources[-1])
        home.unsent -= sections
        if command.pti not in home.v_ptis:
            home.v_ptis.append(command.pti)
        return home.command.pti


def sections_of(command: ManageUePolicyCommand) -> list[Section]:
    return [(each.plmn, one) for each in command.sublists for one in each.instructions]
