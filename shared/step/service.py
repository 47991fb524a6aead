"""What a service gives the runtime, and the order in which one step calls it."""

from __future__ import annotations  # Else each inner function evaluates its own, at every call.

from collections.abc import Callable, Container
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from shared.config.settings import Settings
from shared.sbi.message import NoAnswerError, Response
from shared.sbi.problem import ProblemError
from shared.step import bindings, outbox
from shared.step.record import Held, Outgoing, Record
from shared.step.step import AnyStep, Step

R = TypeVar("R", bound=Record)
S = TypeVar("S", bound=Settings)

Event = Callable[[Step[R, S]], None]

HELD_GRACE = 2.0  # After its deadline, a held request is taken to have died with its replica.


@dataclass(frozen=True, kw_only=True)
class Service(Generic[R, S]):
    record_type: type[R]
    # A request of ours has left the outbox. None means that no answer came.
    on_answer: Callable[[Step[R, S], Outgoing, Response | None], None]
    # The wait of a held request is over. It is one of the kinds that `record_type` lists.
    answer_held: Callable[[Step[R, S], Any], Response]
    # Run the timers, and start whatever the record now calls for.
    after_every_event: Event[R, S]
    # End that association, as at its consumer's DELETE. Raises ProblemError if there is none.
    delete: Callable[[Step[R, S], str], None]


def take_step(
    service: Service[R, S],
    step: Step[R, S],
    event: Event[R, S] | None,
    waiting: Container[str],
    sending: bool,
) -> None:
    """`waiting` holds the tickets of the peers' requests that are open at this replica."""
    if event:
        event(step)
    for request in outbox.lapse(step):
        service.on_answer(step, request, None)
    for held in list(step.record.held):
        is_ours_and_ready = held.ticket in waiting and _is_ready(step, held)
        if is_ours_and_ready or step.reached(held.deadline + HELD_GRACE):
            step.record.held.remove(held)
            step.effects.responses.append((held.ticket, service.answer_held(step, held)))
    service.after_every_event(step)
    outbox.dispatch(step, sending=sending)


def undo_create(service: Service[R, S], step: Step[R, S], association: str) -> None:
    """The consumer never got the 201, so it can never delete the association."""
    with suppress(ProblemError):  # It was never stored, or has ended already.
        service.delete(step, association)
        step.warn("create_undone", association=association)


def answered(
    service: Service[R, S],
    attempt: str,
    response: Response | None,
    error: NoAnswerError | None = None,
) -> Event[R, S]:
    def event(step: Step[R, S]) -> None:
        # An attempt that has lost its lease is no longer ours to settle.
        request = next((each for each in step.record.outbox if each.attempt == attempt), None)
        if request:
            bindings.on_answer(step, request, response)
            if outbox.settle(step, request, response, error):
                service.on_answer(step, request, response)

    return event


def hand_back(attempt: str) -> Callable[[AnyStep], None]:
    """End a lease early, so that another replica need not wait for it."""

    def event(step: AnyStep) -> None:
        for request in step.record.outbox:
            if request.attempt == attempt:
                request.due = step.now

    return event


def _is_ready(step: AnyStep, held: Held) -> bool:
    if step.now >= held.deadline:
        return True
    if held.awaits is None:
        return False
    awaited = outbox.find(step, held.awaits)
    if awaited is None:
        return True
    # A held answer takes one of its caller's streams, so it does not wait for a peer in trouble.
    first = outbox.queued(step, awaited.queue)[0]
    return first.failures > 0 or not (step.peers and step.peers.is_worth_awaiting(first))
