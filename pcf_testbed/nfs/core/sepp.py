"""A forwarding SEPP, and an SCP (TS 29.500 6.1.4.3, 6.10). N32 is plain forwarding over TLS."""

from collections.abc import Mapping
from dataclasses import replace
from urllib.parse import quote, unquote

from pydantic import ValidationError

from pcf_testbed.nfs.core.certificates import fqdn
from pcf_testbed.nfs.core.profiles import MALFORMED, service_root
from pcf_testbed.nfs.core_flavors import STANDARD, Addressing, Flavor
from shared.config import uris
from shared.io.core.auth.tls import Tls
from shared.io.core.nrf.producers import SearchResult, ranked, read_producers
from shared.io.http2.header_fields import end_to_end
from shared.plmn import Plmn
from shared.sbi import headers
from shared.sbi.message import (
    Call,
    HttpRoute,
    NoAnswerError,
    NotSentError,
    Peer,
    Request,
    Response,
    Transport,
)
from shared.sbi.problem import ProblemError

_METHODS = ("GET", "POST", "PUT", "PATCH", "DELETE")
_DEEPEST = 10  # Segments of a path.
_MAX_HOPS = 8
_TIMEOUT = 10.0
_NF_TYPES = ("AF", "AMF", "NEF", "NRF", "PCF", "SCP", "SEPP", "SMF", "UDM", "UDR")


class Sepp:
    """`partners` are the other networks' SEPPs. `hosts` stands in for DNS: by name, an
    address, or a whole origin if the port differs too.

    With `tls`, a request is from the network whose CA vouches for it, whatever its header says.
    """

    NF_TYPE = "SEPP"

    def __init__(
        self,
        transport: Transport,
        plmn: Plmn,
        partners: Mapping[Plmn, str],
        *,
        hosts: Mapping[str, str] | None = None,
        tls: Tls | None = None,
        flavor: Flavor = STANDARD,
    ) -> None:
        self.plmn = plmn
        self.name = f"{self.NF_TYPE}-{fqdn(self.NF_TYPE.lower(), plmn)}"
        self.hosts = dict(hosts or {})
        self._transport = transport
        self._partners = partners
        self._tls = tls
        self._sbi, self._habits = flavor.sbi, flavor.proxy

    @property
    def routes(self) -> list[HttpRoute]:
        paths = ("".join(f"/{{s{n}}}" for n in range(1 + depth)) for depth in range(_DEEPEST))
        return [HttpRoute(method, path, self._on_request) for path in paths for method in _METHODS]

    async def _on_request(self, call: Call) -> Response:
        try:
            if call.request.headers.get("via", "").count(",") >= _MAX_HOPS:
                raise ProblemError(400, "MSG_LOOP_DETECTED", "The request is going in circles.")
            return await self._route(call)
        except ProblemError as problem:
            refusal = self._sbi.refusal(problem)
            server = self._sbi.server or self.name
            return replace(refusal, headers={**refusal.headers, "server": server})

    async def _route(self, call: Call) -> Response:
        request, sender = call.request, self._sender(call)
        target = request.headers.get(headers.TARGET_API_ROOT, "")
        network = self._network_of(target)
        if network is None:
            raise _unreachable("3gpp-Sbi-Target-apiRoot names no network that this SEPP knows.")
        fields = end_to_end(request.headers)
        if self._habits.names_originating_network:
            if (sender == self.plmn) == (network == self.plmn):
                detail = "Only requests into or out of this network pass here."
                raise ProblemError(403, None, detail)
            fields[headers.ORIGINATING_NETWORK] = str(sender)
        if network == self.plmn:
            return await self._deliver(request, target, fields)
        return await self._forward(request, self._partners[network], fields, network)

    def _sender(self, call: Call) -> Plmn:
        written = call.request.headers.get(headers.ORIGINATING_NETWORK)
        named = headers.read_network(written) if written else None
        if self._tls:
            proven = {owner or self.plmn for owner in self._tls.owners(call.certificates)}
            named = named or (next(iter(proven)) if len(proven) == 1 else None)
            if named is None or named not in proven:
                raise ProblemError(403, None, "The certificate is not of the originating network.")
        if named not in (None, self.plmn, *self._partners):
            raise ProblemError(403, None, f"{named} is not a partner.")
        return named or self.plmn

    def _network_of(self, target: str) -> Plmn | None:
        named = headers.domain_of(uris.endpoint(target)[1])
        networks = (self.plmn, *self._partners)
        return next((plmn for plmn in networks if headers.domain(plmn) == named), None)

    async def _deliver(self, request: Request, target: str, fields: dict[str, str]) -> Response:
        fields.pop(headers.TARGET_API_ROOT, None)
        if place := self.hosts.get(uris.endpoint(target)[1]):
            moved = place + target.removeprefix(uris.origin(target))
            target = moved if uris.origin(place) else uris.with_host(target, place)
        return await self._forward(request, target, fields)

    async def _forward(
        self, request: Request, root: str, fields: dict[str, str], network: Plmn | None = None
    ) -> Response:
        uri = root + request.uri.removeprefix(uris.origin(request.uri))
        onward = Request(
            request.method, uri, self._via(fields), request.body, Peer("", plmn=network)
        )
        try:
            response = await self._transport.send(onward, _TIMEOUT)
        except NotSentError as error:
            raise _unreachable(str(error)) from None
        except NoAnswerError as error:
            raise ProblemError(504, "TIMED_OUT_REQUEST", str(error)) from None
        fields = self._via(end_to_end(response.headers))
        if self._sbi.server:
            fields["server"] = self._sbi.server
        elif response.status >= 400:
            fields.setdefault("server", "unnamed")  # Else our server would sign it.
        return replace(response, headers=fields)

    def _via(self, fields: dict[str, str]) -> dict[str, str]:
        if not self._habits.adds_via:
            return fields
        return fields | {"via": ", ".join(filter(None, (fields.get("via"), f"2.0 {self.name}")))}


