"""Our requests: their order, leases, redirects and retries (TS 29.500 5.2.8, 6.10.9)."""

import math
from collections.abc import Sequence

from shared.config import uris
from shared.sbi.bodies import Body
from shared.sbi.headers import forbids_retry
from shared.sbi.message import NoAnswerError, NotSentError, Peer, Response
from shared.sbi.overload import FOLLOW_UP_PRIORITY
from shared.sbi.problem import ProblemError, read_refusal
from shared.step.record import Outgoing, Retry
from shared.step.step import AnyStep

MAX_LENGTH, MAX_OCTETS = 512, 2**20
MAX_REDIRECTS = 5
LEASE_MARGIN = 2.0  # For storing the answer, after the request's own time-out.
FIRST_RETRY, LONGEST_RETRY = 0.25, 10.0
LONGEST_RETRY_WHEN_DOWN = 3.5  # The replica then paces the attempts, for all UEs together.
OUTAGE_EXTENSION = 86400.0  # Of the time limit of a request for a partner that is down.
MAX_PENDING_RETRIES = 4  # Of a request that is not persistent.


def send(
    step: AnyStep,
    operation: str,
    association: str,
    uri: str,
    body: Body | None = None,
    *,
    peer: Peer,
    queue: str,
    retry: Retry,
    method: str = "POST",
    alternates: Sequence[str] = (),
    within: float | None = None,
    unsent_retries: int = 0,
    priority: int = FOLLOW_UP_PRIORITY,
) -> int:
    """Queue a request, and return its id: `next_id`, if the body has to name it.

    If the request that caused this step has a priority, ours carries it on (TS 29.500 6.8.4).
    """
    step.record.serial += 1
    request = Outgoing(
        id=step.record.serial,
        operation=operation,
        association=association,
        queue=queue,
        peer=peer,
        method=method,
        uris=[uri, *alternates],
        retry=retry,
        until=None if within is None else step.now + within,
        unsent_retries=unsent_retries,
        priority=priority if step.priority is None else step.priority,
    )
    if body:
        request.content_type, request.body = body
    step.record.outbox.append(request)
    return request.id


def next_id(step: AnyStep) -> int:
    return step.record.serial + 1


def find(step: AnyStep, request_id: int | None) -> Outgoing | None:
    return next((request for request in step.record.outbox if request.id == request_id), None)


def queued(step: AnyStep, queue: str) -> list[Outgoing]:
    return [request for request in step.record.outbox if request.queue == queue]


def withdraw(step: AnyStep, request: Outgoing | None) -> None:
    """A request in flight cannot be recalled. It stays until answered, and is not retried."""
    if request and request.attempt:
        request.until = 0.0
    elif request:
        step.record.outbox.remove(request)


def retry_now(step: AnyStep, queue: str, *, is_asked_for: bool = False) -> None:
    """End the queue's back-off. What the peer asks for does not wait for its recovery either."""
    for request in queued(step, queue)[:1]:
        if not request.attempt:
            request.due = step.now
            if is_asked_for and step.peers:
                step.peers.on_asked_for(request)


def readdress(step: AnyStep, request: Outgoing, addresses: list[str]) -> None:
    """Start afresh at another peer. What the old one answers no longer counts."""
    request.uris, request.due = addresses, step.now
    request.attempt = request.redirect = ""
    request.hops = request.failures = 0


def is_withdrawn(request: Outgoing) -> bool:
    return request.until == 0.0


def is_full(step: AnyStep, share: int = 1) -> bool:
    waiting = step.record.outbox
    octets = sum(len(request.body) for request in waiting)
    return len(waiting) > share * MAX_LENGTH or octets > share * MAX_OCTETS


def require_room(step: AnyStep, share: int = 1) -> None:
    """Refuse new work for a UE whose peers do not take what we already have for them."""
    if is_full(step, share):
        detail = "Too many requests for this UE are waiting for a peer's answer."
        # No Retry-After: it would hold back the caller's requests for every other UE too.
        raise ProblemError(429, "NF_CONGESTION_RISK", detail)


def settle(
    step: AnyStep, request: Outgoing, response: Response | None, error: NoAnswerError | None = None
) -> bool:
    """Take the outcome of an attempt. True if it is final; else the request goes again."""
    request.attempt = ""
    is_done = (response and response.ok) or is_withdrawn(request)
    if is_done or not _again(step, request, response, error):
        step.record.outbox.remove(request)
        return True
    return False


