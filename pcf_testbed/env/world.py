"""Two networks in virtual time, in which either PCF is the real one or a scripted one."""

import random
from typing import Any

from hpcf.program import HPCF
from pcf_testbed.env.memory_store import MemoryStore
from pcf_testbed.env.network import Network
from pcf_testbed.env.replica import Replica, Yaml
from pcf_testbed.nfs.amf import Amf
from pcf_testbed.nfs.home import HomePcf
from pcf_testbed.nfs.ue import HOME, VISITED
from pcf_testbed.nfs.visited import VisitedPcf
from pcf_testbed.virtual_time.tasks import now
from shared.app.pcf import Program
from shared.sbi.message import Request, Response
from vpcf.program import VPCF

POLL = 3600.0  # A lone replica has nobody's policy to follow, and days must pass quickly.


class VirtualPcf:
    """A real PCF with one replica."""

    def __init__(
        self, world: "World", name: str, program: Program[Any, Any], config: dict[str, Any]
    ) -> None:
        self.name = name
        self.origin = f"http://{program.settings_type.SERVICE}"
        self.store = MemoryStore(now)
        self._world = world
        self._program = program
        self._config = config | {"sbi": {"api_root": self.origin, **config.get("sbi", {})}}

    async def start(self, policy: Yaml) -> None:
        net = self._world.net
        self.replica = Replica(
            self._program,
            self._config,
            policy,
            self.store,
            net.transport(self.name),
            self._world.rng,
        )
        await self.replica.start(POLL)
        net.attach(self.name, self.origin, self.replica.pcf.routes)
        self._world.operator.attach(self.name, self.origin, self.replica.pcf.admin_routes)

    async def crash(self) -> None:
        self._world.net.detach(self.origin, crash=True)
        await self.replica.crash()

    async def restart(self, policy: Yaml | None = None) -> None:
        """After a crash."""
        await self.start(self.replica.policy_file if policy is None else policy)

    async def admin(self, method: str, path: str, body: str = "") -> Response:
        request = Request(method, self.origin + path, {}, body.encode())
        return await self._world.operator.transport("operator").send(request, 10.0)

    async def reload(self, policy: Yaml) -> Response:
        self.replica.policy_file = policy
        return await self.admin("POST", "/policy/reload")

    def events(self, name: str) -> list[dict[str, Any]]:
        """The fields of each log line of that name."""
        return [note.fields for note in self.replica.notes if note.event == name]


class World:
    """Keyword arguments are configuration keys."""

    def __init__(self, seed: int = 0) -> None:
        self.rng = random.Random(seed)
        self.net = Network()
        self.operator = Network(tracing=False)  # The admin ports.
        self.trace = self.net.trace
        self.faults = self.net.faults

    async def vpcf(self, policy: Yaml = "", *, combine: bool = True, **keys: Any) -> VirtualPcf:
        partner = {"plmn": str(HOME), "api_root": "http://hpcf", "combine": combine}
        service = VirtualPcf(
            self, "V-PCF", VPCF, {"plmn": str(VISITED), "partners": [partner]} | keys
        )
        await service.start(policy)
        return service

    async def hpcf(self, policy: Yaml = "", **keys: Any) -> VirtualPcf:
        service = VirtualPcf(self, "H-PCF", HPCF, {"plmn": str(HOME)} | keys)
        await service.start(policy)
        return service

    def amf(self, name: str = "AMF", *, at_home: bool = False) -> Amf:
        """Its origin is `http://` and its name in lower case. The name must have AMF in it."""
        pcf, plmn = ("http://hpcf", HOME) if at_home else ("http://vpcf", VISITED)
        origin = f"http://{name.lower()}"
        amf = Amf(self.net.transport(name), origin, pcf, plmn, name=name, trace=self.trace)
        self.net.attach(name, origin, amf.routes)
        return amf

    def scripted_home(self) -> HomePcf:
        home = HomePcf(self.net.transport("H-PCF"), "http://hpcf")
        self.net.attach("H-PCF", home.origin, home.routes)
        return home

    def scripted_visited(self) -> VisitedPcf:
        visited = VisitedPcf(self.net.transport("V-PCF"), "http://vpcf", "http://hpcf")
        self.net.attach("V-PCF", visited.origin, visited.routes)
        return visited
