"""A simulated AMF at an NRF: it registers, and finds each UE's PCF (TS 29.510 5.2.2, 5.3.2)."""

import asyncio
from contextlib import suppress
from urllib.parse import urlencode

import structlog

from pcf_testbed.nfs.amf import Amf
from pcf_testbed.nfs.core.profiles import MALFORMED, amf_profile, for_any_core, service_root
from pcf_testbed.nfs.nf import plmn_id, present
from pcf_testbed.wire.json_body import Json, read_or_empty, write
from shared.sbi.message import NoAnswerError, NotSentError, Request, Response, Transport

_TIMEOUT = 4.0
_RETRY = 1.0
_HEARTBEAT = 10
_LOWEST_PRIORITY = 65535
_STILL_HERE = b'[{"op":"replace","path":"/nfStatus","value":"REGISTERED"}]'

log = structlog.get_logger()


class AmfMembership:
    """Keep `run` going, then `leave`. To discover PCFs, make `find_pcf` the AMF's."""

    def __init__(self, transport: Transport, nrf: str, amf: Amf) -> None:
        self._transport = transport
        self._nrf = nrf
        self._amf = amf
        self._uri = f"{nrf}/nnrf-nfm/v1/nf-instances/{amf.identity['servingNfId']}"
        self._interval = _HEARTBEAT
        self._is_registered = False

    async def run(self) -> None:
        """Until cancelled, whatever the NRF does."""
        has_failed = False
        while True:
            try:
                await self._beat()
                has_failed = False
            except NoAnswerError as error:
                if not has_failed:
                    log.warning("nrf_unavailable", reason=str(error))
                has_failed, self._is_registered = True, False
            await asyncio.sleep(_RETRY if has_failed else self._interval / 2)

    async def leave(self) -> None:
        if self._is_registered:
            with suppress(NoAnswerError):
                await self._send(Request("DELETE", self._uri))

    async def find_pcf(self, supi: str, service: str) -> str:
        """Return its apiRoot. Raises NoAnswerError."""
        flavor = self._amf.flavor
        query = {
            "target-nf-type": "PCF",
            "requester-nf-type": "AMF",
            "service-names": service,
            "supi": supi if flavor.amf.selects_by_supi else None,
            "preferred-locality": flavor.amf.locality,
        }
        uri = f"{self._nrf}/nnrf-disc/v1/nf-instances?{urlencode(present(query))}"
        response = _accepted(await self._send(Request("GET", uri)))
        try:
            found = read_or_empty(response).get("nfInstances") or []
            if not flavor.amf.takes_first_pcf:
                found = sorted(found, key=lambda each: each.get("priority", _LOWEST_PRIORITY))
            roots = [service_root(each, service, flavor.sbi.addressing) for each in found]
        except MALFORMED:
            raise NotSentError("the NRF's search result is malformed") from None
        if not found:
            raise NotSentError(f"the NRF finds no PCF for {urlencode(present(query))}")
        if not any(roots):
            raise NotSentError(f"no PCF's profile has an address that a {flavor.name} AMF can call")
        return next(filter(None, roots))

    async def _beat(self) -> None:
        if self._is_registered:
            fields = {"content-type": "application/json-patch+json"}
            if (await self._send(Request("PATCH", self._uri, fields, _STILL_HERE))).ok:
                return
        response = _accepted(await self._send(Request("PUT", self._uri, *write(self._profile()))))
        interval = read_or_empty(response).get("heartBeatTimer")
        self._interval = interval if isinstance(interval, int) and interval > 0 else _HEARTBEAT
        self._is_registered = True

    def _profile(self) -> Json:
        amf, habits = self._amf, self._amf.flavor.amf
        more = {
            "heartBeatTimer": _HEARTBEAT,
            "plmnList": [plmn_id(amf.plmn)],
            "allowedNfTypes": list(habits.allowed_nf_types) or None,
            "locality": habits.locality,
        }
        return for_any_core(amf_profile(amf.origin, amf.identity, **present(more)))

    async def _send(self, request: Request) -> Response:
        return await self._transport.send(request, _TIMEOUT)


def _accepted(response: Response) -> Response:
    if not response.ok:
        raise NotSentError(f"the NRF answered {response.status}")
    return response
