"""Nnrf_NFManagement: register, heartbeat and deregister (TS 29.510 5.2.2)."""

import asyncio
import json
from collections.abc import Sequence
from contextlib import suppress

from pydantic import BaseModel, Field, ValidationError

from shared.config import uris
from shared.config.hosts import IpAddress
from shared.config.settings import Settings
from shared.io.core.auth.allow_list import addresses_of
from shared.io.core.nrf import nf_profile
from shared.io.core.nrf.nnrf import Nrf
from shared.io.engine.runtime import Edge
from shared.sbi.message import NoAnswerError, Response
from shared.sbi.problem import read_refusal
from shared.step.step import Note

FIRST_RETRY = 0.5
EARLY = 0.9  # Of the NRF's interval. Open5GS waits only a second beyond it.
RESOLVER_WAIT = 2.0

_SERVICE = "nnrf-nfm"
_HEARTBEAT = b'[{"op":"replace","path":"/nfStatus","value":"REGISTERED"}]'


class _Timer(BaseModel):
    heartBeatTimer: int = Field(ge=1, lt=2**32)


class Registration:
    def __init__(self, settings: Settings, nrf: Nrf, edge: Edge) -> None:
        self._settings = settings
        self._nrf = nrf
        self._edge = edge
        self._path = f"/nf-instances/{settings.instance_id}"
        self._interval = nf_profile.HEARTBEAT
        self._is_registered = False
        self._lacks_addresses = False
        self.times_created = 0  # More than once, and the NRF has lost what it knew of us.

    async def run(self, services: Sequence[str]) -> None:
        """Until cancelled, whatever the NRF does."""
        failures = 0
        while True:
            started = self._edge.clock()
            try:
                await self._beat(services)
                failures, pause = 0, self._interval * EARLY
            except NoAnswerError as error:
                if not failures:
                    self._edge.report(Note("nrf_unavailable", True, {"reason": str(error)}))
                pause = min(FIRST_RETRY * 2 ** min(failures, 5), self._interval * EARLY)
                failures += 1
            await asyncio.sleep(min(pause, started + pause - self._edge.clock()))

    async def deregister(self) -> None:
        with suppress(NoAnswerError):
            if (await self._nrf.call("DELETE", _SERVICE, self._path)).ok:
                self._edge.report(Note("nrf_deregistered", False, {}))

    async def _beat(self, services: Sequence[str]) -> None:
        if self._is_registered:
            patch = "application/json-patch+json"
            self._is_registered = False  # An NRF that was away may have lost us, and our token.
            response = await self._nrf.call("PATCH", _SERVICE, self._path, _HEARTBEAT, patch)
            self._is_registered = response.status not in (401, 404)
            if self._is_registered:
                self._take(response)
                if not self._lacks_addresses:
                    return
        settings = self._settings
        addresses = await self._addresses()
        if self._is_registered and not addresses:
            return
        body = json.dumps(nf_profile.profile(settings, services, addresses)).encode()
        response = await self._nrf.call("PUT", _SERVICE, self._path, body)
        self._take(response)
        if response.status == 201 or not self.times_created:
            self.times_created += 1
        self._is_registered = True
        fields = {"instance_id": settings.instance_id, "heartbeat": self._interval}
        self._edge.report(Note("nrf_registered", False, fields))

    async def _addresses(self) -> Sequence[IpAddress]:
        """Open5GS drops an endpoint that has no address, and with it our port."""
        settings = self._settings
        host = uris.endpoint(settings.sbi.root)[1]
        # A profile needs a name or an address.
        if settings.nrf.addresses or (settings.nrf.addresses == () and nf_profile.fqdn(settings)):
            return settings.nrf.addresses
        try:
            async with asyncio.timeout(RESOLVER_WAIT):
                addresses = await addresses_of(host)
        except (OSError, UnicodeError):
            if not nf_profile.fqdn(settings):
                raise NoAnswerError(f"our own name, {host}, has no address") from None
            if not self._lacks_addresses:
                self._edge.report(Note("own_name_unresolved", True, {"host": host}))
            addresses = []
        self._lacks_addresses = not addresses
        return addresses

    def _take(self, response: Response) -> None:
        if not response.ok:
            cause = read_refusal(response).cause or ""
            raise NoAnswerError(f"the NRF answered {response.status} {cause}".rstrip())
        with suppress(ValidationError):
            self._interval = _Timer.model_validate_json(response.body).heartBeatTimer
