"""Takes a shard's commands to its server: the only one, Sentinel's master, or a Cluster node."""

import asyncio
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import structlog
from redis.asyncio.connection import Connection, SSLConnection, parse_url
from redis.crc import key_slot
from redis.exceptions import (
    AskError,
    MovedError,
    NoScriptError,
    OutOfMemoryError,
    ResponseError,
    TryAgainError,
)

from shared.config.store_settings import Address, SentinelSettings, StoreSettings
from shared.io.redis.interface import SHARDS, StoreUnavailableError
from shared.io.redis.link import (
    TIMEOUT,
    Command,
    Link,
    LinkLostError,
    NotReplicatedError,
    PasswordRefusedError,
)
from shared.io.redis.scripts import Script

WATCH_INTERVAL = 0.5
_MIGRATION_PAUSE = 0.05
_REFUSAL_LOG_INTERVAL = 10.0
_SILENT_REPLICA_MS = 2500  # Sentinel pings each replica once a second.

log = structlog.get_logger()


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
        self._password = settings.read_password()
        self._links: dict[Address | None, Link] = {}
        self._owners: list[Link] = []
        self._refusal_logged: dict[str, float] = {}  # When, by server.
        self.min_replicas = settings.min_replicas
        self.is_open = False  # Until then, whoever opens the store reports its faults.

    async def start(self) -> None:
        options: dict[str, Any] = {**parse_url(self._settings.url or "")}
        self._links[None] = _link(self._options() | options, self.min_replicas)
        self._owners = [self._links[None]] * SHARDS

    async def close(self) -> None:
        for link in list(self._links.values()):
            await link.close()

    def shard_per_server(self) -> list[int]:
        return list({link: shard for shard, link in enumerate(self._owners)}.values())

    def server_of(self, shard: int) -> str:
        return self._owners[shard].name

    async def ask_server(self, shard: int, command: Command) -> Any:
        """A question about the server itself. Our user may lack the right, which is no fault."""
        try:
            return await self._owners[shard].send(command)
        except ResponseError as error:
            raise StoreUnavailableError(_cause_of(error)) from error

    async def call(
        self, shard: int, command: Command, script: Script | None = None, replicated: bool = False
    ) -> Any:
        """For commands that are safe to repeat: a broken connection gets a second attempt."""
        try:
            return await self.attempt(shard, command, script, replicated)
        except LinkLostError:
            return await self.attempt(shard, command, script, replicated)

    async def attempt(
        self, shard: int, command: Command, script: Script | None = None, replicated: bool = False
    ) -> Any:
        """Run the command at most once. With a script, `command` is what follows its digest."""
        try:
            if script is None:
                return await self._send(shard, command, replicated)
            try:
                return await self._send(shard, ("EVALSHA", script.sha, *command), replicated)
            except NoScriptError:
                return await self._send(shard, ("EVAL", script.source, *command), replicated)
        except ResponseError as error:
            self._log_refusal(shard, _cause_of(error))
            raise StoreUnavailableError(_cause_of(error)) from error
        except NotReplicatedError as error:
            self._log_refusal(shard, str(error))
            raise

    def _log_refusal(self, shard: int, reason: str) -> None:
        server, now = self.server_of(shard), time.monotonic()
        logged = self._refusal_logged.get(server)
        if self.is_open and (logged is None or now - logged >= _REFUSAL_LOG_INTERVAL):
            self._refusal_logged[server] = now
            log.warning("store_refuses", server=server, reason=reason)

    def _send(self, shard: int, command: Command, replicated: bool) -> Any:
        return self._owners[shard].send(command, replicated)

    def _options(self) -> dict[str, Any]:
        settings = self._settings
        options: dict[str, Any] = {"username": settings.username, "password": self._password}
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

    async def attempt(
        self, shard: int, command: Command, script: Script | None = None, replicated: bool = False
    ) -> Any:
        try:
            return await super().attempt(shard, command, script, replicated)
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
            self._links[address] = _link(
                self._options() | address._asdict() | options, self.min_replicas
            )
        return self._links[address]


class SentinelTopology(_WatchedTopology):
    def __init__(self, settings: StoreSettings, sentinel: SentinelSettings) -> None:
        super().__init__(settings, sentinel.addresses)
        self._sentinel = sentinel
        self._followers: tuple[Address | None, set[bytes]] = None, set()  # A master's replicas.

    async def _ask(self, seed: Address) -> list[Link]:
        name = self._sentinel.master
        link = self._link_to(seed, username=None, password=self._sentinel.password)
        try:
            master = await link.send(("SENTINEL", "GET-MASTER-ADDR-BY-NAME", name))
        except PasswordRefusedError as error:
            raise SentinelPasswordRefusedError(*error.args) from error
        if master is None:
            raise StoreUnavailableError(f"{seed.host}:{seed.port} knows no master {name!r}")
        address = Address(master[0].decode(), int(master[1]))
        owner = self._link_to(address)
        if self.min_replicas:
            replicas = await link.send(("SENTINEL", "REPLICAS", name))
            owner.replicas = max(self.min_replicas, self._count_followers(address, replicas))
        return [owner] * SHARDS

    def _count_followers(self, master: Address, replicas: list[list[bytes]]) -> int:
        """How many replicas Sentinel might promote. A write must reach every one of them.

        In a planned fail-over the old master goes on taking writes, and the replicas that were not
        promoted go on confirming them. So a replica that has left this master still counts.
        """
        earlier = self._followers[1] if self._followers[0] == master else set()
        followers = set()
        for words in replicas:
            replica = dict(zip(words[::2], words[1::2], strict=True))
            if int(replica[b"last-ok-ping-reply"]) > _SILENT_REPLICA_MS:
                continue
            is_in_step = replica[b"master-link-status"] == b"ok"
            has_left = replica[b"role-reported"] == b"master" or b"reconf" in replica[b"flags"]
            if replica[b"name"] in earlier if has_left else is_in_step:
                followers.add(replica[b"name"])
        self._followers = master, followers
        return len(followers)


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

    async def _send(self, shard: int, command: Command, replicated: bool) -> Any:
        """Follow redirections. A redirected command has not run."""
        clock = asyncio.get_running_loop().time
        deadline = clock() + TIMEOUT
        importer: Link | None = None
        while clock() < deadline:
            if importer:
                importer.send(("ASKING",)).cancel()  # It is sent, but its reply says nothing.
            try:
                return await (importer or self._owners[shard]).send(command, replicated)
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


def _link(options: dict[str, Any], replicas: int) -> Link:
    name = options.get("path") or f"{options['host']}:{options.get('port', 6379)}"
    connection = options.pop("connection_class", Connection)
    # The link times whole pipelines, which is cheaper than a time-out for each reply.
    link = Link(name, connection(protocol=2, socket_timeout=None, driver_info=None, **options))
    link.replicas = replicas
    return link


def _cause_of(refusal: ResponseError) -> str:
    if isinstance(refusal, OutOfMemoryError) or "OOM command" in str(refusal):
        return "Redis is full (maxmemory), and takes only reads, deletes and work under way"
    return f"Redis refuses: {str(refusal).partition(' script: ')[0]}"