class Scp(Sepp):
    """With `nrf`, it discovers for its consumers. What is for another network goes to `sepp`."""

    NF_TYPE = "SCP"

    def __init__(
        self,
        transport: Transport,
        plmn: Plmn,
        *,
        nrf: str | None = None,
        sepp: str | None = None,
        hosts: Mapping[str, str] | None = None,
        flavor: Flavor = STANDARD,
    ) -> None:
        super().__init__(transport, plmn, {}, hosts=hosts, flavor=flavor)
        self._nrf = nrf
        self._sepp = sepp

    async def _route(self, call: Call) -> Response:
        fields, query = {}, {}
        for name, value in end_to_end(call.request.headers).items():
            if name.startswith(headers.DISCOVERY):
                query[name.removeprefix(headers.DISCOVERY)] = value
            else:
                fields[name] = value
        self._check(fields, query)
        given = fields.get(headers.TARGET_API_ROOT)
        target = fields[headers.TARGET_API_ROOT] = given or await self._discover(query)
        is_ours = headers.domain_of(uris.endpoint(target)[1]) in (None, headers.domain(self.plmn))
        if self._sepp and not is_ours:
            response = await self._forward(call.request, self._sepp, fields)
        else:
            response = await self._deliver(call.request, target, fields)
        if given or not self._habits.names_chosen_producer:
            return response
        return replace(response, headers={**response.headers, headers.TARGET_API_ROOT: target})

    def _check(self, fields: Mapping[str, str], query: Mapping[str, str]) -> None:
        nf_type = fields.get("user-agent", "").partition("-")[0]
        if self._habits.needs_nf_type_in_user_agent and nf_type not in _NF_TYPES:
            raise ProblemError(400, "INVALID_MSG_FORMAT", "Invalid User-Agent")
        is_half = ("target-nf-type" in query) != ("service-names" in query)
        if self._habits.needs_type_and_service and is_half:
            raise ProblemError(400, "MANDATORY_IE_MISSING", "Missing mandatory discovery header")
        for name in self._habits.plain_json_parameters:
            if query.get(name, "").startswith("%"):
                raise ProblemError(400, "INVALID_MSG_FORMAT", f"Invalid {name}")

    async def _discover(self, query: Mapping[str, str]) -> str:
        if not self._nrf or "service-names" not in query:
            raise ProblemError(400, "NF_DISCOVERY_FAILURE", "There is no target, nor a way to one.")
        # The values are plain (TS 29.500 5.2.3.2.7), but percent-encoded ones are understood too.
        written = "&".join(f"{name}={quote(unquote(query[name]), safe=',')}" for name in query)
        try:
            request = Request("GET", f"{self._nrf}/nnrf-disc/v1/nf-instances?{written}")
            response = await self._transport.send(request, _TIMEOUT)
            result = SearchResult.model_validate_json(response.body) if response.ok else None
        except (NoAnswerError, ValidationError) as error:
            raise ProblemError(504, "NRF_NOT_REACHABLE", str(error)) from None
        if result is None:
            raise ProblemError(502, "NF_DISCOVERY_ERROR", f"The NRF answered {response.status}.")
        service = query["service-names"].partition(",")[0]
        if self._sbi.addressing is Addressing.SERVICE_ONLY:
            roots = _service_roots(result, service)
        else:
            producers = read_producers(result, service, "target-plmn-list" in query)
            roots = [producer.root for producer in ranked(producers, written)]
        if not roots:
            detail = "The NRF knows no such producer."
            if result.nfInstances:
                detail = "No producer's profile has an address that this SCP can use."
            raise ProblemError(self._habits.nobody_found, "NF_DISCOVERY_FAILURE", detail)
        return roots[0]


def _service_roots(result: SearchResult, service: str) -> list[str]:
    try:
        profiles = result.nfInstances or ()
        roots = [service_root(each, service, Addressing.SERVICE_ONLY) for each in profiles]
    except MALFORMED:
        raise ProblemError(502, "NF_DISCOVERY_ERROR", "A profile is malformed.") from None
    return list(filter(None, roots))


def _unreachable(detail: str) -> ProblemError:
    return ProblemError(504, "TARGET_NF_NOT_REACHABLE", detail)
