"""Choosing the producer for a request, and another if that one fails (TS 29.500 6.5, 6.10.3)."""

import re
from contextlib import suppress
from dataclasses import replace
from functools import partial

from shared.interconnect.access import Access, kind_of
from shared.interconnect.amf_status import AmfStatus
from shared.interconnect.discovery import Discovery
from shared.interconnect.producers import Producer
from shared.interconnect.relay import NOBODY, NOT_DISCOVERED, NotDiscoveredError, follow, split
from shared.runtime.engine import Edge
from shared.runtime.step import Note
from shared.sbi import uris
from shared.sbi.message import NoAnswerError, NotSentError, Peer, Request, Response
from shared.sbi.problem import ProblemError, read_refusal
from shared.settings import Settings

MAX_TARGETS = 4  # Of one request.
REST = 10.0  # For so long after a failure, a producer is tried last.

_IDEMPOTENT = ("GET", "PUT", "DELETE")
_UDR_VERSION = re.compile(r"/nudr-dr/(v[0-9]+)")


class Selection:
    """A Transport, for when there is an NRF or an SCP that discovers."""

    def __init__(
        self, settings: Settings, access: Access, discovery: Discovery, amfs: AmfStatus, edge: Edge
    ) -> None:
        self._settings = settings
        self._access = access
        self._discovery = discovery
        self._amfs = amfs
        self._edge = edge
        self._resting: dict[str, float] = {}  # By origin, until when.

    async def send(self, request: Request, timeout: float) -> Response:
        peer, deadline = request.peer or NOBODY, self._edge.clock() + timeout
        is_absolute = bool(uris.origin(request.uri))
        if not peer.service or (is_absolute and not peer.discovery):
            if not is_absolute:
                raise NotSentError("the URI is not absolute")
            response = await self._try_each([request], deadline, follows=False)
            if response.status == 404 and peer.nf_type == "AMF" and peer.callback:
                return await self._notify_successor(request, deadline) or response
            return response
        try:
            if self._delegates(peer):
                relative = replace(request, uri=split(request)[1])
                return await follow(partial(self._access.send, deadline=deadline), relative)
            targets = await self._discover(request, peer, timeout / 2, is_absolute)
        except NotSentError as error:
            if not is_absolute and isinstance(error, NotDiscoveredError):
                return ProblemError(400, NOT_DISCOVERED, f"No {peer.nf_type} was found.").response()
            if not is_absolute:
                raise
            targets = [request]
        # The runtime would bring a redirected request back here, to be discovered all over again.
        return await self._try_each(targets, deadline, follows=True)

    def _delegates(self, peer: Peer) -> bool:
        settings = self._settings
        has_own_way_out = peer.plmn and settings.sepp.api_root and settings.nrf.api_root
        return settings.scp.delegated_discovery and not has_own_way_out

    async def _discover(
        self, request: Request, peer: Peer, wait: float, has_fallback: bool
    ) -> list[Request]:
        find = self._discovery.find
        producers = await find(kind_of(peer), peer.discovery, wait, has_fallback=has_fallback)
        if not producers:
            raise NotDiscoveredError
        targets = [_at(producer, request) for producer in producers]
        if peer.nf_type == "AMF":
            root, guami = producers[0].root, peer.discovery.get("guami", "")
            self._amfs.watch(producers[0], guami)
            backup = self._amfs.backup(root, guami)
            if backup is not None:
                self._rest(root)
            if backup:
                targets.insert(0, replace(request, uri=uris.with_host(targets[0].uri, backup)))
        return targets

    async def _try_each(self, targets: list[Request], deadline: float, follows: bool) -> Response:
        first, stand_ins = targets[0], None
        send = partial(self._access.send, deadline=deadline)
        outcome: Response | NoAnswerError = NotSentError("no producer is left")
        for _ in range(MAX_TARGETS):
            if stand_ins is None and all(map(self._is_resting, targets)):
                stand_ins = await self._stand_ins(first, deadline)
                targets += [each for each in stand_ins if each not in targets]
            if not targets or self._edge.clock() >= deadline:
                break
            target = min(targets, key=self._is_resting)
            targets.remove(target)
            try:
                response = await (follow(send, target) if follows else send(target))
            except NoAnswerError as error:
                self._rest(target.uri)
                if not isinstance(error, NotSentError) and target.method not in _IDEMPOTENT:
                    raise
                outcome = error
                continue
            if _invites_reselection(response):
                self._rest(target.uri)
                outcome = response
            elif response.status != 404 or target not in (stand_ins or ()):
                # A stand-in that lacks the context says nothing about the one that has it.
                self._on_served(target, first)
                return response
        if isinstance(outcome, NoAnswerError):
            raise outcome
        return outcome

    async def _notify_successor(self, request: Request, deadline: float) -> Response | None:
        """An AMF's 404 may mean that another of its set has the UE now (TS 29.525 4.2.4.2)."""
        for target in (await self._stand_ins(request, deadline))[: MAX_TARGETS - 1]:
            with suppress(NoAnswerError):
                if (response := await self._access.send(target, deadline)).ok:
                    self._on_served(target, request)
                    return response
        return None

    async def _stand_ins(self, request: Request, deadline: float) -> list[Request]:
        kind = kind_of(request.peer or NOBODY)
        if not kind.service or not self._settings.nrf.api_root:
            return []
        wait = (deadline - self._edge.clock()) / 2
        return [
            _at(each, request)
            for each in await self._discovery.set_members(kind, request.uri, wait)
        ]

    def _on_served(self, target: Request, first: Request) -> None:
        self._resting.pop(uris.origin(target.uri), None)
        if target is not first:
            fields = {"instead_of": uris.origin(first.uri), "origin": uris.origin(target.uri)}
            self._edge.report(Note("failed_over", False, fields))

    def _rest(self, uri: str) -> None:
        now = self._edge.clock()
        self._resting = {origin: until for origin, until in self._resting.items() if now < until}
        self._resting[uris.origin(uri)] = now + REST

    def _is_resting(self, request: Request) -> bool:
        until = self._resting.get(uris.origin(request.uri))
        return until is not None and self._edge.clock() < until


def _at(producer: Producer, request: Request) -> Request:
    rest = split(request)[1]
    if not (request.peer or NOBODY).service:  # Only the authority changes (TS 29.525 4.2.4.2).
        return replace(request, uri=uris.origin(producer.root) + rest)
    # Open5GS has only v1 of Nudr_DataRepository, with the resources of v2.
    if (asked := _UDR_VERSION.match(rest)) and asked[1] not in producer.versions:
        offered = (version for version in ("v2", "v1") if version in producer.versions)
        rest = f"/nudr-dr/{next(offered, asked[1])}{rest[asked.end() :]}"
    return replace(request, uri=producer.root + rest)


def _invites_reselection(response: Response) -> bool:
    """TS 29.500 5.2.7.2 and 6.4.2."""
    if response.status == 500:
        return read_refusal(response).cause in ("NF_FAILOVER", "NF_SERVICE_FAILOVER")
    return response.status == 503
