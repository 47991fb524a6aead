"""The account of home's commands, kept from the wire alone.

Once the V-PCF has acknowledged the UE's answers to all of a command, it owes home a report. Were
it to lose that, home's T3501 would send the command again and hide the loss. So from then on, the
ledger withholds home's resends of that command, and only what the V-PCF has stored can settle it.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

from shared.nas.messages import Instruction, ManageUePolicyCommand
from testbed.peers.ue import HOME
from testbed.trace.bodies import Body


@dataclass(slots=True)
class _Delivery:
    command: ManageUePolicyCommand
    unanswered: set[Instruction]  # The V-PCF has acknowledged no answer to these.
    results: int = 0  # That home has acknowledged.
    has_failed: bool = False

    @property
    def is_owed(self) -> bool:
        return not (self.unanswered or self.results or self.has_failed)


@dataclass(slots=True)
class _Association:
    """One on N24."""

    deliveries: dict[int, _Delivery] = field(default_factory=dict)  # The latest under each H-PTI.
    is_superseded: bool = False  # Then the V-PCF may rightly drop the UE's answers.


@dataclass(slots=True)
class _Subscriber:
    deliveries: list[tuple[_Association, _Delivery]] = field(default_factory=list)
    associations: list[_Association] = field(default_factory=list)
    at_ue: dict[int, ManageUePolicyCommand] = field(default_factory=dict)  # By V-PTI.


class Ledger:
    def __init__(self) -> None:
        self.made = 0
        self.failure_notices = 0
        self.audited = 0  # Commands whose every answer we saw the V-PCF acknowledge.
        self.resends_withheld = 0
        self.repeated_to_ue = 0
        self.repeated_to_home = 0
        self._subscribers: defaultdict[str, _Subscriber] = defaultdict(_Subscriber)
        self._associations: dict[str, tuple[str, _Association]] = {}  # By either end's URI.

    def owed(self) -> Iterator[tuple[str, int]]:
        """The SUPI and H-PTI of each report that home still lacks."""
        for supi, subscriber in self._subscribers.items():
            yield from (
                (supi, each.command.pti) for _, each in subscriber.deliveries if each.is_owed
            )

    def on_registration(self, supi: str) -> None:
        for association in self._subscribers[supi].associations:
            association.is_superseded = True

    def on_command_at_ue(self, supi: str, command: ManageUePolicyCommand) -> None:
        at_ue = self._subscribers[supi].at_ue
        self.repeated_to_ue += at_ue.get(command.pti) == command
        at_ue[command.pti] = command

    def on_answer_acknowledged(self, supi: str, v_pti: int) -> None:
        """If two of home's commands hold these instructions, we cannot tell which is answered."""
        subscriber = self._subscribers[supi]
        carried = _instructions(subscriber.at_ue[v_pti])
        sources = [
            pair for pair in subscriber.deliveries if carried <= _instructions(pair[1].command)
        ]
        if carried and len(sources) == 1:
            association, delivery = sources[0]
            if delivery.unanswered and not association.is_superseded:
                delivery.unanswered -= carried
                self.audited += not delivery.unanswered

    def on_create(self, request: Body) -> None:
        supi, association = request.require(str, "supi"), _Association()
        self._associations[request.require(str, "notificationUri")] = supi, association
        self._subscribers[supi].associations.append(association)

    def on_created(self, request: Body, location: str, policy: Body) -> None:
        self._associations[location] = self._associations[request.require(str, "notificationUri")]
        self.on_policy(location, policy)

    def on_policy(self, uri: str, policy: Body) -> bool:
        """Take what home sends. Return whether it is a resend that must be withheld."""
        command = policy.message("uePolicy") if policy.get("uePolicy") else None
        if not isinstance(command, ManageUePolicyCommand):
            return False
        supi, association = self._associations[uri]
        delivery = association.deliveries.get(command.pti)
        if not delivery or delivery.command != command:
            delivery = _Delivery(command, _instructions(command))
            association.deliveries[command.pti] = delivery
            self._subscribers[supi].deliveries.append((association, delivery))
        return delivery.is_owed

    def on_report_acknowledged(self, uri: str, report: Body) -> None:
        deliveries = self._associations[uri][1].deliveries
        if report.get("uePolDelResult"):
            delivery = deliveries[report.message("uePolDelResult").pti]
            delivery.results += 1
            self.made += delivery.results == 1
            self.repeated_to_home += delivery.results > 1
        for pti in report.get("uePolTransFailNotif", "ptis") or ():
            self.failure_notices += not deliveries[pti].has_failed
            deliveries[pti].has_failed = True


def _instructions(command: ManageUePolicyCommand) -> set[Instruction]:
    sublists = (each for each in command.sublists if each.plmn == HOME)
    return {instruction for each in sublists for instruction in each.instructions}
