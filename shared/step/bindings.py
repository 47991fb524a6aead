"""Who holds a UE's context at our peers: their binding indications (TS 29.500 6.12), and the
instance that has taken over from another (TS 29.500 6.5.3, 6.10.4)."""

import re

from msgspec import structs

from shared.config import uris
from shared.sbi import binding
from shared.sbi.message import Call, Request, Response
from shared.step import outbox
from shared.step.record import Bindings, Outgoing, Record
from shared.step.step import AnyStep

CALLBACK = "callback"  # Stands in place of a service's name, for notifications to the consumer.
NAMF = "namf-comm"

_OUR_CALLBACK = re.compile(r"/npcf-callback/v1/([^/]+)/")
# Whose resource a notification to each of our callbacks is about.
_NOTIFIERS = {"ue-policy": NAMF, "n24": "npcf-ue-policy-control", "udr": "nudr-dr"}


def on_request(step: AnyStep, call: Call) -> None:
    """A peer's request has been accepted (TS 29.500 6.12.3, 6.12.4)."""
    header, association = call.request.headers.get(binding.BINDING), step.record.association_id
    if not header or not association:
        return
    callback = _OUR_CALLBACK.search(call.request.uri)
    if not callback and call.params.get("id", association) != association:
        return  # It is about an association that a later one has superseded.
    for each in _read(step, header):
        indications = _of(step, association).indications
        if callback:
            if service := _NOTIFIERS.get(callback[1]):
                indications[service] = each.routing(is_callback=False)
            continue
        if "callback" in each.scopes:
            indications[CALLBACK] = each.routing(is_callback=True)
        if "other-service" in each.scopes and NAMF in (each.services or (NAMF,)):
            indications[NAMF] = each.routing(is_callback=False)


def on_answer(step: AnyStep, request: Outgoing, response: Response | None) -> None:
    """A request of ours has been tried (TS 29.500 6.12.2)."""
    if outbox.is_withdrawn(request):
        return
    service, origin = _service(request), uris.origin(request.uri)
    if known := step.record.bindings.get(request.association):
        if response is None or response.status == 404:
            known.successors.pop(origin, None)  # The one that it replaced may be back.
        elif response.status == 201 and service != NAMF:  # The resource is another now.
            known.indications.pop(service, None)
    if response is None or not response.ok:
        return
    if header := response.headers.get(binding.BINDING):
        for each in _read(step, header):
            if service != CALLBACK or "callback" in each.scopes:
                routing = each.routing(is_callback=service == CALLBACK)
                _of(step, request.association).indications[service] = routing
    successor = response.headers.get(binding.TARGET_API_ROOT, "").rstrip("/")
    if origin and uris.origin(successor):
        _of(step, request.association).successors[origin] = successor


def forget(step: AnyStep, association: str, service: str) -> None:
    """The consumer has changed, and what the old one said no longer holds (TS 29.500 6.12.1)."""
    if known := step.record.bindings.get(association):
        known.indications.pop(service, None)
        known.successors.clear()


def prune(record: Record) -> None:
    """Keep the bindings of the association in force, and of any with requests in the outbox."""
    if record.bindings:
        in_use = {record.association_id, *(request.association for request in record.outbox)}
        record.bindings = {name: each for name, each in record.bindings.items() if name in in_use}


def addressed(record: Record, outgoing: Outgoing, request: Request) -> Request:
    """The request with its Routing Binding Indication, and for its target's successor if any."""
    known = record.bindings.get(outgoing.association)
    origin = uris.origin(request.uri)
    if not known or not origin or outgoing.redirect:
        return request
    uri, headers, peer = request.uri, dict(request.headers), outgoing.peer
    if indication := known.indications.get(_service(outgoing)):
        headers[binding.ROUTING_BINDING] = indication
    if successor := known.successors.get(origin):
        # Of a notification URI, only the authority changes (TS 29.525 4.2.4.2).
        root = successor if peer.service else uris.origin(successor)
        uri = root + uris.split(uri, peer.service)[1]
        peer = structs.replace(peer, discovery={})
    return Request(request.method, uri, headers, request.body, peer)


def _service(request: Outgoing) -> str:
    if request.peer.service or request.peer.nf_type in ("AMF", "PCF"):
        return request.peer.service or CALLBACK
    return request.peer.nf_type  # It is notified, but is not the association's consumer.


def _of(step: AnyStep, association: str) -> Bindings:
    return step.record.bindings.setdefault(association, Bindings())


def _read(step: AnyStep, header: str) -> list[binding.Indication]:
    indications = list(binding.read(header))
    if not indications:
        step.warn("binding_unreadable", header=header[:200])
    return indications
