"""A Redis that is away, slow, full or read-only, and replies that get lost."""

import asyncio
import signal
import socket
import threading
from contextlib import closing, suppress

import pytest
from structlog.testing import capture_logs

from shared.io.core.auth.allow_list import addresses_of
from shared.io.redis import link
from shared.io.redis.interface import Commit, StoreUnavailableError
from shared.io.resolver import Resolver
from tests.redis_servers import RedisServer, free_port, needs_redis, wait_until
from tests.shared.io.redis.records import KEY, eventually, opened, put

pytestmark = needs_redis


async def test_store_is_unavailable_while_redis_is_away_and_then_carries_on(server):
    async with opened(url=server.url) as store:
        stored = await put(store, due=1)
        server.kill()
        with capture_logs() as lines:
            claim = asyncio.create_task(store.claim(1, lease=60))
            for call in (store.load(KEY), put(store, after=stored), store.count_scheduled()):
                with pytest.raises(StoreUnavailableError):
                    await call
            assert not await store.ready()
            assert not claim.done()
            server.start()
            assert await claim == [KEY]
        assert [line["event"] for line in lines] == ["store_away", "store_back"]
        await put(store, after=stored)


async def test_restart_between_two_calls_goes_unnoticed(server):
    async with opened(url=server.url) as store:
        stored = await put(store)
        server.kill()
        server.start()
        await put(store, after=stored)


