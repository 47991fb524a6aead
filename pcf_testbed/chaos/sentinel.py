"""A Redis master with two replicas, and a Sentinel that watches them."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from redis import RedisError
from redis.asyncio import Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from pcf_testbed.env.environment import Config
from pcf_testbed.env.processes import Child, Process, ServiceError, free_port
from shared.io.redis.embedded import server_command

_MASTER = "pcf"
_POLL = 0.1
_SETTLING = 90.0


class Node(Process):
    """Its role is in its configuration file, which Sentinel has it rewrite."""

    def __init__(self, folder: Path, name: str, *lines: str, is_sentinel: bool = False) -> None:
        super().__init__(folder, name)
        self.port = free_port()
        self._flags = ["--sentinel"] * is_sentinel
        self._file = folder / name / "redis.conf"
        self._file.parent.mkdir(parents=True)
        common = "bind 127.0.0.1", f"port {self.port}", f'dir "{self._file.parent}"'
        self._file.write_text("\n".join([*common, "locale-collate C", *lines, ""]))

    async def ask(self, *command: str) -> Any:
        """Raises RedisError."""
        retry = Retry(NoBackoff(), 0)
        async with Redis(
            host="127.0.0.1", port=self.port, retry=retry, protocol=2, decode_responses=True
        ) as client:
            return await client.execute_command(*command)  # type: ignore[no-untyped-call]

    async def start(self) -> Self:
        program = server_command("always")[0]
        self._child = Child([program, str(self._file), *self._flags], self.log_file)
        while self._child.status is None:
            with suppress(RedisError):
                await self.ask("PING")
                return self
            await asyncio.sleep(_POLL)
        raise self.failure()


class SentinelGroup:
    """With two replicas, one of them goes on confirming the writes of a master that is replaced."""

    def __init__(self, folder: Path, name: str) -> None:
        lines = 'save ""', "appendonly yes", "appendfsync always", "repl-diskless-sync-delay 0"
        first = Node(folder, f"{name}-1", *lines)
        follows = f"replicaof 127.0.0.1 {first.port}"
        self.nodes = [first, *(Node(folder, f"{name}-{n}", *lines, follows) for n in (2, 3))]
        self._sentinel = Node(
            folder,
            f"{name}-sentinel",
            f"sentinel monitor {_MASTER} 127.0.0.1 {first.port} 1",
            f"sentinel down-after-milliseconds {_MASTER} 3000",
            f"sentinel failover-timeout {_MASTER} 10000",
            is_sentinel=True,
        )

    def settings(self, min_replicas: int) -> Config:
        sentinel = {"addresses": [f"127.0.0.1:{self._sentinel.port}"], "master": _MASTER}
        return {"sentinel": sentinel, "min_replicas": min_replicas}

    async def start(self) -> None:
        for node in self.nodes:
            await node.start()
        await self._until("replicate", self._replicates)  # Or Sentinel finds them 10 s later.
        await self._sentinel.start()
        await self.settle()

    async def kill(self) -> None:
        await asyncio.gather(*(n.kill() for n in (self._sentinel, *self.nodes) if n.is_running))

    async def fail_over(self) -> None:
        """As an operator does before maintenance. Return when the old master is a replica."""
        old = await self._master()

        async def has_begun() -> bool:
            return bool(await self._sentinel.ask("SENTINEL", "FAILOVER", _MASTER))

        async def has_moved() -> bool:
            return await self._master() is not old

        await self._until("begin a fail-over", has_begun)
        await self._until("fail over", has_moved)
        await self.settle()

    async def settle(self) -> None:
        """Wait until there is one master with two replicas, and Sentinel knows it."""

        async def is_settled() -> bool:
            seen = await self._sentinel.ask("SENTINEL", "REPLICAS", _MASTER)
            is_known = len(seen) == len(self.nodes) - 1
            return is_known and await self._replicates(await self._master())

        await self._until("settle", is_settled)

    async def _master(self) -> Node:
        _, port = await self._sentinel.ask("SENTINEL", "GET-MASTER-ADDR-BY-NAME", _MASTER)
        return next(node for node in self.nodes if node.port == int(port))

    async def _replicates(self, master: Node | None = None) -> bool:
        master = master or self.nodes[0]
        following = ["slave", "127.0.0.1", master.port, "connected"]
        roles = [await node.ask("ROLE") for node in self.nodes if node is not master]
        return all(role[:4] == following for role in roles)

    async def _until(self, what: str, condition: Callable[[], Awaitable[bool]]) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(_SETTLING):
                while True:
                    with suppress(RedisError):
                        if await condition():
                            return
                    await asyncio.sleep(_POLL)
        raise ServiceError(f"the Redis servers did not {what}:\n{self._sentinel.log[-4000:]}")
