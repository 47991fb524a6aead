"""Keeping a record's copy of UDR data up to date: subscribe, read, and read again on a change.

A notification only makes us read again, so notifications may come in any order.
"""

from collections.abc import Mapping, Sequence
from hashlib import blake2b
from typing import NamedTuple
from urllib.parse import quote

from pydantic import ValidationError

from shared.api import bodies
from shared.api.common import Json
from shared.api.nudr import CreatedSubscription
from shared.runtime import outbox
from shared.runtime.record import Outgoing, Retry, kind_of
from shared.runtime.step import AnyStep
from shared.sbi import uris
from shared.sbi.message import Peer, Response
from shared.sbi.problem import ProblemError, read_refusal
from shared.udr.state import Mirror, Resource, Subscription

READ, WRITE, SUBSCRIBE, UNSUBSCRIBE = "UDR read", "UDR write", "UDR subscribe", "UDR unsubscribe"
OPERATIONS = frozenset({READ, WRITE, SUBSCRIBE, UNSUBSCRIBE})
CALLBACK = "/npcf-callback/v1/udr/{kind}/{id}/{data_set}"

FIRST_RETRY, LONGEST_RETRY = 0.5, 60.0
MAX_TEXT = 256 * 1024
_UNSUPPORTED = (400, 405, 501)


class Needs(NamedTuple):
    """A data set is a path's first segment: policy-data, application-data or subscription-data."""

    paths: Sequence[str] = ()
    subscriptions: Mapping[str, Json] = {}  # By data set, without the notification URI.


def uri(step: AnyStep, path: str) -> str:
    udr = step.settings.udr
    return f"{udr.api_root or ''}/nudr-dr/{udr.version}{path}"


def ue_path(step: AnyStep, resource: str) -> str:
    return f"/policy-data/ues/{quote(step.record.supi, safe='@')}/{resource}"


def policy_data(step: AnyStep, *paths: str) -> Needs:
    monitored = {"monitoredResourceUris": [uri(step, path) for path in paths]}
    return Needs(paths, {"policy-data": monitored})


def advance(step: AnyStep, needs: Needs) -> None:
    mirror = step.record.udr
    mirror.callback_id = mirror.callback_id or step.new_id()
    mirror.resources = {path: mirror.resources.get(path) or Resource() for path in needs.paths}
    for data_set in [each for each in mirror.subscriptions if each not in needs.subscriptions]:
        _unsubscribe(step, mirror.subscriptions.pop(data_set).uri)
    for data_set, wish in needs.subscriptions.items():
        _subscribe(step, data_set, wish)
    for path, resource in mirror.resources.items():
        # Subscribed first, we miss no change.
        subscription = mirror.subscriptions.get(_data_set(path))
        is_busy = resource.request or (subscription and subscription.request)
        if resource.stale and not is_busy and step.reached(mirror.retry_at):
            resource.stale = False
            resource.request = _send(step, READ, "GET", uri(step, path), None, Retry.AFTER_CRASH)


def is_settled(step: AnyStep) -> bool:
    """Whether there is nothing more worth waiting for."""
    return step.record.udr.is_complete or step.record.udr.failures > 0


def write(step: AnyStep, method: str, path: str, body: bodies.Body) -> int:
    return _send(step, WRITE, method, uri(step, path), body, Retry.PERSISTENT, lane=WRITE)


def close(step: AnyStep) -> None:
    for subscription in step.record.udr.subscriptions.values():
        _unsubscribe(step, subscription.uri)
    resources = step.record.udr.resources
    texts = {path: Resource(text=each.text) for path, each in resources.items() if each.text}
    step.record.udr = Mirror(resources=texts)


def forget(step: AnyStep) -> None:
    """The UDR has been taken out of the configuration."""
    if step.record.udr.resources:
        step.record.udr = Mirror()


def notified(step: AnyStep, callback_id: str, data_set: str) -> None:
    if callback_id != step.record.udr.callback_id:
        raise ProblemError(404, "SUBSCRIPTION_NOT_FOUND", "No association has this callback.")
    if not step.admits(step.settings.plmn):
        raise ProblemError(403, None, "Only this network's UDR can use this callback.")
    read_again(step, data_set)
    step.record.udr.retry_at = 0.0
    step.reply(Response(204))


def read_again(step: AnyStep, data_set: str) -> None:
    for path, resource in step.record.udr.resources.items():
        resource.stale |= _data_set(path) == data_set


