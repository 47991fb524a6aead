"""The venue in virtual time. Run it with `pcf_testbed.virtual_time.loop.run`."""

from collections.abc import Callable
from typing import Any

from hpcf.program import HPCF
from pcf_testbed.env.world import VirtualPcf, World
from pcf_testbed.trial.scenario.venues import L, OwnPcf, Program
from pcf_testbed.wire.wire import Wire
from shared.sbi.message import Transport
from vpcf.program import VPCF


class Virtual:
    """A target is whatever the caller attaches to `world.net`, as `V-PCF` or `H-PCF`."""

    def __init__(self, seed: int = 0) -> None:
        self.world = World(seed)
        self.wire: Wire = self.world.net
        self._services: list[VirtualPcf] = []

    async def serve(
        self, name: str, facing: str, place: int, build: Callable[[Transport, str], L]
    ) -> L:
        party = build(self.world.net.transport(name), f"http://kit-{place}")
        self.world.net.attach(name, party.origin, party.routes)
        return party

    async def prepare(self, program: Program, config: dict[str, Any]) -> tuple[OwnPcf, str]:
        if program == "vpcf":
            self._services.append(VirtualPcf(self.world, "V-PCF", VPCF, config))
        else:
            self._services.append(VirtualPcf(self.world, "H-PCF", HPCF, config))
        return self._services[-1], self._services[-1].origin

    async def tap(self, home: str) -> str:
        return home  # The virtual network traces all.

    async def start(self) -> None:
        for service in self._services:
            await service.start("")

    async def close(self) -> None:
        await self.wire.stop()
        for service in self._services:
            if hasattr(service, "replica"):
                await service.crash()
