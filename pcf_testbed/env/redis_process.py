"""The embedded server as a process of ours, so that it can be measured and killed."""

import asyncio
from contextlib import suppress
from pathlib import Path
from signal import SIGKILL
from typing import Self
from urllib.parse import quote

from redis import RedisError
from redis.asyncio import Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from pcf_testbed.env.processes import Child, ServiceError
from shared.io.redis.embedded import SOCKET, server_command

_POLL = 0.02


class RedisProcess:
    """It has an append-only file, with an fsync before every reply."""

    def __init__(self, folder: Path, name: str) -> None:
        self.name = name
        self.folder = folder / name
        self.url = f"unix://{quote(str(self.folder / SOCKET))}"
        self._log = folder / f"{name}.log"
        self._child: Child | None = None

    @property
    def pid(self) -> int:
        assert self._child
        return self._child.pid

    @property
    def is_running(self) -> bool:
        return self._child is not None and self._child.status is None

    @property
    def log(self) -> str:
        return self._log.read_text(errors="replace")

    def client(self) -> Redis:
        return Redis(unix_socket_path=str(self.folder / SOCKET), retry=Retry(NoBackoff(), 0))

    async def start(self) -> Self:
        """Return when it has read its files. Raises ServiceError."""
        self.folder.mkdir(parents=True, exist_ok=True)
        self._child = Child([*server_command("always"), "--dir", str(self.folder)], self._log)
        async with self.client() as client:
            while self._child.status is None:
                with suppress(RedisError):
                    await client.dbsize()
                    return self
                await asyncio.sleep(_POLL)
        raise ServiceError(f"{self.name} has exited:\n{self.log[-4000:]}")

    def signal(self, number: int) -> None:
        if self._child:
            self._child.signal(number)

    async def kill(self) -> None:
        if self._child:
            self._child.signal(SIGKILL)
            await self._child.wait()
