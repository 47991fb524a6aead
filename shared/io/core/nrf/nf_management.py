"""Nnrf_NFManagement: register, heartbeat and deregister (TS 29.510 5.2.2)."""

import asyncio
import json
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from urllib.parse import urlsplit

from pydantic import BaseModel, Field, ValidationError

from shared.config import uris
from shared.config.hosts import IpAddress, literal
from shared.config.settings import Settings
from shared.io.core.auth.allow_list import addresses_of
from shared.io.core.nrf.nnrf import Nrf
from shared.io.engine.runtime import Io
from shared.plmn import Plmn
from shared.procedures.am_policy.features import agree
from shared.procedures.ue_policy.operations import supported_features
from shared.sbi import am_policy, ue_policy
from shared.sbi.common import Json
from shared.sbi.headers import domain, plmn_id
from shared.sbi.message import NoAnswerError, Response
from shared.sbi.problem import read_refusal
from shared.step.step import Note

FIRST_RETRY = 0.5
EARLY = 0.9  # Heartbeat after this share of the NRF's interval. Open5GS allows only 1 s more.
RESOLVER_WAIT = 2.0

_SERVICE = "nnrf-nfm"
_HEARTBEAT = b'[{"op":"replace","path":"/nfStatus","value":"REGISTERED"}]'


class _HeartBeatTimer(BaseModel):
    heartBeatTimer: int = Field(ge=1, lt=2**32)


class Registration:
    def __init__(self, settings: Settings, nrf: Nrf, io: Io) -> None:
        self._settings = settings
        self._nrf = nrf
        self._io = io
        self._path = f"/nf-instances/{settings.instance_id}"
        self._interval = HEARTBEAT
        self._is_registered = False
        self._lacks_addresses = False
        self._served: list[Plmn] = []  # As the NRF has them. A reload changes a V-PCF's.
        self.times_created = 0  # Above 1, the NRF has lost our profile meanwhile.

    async def run(self, services: Sequence[str]) -> None:
        """Register and send heartbeats until cancelled, retrying whenever the NRF fails."""
        failures = 0
        while True:
            started = self._io.clock()
            try:
                await self._register_or_heartbeat(services)
                failures, pause = 0, self._interval * EARLY
            except NoAnswerError as error:
                if not failures:
                    self._io.report(Note("nrf_unavailable", True, {"reason": str(error)}))
                pause = min(FIRST_RETRY * 2 ** min(failures, 5), self._interval * EARLY)
                failures += 1
            await asyncio.sleep(min(pause, started + pause - self._io.clock()))

    async def deregister(self) -> None:
        with suppress(NoAnswerError):
            if (await self._nrf.call("DELETE", _SERVICE, self._path)).ok:
                self._io.report(Note("nrf_deregistered", False, {}))

    async def _register_or_heartbeat(self, services: Sequence[str]) -> None:
        settings = self._settings
        if self._is_registered:
            patch = "application/json-patch+json"
            self._is_registered = False  # An NRF that was away may have lost us, and our token.
            response = await self._nrf.call("PATCH", _SERVICE, self._path, _HEARTBEAT, patch)
            self._is_registered = response.status not in (401, 404)
            if self._is_registered:
                self._take(response)
                if not self._lacks_addresses and self._served == settings.served_networks:
                    return
        addresses = await self._addresses()
        served = settings.served_networks
        if self._is_registered and not addresses and self._served == served:
            return
        body = json.dumps(profile(settings, services, addresses)).encode()
        response = await self._nrf.call("PUT", _SERVICE, self._path, body)
        self._take(response)
        if response.status == 201 or not self.times_created:
            self.times_created += 1
        self._is_registered, self._served = True, served
        fields = {"instance_id": settings.instance_id, "heartbeat": self._interval}
        self._io.report(Note("nrf_registered", False, fields))

    async def _addresses(self) -> Sequence[IpAddress]:
        """Open5GS drops an endpoint that has no address, and with it our port."""
        settings = self._settings
        host = uris.endpoint(settings.sbi.root)[1]
        # A profile needs a name or an address.
        if settings.nrf.addresses or (settings.nrf.addresses == () and fqdn(settings)):
            return settings.nrf.addresses
        try:
            async with asyncio.timeout(RESOLVER_WAIT):
                addresses = await addresses_of(host)
        except (OSError, UnicodeError):
            if not fqdn(settings):
                raise NoAnswerError(f"our own name, {host}, has no address") from None
            if not self._lacks_addresses:
                self._io.report(Note("own_name_unresolved", True, {"host": host}))
            addresses = []
        self._lacks_addresses = not addresses
        return addresses

    def _take(self, response: Response) -> None:
        if not response.ok:
            cause = read_refusal(response).cause or ""
            raise NoAnswerError(f"the NRF answered {response.status} {cause}".rstrip())
        with suppress(ValidationError):
            self._interval = _HeartBeatTimer.model_validate_json(response.body).heartBeatTimer


