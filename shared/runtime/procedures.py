"""What a service gives the runtime, and the order in which one step calls it. All pure."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Container
from typing import Generic, TypeVar

from shared.runtime import outbox
from shared.runtime.record import Held, Outgoing, Record
from shared.runtime.step import AnyStep, Step
from shared.sbi.message import Response
from shared.settings import Settings

R = TypeVar("R", bound=Record)
S = TypeVar("S", bound=Settings)

Event = Callable[[Step[R, S]], None]

HELD_GRACE = 2.0  # After its deadline, a held request is taken to have died with its replica.


class Procedures(ABC, Generic[R, S]):
    """Holds no state: all that a procedure knows is in its step."""

    kind: str  # The prefix of its keys.
    format: int  # Of the stored record.
    record_type: type[R]

    @abstractmethod
    def on_answer(self, step: Step[R, S], request: Outgoing, response: Response | None) -> None:
        """A request of ours has left the outbox. None means that no answer came."""

    @abstractmethod
    def answer_held(self, step: Step[R, S], held: Held) -> Response:
        """The wait of a held request is over."""

    @abstractmethod
    def advance(self, step: Step[R, S]) -> None:
        """Run the timers, and start whatever the record now calls for."""

    @abstractmethod
    def keep_for(self, step: Step[R, S]) -> float | None:
        """How long a record with no timer is worth keeping. None is for ever."""

    def take(
        self, step: Step[R, S], event: Event[R, S] | None, waiting: Container[str], sending: bool
    ) -> None:
        """One whole step. `waiting` holds the tickets of the requests open at this replica."""
        if event:
            event(step)
        for request in outbox.lapse(step):
            self.on_answer(step, request, None)
        for held in list(step.record.held):
            is_ours_and_ready = held.ticket in waiting and _is_ready(step, held)
            if is_ours_and_ready or step.reached(held.deadline + HELD_GRACE):
                step.record.held.remove(held)
                step.effects.responses.append((held.ticket, self.answer_held(step, held)))
        self.advance(step)
        outbox.dispatch(step, sending=sending)

    def answered(self, flight: str, response: Response | None, unsent: bool = False) -> Event[R, S]:
        def event(step: Step[R, S]) -> None:
            # An attempt that has lost its lease is no longer ours to settle.
            request = next((each for each in step.record.outbox if each.flight == flight), None)
            if request and outbox.settle(step, request, response, unsent=unsent):
                self.on_answer(step, request, response)

        return event


def hand_back(flight: str) -> Callable[[AnyStep], None]:
    """End a lease early, so that another replica need not wait for it."""

    def event(step: AnyStep) -> None:
        for request in step.record.outbox:
            if request.flight == flight:
                request.due = step.now

    return event


def _is_ready(step: AnyStep, held: Held) -> bool:
    if step.now >= held.deadline:
        return True
    if held.awaits is None:
        return False
    awaited = outbox.find(step, held.awaits)
    # A peer that has just failed is not worth waiting for.
    return awaited is None or outbox.in_lane(step, awaited.lane)[0].failures > 0
