"""A small NRF: registration, discovery and tokens, across PLMNs too (TS 29.510 5.2 to 5.4)."""

import asyncio
import json
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import count
from urllib.parse import parse_qsl, urlsplit
from uuid import NAMESPACE_URL, uuid5

import jwt

from pcf_testbed.nfs.core.certificates import fqdn
from pcf_testbed.nfs.core.profiles import MALFORMED, as_discovered, matches, services
from pcf_testbed.nfs.core_flavors import STANDARD, Flavor
from pcf_testbed.wire.json_body import Json, bad_attribute, post, read, read_or_empty, respond
from shared.config import uris
from shared.io.http2.header_fields import end_to_end
from shared.plmn import Plmn
from shared.sbi import headers
from shared.sbi.message import Call, HttpRoute, NoAnswerError, Request, Response, Transport
from shared.sbi.problem import ProblemError

_INSTANCE = "/nnrf-nfm/v1/nf-instances/{id}"
_GRACE = 1.0  # Beyond the heartbeat interval, as in Open5GS.
_TIMEOUT = 4.0
_NOT_STORED = {"cache-control": "no-store", "pragma": "no-cache"}


class SimulatedNrf:
    """Without `token_key`, an ECDSA P-256 key in PEM, it issues no tokens.

    What is for another PLMN goes through `sepp`, to that PLMN's NRF at our own scheme and port.
    """

    def __init__(
        self,
        transport: Transport,
        origin: str,
        plmn: Plmn,
        *,
        sepp: str | None = None,
        token_key: bytes | None = None,
        clock: Callable[[], float] = time.time,
        flavor: Flavor = STANDARD,
    ) -> None:
        self.origin = origin
        self.plmn = plmn
        self.heartbeat = 10
        self.validity = flavor.nrf.validity
        self.token_life = 1000
        self.profiles: dict[str, Json] = {}  # By instance id.
        self.subscriptions = NfSubscriptions(transport)
        self._transport = transport
        self._sepp = sepp
        self._token_key = token_key if flavor.nrf.issues_tokens else None
        self._sbi, self._habits = flavor.sbi, flavor.nrf
        self._from_partners: dict[tuple[object, ...], Response] = {}
        self._clock = clock
        self._alive_until: dict[str, float] = {}

    @property
    def routes(self) -> list[HttpRoute]:
        routes = [
            HttpRoute("PUT", _INSTANCE, self._on_register),
            HttpRoute("GET", _INSTANCE, self._on_read),
            HttpRoute("PATCH", _INSTANCE, self._on_heartbeat),
            HttpRoute("DELETE", _INSTANCE, self._on_deregister),
            HttpRoute("POST", SUBSCRIPTIONS, self._on_subscribe),
            HttpRoute("DELETE", SUBSCRIPTIONS + "/{id}", self._on_unsubscribe),
            HttpRoute("GET", "/nnrf-disc/v1/nf-instances", self._on_discover),
            HttpRoute("POST", "/oauth2/token", self._on_token),
        ]
        return self._sbi.applied_to(routes)

    def add(self, profile: Json) -> None:
        """It stays registered without heartbeats."""
        self.profiles[profile["nfInstanceId"]] = profile

    def available(self) -> list[Json]:
        now = self._clock()
        return [
            profile
            for name, profile in self.profiles.items()
            if now <= self._alive_until.get(name, now) and profile["nfStatus"] == "REGISTERED"
        ]

    async def _on_register(self, call: Call) -> Response:
        name, body = self._instance(call), read(call.request)
        for attribute in ("nfType", "nfStatus"):
            body.require(str, attribute)
        if body.require(str, "nfInstanceId") != name:
            raise bad_attribute(("nfInstanceId",), "is not that of the URI")
        try:
            services(body.json)
            as_discovered(body.json, self._habits)
        except MALFORMED:
            raise bad_attribute(("nfServiceList",), "is malformed") from None
        status = 200 if name in self.profiles else 201
        self.profiles[name] = body.json | {"heartBeatTimer": self.heartbeat}
        if not self._habits.reads_service_map:
            self.profiles[name].pop("nfServiceList", None)
        self._alive_until[name] = self._clock() + self.heartbeat + _GRACE
        uri = call.request.uri
        location = urlsplit(uri).path if self._habits.has_relative_location else uri
        response = respond(status, self.profiles[name], location=location)
        event = "NF_REGISTERED" if status == 201 else "NF_PROFILE_CHANGED"
        await self.subscriptions.notify(event, uri, self.profiles[name])
        return response

    async def _on_read(self, call: Call) -> Response:
        return respond(200, self.profiles[self._registered(call)])

    async def _on_heartbeat(self, call: Call) -> Response:
        self._alive_until[self._registered(call)] = self._clock() + self.heartbeat + _GRACE
        return Response(204)

    async def _on_deregister(self, call: Call) -> Response:
        self._alive_until.pop(self._registered(call), None)
        profile = self.profiles.pop(call.params["id"])
        await self.subscriptions.notify("NF_DEREGISTERED", call.request.uri, profile)
        return Response(204)

    async def _on_subscribe(self, call: Call) -> Response:
        if self._origin_of(call) != self.plmn:
            raise ProblemError(403, None, "Another network cannot subscribe here.")
        return self.subscriptions.subscribe(call)

    async def _on_unsubscribe(self, call: Call) -> Response:
        return self.subscriptions.unsubscribe(self._instance(call))

    async def _on_discover(self, call: Call) -> Response:
        query = dict(parse_qsl(urlsplit(call.request.uri).query))
        if not {"target-nf-type", "requester-nf-type"} <= query.keys():
            detail = "target-nf-type and requester-nf-type are required."
            raise ProblemError(400, "MANDATORY_QUERY_PARAM_MISSING", detail)
        try:
            listed = json.loads(query.get("target-plmn-list", "[]"))
            target = Plmn(**listed[0]) if listed else self.plmn
            found = [
                self._shown(each) for each in self.available() if matches(each, query, self._habits)
            ]
        except MALFORMED:
            raise ProblemError(400, "INVALID_QUERY_PARAM", "A parameter is malformed.") from None
        if target == self.plmn:
            return respond(200, {"validityPeriod": self.validity, "nfInstances": found})
        if "requester-plmn-list" not in query:
            detail = "Another PLMN needs requester-plmn-list too."
            raise ProblemError(400, "MANDATORY_QUERY_PARAM_MISSING", detail)
        key = target, query["target-nf-type"], query.get("service-names")
        response = self._from_partners.get(key) or await self._ask_abroad(call.request, target)
        if self._habits.keeps_partner_profiles and read_or_empty(response).get("nfInstances"):
            self._from_partners[key] = response
        return response

    def _shown(self, profile: Json) -> Json:
        """A profile that was given to `add` is shown as it is."""
        has_registered = profile["nfInstanceId"] in self._alive_until
        return as_discovered(profile, self._habits) if has_registered else profile

    async def _on_token(self, call: Call) -> Response:
        try:
            form = dict(parse_qsl(call.request.body.decode()))
            requester, target = (
                self._plmn_in(form, name) for name in ("requesterPlmn", "targetPlmn")
            )
            claims: Json = {
                "iss": str(uuid5(NAMESPACE_URL, fqdn("nrf", self.plmn))),
                "sub": form["nfInstanceId"],
                "aud": form.get("targetNfType") or [form["targetNfInstanceId"]],
                "scope": form["scope"],
                "exp": int(self._clock()) + self.token_life,
            }
        except MALFORMED:
            return _token_error("invalid_request")
        if form.get("grant_type") != "client_credentials":
            return _token_error("unsupported_grant_type")
        if requester != self._origin_of(call):  # Nobody gets a token in another network's name.
            return _token_error("invalid_client")
        if target != self.plmn:
            return await self._ask_abroad(call.request, target)
        if not self._token_key:
            return _token_error("unauthorized_client")
        if (nf_type := form.get("targetNfType", "")) in self._habits.checks_scope_of:
            query = {"target-nf-type": nf_type, "service-names": form["scope"]}
            if not any(matches(profile, query) for profile in self.available()):
                return _token_error("invalid_scope")
        if requester != target and self._habits.tokens_name_plmns:
            claims["consumerPlmnId"] = headers.plmn_id(requester)
            claims["producerPlmnId"] = headers.plmn_id(target)
        token = jwt.encode(claims, self._token_key, "ES256")
        body = {"access_token": token, "token_type": "Bearer", "expires_in": self.token_life}
        return respond(200, body, (), **_NOT_STORED)

    async def _ask_abroad(self, request: Request, plmn: Plmn) -> Response:
        if not self._sepp:
            raise ProblemError(403, None, "This NRF has no SEPP, and so knows no other PLMN.")
        scheme, _, port = uris.endpoint(self.origin)
        fields = end_to_end(request.headers) | {
            headers.TARGET_API_ROOT: f"{scheme}://{fqdn('nrf', plmn)}:{port}",
            "user-agent": f"NRF-{fqdn('nrf', self.plmn)}",
        }
        uri = self._sepp + request.uri.removeprefix(uris.origin(request.uri))
        try:
            response = await self._transport.send(
                replace(request, uri=uri, headers=fields, peer=None), _TIMEOUT
            )
        except NoAnswerError as error:
            raise ProblemError(504, "TARGET_NF_NOT_REACHABLE", str(error)) from None
        return replace(response, headers=end_to_end(response.headers))

    def _plmn_in(self, form: Mapping[str, str], name: str) -> Plmn:
        return Plmn(**json.loads(form[name])) if name in form else self.plmn

    def _registered(self, call: Call) -> str:
        if self._instance(call) not in self.profiles:
            raise ProblemError(404, None, "No such NF instance is registered.")
        return call.params["id"]

    def _instance(self, call: Call) -> str:
        if self._origin_of(call) != self.plmn:
            raise ProblemError(403, None, "Another network cannot manage this network's profiles.")
        return call.params["id"]

    def _origin_of(self, call: Call) -> Plmn | None:
        """A SEPP says where a request comes from."""
        written = call.request.headers.get(headers.ORIGINATING_NETWORK)
        return headers.read_network(written) if written else self.plmn


