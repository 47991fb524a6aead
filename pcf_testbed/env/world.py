"""Two networks in virtual time, in which either PCF is the real one or a scripted one."""

import asyncio
import json
import random
from collections.abc import Awaitable, Callable
from typing import Any

from hpcf.program import HPCF
from pcf_testbed.env.environment import Config, Nf, OwnPcf, ProgramName, hpcf_config, vpcf_config
from pcf_testbed.env.memory_store import MemoryStore
from pcf_testbed.env.network import Network
from pcf_testbed.nfs.amf import Amf
from pcf_testbed.nfs.home import HomePcf
from pcf_testbed.nfs.ue import HOME, VISITED
from pcf_testbed.nfs.visited import VisitedPcf
from pcf_testbed.virtual_time.tasks import Background, now
from pcf_testbed.wire.wire import Wire
from shared.app.live_partners import Reloading
from shared.app.pcf import Pcf, Program
from shared.config import Document
from shared.config.settings import Settings
from shared.io.engine.runtime import Io
from shared.io.redis.interface import Store
from shared.sbi.message import Request, Response, Transport
from shared.step.step import Note
from vpcf.program import VPCF

Yaml = str | dict[str, Any]  # A file's text, or what it would hold.


def document(content: Yaml, name: str) -> Document:
    return Document.parse(content if isinstance(content, str) else json.dumps(content), name)


async def _at_once(work: Callable[[], Any]) -> Any:
    return work()


class Replica:
    """A real PCF replica. `config_file` and `policy_file` stand for what a reload reads.

    Its log lines go to `report`, or else to `notes`.
    """

    def __init__(
        self,
        program: Program[Any, Any],
        config: Yaml | Settings,
        policy: Yaml | Callable[[], Document],
        store: Store,
        transport: Transport,
        rng: random.Random,
        report: Callable[[Note], None] | None = None,
        offload: Callable[[Callable[[], Any]], Awaitable[Any]] = _at_once,
    ) -> None:
        self.config_file, self.policy_file = config, policy
        self._program = program
        self.notes: list[Note] = []
        self.background = Background()
        io = Io(
            store=store,
            transport=transport,
            clock=now,
            random=rng.randbytes,
            report=report or self.notes.append,
            offload=offload,
        )
        reloading = Reloading(self._read_settings)
        self.pcf = Pcf(program, self._read_settings(), self._read_policy, io, reloading)

    async def start(self, poll: float) -> None:
        await self.pcf.start()
        self.background.start(self.pcf.run(poll))

    async def crash(self) -> None:
        await asyncio.gather(self.background.stop(), self.pcf.runtime.abort())

    def _read_settings(self) -> Settings:
        if isinstance(self.config_file, Settings):
            return self.config_file.model_copy()  # A reload changes one replica's in place.
        kind: type[Settings] = self._program.settings_type
        return document(self.config_file, "config.yaml").validate(kind)

    def _read_policy(self) -> Document:
        return (
            self.policy_file()
            if callable(self.policy_file)
            else document(self.policy_file, "policy.yaml")
        )


POLL = 3600.0  # A lone replica has nobody's policy to follow, and days must pass quickly.

_PROGRAMS: dict[str, tuple[str, Program[Any, Any]]] = {
    "vpcf": ("V-PCF", VPCF),
    "hpcf": ("H-PCF", HPCF),
}


class VirtualPcf:
    """A real PCF with one replica."""

    def __init__(self, world: "World", program: ProgramName, config: Config) -> None:
        self.name, self._program = _PROGRAMS[program]
        self.origin = f"http://{program}"
        self.store = MemoryStore(now)
        self._world = world
        self._config = config | {"sbi": {"api_root": self.origin, **config.get("sbi", {})}}

    async def start(self, policy: Yaml | Callable[[], Document]) -> None:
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

    async def reconfigure(self, **keys: Any) -> Response:
        """Change keys in the configuration file, and reload."""
        self.replica.config_file = self._config = self._config | keys
        return await self.admin("POST", "/policy/reload")

    def events(self, name: str) -> list[dict[str, Any]]:
        """The fields of each log line of that name."""
        return [note.fields for note in self.replica.notes if note.event == name]


class World:
    """The `Environment` in virtual time. Keyword arguments are configuration keys.

    The target of a trial is whatever the caller attaches to `net`, as `V-PCF` or `H-PCF`.
    """

    def __init__(self, seed: int = 0) -> None:
        self.rng = random.Random(seed)
        self.net = Network()
        self.operator = Network(tracing=False)  # The admin ports.
        self.trace = self.net.trace
        self.faults = self.net.faults
        self.wire: Wire = self.net
        self._prepared: list[VirtualPcf] = []

    async def vpcf(self, policy: Yaml = "", *, combine: bool = True, **keys: Any) -> VirtualPcf:
        service = VirtualPcf(self, "vpcf", vpcf_config("http://hpcf", combine) | keys)
        await service.start(policy)
        return service

    async def hpcf(self, policy: Yaml = "", **keys: Any) -> VirtualPcf:
        service = VirtualPcf(self, "hpcf", hpcf_config() | keys)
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

    async def serve(
        self, name: str, facing: str, place: int, build: Callable[[Transport, str], Nf]
    ) -> Nf:
        nf = build(self.net.transport(name), f"http://kit-{place}")
        self.net.attach(name, nf.origin, nf.routes)
        return nf

    async def prepare(self, program: ProgramName, config: Config) -> tuple[OwnPcf, str]:
        self._prepared.append(VirtualPcf(self, program, config))
        return self._prepared[-1], self._prepared[-1].origin

    async def tap(self, home: str) -> str:
        return home  # The virtual network traces all.

    async def start(self) -> None:
        for service in self._prepared:
            await service.start("")

    async def close(self) -> None:
        await self.wire.stop()
        for service in self._prepared:
            if hasattr(service, "replica"):
                await service.crash()
