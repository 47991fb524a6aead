"""Who holds a UE's context at our peers: their binding indications (TS 29.500 6.12), and the
instance that has taken over from another (TS 29.500 6.5.3, 6.10.4)."""

import re
from dataclasses import replace

from msgspec import structs

from shared.config import uris
from shared.sbi import binding
from shared.sbi.headers import TARGET_API_ROOT
from shared.sbi.message import Call, Request, Response
from shared.step import outbox
from shared.step.record import Bindings, Outgoing, Record
from shared.step.step import AnyStep

CALLBACK = "callback"  # Stands in place of a service's name, for notifications to the consumer.
NAMF = "namf-comm"

_OUR_CALLBACK = re.compile(r"/npcf-callback/v1/([^/]+)/")
# Whose resource a notification to each of our callbacks is about.
_NOTIFIERS = {"ue-policy": NAMF, "n24": "npcf-ue-policy-control", "udr": "nudr-dr"}
# An AMF that takes over one of these takes over the other too.
_SAME_AMF = {CALLBACK: NAMF, NAMF: CALLBACK}


def on_request(step: AnyStep, call: Call) -> None:
    """A peer's request has been accepted (TS 29.500 6.12.3, 6.12.4)."""
    header = call.request.headers.get(binding.BINDING)
    if not header or not (association := step.record.association_id):
        return
    callback = _OUR_CALLBACK.search(call.request.uri)
    if not callback and call.params.get("id", association) != association:
        return  # It is about an association that a later one has superseded.
    for each in _read(step, header):
        indications = _of(step, association).indications
        if callback:
            if service := _NOTIFIERS.get(callback[1]):
                indications[service] = each.routing(is_callback=False)
        else:
            _store_by_scope(indications, each)


def notifier(call: Call) -> str | None:
    """The service whose producer has sent this notification. None for a service request."""
    callback = _OUR_CALLBACK.search(call.request.uri)
    return _NOTIFIERS.get(callback[1]) if callback else None


def on_answer(step: AnyStep, request: Outgoing, response: Response | None) -> None:
    """A request of ours has been tried (TS 29.500 6.12.2)."""
    if outbox.is_withdrawn(request) or not (step.record.bindings or _binds(response)):
        return
    service, origin = _service(request), uris.origin(request.uri)
    if known := step.record.bindings.get(request.association):
        if response is None or response.status == 404:
            _drop_successor(known, service, origin)  # The one that it replaced may be back.
        elif response.status == 201 and service != NAMF:  # The resource is another now.
            known.indications.pop(service, None)
    if response is None or not response.ok:
        return
    if header := response.headers.get(binding.BINDING):
        for each in _read(step, header):
            indications = _of(step, request.association).indications
            if service == CALLBACK:
                _store_by_scope(indications, each)
            else:
                indications[service] = each.routing(is_callback=False)
    successor = response.headers.get(TARGET_API_ROOT, "").rstrip("/")
    if origin and uris.origin(successor):
        known = _of(step, request.association)
        _drop_successor(known, service, origin)
        known.successors[f"{service} {origin}"] = successor


def forget(step: AnyStep, association: str, service: str) -> None:
    """The consumer has changed, and what the old one said no longer holds (TS 29.500 6.12.1)."""
    if known := step.record.bindings.get(association):
        known.indications.pop(service, None)
        for key in list(known.successors):
            if key.partition(" ")[0] in _SAME_AMF:
                del known.successors[key]


def prune(record: Record) -> None:
    """Keep the bindings of the association in force, and of any with requests in the outbox."""
    if record.bindings:
        in_use = {record.association_id, *(request.association for request in record.outbox)}
        record.bindings = {name: each for name, each in record.bindings.items() if name in in_use}


def addressed(record: Record, outgoing: Outgoing, request: Request) -> Request:
    """The request with its Routing Binding Indication, and for its target's successor if any."""
    known = record.bindings.get(outgoing.association)
    if not known or outgoing.redirect or not (origin := uris.origin(request.uri)):
        return request
    uri, headers, peer = request.uri, dict(request.headers), outgoing.peer
    if indication := known.indications.get(_service(outgoing)):
        headers[binding.ROUTING_BINDING] = indication
    service = _service(outgoing)
    own = known.successors.get(f"{service} {origin}")
    if successor := own or known.successors.get(f"{_SAME_AMF.get(service)} {origin}"):
        # Of a notification URI, only the authority changes (TS 29.525 4.2.4.2).
        # Nor does a notification show the successor's apiPrefix, so Namf keeps the old one.
        if own and peer.service:
            uri = own + uris.split(uri, peer.service)[1]
        else:
            uri = uris.origin(successor) + uri[len(origin) :]
        peer = structs.replace(peer, discovery={})
    return replace(request, uri=uri, headers=headers, peer=peer)


def target(record: Record, outgoing: Outgoing) -> str:
    """The URI to which the request would go now."""
    known = record.bindings.get(outgoing.association)
    if not known or not known.successors:
        return outgoing.uri
    return addressed(record, outgoing, Request(outgoing.method, outgoing.uri)).uri


def _binds(response: Response | None) -> bool:
    headers = response.headers if response else ()
    return binding.BINDING in headers or TARGET_API_ROOT in headers


def _store_by_scope(indications: dict[str, str], indication: binding.Indication) -> None:
    """For a consumer's request, or its answer to a notification (5.2.3.2.6)."""
    if "callback" in indication.scopes:
        indications[CALLBACK] = indication.routing(is_callback=True)
    if "other-service" in indication.scopes and NAMF in (indication.services or (NAMF,)):
        indications[NAMF] = indication.routing(is_callback=False)


def _drop_successor(known: Bindings, service: str, origin: str) -> None:
    for each in (service, _SAME_AMF.get(service)):
        known.successors.pop(f"{each} {origin}", None)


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