def _token_error(error: str) -> Response:
    return respond(400, {"error": error}, (), **_NOT_STORED)


# The simulated NRF's NFStatusSubscribe and NFStatusNotify (TS 29.510 5.2.2.5 to 5.2.2.7).


SUBSCRIPTIONS = "/nnrf-nfm/v1/subscriptions"

_NOTIFY_TIMEOUT = 0.5  # The NF that has changed waits for this.


class NfSubscriptions:
    """Of the conditions, only `nfType` narrows. A subscription lasts until it is deleted."""

    def __init__(self, transport: Transport) -> None:
        self.by_id: dict[str, Json] = {}
        self._transport = transport
        self._ids = count(1)

    def subscribe(self, call: Call) -> Response:
        body = read(call.request)
        body.require(str, "nfStatusNotificationUri")
        name = str(next(self._ids))
        self.by_id[name] = body.json | {"subscriptionId": name}
        return respond(201, self.by_id[name], location=f"{call.request.uri}/{name}")

    def unsubscribe(self, name: str) -> Response:
        if not self.by_id.pop(name, None):
            raise ProblemError(404, "SUBSCRIPTION_NOT_FOUND", "There is no such subscription.")
        return Response(204)

    async def notify(self, event: str, instance_uri: str, profile: Json) -> None:
        body: Json = {"event": event, "nfInstanceUri": instance_uri}
        if event != "NF_DEREGISTERED":
            body["nfProfile"] = profile

        async def tell(subscription: Json) -> None:
            condition = subscription.get("subscrCond")
            wanted = condition.get("nfType") if isinstance(condition, dict) else None
            if wanted in (None, profile["nfType"]):
                with suppress(NoAnswerError):
                    uri = subscription["nfStatusNotificationUri"]
                    await self._transport.send(post(uri, body), _NOTIFY_TIMEOUT)

        await asyncio.gather(*map(tell, self.by_id.values()))
