"""Keeping a record's copy of UDR data up to date: subscribe, read, and read again on a change.

A notification only makes us read again, so notifications may come in any order.
"""

from collections.abc import Mapping, Sequence
from hashlib import blake2b
from typing import NamedTuple
from urllib.parse import quote

from pydantic import ValidationError

from shared.config import uris
from shared.procedures.udr.malformed import keep_last_valid
from shared.sbi import bodies
from shared.sbi.common import Json
from shared.sbi.message import Peer, Response, media_type, status_sent
from shared.sbi.nudr import CreatedSubscription
from shared.sbi.problem import ProblemError, json_of, member, read_refusal
from shared.step import outbox
from shared.step.record import Outgoing, Resource, Retry, UdrCache, UdrSubscription, kind_of
from shared.step.step import AnyStep

READ, WRITE, SUBSCRIBE, UNSUBSCRIBE = "UDR read", "UDR write", "UDR subscribe", "UDR unsubscribe"
OPERATIONS = frozenset({READ, WRITE, SUBSCRIBE, UNSUBSCRIBE})
CALLBACK = "/npcf-callback/v1/udr/{kind}/{id}/{data_set}"

FIRST_RETRY, LONGEST_RETRY = 0.5, 60.0
GIVE_UP_AFTER = 3600.0
MAX_TEXT, MAX_TEXTS = 2**18, 2**20  # Of one resource, and of all in one record.
MAX_WARNINGS = 8  # For one reading.
_UNSUPPORTED = (400, 405, 501)

# A UDR may withhold the data of a feature that we do not offer (TS 29.500 6.6.2, TS 29.504 6.1.8).
_FEATURE_NUMBERS = {
    "ResourceRemovalNotificationPolicyData": 1,
    "EnhancedBackgroundDataTransfer": 4,
    "SessionManagementPolicyDataPatch": 9,
    "ProSe": 19,
    "DeliveryOutcome": 23,
    "AfGuideURSP": 24,
    "FilterAnyUE": 27,
    "SLAMUP": 47,
    "VPLMNSpecificURSP": 50,
}
FEATURES = sum(1 << number - 1 for number in _FEATURE_NUMBERS.values())
_READ_WITH_FEATURES = ("/policy-data/", "/application-data/serviceParamData")  # In TS 29.519.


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
    cache = step.record.udr
    cache.callback_id = cache.callback_id or step.new_id()
    cache.resources = {path: cache.resources.get(path) or Resource() for path in needs.paths}
    for data_set in [each for each in cache.subscriptions if each not in needs.subscriptions]:
        _unsubscribe(step, cache.subscriptions.pop(data_set).uri)
    for data_set, wanted in needs.subscriptions.items():
        _subscribe(step, data_set, wanted)
    for path, resource in cache.resources.items():
        # We subscribe before we read, so that we miss no change.
        subscription = cache.subscriptions.get(_data_set(path))
        is_subscribing = subscription and subscription.request and not subscription.failures
        is_busy = resource.request or is_subscribing
        if resource.stale and not is_busy and step.reached(resource.retry_at):
            _read(step, path, resource)


def is_settled(step: AnyStep) -> bool:
    """Whether there is nothing more worth waiting for."""
    is_tried = all(each.read or each.failures for each in step.record.udr.resources.values())
    return is_tried or is_unavailable(step)


def is_unavailable(step: AnyStep) -> bool:
    return step.is_unavailable(Peer("UDR"))


def lacks_user(step: AnyStep) -> bool:
    """Whether the UDR says that there is no such subscriber, rather than no data for one."""
    return any(each.unknown_user for each in step.record.udr.resources.values())


def user_unknown() -> Response:
    return ProblemError(400, "USER_UNKNOWN", "The UDR has no such subscriber.").response()


