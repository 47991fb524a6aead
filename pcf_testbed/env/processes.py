"""Real `vpcf` and `hpcf` processes on loopback, none of which outlives this one."""

import asyncio
import json
import os
import random
import signal
import socket
import subprocess
import sys
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote

from redis import RedisError
from redis.asyncio import Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from pcf_testbed.env.environment import ProgramName
from pcf_testbed.virtual_time.tasks import PATIENCE
from shared.io.http2.client import Client
from shared.io.redis.embedded import SOCKET, server_command
from shared.sbi.message import NoAnswerError, Request, Response

Content = str | Mapping[str, Any]  # A file's text, or what it would hold.

# Below the ports of outgoing connections, one of which could take ours during a restart.
_PORTS = range(10_000, 32_768)
_POLL = 0.02
_STOP_WAIT = 20.0
_given: set[int] = set()


class ServiceError(Exception):
    """A service did not come up. The message ends with its log."""


def free_port() -> int:
    for port in random.SystemRandom().sample(_PORTS, 200):
        if port not in _given:
            with suppress(OSError), socket.create_server(("127.0.0.1", port)):
                _given.add(port)
                return port
    raise ServiceError("no port is free on 127.0.0.1")


class Child:
    """A process that is killed when this one ends, in whatever way. Its output goes to `log`."""

    def __init__(self, command: Sequence[str], log: Path) -> None:
        with log.open("ab") as output:
            self._process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        self.pid = self._process.pid
        self._guard = subprocess.Popen(
            ["/bin/sh", "-c", f"read -r _; kill -9 {self.pid}"],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )

    @property
    def status(self) -> int | None:
        """None while it runs; negative if a signal ended it."""
        status = self._process.poll()
        if status is not None and self._guard.returncode is None:  # The pid is no longer ours.
            self._guard.kill()
            self._guard.communicate()
        return status

    def signal(self, number: int) -> None:
        if self.status is None:
            os.kill(self.pid, number)

    async def wait(self) -> int:
        while (status := self.status) is None:  # noqa: ASYNC110
            await asyncio.sleep(_POLL)
        return status

    async def stop(self) -> int:
        """SIGTERM, and SIGKILL if that is not enough."""
        self.signal(signal.SIGTERM)
        self.signal(signal.SIGCONT)
        try:
            with suppress(TimeoutError):
                await asyncio.wait_for(self.wait(), _STOP_WAIT)
        finally:
            self.signal(signal.SIGKILL)
        return await self.wait()


class Process(ABC):
    """A server that can be started again under the same name, with the same log."""

    def __init__(self, folder: Path, name: str) -> None:
        self.name = name
        self.log_file = folder / f"{name}.log"
        self._child: Child | None = None

    @property
    def pid(self) -> int:
        return self._started.pid

    @property
    def is_running(self) -> bool:
        return self._child is not None and self._child.status is None

    @property
    def log(self) -> str:
        """Of all its runs."""
        return self.log_file.read_text(errors="replace")

    def signal(self, number: int) -> None:
        self._started.signal(number)

    async def stop(self) -> int | None:
        """Stop it cleanly, and return its exit status if it was ever started."""
        return await self._child.stop() if self._child else None

    async def kill(self) -> None:
        """As kill -9 does. A PCF's workers and embedded server then end by themselves."""
        self.signal(signal.SIGKILL)
        await self._started.wait()

    @abstractmethod
    async def start(self) -> Self: ...

    def require_running(self, state: str = "has exited") -> None:
        if not self.is_running:
            raise self.failure(state)

    def failure(self, state: str = "has exited") -> ServiceError:
        return ServiceError(f"{self.name} {state}:\n{self.log[-4000:]}")

    @property
    def _started(self) -> Child:
        if not self._child:
            raise ServiceError(f"{self.name} has not been started")
        return self._child


