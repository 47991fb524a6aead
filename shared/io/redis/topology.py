"""Takes a shard's commands to its server: the only one, Sentinel's master, or a Cluster node."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from redis.asyncio.connection import Connection, SSLConnection, parse_url
from redis.crc import key_slot
from redis.exceptions import AskError, MovedError, NoScriptError, ResponseError, TryAgainError

from shared.config.store_settings import Address, SentinelSettings, StoreSettings
from shared.io.redis.interface import SHARDS, StoreUnavailableError
from shared.io.redis.link import TIMEOUT, Command, Link, LinkLostError, PasswordRefusedError
from shared.io.redis.scripts import Script

WATCH_INTERVAL = 0.5
_MIGRATION_PAUSE = 0.05


def hash_tag(shard: int) -> str:
    return f"{{{shard:02x}}}"


class SentinelPasswordRefusedError(PasswordRefusedError):
    pass


class Topology:
    """A single server, named by a URL. The subclasses are for Sentinel and Cluster."""

    # Shards whose keys may meet in one command.
    groups: Sequence[Sequence[int]] = (range(SHARDS),)

    def __init__(self, settings: StoreSettings) -> None:
        self._settings = settings
        self._links: dict[Address | None, Link] = {}
        self._owners: list[Link] = []

    async def start(self) -> None:
        options: dict[str, Any] = {**parse_url(self._settings.url or "")}
        self._links[None] = _link(self._options() | options)
        self._owners = [self._links[None]] * SHARDS

    async def close(self) -> None:
        for link in list(self._links.values()):
            await link.close()

    def shard_per_server(self) -> list[int]:
        return list({link: shard for shard, link in enumerate(self._owners)}.values())

    async def call(self, shard: int, command: Command, script: Script | None = None) -> Any:
        """For commands that are safe to repeat: a broken connection gets a second attempt."""
        try:
            return await self.attempt(shard, command, script)
        except LinkLostError:
            return await self.attempt(shard, command, script)

    async def attempt(self, shard: int, command: Command, script: Script | None = None) -> Any:
        """Run the command at most once. With a script, `command` is what follows its digest."""
        try:
            if script is None:
                return await self._send(shard, command)
            try:
                return await self._send(shard, ("EVALSHA", script.sha, *command))
            except NoScriptError:
                return await self._send(shard, ("EVAL", script.source, *command))
        except ResponseError as error:
            raise StoreUnavailableError(f"Redis refuses: {error}") from error

    def _send(self, shard: int, command: Command) -> Any:
        return self._owners[shard].send(command)

    def _options(self) -> dict[str, Any]:
        settings = self._settings
        options: dict[str, Any] = {"username": settings.username, "password": settings.password}
        if tls := settings.tls:
            files = {"ca_certs": tls.ca, "certfile": tls.certificate, "keyfile": tls.key}
            options |= {f"ssl_{name}": str(path) for name, path in files.items() if path}
            options["connection_class"] = SSLConnection
        return options


class _WatchedTopology(Topology):
    """Polls a seed (a Sentinel or Cluster node) for the masters: a demoted one does not say so."""

    def __init__(self, settings: StoreSettings, seeds: Sequence[str]) -> None:
        super().__init__(settings)
        self._seeds = [Address.parse(seed) for seed in seeds]
        self._has_failed = False
        self._watcher: asyncio.Task[None] | None = None

    async def start(self) -> None:
        await self._locate()
        self._watcher = asyncio.create_task(self._watch())

    async def close(self) -> None:
        if self._watcher:
            self._watcher.cancel()
            await asyncio.wait([self._watcher])
        await super().close()

    async def attempt(self, shard: int, command: Command, script: Script | None = None) -> Any:
        try:
            return await super().attempt(shard, command, script)
        except StoreUnavailableError:
            self._has_failed = True
            raise

    async def _ask(self, seed: Address) -> list[Link]:
        """The owner of each shard."""
        raise NotImplementedError

    async def _watch(self) -> None:
        while True:
            await asyncio.sleep(WATCH_INTERVAL)
            if self._has_failed:  # The seed may be cut off from the others, and out of date.
                self._has_failed = False
                self._seeds.append(self._seeds.pop(0))
            with suppress(StoreUnavailableError):
                await self._locate()

    async def _locate(self) -> None:
        failures = []
        for seed in list(self._seeds):
            try:
                self._owners = await self._ask(seed)
                return
            except StoreUnavailableError as error:
                failures.append(error)
            except ResponseError as error:
                failures.append(StoreUnavailableError(f"{seed.host}:{seed.port}: {error}"))
            self._seeds.remove(seed)
            self._seeds.append(seed)
        # A server that answered tells the user more than one that is down.
        raise min(failures, key=lambda failure: isinstance(failure, LinkLostError))

    def _link_to(self, address: Address, **options: Any) -> Link:
        if address not in self._links:
            self._links[address] = _link(self._options() | address._asdict() | options)
        return self._links[address]


class SentinelTopology(_WatchedTopology):
    def __init__(self, settings: StoreSettings, sentinel: SentinelSettings) -> None:
        super().__init__(settings, sentinel.addresses)
        self._sentinel = sentinel

    async def _ask(self, seed: Address) -> list[Link]:
        name = self._sentinel.master
        link = self._link_to(seed, username=None, password=self._sentinel.password)
        try:
            master = await link.send(("SENTINEL", "GET-MASTER-ADDR-BY-NAME", name))
        except PasswordRefusedError as error:
            raise SentinelPasswordRefusedError(*error.args) from error
        if master is None:
            raise StoreUnavailableError(f"{seed.host}:{seed.port} knows no master {name!r}")
        return [self._link_to(Address(master[0].decode(), int(master[1])))] * SHARDS


class ClusterTopology(_WatchedTopology):
    groups = tuple((shard,) for shard in range(SHARDS))
    _slots = tuple(key_slot(hash_tag(shard).encode()) for shard in range(SHARDS))

    async def _ask(self, seed: Address) -> list[Link]:
        owners: dict[int, Link] = {}
        for first, last, *nodes in await self._link_to(seed).send(("CLUSTER", "SLOTS")):
            # A node that does not know its own address gives none.
            addresses = [Address((node[0] or b"").decode() or seed.host, node[1]) for node in nodes]
            self._seeds += [address for address in addresses if address not in self._seeds]
            master = self._link_to(addresses[0])
            owners |= {slot: master for slot in self._slots if first <= slot <= last}
        # For a slot that nobody serves, the seed will answer CLUSTERDOWN.
        return [owners.get(slot) or self._link_to(seed) for slot in self._slots]

    async def _send(self, shard: int, command: Command) -> Any:
        """Follow redirections. A redirected command has not run."""
        clock = asyncio.get_running_loop().time
        deadline = clock() + TIMEOUT
        importer: Link | None = None
        while clock() < deadline:
            if importer:
                importer.send(("ASKING",)).cancel()  # It is sent, but its reply says nothing.
            try:
                return await (importer or self._owners[shard]).send(command)
            except MovedError as moved:
                self._owners[shard], importer = self._named_by(moved), None
            except AskError as ask:
                importer = self._named_by(ask)
            except TryAgainError:  # A slot on the move has the command's keys on two nodes.
                importer = None
                await asyncio.sleep(_MIGRATION_PAUSE)
        raise StoreUnavailableError(f"slot {self._slots[shard]} is still moving")

    def _named_by(self, redirection: AskError) -> Link:
        return self._link_to(Address(redirection.host or self._seeds[0].host, redirection.port))


def topology_for(settings: StoreSettings) -> Topology:
    if settings.cluster:
        return ClusterTopology(settings, settings.cluster)
    if settings.sentinel:
        return SentinelTopology(settings, settings.sentinel)
    return Topology(settings)


def _link(options: dict[str, Any]) -> Link:
    name = options.get("path") or f"{options['host']}:{options.get('port', 6379)}"
    connection = options.pop("connection_class", Connection)
    # The link times whole pipelines, which is cheaper than a time-out for each reply.
    return Link(name, connection(protocol=2, socket_timeout=None, driver_info=None, **options))
