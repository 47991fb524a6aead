"""A proxy on N24, so that a trace can show what two PCF processes exchange."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

from pcf_testbed.wire.exchange import POLICIES
from pcf_testbed.wire.json_body import NGAP, read_or_empty, write
from pcf_testbed.wire.wire import Wire, delivery_by
from shared.io.http2.header_fields import end_to_end
from shared.sbi.message import Call, HttpRoute, NoAnswerError, Request, Response, Transport
from shared.sbi.multipart import BodyPart
from shared.sbi.problem import ProblemError

M = TypeVar("M", Request, Response)

_CALLBACKS = "/callbacks/ue-policy"
_TIMEOUT = 30.0


@dataclass(slots=True)
class _Uris:
    """The real URIs of one association."""

    id: str
    notification_uri: str = ""
    resource_uri: str = ""


class Tap:
    """The V-PCF takes `origin` for its partner's apiRoot; `home` is the real one.

    Each end sees only the tap's URIs. Nothing else in a message changes.
    """

    def __init__(self, transport: Transport, origin: str, home: str, wire: Wire) -> None:
        self.transport = transport
        self.origin = origin
        self.home = home
        self._wire = wire
        self._links: dict[str, _Uris] = {}
        self._ids = itertools.count(1)

    @property
    def routes(self) -> list[HttpRoute]:
        homeward = [
            HttpRoute("POST", POLICIES, self._on_create),
            HttpRoute("GET", POLICIES + "/{id}", self._on_resource),
            HttpRoute("DELETE", POLICIES + "/{id}", self._on_resource),
            HttpRoute("POST", POLICIES + "/{id}/update", self._on_resource),
        ]
        outward = [
            HttpRoute("POST", _CALLBACKS + "/{id}/update", self._on_notification),
            HttpRoute("POST", _CALLBACKS + "/{id}/terminate", self._on_notification),
        ]
        return [
            *self._wire.wrap_routes(homeward, "V-PCF", "H-PCF"),
            *self._wire.wrap_routes(outward, "H-PCF", "V-PCF"),
        ]

    async def _on_create(self, call: Call) -> Response:
        link = _Uris(str(next(self._ids)))
        self._links[link.id] = link
        if isinstance(supi := read_or_empty(call.request).get("supi"), str):
            self._wire.trace.learn(self._callback(link), supi)
        response = await self._forward(
            call, self._homeward(call.request, link), self.home + POLICIES
        )
        if response.status != 201 or "location" not in response.headers:
            del self._links[link.id]
            return response
        link.resource_uri = response.headers["location"]
        response = replace(response, headers={**response.headers, "location": self._alias(link)})
        return self._outward(response, link)

    async def _on_resource(self, call: Call) -> Response:
        link = self._link(call)
        uri = link.resource_uri + ("/update" if call.request.method == "POST" else "")
        response = await self._forward(call, self._homeward(call.request, link), uri)
        if call.request.method == "DELETE" and (response.ok or response.status == 404):
            self._links.pop(link.id, None)
        return self._outward(response, link)

    async def _on_notification(self, call: Call) -> Response:
        link = self._link(call)
        if not link.resource_uri:  # It has overtaken the 201.
            link.resource_uri = str(read_or_empty(call.request).get("resourceUri") or "")
        uri = f"{link.notification_uri}/{call.request.uri.rpartition('/')[2]}"
        return await self._forward(call, self._outward(call.request, link), uri)

    async def _forward(self, call: Call, request: Request, uri: str) -> Response:
        onward = Request(request.method, uri, end_to_end(request.headers), request.body)
        try:
            response = await delivery_by(self.transport, _TIMEOUT)(onward, call.inform)
        except NoAnswerError as error:
            return ProblemError(504, "TARGET_NF_NOT_REACHABLE", str(error)).response()
        return replace(response, headers=end_to_end(response.headers))

    def _homeward(self, request: Request, link: _Uris) -> Request:
        uri = read_or_empty(request).get("notificationUri")
        if not isinstance(uri, str):
            return request
        link.notification_uri = uri
        return _rewritten(request, {uri: self._callback(link)})

    def _outward(self, message: M, link: _Uris) -> M:
        uris = {link.resource_uri: self._alias(link), self._callback(link): link.notification_uri}
        return _rewritten(message, uris)

    def _alias(self, link: _Uris) -> str:
        return f"{self.origin}{POLICIES}/{link.id}"

    def _callback(self, link: _Uris) -> str:
        return f"{self.origin}{_CALLBACKS}/{link.id}"

    def _link(self, call: Call) -> _Uris:
        link = self._links.get(call.params["id"])
        if link is None:
            raise ProblemError(404, "POLICY_ASSOCIATION_NOT_FOUND", "the tap knows no such id")
        return link


def _rewritten(message: M, uris: Mapping[str, str]) -> M:
    body = read_or_empty(message)
    changed = False
    for holder in (body.json, body.get("request")):
        for name in ("notificationUri", "resourceUri"):
            uri = holder.get(name) if isinstance(holder, dict) else None
            if isinstance(uri, str) and uri in uris:
                holder[name], changed = uris[uri], True
    if not changed:
        return message
    parts = [BodyPart(content_id, NGAP, data) for content_id, data in body.parts.items()]
    headers, octets = write(body.json, parts)
    return replace(message, headers={**message.headers, **headers}, body=octets)