def write(step: AnyStep, method: str, path: str, body: bodies.Body) -> None:
    """Change a resource that we follow. If that fails, we read it again before anything else."""
    resource = step.record.udr.resources[path]
    resource.request = _send(step, WRITE, method, uri(step, path), body, Retry.NEVER)
    resource.read_at = None


def refresh(step: AnyStep, path: str) -> None:
    _read(step, path, step.record.udr.resources[path])


def patch(step: AnyStep, path: str, body: bodies.Body) -> None:
    """Change a resource that we do not follow. Such changes keep their order."""
    _send(step, WRITE, "PATCH", uri(step, path), body, Retry.PERSISTENT, WRITE, GIVE_UP_AFTER)


def close(step: AnyStep) -> None:
    for subscription in step.record.udr.subscriptions.values():
        _unsubscribe(step, subscription.uri)
    texts = {
        path: Resource(text=each.text, flaws=each.flaws)
        for path, each in step.record.udr.resources.items()
        if each.text
    }
    step.record.udr = UdrCache(resources=texts)


def forget(step: AnyStep) -> None:
    """The UDR has been taken out of the configuration."""
    if step.record.udr.resources:
        step.record.udr = UdrCache()


def notified(step: AnyStep, callback_id: str, data_set: str) -> None:
    if callback_id != step.record.udr.callback_id:
        raise ProblemError(404, "SUBSCRIPTION_NOT_FOUND", "No association has this callback.")
    if not step.admits(step.settings.plmn):
        raise ProblemError(403, None, "Only this network's UDR can use this callback.")
    _read_again(step, data_set)
    step.reply(Response(204))


def on_answer(step: AnyStep, request: Outgoing, response: Response | None) -> None:
    if request.operation == SUBSCRIBE:
        _on_subscribed(step, request, response)
    elif request.operation == WRITE and not (response and response.ok):
        step.warn("udr_write_failed", status=status_sent(response))
    for path, resource in step.record.udr.resources.items():
        if resource.request != request.id:
            continue
        resource.request = None
        if request.operation == WRITE:
            _on_written(step, resource, response)
        elif response and _take(step, path, resource, response):
            resource.read, resource.read_at, resource.failures = True, step.now, 0
        else:
            resource.stale = True
            resource.retry_at = _retry_at(step, resource.failures, response)
            resource.failures += 1


def _read(step: AnyStep, path: str, resource: Resource) -> None:
    resource.stale = False
    target = uri(step, path)
    if path.startswith(_READ_WITH_FEATURES):
        target += f"{'&' if '?' in path else '?'}supp-feat={FEATURES:x}"
    resource.request = _send(step, READ, "GET", target, None, Retry.AFTER_CRASH)


def _read_again(step: AnyStep, data_set: str) -> None:
    for path, resource in step.record.udr.resources.items():
        if _data_set(path) == data_set:
            resource.stale, resource.retry_at = True, 0.0


def _take(step: AnyStep, path: str, resource: Resource, response: Response) -> bool:
    """False if the answer says nothing of the data."""
    if _is_undiscovered(response):
        return False
    resource.unsupported = response.status in _UNSUPPORTED or _is_unrouted(response)
    if resource.unsupported:
        return True
    if response.status in (200, 204, 404):
        resource.unknown_user = path.startswith(ue_path(step, "")) and _is_unknown_user(response)
    if response.status in (204, 404):
        resource.text, resource.flaws = "", []
        return True
    if response.status != 200 or len(response.body) > MAX_TEXT or not bodies.is_json(response.body):
        return False
    valid = keep_last_valid(path, response.body.decode(), resource.text)
    others = sum(len(each.text) for each in step.record.udr.resources.values()) - len(resource.text)
    if len(valid.text) > min(MAX_TEXT, MAX_TEXTS - others):
        return False
    resource.text, resource.flaws = valid
    if valid.flaws:
        step.warn("udr_data_unusable", reason=f"malformed: {', '.join(valid.flaws)}")
    return True


def _is_undiscovered(response: Response) -> bool:
    return not response.ok and read_refusal(response).cause == "NF_DISCOVERY_FAILURE"


