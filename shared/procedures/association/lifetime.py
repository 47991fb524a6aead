"""Ending an association: at our request (TS 29.525 4.2.4.3), or when its consumer has left it."""

from shared.procedures.association import notify
from shared.procedures.association.state import Association
from shared.sbi.message import Response
from shared.sbi.problem import read_refusal
from shared.step import outbox
from shared.step.record import Outgoing
from shared.step.step import AnyStep

GIVE_UP_AFTER = 3600.0  # For a consumer that does not answer at all.
DELETE_WAIT = 60.0  # For the DELETE that should follow an accepted termination.


def terminate(step: AnyStep, association: Association, cause: str) -> int | None:
    """Ask the consumer to delete the association. Return the notification, once it can go."""
    if not association.termination:
        association.termination, association.ends_at = cause, None
        step.note("termination_requested", cause=cause)
    if not association.announced or association.ends_at is not None:
        return None
    sent = notify.send(step, association, notify.TERMINATE, {"cause": association.termination})
    association.ends_at = step.now + (GIVE_UP_AFTER if sent else DELETE_WAIT)
    return sent


def is_over(step: AnyStep, association: Association) -> bool:
    """Run the association's timers. An idle consumer may be alive, so we probe it first."""
    if association.termination:
        terminate(step, association, association.termination)
    elif association.ends_at is None:
        idle_timeout = step.settings.associations.idle_timeout
        if step.reached(max(association.seen, association.probed) + idle_timeout):
            probe = notify.send(step, association, notify.PROBE, {})
            association.ends_at = step.now + (min(GIVE_UP_AFTER, idle_timeout) if probe else 0)
    return association.ends_at is not None and step.reached(association.ends_at)


def touch(step: AnyStep, association: Association) -> None:
    """The consumer has used the association."""
    association.seen = step.now
    if not association.termination and association.ends_at is not None:
        association.ends_at = None
        outbox.withdraw(step, notify.pending(step, association, notify.PROBE))


def on_answer(
    step: AnyStep, association: Association, request: Outgoing, response: Response | None
) -> None:
    if request.operation == notify.TERMINATE:
        association.ends_at = step.now + DELETE_WAIT
    elif (
        request.operation == notify.PROBE
        and not association.termination
        and not outbox.is_withdrawn(request)
    ):
        association.ends_at = None if response and response.ok else step.now
        is_worth_keeping = step.now < association.seen + _longest_unconfirmed(step)
        if response and _could_not_read(response) and is_worth_keeping:
            association.ends_at, association.probed = None, step.now


def _could_not_read(response: Response) -> bool:
    """The consumer is alive, and says nothing of the UE. Open5GS's AMF always answers so."""
    cause = read_refusal(response).cause or ""
    return response.status in (400, 405, 415) and not cause.endswith(("NOT_FOUND", "UNKNOWN"))


def _longest_unconfirmed(step: AnyStep) -> float:
    """Without a bound, each DELETE that such a consumer fails to send would leave a record."""
    return step.settings.associations.idle_timeout + step.settings.delivery.remember