class PcfProcess(Process):
    """One replica, with its files in `folder`. `async with` starts and stops it.

    Ports that `config` does not give are free ones, known at once, so that services can name each
    other before they start. `name` tells apart the files of replicas that share a folder.
    """

    def __init__(
        self,
        program: ProgramName,
        folder: Path,
        config: Mapping[str, Any],
        policy: Content | None = None,
        *,
        name: str | None = None,
        workers: int = 1,
    ) -> None:
        super().__init__(folder, name or program)
        self.config_file = folder / f"{self.name}.yaml"
        self.policy_file = folder / f"{self.name}-policy.yaml"
        self.config: dict[str, Any] = {"store": {"dir": f"state/{self.name}"}, **config}
        for key in ("sbi", "admin"):
            self.config[key] = {"listen": f"127.0.0.1:{free_port()}", **config.get(key, {})}
        self.sbi = f"http://{self.config['sbi']['listen']}"
        self.admin_root = f"http://{self.config['admin']['listen']}"
        self.command = [sys.executable, "-P", "-m", program, "--config", str(self.config_file)]
        self.command += ["--workers", str(workers)]
        folder.mkdir(parents=True, exist_ok=True)
        if policy is not None:
            self.config["policy"] = self.policy_file.name
            self.write_policy(policy)
        _write(self.config_file, self.config)

    async def __aenter__(self) -> Self:
        return await self.start()

    async def __aexit__(self, *_: object) -> None:
        await self.stop()

    def events(self, name: str) -> list[dict[str, Any]]:
        """The log lines of that event."""
        lines = (json.loads(line) for line in self.log.split("\n")[:-1] if line.startswith("{"))
        return [line for line in lines if line["event"] == name]

    def write_policy(self, policy: Content) -> None:
        """The service reads it at its next reload or start."""
        _write(self.policy_file, policy)

    async def start(self, timeout: float = PATIENCE) -> Self:
        """Return when it is ready. Raises ServiceError, and then leaves no process."""
        if self.is_running:
            raise ServiceError(f"{self.name} is already running")
        self._child = Child(self.command, self.log_file)
        try:
            await self.wait_until_ready(timeout)
        except BaseException:
            await self.kill()
            raise
        return self

    async def wait_until_ready(self, timeout: float = PATIENCE) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout):
                while self.is_running:
                    with suppress(NoAnswerError):
                        if (await self.admin("GET", "/readyz")).ok:
                            return
                    await asyncio.sleep(_POLL)
        raise self.failure(f"is not ready after {timeout:g} s" if self.is_running else "has exited")

    async def admin(self, method: str, path: str, body: Content = "") -> Response:
        """Raises NoAnswerError."""
        return await send_once(Request(method, self.admin_root + path, {}, _text(body).encode()))

    async def restart(self) -> None:
        """On the same ports, with the same files."""
        await self.stop()
        await self.start()


async def send_once(request: Request, timeout: float = PATIENCE) -> Response:
    """On a connection of its own. Raises NoAnswerError."""
    client = Client("pcf-testbed")
    try:
        return await client.send(request, timeout)
    finally:
        await client.close()


def _text(content: Content) -> str:
    return content if isinstance(content, str) else json.dumps(content, indent=2) + "\n"


def _write(path: Path, content: Content) -> None:
    path.write_text(_text(content), encoding="utf-8")


class RedisProcess(Process):
    """The embedded server as a process of ours, so that it can be measured and killed.

    It has an append-only file, with an fsync before every reply.
    """

    def __init__(self, folder: Path, name: str) -> None:
        super().__init__(folder, name)
        self.folder = folder / name
        self.url = f"unix://{quote(str(self.folder / SOCKET))}"

    def client(self) -> Redis:
        return Redis(unix_socket_path=str(self.folder / SOCKET), retry=Retry(NoBackoff(), 0))

    async def start(self) -> Self:
        """Return when it has read its files. Raises ServiceError."""
        self.folder.mkdir(parents=True, exist_ok=True)
        self._child = Child([*server_command("always"), "--dir", str(self.folder)], self.log_file)
        async with self.client() as client:
            while self._child.status is None:
                with suppress(RedisError):
                    await client.dbsize()
                    return self
                await asyncio.sleep(_POLL)
        raise self.failure()