def _is_unknown_user(response: Response) -> bool:
    """Open5GS's UDR gives no cause, and says it in the title."""
    if response.status != 404:
        return False
    if cause := read_refusal(response).cause:
        return cause == "USER_NOT_FOUND"
    return "Cannot find SUPI" in str(member(json_of(response.body), "title"))


def _is_unrouted(response: Response) -> bool:
    """A 404 that is about the URI, such as the page of a proxy whose UDR has gone."""
    if response.status != 404:
        return False
    is_page = bool(response.body) and not media_type(response.headers).endswith("json")
    return is_page or read_refusal(response).cause == "RESOURCE_URI_STRUCTURE_NOT_FOUND"


def _on_written(step: AnyStep, resource: Resource, response: Response | None) -> None:
    if outbox.is_transient(response):
        resource.stale = True
        resource.retry_at = _retry_at(step, resource.failed_writes, response)
        resource.failed_writes += 1
    else:
        resource.failed_writes = 0


def _retry_at(step: AnyStep, failures: int, response: Response | None) -> float:
    if not failures:
        # An error has had its own line, but nothing else explains a 2xx.
        why = {"reason": "the body is not JSON, or too large"} if response and response.ok else {}
        step.warn("udr_unavailable", status=status_sent(response), **why)
    asked = (read_refusal(response, step.now).retry_after or 0) if response else 0
    return step.now + max(
        min(asked, GIVE_UP_AFTER), step.backoff(failures, FIRST_RETRY, LONGEST_RETRY)
    )


def _subscribe(step: AnyStep, data_set: str, wanted: Json) -> None:
    cache = step.record.udr
    digest = blake2b(bodies.write(wanted).octets, digest_size=8).hexdigest()
    if known := cache.subscriptions.get(data_set):
        if known.digest == digest and not (known.renew_at and step.reached(known.renew_at)):
            return
        _unsubscribe(step, known.uri)
    kind = kind_of(step.key)
    callback = CALLBACK.format(kind=kind, id=cache.callback_id, data_set=data_set)
    name = "callbackReference" if data_set == "subscription-data" else "notificationUri"
    offer = {} if data_set == "subscription-data" else {"supportedFeatures": f"{FEATURES:x}"}
    body = bodies.write({name: step.settings.sbi.root + callback, **wanted, **offer})
    target = uri(step, f"/{data_set}/subs-to-notify")
    request = _send(step, SUBSCRIBE, "POST", target, body, Retry.AFTER_CRASH)
    failures = known.failures if known else 0
    cache.subscriptions[data_set] = UdrSubscription(
        digest=digest, request=request, failures=failures
    )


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
        subscription.renew_at, subscription.failures = _renewal(step, response), 0
        _read_again(step, data_set)
    elif not response or response.status not in (404, *_UNSUPPORTED) or _is_undiscovered(response):
        subscription.renew_at = _retry_at(step, subscription.failures, response)
        subscription.failures += 1


def _renewal(step: AnyStep, response: Response) -> float | None:
    """Shortly before the expiry that the UDR has set, if it has."""
    try:
        expiry = CreatedSubscription.model_validate_json(response.body).expiry
    except ValidationError:
        return None
    term = expiry.timestamp() - step.now
    return step.now + (0.9 * term if term > 1 else LONGEST_RETRY)  # Else our clocks disagree.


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
    queue: str = "",
    within: float = LONGEST_RETRY,
) -> int:
    query = step.settings.udr_query(step.record.supi)
    return outbox.send(
        step,
        operation,
        step.record.association_id,
        target,
        body,
        method=method,
        peer=Peer("UDR", "nudr-dr", discovery={} if uris.origin(target) else query),
        queue=queue or f"UDR {outbox.next_id(step)}",
        retry=retry,
        within=within,
    )


def _data_set(path: str) -> str:
    return path.split("/")[1]
