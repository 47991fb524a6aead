"""A simulated network function on real sockets."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Self

from pcf_testbed.wire.exchange import Exchange
from pcf_testbed.wire.openapi import OpenApi
from shared.io.core.auth.tls import Tls
from shared.io.core.routing.connections import SbiClients
from shared.io.http2.application import make_app
from shared.io.http2.limits import DEFAULT_LIMITS, Limits
from shared.io.http2.server import Server
from shared.sbi.message import Call, HttpRoute, Response
from shared.sbi.problem import ProblemError


class NfHost:
    """`async with` ends it. `addresses` stands in for DNS."""

    def __init__(
        self,
        name: str,
        tls: Tls | None = None,
        addresses: Mapping[str, str] | None = None,
        limits: Limits = DEFAULT_LIMITS,
    ) -> None:
        async def resolve(host: str, port: int) -> list[str]:
            return [(addresses or {}).get(host, host)]

        self.name = name
        self.tls = tls
        self.limits = limits
        self.transport = SbiClients(name, tls, resolve)
        self._server: Server | None = None

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.stop()
        await self.transport.close()

    async def serve(self, routes: Sequence[HttpRoute], host: str, port: int) -> int:
        """Return the port. Raises OSError."""
        self._server = Server(make_app(routes, server_name=self.name), self.limits)
        await self._server.start(host, port, ssl=self.tls.server() if self.tls else None)
        return self._server.port

    async def stop(self) -> None:
        if self._server:
            await self._server.stop(0)


def validated(routes: Sequence[HttpRoute], openapi: OpenApi) -> list[HttpRoute]:
    """Refuse requests whose bodies the OpenAPI files do not allow."""

    def wrap(route: HttpRoute) -> HttpRoute:
        async def handler(call: Call) -> Response:
            if faults := openapi.faults(Exchange("", "", call.request)):
                raise ProblemError(400, "INVALID_MSG_FORMAT", "; ".join(faults[:5]))
            return await route.handler(call)

        return replace(route, handler=handler)

    return [wrap(route) for route in routes]