def on_answer(step: AnyStep, request: Outgoing, response: Response | None) -> None:
    mirror = step.record.udr
    if request.operation == SUBSCRIBE:
        _on_subscribed(step, request, response)
    elif request.operation == WRITE and not (response and response.ok):
        step.warn("udr_write_failed", status=response.status if response else None)
    for resource in mirror.resources.values():
        if resource.request == request.id:
            resource.request = None
            if response and _take(resource, response):
                resource.read = True
                mirror.failures = 0 if mirror.is_fresh else mirror.failures
            else:
                resource.stale = True
                _on_failure(step, response)


def _take(resource: Resource, response: Response) -> bool:
    """False if the answer says nothing of the data."""
    if response.status in _UNSUPPORTED:
        resource.unsupported = True
        return read_refusal(response).cause != "NF_DISCOVERY_FAILURE"
    if response.status in (204, 404):
        resource.text = ""
    elif response.status == 200 and len(response.body) <= MAX_TEXT and bodies.is_json(response.body):
        resource.text = response.body.decode()
    else:
        return False
    resource.unsupported = False
    return True


def _on_failure(step: AnyStep, response: Response | None) -> None:
    mirror = step.record.udr
    if step.now >= mirror.retry_at:  # Reads that went together fail together.
        step.warn("udr_unavailable", status=response.status if response else None)
        mirror.retry_at = step.now + step.backoff(mirror.failures, FIRST_RETRY, LONGEST_RETRY)
        mirror.failures += 1


def _subscribe(step: AnyStep, data_set: str, wish: Json) -> None:
    mirror = step.record.udr
    digest = blake2b(bodies.write(wish).octets, digest_size=8).hexdigest()
    if known := mirror.subscriptions.get(data_set):
        if known.digest == digest and not (known.renew_at and step.reached(known.renew_at)):
            return
        _unsubscribe(step, known.uri)
    kind = kind_of(step.key)
    callback = CALLBACK.format(kind=kind, id=mirror.callback_id, data_set=data_set)
    name = "callbackReference" if data_set == "subscription-data" else "notificationUri"
    body = bodies.write({name: step.settings.sbi.root + callback, **wish})
    target = uri(step, f"/{data_set}/subs-to-notify")
    request = _send(step, SUBSCRIBE, "POST", target, body, Retry.AFTER_CRASH)
    mirror.subscriptions[data_set] = Subscription(digest=digest, request=request)


def _on_subscribed(step: AnyStep, request: Outgoing, response: Response | None) -> None:
    location = response.headers.get("location", "") if response and response.ok else ""
    created = uris.resolve(request.uri, location)
    subscriptions = step.record.udr.subscriptions
    data_set = next((name for name, s in subscriptions.items() if s.request == request.id), None)
    if not data_set:  # We no longer want it.
        _unsubscribe(step, created)
        return
    subscription = subscriptions[data_set]
    subscription.request, subscription.uri = None, created
    if response and response.ok:
        subscription.renew_at = _renewal(step, response)
        read_again(step, data_set)
    elif not response or not _lacks_subscriptions(response):
        _on_failure(step, response)
        subscription.renew_at = step.record.udr.retry_at


def _lacks_subscriptions(response: Response) -> bool:
    is_refused = response.status in (404, *_UNSUPPORTED)
    return is_refused and read_refusal(response).cause != "NF_DISCOVERY_FAILURE"


def _renewal(step: AnyStep, response: Response) -> float | None:
    """Shortly before the expiry that the UDR has set, if it has."""
    try:
        expiry = CreatedSubscription.model_validate_json(response.body).expiry
    except ValidationError:
        return None
    return step.now + max(0.9 * (expiry.timestamp() - step.now), 1.0)


def _unsubscribe(step: AnyStep, subscription: str) -> None:
    if subscription:
        _send(step, UNSUBSCRIBE, "DELETE", subscription, None, Retry.PERSISTENT)


def _send(
    step: AnyStep,
    operation: str,
    method: str,
    target: str,
    body: bodies.Body | None,
    retry: Retry,
    lane: str = "",
) -> int:
    # A roamer is in no UDR of ours, so the V-PCF asks for any that holds policy data.
    query = {"data-set": "POLICY"} if step.settings.VISITED else {"supi": step.record.supi}
    return outbox.send(
        step,
        operation,
        step.record.association_id,
        target,
        body,
        method=method,
        peer=Peer("UDR", "nudr-dr", discovery={} if uris.origin(target) else query),
        lane=lane or f"UDR {outbox.next_id(step)}",
        retry=retry,
        within=LONGEST_RETRY,
    )


def _data_set(path: str) -> str:
    return path.split("/")[1]
