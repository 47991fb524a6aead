"""Where a set-up runs: on sockets beside real processes, or in virtual time."""

import asyncio
import os
import secrets
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal, Protocol, TypeVar

from pcf_testbed.env.processes import PcfProcess, ServiceError
from pcf_testbed.nfs.amf import Amf
from pcf_testbed.nfs.core.hosting import NfHost
from pcf_testbed.nfs.home import HomePcf
from pcf_testbed.trial.scenario.joining import join
from pcf_testbed.trial.scenario.profile import Profile
from pcf_testbed.trial.scenario.terms import SetupError
from pcf_testbed.wire.tap import Tap
from pcf_testbed.wire.wire import Wire
from shared.sbi.message import Call, Response, Route, Transport
from shared.sbi.problem import ProblemError

Program = Literal["vpcf", "hpcf"]


L = TypeVar("L", bound=Amf | HomePcf)


class OwnPcf(Protocol):
    """One of our services. Its admin API sets the scene, and is never read for a verdict."""

    async def admin(self, method: str, path: str, body: str = "") -> Response: ...


class Venue(Protocol):
    wire: Wire

    async def serve(
        self, name: str, facing: str, place: int, build: Callable[[Transport, str], L]
    ) -> L:
        """Run a party of the kit. `build` gets a transport and an origin, which may yet change."""

    async def prepare(self, program: Program, config: dict[str, Any]) -> tuple[OwnPcf, str]:
        """Return one of our services, and its apiRoot. It runs once `start` has returned."""

    async def tap(self, home: str) -> str:
        """Return the apiRoot by which a V-PCF reaches `home` in view of the trace."""

    async def start(self) -> None: ...

    async def close(self) -> None: ...


class Sockets:
    """Real HTTP/2, real processes and their embedded stores. Closing leaves none of them."""

    def __init__(self, profile: Profile) -> None:
        self.wire = Wire()
        self._profile = profile
        self._services: list[PcfProcess] = []
        self._hosts: list[NfHost] = []
        self._folder: TemporaryDirectory[str] | None = None

    async def serve(
        self, name: str, facing: str, place: int, build: Callable[[Transport, str], L]
    ) -> L:
        host, transport = join(self._profile, place)
        self._hosts.append(host)
        party = build(self.wire.wrap_transport(transport, name, facing), f"http://{place}")
        party.number_from(secrets.randbelow(10**9))
        routes = [*party.routes, Route("*", "/{path:.*}", _no_such_resource)]
        party.origin = await self._listen(host, self.wire.wrap_routes(routes, facing, name), place)
        return party

    async def prepare(self, program: Program, config: dict[str, Any]) -> tuple[OwnPcf, str]:
        self._folder = self._folder or TemporaryDirectory(prefix="pcf-testbed-")
        self._services.append(PcfProcess(program, Path(self._folder.name), config))
        return self._services[-1], self._services[-1].sbi

    async def tap(self, home: str) -> str:
        self._hosts.append(host := NfHost("pcf-testbed"))
        tap = Tap(host.transport, "", home, self.wire)
        tap.origin = await self._listen(host, tap.routes, 0)
        return tap.origin

    async def start(self) -> None:
        try:
            async with asyncio.TaskGroup() as group:
                for service in self._services:
                    group.create_task(service.start())
        except* ServiceError as errors:
            raise SetupError(str(errors.exceptions[0])) from None

    async def close(self) -> None:
        async with AsyncExitStack() as stack:  # Last in, first out.
            if self._folder:
                stack.callback(self._folder.cleanup)
            for host in self._hosts:
                stack.push_async_exit(host)
            stack.push_async_callback(self.wire.stop)
            await asyncio.gather(*(service.stop() for service in self._services))

    async def _listen(self, party: NfHost, routes: Sequence[Route], place: int) -> str:
        host, port = self._profile.address(place)
        try:
            port = await party.serve(routes, host, port)
        except OSError as error:
            cause = f"cannot listen on {host}:{port}: {cause_of(error)}"
            raise SetupError(f"{cause}; choose another address with --listen") from None
        return self._profile.origin(place, port)


def cause_of(error: OSError) -> str:
    """Without the address that asyncio adds."""
    known = error.errno is not None and error.errno > 0
    return (os.strerror(error.errno or 0) if known else error.strerror or str(error)).lower()


async def _no_such_resource(call: Call) -> Response:
    """A route of its own, so that the trace shows a request to a wrong path."""
    raise ProblemError(404, "RESOURCE_URI_STRUCTURE_NOT_FOUND", "the kit serves no such resource")