# Our NFProfile, in a form that every NRF and AMF that we know of can use (TS 29.510 6.1.6.2).


HEARTBEAT = 10  # Seconds. It is a proposal; the NRF decides.

_FULL_VERSIONS = {ue_policy.SERVICE: "1.3.3", am_policy.SERVICE: "1.3.0"}  # Rel-18.
_EVERY_FEATURE = "f" * 16
_FQDN = re.compile(r"([0-9a-z]([-0-9a-z]{0,61}[0-9a-z])?\.)+[a-z]{2,63}")
_IMSI_DIGITS = 15


def fqdn(settings: Settings) -> str | None:
    """Our FQDN for the NFProfile. None with free5GC, whose AMF cannot call an `fqdn`."""
    host = uris.endpoint(settings.sbi.root)[1]
    return host if _FQDN.fullmatch(host) and settings.amf.flavor != "free5gc" else None


def profile(settings: Settings, services: Iterable[str], addresses: Sequence[IpAddress]) -> Json:
    offers = [_offer(settings, service, addresses) for service in services]
    ranges = [each for plmn in settings.served_networks for each in _supi_ranges(plmn)]
    host = uris.endpoint(settings.sbi.root)[1]
    optional = {
        "fqdn": fqdn(settings),
        "interPlmnFqdn": host if _FQDN.fullmatch(host) else None,
        "ipv4Addresses": [str(each) for each in addresses if each.version == 4],
        "ipv6Addresses": [str(each) for each in addresses if each.version == 6],
        "locality": settings.nrf.locality,
        "nfSetIdList": settings.nrf.set_id and [settings.nrf.set_id],
        "pcfInfo": ranges and {"supiRanges": ranges},
    }
    return {
        "nfInstanceId": settings.instance_id,
        "nfType": "PCF",
        "nfStatus": "REGISTERED",
        "heartBeatTimer": HEARTBEAT,
        "plmnList": [plmn_id(plmn) for plmn in settings.plmns],
        "priority": settings.nrf.priority,
        "capacity": settings.nrf.capacity,
        "olcHSupportInd": True,
        **{name: value for name, value in optional.items() if value},
        "nfServices": offers,  # Deprecated, but all that free5GC reads.
        "nfServiceList": {offer["serviceInstanceId"]: offer for offer in offers},
    }


def _offer(settings: Settings, service: str, addresses: Sequence[IpAddress]) -> Json:
    scheme, host, port = uris.endpoint(settings.sbi.root)
    points: list[Json] = [{f"ipv{each.version}Address": str(each)} for each in addresses] or [{}]
    offer = {
        "serviceInstanceId": service,
        "serviceName": service,
        "versions": [{"apiVersionInUri": "v1", "apiFullVersion": _FULL_VERSIONS[service]}],
        "supportedFeatures": f"{_features(settings, service):x}",
        "scheme": scheme,
        "nfServiceStatus": "REGISTERED",
        "ipEndPoints": [point | {"transport": "TCP", "port": port} for point in points],
        "oauth2Required": bool(settings.oauth2.nrf_keys),
    }
    if name := fqdn(settings):  # Open5GS takes a service's name only from the service.
        offer["fqdn"] = name
    if settings.plmn not in settings.served_networks and settings.amf.flavor == "open5gs":
        # Its NRF drops `pcfInfo`, and would give us to a partner that looks for our H-PCF.
        offer["allowedNfTypes"] = ["AMF", "SCP"]
    if settings.amf.flavor == "free5gc" and not literal(host):
        return offer | {"apiPrefix": settings.sbi.root}
    prefix = urlsplit(settings.sbi.root).path
    return offer | {"apiPrefix": prefix} if prefix else offer


def _features(settings: Settings, service: str) -> int:
    if service == am_policy.SERVICE:
        return agree(settings, _EVERY_FEATURE)
    return supported_features(settings)


def _supi_ranges(plmn: Plmn) -> list[Json]:
    """free5GC matches only `start` and `end`, which leave out NAIs and short IMSIs."""
    digits = plmn.mcc + plmn.mnc
    realm = domain(plmn).replace(".", r"\.")
    return [
        {"start": digits.ljust(_IMSI_DIGITS, "0"), "end": digits.ljust(_IMSI_DIGITS, "9")},
        {"pattern": rf"^(imsi-{digits}[0-9]+|nai-.+\.{realm})$"},
    ]
