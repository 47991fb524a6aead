"""Choosing the producer for a request, and another if that one fails (TS 29.500 6.5, 6.10.3)."""

import asyncio
import re
from contextlib import suppress
from dataclasses import replace
from functools import partial

from msgspec import structs

from shared.config import uris
from shared.config.settings import Settings
from shared.io.core.nrf.amf_status import AmfStatus
from shared.io.core.nrf.discovery import Discovery, TargetService
from shared.io.core.nrf.producers import Producer
from shared.io.core.nrf.token_use import AuthorisedSender, target_service
from shared.io.core.routing.router import (
    NO_PEER,
    NOT_DISCOVERED,
    BareTimeoutError,
    NotDiscoveredError,
    follow,
    split,
)
from shared.io.engine.failures import report_failure
from shared.io.engine.runtime import Io
from shared.sbi import binding, ue_policy
from shared.sbi.headers import TARGET_API_ROOT, forbids_retry
from shared.sbi.message import NoAnswerError, NotSentError, Peer, Request, Response, StandInResponse
from shared.sbi.problem import ProblemError, read_refusal
from shared.step.step import Note

MAX_TARGETS = 4  # The most producers that one request is tried at.
AVOID_FOR = 10.0  # For so long after a failure, a producer is tried last.

_IDEMPOTENT = ("GET", "PUT", "DELETE")
_AMF = TargetService("AMF", "namf-comm")
_UDR_VERSION = re.compile(r"/nudr-dr/(v[0-9]+)")


class Selection:
    """A Transport, for when there is an NRF or an SCP that discovers."""

    def __init__(
        self,
        settings: Settings,
        sender: AuthorisedSender,
        discovery: Discovery,
        amfs: AmfStatus,
        io: Io,
    ) -> None:
        self._settings = settings
        self._sender = sender
        self._discovery = discovery
        self._amfs = amfs
        self._io = io
        self._avoided: dict[str, float] = {}  # By origin, until when.

    async def send(self, request: Request, timeout: float) -> Response:
        peer, deadline = request.peer or NO_PEER, self._io.clock() + timeout
        is_absolute = bool(uris.origin(request.uri))
        if is_absolute and peer.service and self._is_left_to_scp(request, peer):
            request, is_absolute = _for_scp(request, peer), False
        if not peer.service or (is_absolute and not peer.discovery):
            if not is_absolute:
                raise NotSentError("the URI is not absolute")
            if peer.nf_type == "AMF" and self._backups(request)[1]:
                self._avoid(request.uri)
            response = await self._try_each([request], deadline, follows=False)
            if response.status == 404 and peer.nf_type == "AMF" and peer.callback:
                return await self._notify_successor(request, deadline) or response
            return response
        try:
            if self._delegates(peer):
                relative = replace(request, uri=split(request)[1])
                send = partial(self._sender.send, deadline=deadline)
                return _without_target(await follow(send, relative))
            targets = await self._discover(request, peer, timeout / 2)
        except BareTimeoutError:
            if is_absolute:  # The URI's own host gets one try, and the outbox makes no more.
                with suppress(NotSentError):
                    return await self._try_each([request], deadline, follows=True)
            raise
        except NotSentError as error:
            if not is_absolute and isinstance(error, NotDiscoveredError):
                report_failure(self._io.report, request, error)
                made = ProblemError(400, NOT_DISCOVERED, f"No {peer.nf_type} was found.").response()
                return StandInResponse(made.status, made.headers, made.body)
            if not is_absolute or self._may_be_found_later(request, error):
                raise
            targets = [request]
        # The runtime would bring a redirected request back here, to be discovered all over again.
        return await self._try_each(targets, deadline, follows=True)

    def _may_be_found_later(self, request: Request, error: NotSentError) -> bool:
        """The URI's own host is a guess, so it waits while the NRF may yet name the producer."""
        if isinstance(error, NotDiscoveredError) or not request.repeats_if_unsent:
            return False
        return not self._discovery.is_down(target_service(request.peer or NO_PEER))

    def _delegates(self, peer: Peer) -> bool:
        settings = self._settings
        bypasses_scp = peer.plmn and settings.sepp.api_root and settings.nrf.api_root
        return settings.scp.delegated_discovery and not bypasses_scp

    def _is_left_to_scp(self, request: Request, peer: Peer) -> bool:
        """The resource's Location was relative, and the SCP has not said to what."""
        return self._delegates(peer) and split(request)[0] == self._settings.scp.api_root

    async def _discover(self, request: Request, peer: Peer, wait: float) -> list[Request]:
        producers = await self._discovery.find(target_service(peer), peer.discovery, wait)
        if not producers:
            raise NotDiscoveredError(f"the NRF knows no {peer.nf_type} for this request")
        targets = [_at(producer, request) for producer in producers]
        if peer.nf_type == "AMF":
            root, guami = producers[0].root, peer.discovery.get("guami", "")
            self._amfs.watch(producers[0], guami)
            backup = self._amfs.backup(root, guami)
            if backup is not None:
                self._avoid(root)
            if backup:
                targets.insert(0, replace(request, uri=uris.with_host(targets[0].uri, backup)))
        return targets

    async def _try_each(self, targets: list[Request], deadline: float, follows: bool) -> Response:
        first, alternatives = targets[0], None
        send = partial(self._sender.send, deadline=deadline)
        outcome: Response | NoAnswerError = NotSentError("no producer is left")
        may_repeat, named = True, list(targets)
        for attempt in range(MAX_TARGETS + 1):
            if alternatives is None and all(map(self._is_avoided, targets)):
                # With no time for this request, the NRF's answer serves the next one.
                wait = (deadline - self._io.clock()) / 2 if may_repeat else 0
                successors, alternatives = await asyncio.gather(
                    self._successors(first, wait), self._alternatives(first, wait)
                )
                successors = [each for each in successors if each not in named]
                alternatives = [each for each in alternatives if each not in named + successors]
                targets += successors + alternatives
            is_over = attempt == MAX_TARGETS or self._io.clock() >= deadline
            if is_over or not targets or not may_repeat:
                break
            target = min(targets, key=self._is_avoided)
            targets.remove(target)
            try:
                response = await (follow(send, target) if follows else send(target))
            except NoAnswerError as error:
                self._avoid(target.uri)
                may_repeat = isinstance(error, NotSentError) or target.method in _IDEMPOTENT
                may_repeat &= not error.forbids_retry
                outcome = error
                continue
            if _invites_reselection(response):
                self._avoid(target.uri)
                outcome = response
            elif response.status != 404 or target not in (alternatives or ()):
                # A 404 from an alternative says nothing about the producer that has the context.
                return self._served(response, target, first)
        if isinstance(outcome, NoAnswerError):
            raise outcome
        return outcome

    async def _notify_successor(self, request: Request, deadline: float) -> Response | None:
        """An AMF's 404 may mean that another of its set has the UE now (TS 29.525 4.2.4.2)."""
        wait = (deadline - self._io.clock()) / 2
        for target in (await self._alternatives(request, wait))[: MAX_TARGETS - 1]:
            with suppress(NoAnswerError):
                if (response := await self._sender.send(target, deadline)).ok:
                    return self._served(response, target, request)
        return None

    async def _successors(self, request: Request, wait: float) -> list[Request]:
        """The peer may have restarted at another address."""
        peer = request.peer or NO_PEER
        kind = target_service(peer)
        if not kind.service or not self._settings.nrf.api_root:
            return []
        found = await self._discovery.successors(kind, request.uri, peer, wait)
        return [_at(each, request) for each in found]

    async def _alternatives(self, request: Request, wait: float) -> list[Request]:
        """The request, addressed to each other producer that may have the peer's contexts."""
        kind = target_service(request.peer or NO_PEER)
        bound = binding.read_routing(request.headers.get(binding.ROUTING_BINDING))
        if bound and kind.nf_type == "PCF":  # The NRF knows a V-PCF that we notify by this too.
            kind = kind._replace(service=ue_policy.SERVICE)
        if not kind.service or not self._settings.nrf.api_root:
            return []
        found = await self._discovery.alternatives(kind, request.uri, bound, wait)
        backups = self._backups(request)[0]
        others = (_at(each, request) for each in found)
        return backups + [each for each in others if each not in backups]

    def _backups(self, request: Request) -> tuple[list[Request], bool]:
        """The request, addressed to each backup of the target AMF; and whether that has gone."""
        if self._amfs.moves() and (amf := self._discovery.known_at(_AMF, request.uri)):
            names, is_gone = self._amfs.backups(amf)
            moved = [replace(request, uri=uris.with_host(request.uri, name)) for name in names]
            return moved, is_gone
        return [], False

    def _served(self, response: Response, target: Request, first: Request) -> Response:
        """As an SCP would, say who has taken over, for the UE's record (TS 29.500 6.10.4)."""
        self._avoided.pop(uris.origin(target.uri), None)
        if target is first:
            named = response.headers.get(TARGET_API_ROOT)
            is_echo = named and uris.endpoint(named) == uris.endpoint(target.uri)
            return _without_target(response) if is_echo else response
        fields = {"instead_of": uris.origin(first.uri), "origin": uris.origin(target.uri)}
        self._io.report(Note("failed_over", False, fields))
        return replace(response, headers={TARGET_API_ROOT: split(target)[0], **response.headers})

    def _avoid(self, uri: str) -> None:
        now = self._io.clock()
        self._avoided = {origin: until for origin, until in self._avoided.items() if now < until}
        self._avoided[uris.origin(uri)] = now + AVOID_FOR

    def _is_avoided(self, request: Request) -> bool:
        until = self._avoided.get(uris.origin(request.uri))
        return until is not None and self._io.clock() < until


