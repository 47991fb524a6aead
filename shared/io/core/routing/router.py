"""One request to one target: directly, or through an SCP or a SEPP (TS 29.500 6.1.4.3, 6.10)."""

import json
import re
import string
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import replace
from functools import lru_cache
from urllib.parse import quote

from msgspec import structs

from shared.config import uris
from shared.config.settings import Settings
from shared.io.core.auth.allow_list import AllowList
from shared.io.engine.failures import report_failure, reporting_failure
from shared.io.engine.runtime import Io
from shared.plmn import Plmn
from shared.sbi import binding, headers
from shared.sbi.message import NoAnswerError, NotSentError, Peer, Request, Response
from shared.sbi.problem import read_refusal
from shared.step.outbox import MAX_REDIRECTS, is_transient

NO_PEER = Peer("")
NOT_DISCOVERED = "NF_DISCOVERY_FAILURE"

_REDIRECTS = (307, 308)
_PRINTABLE = string.punctuation + " "
# Only a proxy gives these causes, for a request that it has not forwarded (TS 29.500 5.2.7.4).
_NOT_FORWARDED = {
    NOT_DISCOVERED,
    "INVALID_DISCOVERY_PARAM",
    "MAX_SCP_HOPS_REACHED",
    "MSG_LOOP_DETECTED",
    "NF_DISCOVERY_ERROR",
    "NRF_NOT_REACHABLE",
    "REQUESTED_PURPOSE_NOT_ALLOWED",
    "TARGET_NF_NOT_REACHABLE",
}


class NotDiscoveredError(NotSentError):
    """The NRF knows no such producer."""


class BareTimeoutError(NoAnswerError):
    """A 504 with no cause, in delegated discovery.

    Open5GS's SCP gives it when its discovery fails. Another may have forwarded the request.
    """


class Router:
    """A Transport. What it passes on keeps its `peer` only if it goes directly to that peer."""

    def __init__(self, settings: Settings, allow_list: AllowList, io: Io) -> None:
        self._settings, self._partners = settings, settings.partners
        self._scp, self._sepp = settings.scp.api_root, settings.sepp.api_root
        self._scp_discovers = settings.scp.delegated_discovery
        self._allow_list = allow_list
        self._io = io
        self._next_hop = lru_cache(maxsize=1024)(self._find_next_hop)

    async def send(self, request: Request, timeout: float) -> Response:
        peer, origin = request.peer or NO_PEER, uris.origin(request.uri)
        if self._partners is not self._settings.partners:  # A reload has replaced them.
            self._partners = self._settings.partners
            self._next_hop.cache_clear()
        try:
            proxy, is_foreign = self._next_hop(origin, peer.plmn, peer.nf_type == "NRF")
        except NotSentError as error:
            report_failure(self._io.report, request, error)
            raise
        if is_foreign and self._sepp and not proxy:  # The SEPP itself, under a telescopic name.
            request = replace(request, peer=structs.replace(peer, plmn=None))
        fields = self._fields(peer, is_foreign)
        # These let the SCP reselect (TS 29.500 6.10.3.2). A notification has none: it is for no
        # service, and Open5GS's SCP refuses a type alone.
        if self._scp_discovers and proxy == self._scp and peer.service:
            fields[headers.DISCOVERY + "target-nf-type"] = peer.nf_type
            fields[headers.DISCOVERY + "service-names"] = peer.service
        return await self._logged(request, proxy, fields, timeout)

    async def delegate(
        self, request: Request, query: Mapping[str, str], timeout: float
    ) -> Response:
        """Let the SCP find the target of a relative URI (TS 29.500 6.10.3)."""
        peer = request.peer or NO_PEER
        fields = self._fields(peer, peer.plmn is not None)
        for name, value in query.items():
            # Not percent-encoded (TS 29.500 5.2.3.2.7), except for what no header can hold.
            fields[headers.DISCOVERY + name] = quote(value, safe=_PRINTABLE)
        return await self._logged(request, self._scp, fields, timeout)

    def _find_next_hop(
        self, origin: str, plmn: Plmn | None, is_nrf: bool
    ) -> tuple[str | None, bool]:
        """The proxy, if any, and whether the request leaves our network."""
        host = uris.endpoint(origin)[1]
        # A telescopic FQDN names our SEPP, and is called directly (TS 29.500 6.1.4.3.2).
        is_telescopic = bool(self._sepp) and host.endswith(f".{uris.endpoint(self._sepp or '')[1]}")
        if objection := self._allow_list.objection(origin, None if is_telescopic else plmn):
            raise NotSentError(f"{origin or 'the URI'} may not be called: {objection}")
        if is_telescopic:
            return None, True
        if plmn or (self._is_in_other_plmn(origin) and not self._allow_list.is_configured(origin)):
            return self._sepp or self._scp, True
        return None if is_nrf else self._scp, False

    def _is_in_other_plmn(self, uri: str) -> bool:
        ours = map(headers.domain, self._settings.plmns)
        return headers.domain_of(uris.endpoint(uri)[1]) not in (None, *ours)

    def _fields(self, peer: Peer, is_foreign: bool) -> dict[str, str]:
        fields = {headers.ORIGINATING_NETWORK: str(self._settings.plmn)} if is_foreign else {}
        if peer.callback:
            fields[headers.CALLBACK] = peer.callback
        return fields

    def _logged(
        self, request: Request, proxy: str | None, fields: dict[str, str], timeout: float
    ) -> Awaitable[Response]:
        """Each target that fails is logged, also when another then takes the request."""
        exchange = self._exchange(request, proxy, fields, timeout)
        return reporting_failure(self._io.report, request, exchange)

    async def _exchange(
        self, request: Request, proxy: str | None, fields: dict[str, str], timeout: float
    ) -> Response:
        now = self._io.clock()
        deadline = now + timeout
        fields |= request.headers
        for _ in range(1 + MAX_REDIRECTS):
            stamped = fields | headers.deadline_headers(now, timeout)
            onward = _addressed(request, proxy, stamped)
            response = await self._io.transport.send(onward, timeout)
            other = _other_proxy(response)
            if not other:
                if response.status >= 400:
                    _raise_if_from_proxy(response, proxy, not uris.origin(request.uri))
                return _with_absolute_location(request, response, proxy)
            proxy, now = self._checked(other), self._io.clock()
            timeout = time_left(deadline, now)
            if uris.endpoint(proxy) not in map(uris.endpoint, (self._scp or "", self._sepp or "")):
                fields.pop("authorization", None)
        raise NotSentError(f"{MAX_REDIRECTS} proxies have each named another")

    def _checked(self, proxy: str) -> str:
        """The apiRoot of a proxy that a redirect names, if the allow-list accepts it."""
        if objection := self._allow_list.objection_to_proxy(proxy):
            raise NotSentError(f"we were sent to a proxy that may not be called: {objection}")
        return re.split("[?#]", proxy)[0].rstrip("/")


