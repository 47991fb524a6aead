"""One replica's place in the core, put together around an edge and a set of routes."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from urllib.parse import urlsplit

from shared.config.settings import Settings
from shared.io.core.auth.allow_list import Guard
from shared.io.core.auth.authorisation import Gate
from shared.io.core.auth.tls import Tls
from shared.io.core.nrf import amf_status, nf_status
from shared.io.core.nrf.amf_status import AmfStatus
from shared.io.core.nrf.discovery import Discovery
from shared.io.core.nrf.instance_state import Roll, SharedRoll
from shared.io.core.nrf.nf_management import Registration
from shared.io.core.nrf.nf_status import NfStatus
from shared.io.core.nrf.nnrf import Nrf
from shared.io.core.nrf.selection import Selection
from shared.io.core.nrf.token_use import Access
from shared.io.core.nrf.tokens import Tokens
from shared.io.core.routing.router import Router
from shared.io.core.sibling import Sibling
from shared.io.engine.runtime import Edge, wait_at_most
from shared.io.redis.interface import StoreUnavailableError
from shared.sbi.message import Request, Response, Route, Transport
from shared.sbi.problem import ProblemError

ROLL_CALL = 5.0
PRESENT_FOR = 3 * ROLL_CALL  # A replica that has not answered for so long has died.


class Membership:
    """Give the PCF `transport`, serve what `guarded` returns, keep `run` going, then `leave`.

    `edge.transport` is the bare one. Raises CredentialError.
    """

    def __init__(self, settings: Settings, edge: Edge, tls: Tls | None = None) -> None:
        self._settings = settings
        self._edge = edge
        self._replica = edge.random(8).hex()
        self._services: list[str] = []
        self._gate = Gate(settings, tls, edge)
        router = Router(settings, Guard(settings), edge)
        self._tokens = Tokens(settings, router, edge)
        self._sibling = Sibling(settings, self._tokens, edge)
        nrf = Nrf(settings, router, self._tokens)
        self._registration = Registration(settings, nrf, edge)
        self._discovery = Discovery(settings, nrf, edge)
        self._roll = SharedRoll(settings.instance_id, edge)
        self._amfs = AmfStatus(settings, self._roll, edge)
        self._nfs = NfStatus(settings, nrf, self._roll, self._amfs.changed, edge)
        self._access = Access(settings, router, self._tokens, self._discovery, edge)
        self.transport: Transport = router
        if settings.can_discover:
            self.transport = Selection(settings, self._access, self._discovery, self._amfs, edge)

    def guarded(self, routes: Sequence[Route]) -> list[Route]:
        """The services among them are those that we register."""
        self._services = [*dict.fromkeys(filter(None, map(self._gate.service_of, routes)))]
        if self._settings.nrf.api_root:
            prefix = urlsplit(self._settings.sbi.root).path
            routes = [
                *routes,
                Route("POST", prefix + amf_status.CALLBACK, self._amfs.notified),
                Route("POST", prefix + nf_status.CALLBACK, self._nfs.notified),
            ]
        return [self._gate.wrap(self._sibling.wrap(route)) for route in routes]

    async def run(self) -> None:
        """Stay registered, until cancelled."""
        if self._settings.nrf.api_root:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._registration.run(self._services))
                tasks.create_task(self._answer_the_roll())

    async def leave(self, grace: float) -> None:
        """The last replica deregisters. If in doubt, leave that to the NRF's heartbeat timer."""
        if self._replica not in self._roll.last.replicas:
            return
        with suppress(TimeoutError, StoreUnavailableError, ProblemError):
            async with asyncio.timeout(grace):
                if left := await self._roll.change(self._sign_out):
                    await asyncio.gather(
                        amf_status.unsubscribe(self._send, left.amfs.values()),
                        self._leave_nrf(left),
                    )

    async def close(self) -> None:
        await asyncio.gather(self._tokens.flights.close(), self._discovery.flights.close())

    async def _leave_nrf(self, left: Roll) -> None:
        """In this order, since Open5GS ends the subscriptions of an NF that deregisters."""
        await self._nfs.unsubscribe(left.nfs.values())
        await self._registration.deregister()

    async def _answer_the_roll(self) -> None:
        moves, registrations = self._amfs.moves(), 1
        while True:
            with suppress(StoreUnavailableError, ProblemError):  # The PCF itself reports these.
                await self._roll.change(self._sign_in)
                if moves != (moves := self._amfs.moves()):
                    self._discovery.distrust("AMF")
                for nf_type in self._nfs.news():
                    self._discovery.distrust(nf_type)
                await self._amfs.keep_up(self._send)
                if created := self._registration.times_created:
                    nf_types = self._discovery.own_nf_types()
                    await self._nfs.keep_up(nf_types, are_lost=created > registrations)
                    registrations = created
            await wait_at_most(self._amfs.changed, ROLL_CALL)

    def _sign_in(self, roll: Roll) -> None:
        now = self._edge.clock()
        roll.replicas = {name: until for name, until in roll.replicas.items() if now < until}
        roll.replicas[self._replica] = now + PRESENT_FOR

    def _sign_out(self, roll: Roll) -> Roll | None:
        """What is left to end, if we are the last."""
        self._sign_in(roll)
        del roll.replicas[self._replica]
        if roll.replicas:
            return None
        left = Roll(amfs=roll.amfs, nfs=roll.nfs)
        roll.amfs, roll.nfs = {}, {}
        return left

    async def _send(self, request: Request) -> Response:
        return await self._access.send(request, self._edge.clock() + self._settings.sbi.timeout)
