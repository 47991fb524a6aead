"""The servers that the benchmark starts, each with the flow that loads it."""

import asyncio
import socket
import sys
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from pcf_testbed.bench import machine
from pcf_testbed.bench.creates import AM_POLICY, AmCreates
from pcf_testbed.bench.deletes import Deletes
from pcf_testbed.bench.measure import Subject
from pcf_testbed.bench.roamers import Roamers, Shape, visited_policy
from pcf_testbed.env.environment import Config, ProgramName, hpcf_config, vpcf_config
from pcf_testbed.env.processes import Child, PcfProcess, RedisProcess, ServiceError, free_port
from pcf_testbed.env.sockets import Processes, loopback, origin
from pcf_testbed.load.generator import DEADLINE
from pcf_testbed.virtual_time.tasks import until
from shared.config.store_settings import Address
from shared.sbi.am_policy import POLICIES
from shared.sbi.message import NoAnswerError, Request, Transport

ROLLOUT_RATE = 5000  # Above what one process can do, so that the pace is not what is measured.
# A closed loop begins with a burst. Beyond the share, a create does not wait for home, and the
# visited section would then go alone.
_PARTNER_SHARE = 10_000
AM_DELETE, DELETE = "am-delete", "delete"


@dataclass(frozen=True, slots=True)
class Target:
    """Another PCF. Our home listens at `home`, and our AMF on a free port of that host."""

    api_root: str
    pids: tuple[int, ...]
    home: Address
    is_beside_ours: bool = False


@dataclass(frozen=True, slots=True)
class Visited:
    subject: Subject
    roamers: Roamers
    service: PcfProcess
    redis: RedisProcess


class Subjects(Processes):
    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True)
        super().__init__(folder, removes_folder=True)
        self._deletes: Deletes | None = None

    def keep_associations(self) -> Deletes:
        """Call it before a server is started. Its creates can then be followed by deletions."""
        self._deletes = Deletes(self.connect("AMF"))
        return self._deletes

    async def baseline(self) -> Subject:
        address = loopback()
        command = [sys.executable, "-P", "-m", f"{__package__}.baseline", "{}:{}".format(*address)]
        return await self._reference("baseline", command, address, 201)

    async def nghttpd(self) -> Subject:
        """It answers a POST with the file of that name."""
        address, root = loopback(), self.folder / "htdocs"
        file = root / POLICIES.lstrip("/")
        file.parent.mkdir(parents=True)
        file.touch()
        command = ["nghttpd", "--no-tls", "-a", address.host, "-d", str(root), str(address.port)]
        return await self._reference("nghttpd", command, address, 200)

    async def am(self) -> Subject:
        service, redis = await self.started("hpcf", hpcf_config(), AM_POLICY)
        flow = self._am_creates(service.sbi).with_our_policy
        return Subject("am", flow, {"hpcf": service.pid, "redis": redis.pid})

    async def visited(self, name: str, shape: Shape, rollout_rate: int = ROLLOUT_RATE) -> Visited:
        home = loopback()
        config = vpcf_config(origin(home)) | {"delivery": {"rollout_rate": rollout_rate}}
        config["sbi"] = {"partner_share": _PARTNER_SHARE}
        service, redis = await self.started("vpcf", config, visited_policy(*shape.visited))
        roamers = await self._roamers(service.sbi, home, shape)
        pids = {"vpcf": service.pid, "redis": redis.pid}
        subject = Subject(name, roamers.register, pids, lambda: roamers.exchanges)
        return Visited(subject, roamers, service, redis)

    async def second_replica(self, first: PcfProcess, shape: Shape) -> PcfProcess:
        """It shares the store and the apiRoot, so peers' requests still go to the first."""
        config = first.config | {"sbi": {"api_root": first.sbi}, "admin": {}}
        replica = self.pcf("vpcf", config, visited_policy(*shape.visited), name="vpcf-2")
        await replica.start()
        self.push_async_callback(replica.stop)
        machine.give_the_spare_core(replica.pid)
        return replica

    async def target(self, name: str, shape: Shape, target: Target) -> Subject:
        """Its policy is not ours to know, so less is demanded of an outcome."""
        try:
            await self.connect("AMF").send(Request("GET", target.api_root), DEADLINE)
        except NoAnswerError as error:
            raise ServiceError(f"the target does not answer: {error}") from None
        pids = {f"pid {pid}": pid for pid in target.pids}
        if name in ("am", AM_DELETE):
            return Subject(name, self._am_creates(target.api_root).with_any_policy, pids)
        roamers = await self._roamers(target.api_root, target.home, shape)
        flow = partial(roamers.register, exactly=False)
        return Subject(name, flow, pids, lambda: roamers.exchanges)

    async def started(
        self, program: ProgramName, config: Config, policy: dict[str, Any]
    ) -> tuple[PcfProcess, RedisProcess]:
        redis = self.redis("redis")
        service = self.pcf(program, config | {"store": {"url": redis.url}}, policy)
        await self.start()
        self.callback(service.require_running)  # Its log is about to be deleted.
        machine.give_the_spare_core(service.pid)
        return service, redis

    async def _reference(
        self, name: str, command: list[str], address: Address, status: int
    ) -> Subject:
        log = self.folder / f"{name}.log"
        child = Child(command, log)
        self.push_async_callback(child.stop)
        await until(lambda: child.status is not None or _listens(address))
        if child.status is not None:
            raise ServiceError(f"{name} has exited:\n{await asyncio.to_thread(log.read_text)}")
        machine.give_the_spare_core(child.pid)
        flow = partial(self._am_creates(origin(address)).with_status, status)
        return Subject(name, flow, {name: child.pid})

    def _am_creates(self, pcf: str) -> AmCreates:
        return AmCreates(self._for_creates(), pcf, origin(loopback()))

    def _for_creates(self) -> Transport:
        return self._deletes or self.connect("AMF")

    async def _roamers(self, pcf: str, home: Address, shape: Shape) -> Roamers:
        amf = Address(home.host, free_port())
        clients = self._for_creates(), self.connect("AMF")
        roamers = Roamers(*clients, pcf, origin(amf), origin(home), shape)
        self.push_async_callback(roamers.background.stop)
        peers = (roamers, self._deletes) if self._deletes else (roamers,)
        await self.listen("AMF", amf, [route for each in peers for route in each.amf_routes])
        await self.listen("PCF", home, [route for each in peers for route in each.home_routes])
        return roamers


def _listens(address: Address) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(address) == 0
