"""One replica as an NF instance in the core: registration, discovery, routing, authorisation."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from urllib.parse import urlsplit

from shared.config.settings import Settings
from shared.io.core.auth.allow_list import AllowList
from shared.io.core.auth.authorisation import Authorisation
from shared.io.core.auth.tls import Tls
from shared.io.core.nrf import amf_status, nf_status
from shared.io.core.nrf.amf_status import AmfStatus
from shared.io.core.nrf.discovery import Discovery
from shared.io.core.nrf.instance_state import InstanceState, SharedState
from shared.io.core.nrf.nf_management import Registration
from shared.io.core.nrf.nf_status import NfStatus
from shared.io.core.nrf.nnrf import Nrf
from shared.io.core.nrf.selection import Selection
from shared.io.core.nrf.token_use import AuthorisedSender
from shared.io.core.nrf.tokens import Tokens
from shared.io.core.routing.router import Router
from shared.io.core.sibling import Sibling
from shared.io.engine.runtime import Io, store_unavailable, wait_at_most
from shared.io.redis.interface import StoreUnavailableError
from shared.sbi.message import Call, HttpRoute, Request, Response, Transport
from shared.sbi.problem import ProblemError

STATE_INTERVAL = 5.0
ALIVE_FOR = 3 * STATE_INTERVAL  # A replica that has not marked itself for so long is dead.


class NfInstance:
    """Give the PCF `transport`, serve routes `with_authorisation`, `run`, and then `leave`.

    `io.transport` sends directly, without routing or tokens. Raises CredentialError.
    """

    def __init__(self, settings: Settings, io: Io, tls: Tls | None = None) -> None:
        self._settings = settings
        self._io = io
        self._replica = io.random(8).hex()
        self._services: list[str] = []
        self._authorisation = Authorisation(settings, tls, io)
        router = Router(settings, AllowList(settings), io)
        self._tokens = Tokens(settings, router, io)
        self._sibling = Sibling(settings, self._tokens, io)
        nrf = Nrf(settings, router, self._tokens)
        self._registration = Registration(settings, nrf, io)
        self._discovery = Discovery(settings, nrf, io)
        self._state = SharedState(settings.instance_id, io)
        self._amfs = AmfStatus(settings, self._state, io)
        self._nfs = NfStatus(settings, nrf, self._state, io)
        self._sender = AuthorisedSender(settings, router, self._tokens, self._discovery, io)
        self.transport: Transport = router
        if settings.can_discover:
            self.transport = Selection(settings, self._sender, self._discovery, self._amfs, io)

    def with_authorisation(self, routes: Sequence[HttpRoute]) -> list[HttpRoute]:
        """Put authorisation before the routes, and note their services for our NFProfile."""
        self._services = [*dict.fromkeys(filter(None, map(self._authorisation.service_of, routes)))]
        if self._settings.nrf.api_root:
            amfs = self._status_route(amf_status.CALLBACK, self._amfs.notified)
            routes = [*routes, amfs, self._status_route(nf_status.CALLBACK, self._nfs.notified)]
        return [self._authorisation.wrap(self._sibling.wrap(route)) for route in routes]

    async def run(self) -> None:
        """Stay registered, until cancelled."""
        if self._settings.nrf.api_root:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._registration.run(self._services))
                tasks.create_task(self._keep_state())

    async def leave(self, grace: float) -> None:
        """The last replica deregisters. If in doubt, leave that to the NRF's heartbeat timer."""
        if self._replica not in self._state.last.replicas:
            return
        with suppress(TimeoutError, StoreUnavailableError, ProblemError):
            async with asyncio.timeout(grace):
                if left := await self._state.change(self._mark_stopped):
                    await asyncio.gather(
                        amf_status.unsubscribe(self._send, left.amfs.values()),
                        self._leave_nrf(left),
                    )

    async def close(self) -> None:
        await asyncio.gather(self._tokens.pending.close(), self._discovery.pending.close())

    def _status_route(self, path: str, notified: Callable[[Call], Awaitable[None]]) -> HttpRoute:
        async def handler(call: Call) -> Response:
            if call.caller not in (None, self._settings.plmn):
                raise ProblemError(403, None, "This subscription is another network's.")
            try:
                await notified(call)
            except StoreUnavailableError:
                raise store_unavailable() from None
            self._amfs.changed.set()  # It wakes `_keep_state`.
            return Response(204)

        return HttpRoute("POST", urlsplit(self._settings.sbi.root).path + path, handler)

    async def _leave_nrf(self, left: InstanceState) -> None:
        """Unsubscribe first, since Open5GS ends the subscriptions of an NF that deregisters."""
        await self._nfs.unsubscribe(left.nfs.values())
        await self._registration.deregister()

    async def _keep_state(self) -> None:
        moves, registrations = self._amfs.moves(), 1
        while True:
            with suppress(StoreUnavailableError, ProblemError):  # The PCF itself reports these.
                await self._state.change(self._mark_alive)
                if moves != (moves := self._amfs.moves()):
                    self._discovery.invalidate("AMF")
                for nf_type in self._nfs.changed_nf_types():
                    self._discovery.invalidate(nf_type)
                await self._amfs.renew(self._send)
                if created := self._registration.times_created:
                    nf_types = self._discovery.own_nf_types()
                    await self._nfs.renew(nf_types, are_lost=created > registrations)
                    registrations = created
            await wait_at_most(self._amfs.changed, STATE_INTERVAL)

    def _mark_alive(self, state: InstanceState) -> None:
        now = self._io.clock()
        state.replicas = {name: until for name, until in state.replicas.items() if now < until}
        state.replicas[self._replica] = now + ALIVE_FOR

    def _mark_stopped(self, state: InstanceState) -> InstanceState | None:
        """Return the subscriptions to delete, if this is the last replica."""
        self._mark_alive(state)
        del state.replicas[self._replica]
        if state.replicas:
            return None
        left = InstanceState(amfs=state.amfs, nfs=state.nfs)
        state.amfs, state.nfs = {}, {}
        return left

    async def _send(self, request: Request) -> Response:
        return await self._sender.send(request, self._io.clock() + self._settings.sbi.timeout)
