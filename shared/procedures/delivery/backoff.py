"""When to deliver again after a failure (TS 29.525 4.2.2.2.1.0, at its end)."""

from shared.procedures.delivery.state import Backoff, DeliveryStep, Failure

TEMPORARY_CAUSES = frozenset(
    {
        "TEMPORARY_REJECT_REGISTRATION_ONGOING",
        "TEMPORARY_REJECT_HANDOVER_ONGOING",
        "HIGHER_PRIORITY_REQUEST_ONGOING",
    }
)
FIRST_QUICK_RETRY, LONGEST_QUICK_RETRY = 1.0, 60.0
LONGEST_SLOW_RETRY = 3600.0
LONGEST_RETRY_AFTER = 86400


def pause(step: DeliveryStep, backoff: Backoff, failure: Failure | None) -> None:
    """With no `failure`, the UE was reached but never answered."""
    asked = min(failure.retry_after or 0, LONGEST_RETRY_AFTER) if failure else 0
    if step.now < backoff.until:  # Commands that were open together fail together.
        backoff.until = max(backoff.until, step.now + asked)
        backoff.by_amf |= failure is not None and failure.is_binding
        return
    backoff.by_amf = failure is not None and (
        failure.is_binding or failure.cause in TEMPORARY_CAUSES
    )
    if backoff.by_amf:
        delay = step.backoff(backoff.failures, FIRST_QUICK_RETRY, LONGEST_QUICK_RETRY)
    else:
        first = step.settings.delivery.slow_retry
        delay = step.backoff(backoff.failures, first, max(first, LONGEST_SLOW_RETRY))
        backoff.awaits_connection |= failure is not None
    backoff.until = step.now + max(delay, asked)
    backoff.failures += 1
    backoff.unanswered += failure is None
    backoff.policy = ""


def cut_short(backoff: Backoff) -> None:
    """CON_STATE_CH stays subscribed: to subscribe anew would bring another immediate report."""
    if not backoff.by_amf:
        backoff.until = 0.0


def on_reachable(step: DeliveryStep) -> None:
    """The UE has connected, has sent a message, or has a new AMF."""
    step.record.delivery.namf.paging_failed = False
    cut_short(step.record.delivery.backoff)
    cut_short(step.record.delivery.n2_backoff)


def awaits_connection(step: DeliveryStep) -> bool:
    delivery = step.record.delivery
    return delivery.backoff.awaits_connection or delivery.n2_backoff.awaits_connection