def split(request: Request) -> tuple[str, str]:
    """The apiRoot and the rest. The apiRoot of a callback is taken to be its origin."""
    return uris.split(request.uri, (request.peer or NO_PEER).service)


def time_left(deadline: float, now: float) -> float:
    if now >= deadline:
        raise NotSentError("the time ran out before the request could be sent")
    return deadline - now


async def follow(send: Callable[[Request], Awaitable[Response]], request: Request) -> Response:
    """Follow redirects (TS 29.500 6.10.9). For each, `send` decides whether to add a token."""
    for _ in range(1 + MAX_REDIRECTS):
        response = await send(request)
        location = response.headers.get("location", "")
        if response.status not in _REDIRECTS or not uris.origin(location):
            return response
        request = replace(request, uri=location)
    raise NotSentError(f"the request was redirected more than {MAX_REDIRECTS} times")


def _addressed(request: Request, proxy: str | None, fields: dict[str, str]) -> Request:
    if not proxy:
        return Request(request.method, request.uri, fields, request.body, request.peer)
    root, rest = split(request)
    bound = binding.read_routing(fields.get(binding.ROUTING_BINDING))
    if bound and bound.callback_prefix and rest.startswith(f"{bound.callback_prefix}/"):
        # The prefix belongs in 3gpp-Sbi-Target-apiRoot (TS 29.500 6.10.2.4).
        root, rest = root + bound.callback_prefix, rest.removeprefix(bound.callback_prefix)
    if root:
        fields[headers.TARGET_API_ROOT] = root
    return Request(request.method, proxy + rest, fields, request.body)


def _other_proxy(response: Response) -> str | None:
    """A RedirectResponse may keep the target and change the proxy (TS 29.500 6.10.9.1)."""
    if response.status not in _REDIRECTS:
        return None
    try:
        body = json.loads(response.body)
    except (ValueError, RecursionError):
        return None
    proxy = body.get("targetSepp") or body.get("targetScp") if isinstance(body, dict) else None
    return proxy if isinstance(proxy, str) else None


def _raise_if_from_proxy(response: Response, proxy: str | None, is_delegated: bool) -> None:
    """An error's originator names itself in Server (TS 29.500 6.10.8.2). Not every proxy does."""
    signature = headers.nf_type_in(response.headers.get("server", ""))
    cause = read_refusal(response).cause
    is_unsigned = bool(proxy) and not signature and "via" not in response.headers
    is_like_a_proxy = (
        cause in _NOT_FORWARDED
        or (response.status >= 500 and cause in (None, "TIMED_OUT_REQUEST"))
        # A no-retry drops what would else go again, so it must be the peer's beyond doubt.
        or (headers.forbids_retry(response.headers) and is_transient(response))
    )
    if signature in ("SCP", "SEPP") or (is_unsigned and is_like_a_proxy):
        reason = f"a proxy answered {response.status} {cause or ''}".rstrip()
        if headers.forbids_retry(response.headers):
            raise NoAnswerError(reason, response)
        is_bare = is_delegated and response.status == 504 and not cause
        if cause == NOT_DISCOVERED or (is_bare and b"No NF-Instance" in response.body):
            raise NotDiscoveredError(reason, response)
        if is_bare:
            raise BareTimeoutError(reason, response)
        raise (NotSentError if cause in _NOT_FORWARDED else NoAnswerError)(reason, response)


def _with_absolute_location(request: Request, response: Response, proxy: str | None) -> Response:
    location = response.headers.get("location")
    if not location or uris.origin(location):
        return response
    fields = dict(response.headers)
    root, rest = split(request)
    chosen = fields.get(headers.TARGET_API_ROOT, "").rstrip("/")  # TS 29.500 6.10.4
    if base := chosen if uris.origin(chosen) else root:
        fields["location"] = uris.resolve(base + rest, location) or location
    elif proxy and (absolute := uris.resolve(uris.origin(proxy) + rest, location)):
        # Only the SCP knows the producer. It finds it again by the instance id that it gives us.
        service = (request.peer or NO_PEER).service
        is_ours = uris.origin(absolute) == uris.origin(proxy)
        fields["location"] = proxy + uris.split(absolute, service)[1] if is_ours else absolute
        if producer := fields.get(headers.PRODUCER_ID):
            fields.setdefault(binding.BINDING, f"bl=nf-instance; {producer}")
    return replace(response, headers=fields)