def _at(producer: Producer, request: Request) -> Request:
    rest = split(request)[1]
    if not (request.peer or NO_PEER).service:  # Only the authority changes (TS 29.525 4.2.4.2).
        return replace(request, uri=uris.origin(producer.root) + rest)
    # Open5GS has only v1 of Nudr_DataRepository, with the resources of v2.
    if (asked := _UDR_VERSION.match(rest)) and asked[1] not in producer.versions:
        offered = (version for version in ("v2", "v1") if version in producer.versions)
        rest = f"/nudr-dr/{next(offered, asked[1])}{rest[asked.end() :]}"
    return replace(request, uri=producer.root + rest)


def _for_scp(request: Request, peer: Peer) -> Request:
    bound = binding.read_routing(request.headers.get(binding.ROUTING_BINDING))
    if bound and "nfinst" in bound.entities:
        peer = structs.replace(peer, discovery={"target-nf-instance-id": bound.entities["nfinst"]})
    return replace(request, uri=split(request)[1], peer=peer)


def _without_target(response: Response) -> Response:
    """Drop 3gpp-Sbi-Target-apiRoot, for when it names a producer that has replaced no other."""
    fields = {name: value for name, value in response.headers.items() if name != TARGET_API_ROOT}
    return replace(response, headers=fields)


def _invites_reselection(response: Response) -> bool:
    """Whether to try another producer (TS 29.500 5.2.7.2, 6.4.2), unless forbidden (6.10.8.1)."""
    if forbids_retry(response.headers):
        return False
    if response.status == 500:
        return read_refusal(response).cause in ("NF_FAILOVER", "NF_SERVICE_FAILOVER")
    return response.status == 503