def lapse(step: AnyStep) -> list[Outgoing]:
    """Take back the leases of replicas that went silent. Return the requests given up."""
    given_up = []
    for request in step.record.outbox:
        lapsed = bool(request.attempt) and step.now >= request.due
        if lapsed:
            request.attempt = ""
            step.warn("lease_lapsed", operation=request.operation)
        if request.until and request.peer.plmn and not request.is_extended:
            request.is_extended = step.is_unavailable(request.peer)
            request.until += OUTAGE_EXTENSION * request.is_extended
        too_late = request.until is not None and step.now >= request.until
        if not request.attempt and (too_late or (lapsed and request.retry is Retry.NEVER)):
            given_up.append(request)
    for request in given_up:
        step.record.outbox.remove(request)
    return given_up


def dispatch(step: AnyStep, *, sending: bool) -> None:
    """Lease the first request of each queue to this replica, if it is due and may go."""
    queues = set()
    for request in step.record.outbox:
        if request.queue in queues:
            continue
        queues.add(request.queue)
        if sending and not request.attempt and step.now >= request.due:
            delay = step.peers.admit(request) if step.peers else 0.0
            if delay is None:  # The runtime takes another step when the peer has room.
                if request.until is not None:
                    step.wake_at(request.until)
                continue
            if delay:
                request.due = min(step.now + delay, request.until or math.inf)
                if step.record.held:  # So that no answer goes on waiting for this request.
                    step.wake_at(step.now)
            else:
                request.attempt = step.random(6).hex()
                request.due = step.now + step.settings.sbi.timeout + LEASE_MARGIN
                step.effects.requests.append(request)
        step.wake_at(max(request.due, step.now))


def retry_delay(step: AnyStep, peer: Peer, failures: int) -> float:
    is_down = peer.plmn is not None and step.is_unavailable(peer)
    longest = LONGEST_RETRY_WHEN_DOWN if is_down else LONGEST_RETRY
    return step.backoff(failures, FIRST_RETRY, longest)


def is_transient(response: Response | None) -> bool:
    """Whether the same request may succeed later."""
    if response is None or response.status == 429 or response.status >= 500:
        return True
    return read_refusal(response).cause == "PENDING_TRANSACTION"


def _again(
    step: AnyStep, request: Outgoing, response: Response | None, error: NoAnswerError | None
) -> bool:
    is_refused = response and response.status >= 400 and forbids_retry(response.headers)
    # A proxy's no-retry ends this attempt. Only the peer's own can drop a persistent request.
    is_stopped = error is not None and error.forbids_retry
    if is_refused or (is_stopped and request.retry is not Retry.PERSISTENT):
        return False
    if not is_stopped and _reroute(request, response):
        request.hops += 1
        request.due = step.now
        return True
    if not is_transient(response):
        return False
    pending = response is not None and response.status == 400
    if isinstance(error, NotSentError) and request.unsent_retries:
        request.unsent_retries -= 1
    elif request.retry is not Retry.PERSISTENT and (
        not pending or request.failures >= MAX_PENDING_RETRIES
    ):
        return False
    asked = (read_refusal(response, step.now).retry_after or 0) if response else 0
    delay = max(asked, retry_delay(step, request.peer, request.failures))
    request.due = step.now + delay
    if request.until is not None:
        request.due = min(request.due, request.until)
    request.failures += 1
    request.hops = 0
    request.redirect = ""
    return True


def _reroute(request: Outgoing, response: Response | None) -> bool:
    """Follow a redirect, or turn to the next alternate address (TS 29.525 4.2.4.2)."""
    if response and response.status in (307, 308):
        target = uris.resolve(request.uri, response.headers.get("location", ""))
        if not target or request.hops >= MAX_REDIRECTS + len(request.uris):
            return False
        if response.status == 308 and not request.redirect:
            request.uris[0] = target
        else:
            request.redirect = target
        return True
    if (response is None or response.status == 404) and request.hops + 1 < len(request.uris):
        request.uris.append(request.uris.pop(0))
        request.redirect = ""
        return True
    return False
