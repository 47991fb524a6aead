"""Two networks on real HTTP/2: PCFs and their stores as processes, and simulated NFs here."""

import asyncio
import shutil
from collections.abc import Sequence
from contextlib import AsyncExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from pcf_testbed.env.environment import Config, ProgramName
from pcf_testbed.env.processes import (
    Content,
    PcfProcess,
    Process,
    RedisProcess,
    ServiceError,
    free_port,
)
from shared.config.store_settings import Address
from shared.io.http2.application import make_app
from shared.io.http2.client import Client
from shared.io.http2.limits import DEFAULT_LIMITS, Limits
from shared.io.http2.server import Server
from shared.sbi.message import HttpRoute


class Processes(AsyncExitStack):
    """Whatever it starts ends with it. Without a folder, the files go to a temporary one."""

    def __init__(self, folder: Path | None = None, *, removes_folder: bool = False) -> None:
        super().__init__()
        self.pcfs: list[PcfProcess] = []
        self._stores: list[RedisProcess] = []
        self._folder = folder
        if folder and removes_folder:
            self.callback(shutil.rmtree, folder, ignore_errors=True)
        self.push_async_callback(self.kill)

    @property
    def folder(self) -> Path:
        if not self._folder:
            self._folder = Path(self.enter_context(TemporaryDirectory(prefix="pcf-testbed-")))
        return self._folder

    def pcf(
        self, program: ProgramName, config: Config, policy: Content | None = None, **options: Any
    ) -> PcfProcess:
        self.pcfs.append(PcfProcess(program, self.folder, config, policy, **options))
        return self.pcfs[-1]

    def redis(self, name: str) -> RedisProcess:
        self._stores.append(RedisProcess(self.folder, name))
        return self._stores[-1]

    def connect(self, name: str, limits: Limits = DEFAULT_LIMITS) -> Client:
        client = Client(name, limits=limits)
        self.push_async_callback(client.close)
        return client

    async def listen(
        self,
        name: str,
        address: Address,
        routes: Sequence[HttpRoute],
        limits: Limits = DEFAULT_LIMITS,
    ) -> None:
        server = Server(make_app(routes, server_name=name), limits)
        try:
            await server.start(*address)
        except OSError as error:
            where = f"{address.host}:{address.port}"
            raise ServiceError(f"the {name} cannot listen on {where}: {error.strerror}") from None
        self.push_async_callback(server.stop, 0)

    async def start(self) -> None:
        """Those that are not running: first the stores, then the PCFs. Raises ServiceError."""
        try:
            for processes in (self._stores, self.pcfs):
                async with asyncio.TaskGroup() as group:
                    for process in processes:
                        if not process.is_running:
                            group.create_task(process.start())
        except* ServiceError as errors:
            raise errors.exceptions[0] from None

    async def stop_pcfs(self) -> None:
        await asyncio.gather(*(pcf.stop() for pcf in self.pcfs))

    async def kill(self) -> None:
        processes: list[Process] = [*self.pcfs, *self._stores]
        await asyncio.gather(*(each.kill() for each in processes if each.is_running))


def loopback() -> Address:
    return Address("127.0.0.1", free_port())


def origin(address: Address, scheme: str = "http") -> str:
    host, port = address
    return f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"