async def test_lookups_that_hang_do_not_delay_reconnecting_by_name(server, monkeypatch):
    release, real = threading.Event(), socket.getaddrinfo

    def stand_in(host, *arguments, **options):
        if host.endswith(".test"):
            release.wait(30)
            raise socket.gaierror(socket.EAI_AGAIN, "no answer")
        return real("127.0.0.1", *arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", stand_in)
    Resolver().install()
    async with opened(url=server.url.replace("127.0.0.1", "localhost")) as store:
        stored = await put(store)
        hanging = asyncio.gather(
            *(addresses_of(f"partner{n}.test") for n in range(40)), return_exceptions=True
        )
        try:
            server.kill()
            server.start()
            await put(store, after=stored)
            assert not hanging.done()
        finally:
            release.set()
            await hanging


async def test_silent_redis_times_out_and_its_late_replies_go_to_nobody(server, monkeypatch):
    async with opened(url=server.url) as store:
        stored = await put(store)
        server.process.send_signal(signal.SIGSTOP)
        with monkeypatch.context() as patch:
            patch.setattr(link, "TIMEOUT", 0.1)
            with pytest.raises(StoreUnavailableError, match="no answer"):
                await store.load("ue:00")
            assert not await store.ready()
        server.process.send_signal(signal.SIGCONT)
        assert await store.load(KEY) == stored


async def test_lost_script_cache_goes_unnoticed(server):
    async with opened(url=server.url) as store:
        stored = await put(store)
        server.client.script_flush()
        await put(store, after=stored, due=1)
        assert await store.claim(1, lease=60) == [KEY]


@pytest.mark.parametrize(
    ("fault", "cure"),
    [
        ("CONFIG SET maxmemory 1", "CONFIG SET maxmemory 0"),
        ("REPLICAOF 127.0.0.1 {unused}", "REPLICAOF NO ONE"),
        ("CONFIG SET min-replicas-to-write 1", "CONFIG SET min-replicas-to-write 0"),
    ],
    ids=["full", "read-only", "too few replicas"],
)
async def test_redis_that_takes_no_writes_is_not_ready_and_keeps_no_half(server, fault, cure):
    async with opened(url=server.url) as store:
        stored = await put(store, due=1)
        server.run(*fault.format(unused=free_port()).split())
        assert not await store.ready()
        for key, after in ((KEY, stored), ("ue:00", None)):
            with pytest.raises(StoreUnavailableError):
                await put(store, key, after, generation=5)
        assert await store.load(KEY) == stored
        assert sorted(server.client.keys()) == ["vpcf:{3f}:due", "vpcf:{3f}:ue:3fa9"]
        server.run(*cure.split())
        assert await store.ready()
        await put(store, after=stored)


async def test_full_redis_still_deletes(server):
    async with opened(url=server.url) as store:
        stored = await put(store, due=1)
        server.client.config_set("maxmemory", 1)
        await store.commit(Commit(KEY, stored.version, None, generation=1))
        assert server.client.keys() == ["vpcf:{3f}:fence"]


async def test_full_redis_takes_work_under_way_runs_timers_and_says_why_it_refuses(server):
    async with opened(url=server.url) as store:
        stored = await put(store, due=1)
        server.client.config_set("maxmemory", 1)
        with capture_logs() as lines:
            assert not await store.ready()
            assert not await store.ready()
        assert "full" in store.fault
        assert [(line["event"], line["reason"]) for line in lines] == [
            ("store_refuses", store.fault)
        ]

        stored = await put(store, after=stored, due=1, even_if_full=True)
        assert await store.claim(1, lease=60) == [KEY]
        assert (await store.load(KEY), await store.count_scheduled()) == (stored, 1)


async def test_store_opens_on_a_loading_redis_and_becomes_ready(tmp_path):
    slowly = "key-load-delay 10000", "loading-process-events-interval-bytes 1024"
    with RedisServer(tmp_path, *slowly, "rdbcompression no") as server:
        server.client.mset({str(number): "x" * 1024 for number in range(100)})
        server.client.save()
        server.kill()
        server.start(wait=False)
        wait_until(lambda: server.client.info("persistence")["loading"])
        async with opened(url=server.url) as store:
            with pytest.raises(StoreUnavailableError, match="loading"):
                await put(store)
            await eventually(store.ready)
            await put(store)


class Proxy:
    """Cuts the connection in place of the next request or reply, and then calls `meanwhile`."""

    def __init__(self, port):
        self.port = port
        self.connections = []
        self.losing = None
        self.meanwhile = lambda: None

    async def serve(self, reader, writer):
        self.connections.append(asyncio.current_task())
        from_redis, to_redis = await asyncio.open_connection("127.0.0.1", self.port)
        await asyncio.gather(
            self.carry("request", reader, to_redis), self.carry("reply", from_redis, writer)
        )

    async def carry(self, what, reader, writer):
        with suppress(ConnectionError), closing(writer):
            while octets := await reader.read(65536):
                if self.losing == what:
                    self.losing = None
                    self.meanwhile()
                    break
                writer.write(octets)


@pytest.fixture
async def proxied(server):
    proxy = Proxy(server.port)
    async with await asyncio.start_server(proxy.serve, "127.0.0.1", 0) as listener:
        port = listener.sockets[0].getsockname()[1]
        async with opened(url=f"redis://127.0.0.1:{port}") as store:
            yield proxy, store, await put(store)
        await asyncio.gather(*proxy.connections)


@pytest.mark.parametrize("lost", ["request", "reply"])
async def test_commit_and_deletion_succeed_though_a_message_is_lost(proxied, lost):
    proxy, store, first = proxied
    proxy.losing = lost
    second = await put(store, after=first, due=1)
    assert proxy.losing is None
    assert (await store.load(KEY), await store.count_scheduled()) == (second, 1)
    proxy.losing = lost
    await store.commit(Commit(KEY, second.version, None))
    assert proxy.losing is None
    assert await store.load(KEY) is None


async def test_address_that_leads_to_a_new_master_is_connected_to_again(server, proxied, tmp_path):
    proxy, store, _ = proxied
    with RedisServer(tmp_path) as promoted:
        server.run("REPLICAOF", "127.0.0.1", free_port())
        proxy.port = promoted.port
        await eventually(store.ready)
        await put(store)
        assert promoted.client.exists("vpcf:{3f}:ue:3fa9")


async def test_lost_reply_that_another_commit_overtook_is_no_conflict(server, proxied):
    """A conflict promises that nothing was written, and here something was."""
    proxy, store, first = proxied
    proxy.losing = "reply"
    proxy.meanwhile = lambda: server.client.hset("vpcf:{3f}:ue:3fa9", "version", "theirs")
    with pytest.raises(StoreUnavailableError):
        await put(store, after=first)
    assert (await store.load(KEY)).version == "theirs"
