"""Warnings about a Redis that can lose data, a clock that is set back, and the password file."""

import asyncio
import time

import pytest
from structlog.testing import capture_logs

from shared.io.redis.opening import StoreSetupError
from tests.redis_servers import RedisServer, needs_redis
from tests.shared.io.redis.records import KEY, ONE_PER_SHARD, opened, put, put_all

pytestmark = needs_redis


async def warnings_of(store):
    with capture_logs() as lines:
        await store.monitor.check()
    return [line["event"] for line in lines]


async def test_durable_server_gets_no_warning(server):
    async with opened(url=server.url) as store:
        assert await warnings_of(store) == []


async def test_risky_settings_are_named_once_and_evictions_when_they_happen(tmp_path):
    with RedisServer(tmp_path, "maxmemory-policy allkeys-lru") as server:
        async with opened(url=server.url) as store:
            assert await warnings_of(store) == ["store_may_evict", "store_not_persistent"]
            await put_all(store, ONE_PER_SHARD)
            assert await warnings_of(store) == []
            server.client.config_set("maxmemory", 1)
            assert await warnings_of(store) == ["store_lost_keys"]


async def test_timers_run_on_after_the_clock_is_set_back_also_at_a_new_replica(server, monkeypatch):
    async with opened(url=server.url) as first:
        await put(first, due=first.clock() + 0.05)
        system_clock = time.time
        monkeypatch.setattr(time, "time", lambda: system_clock() - 3600)
        assert await warnings_of(first) == ["clock_set_back"]
        async with opened(url=server.url) as second, asyncio.timeout(20):
            await second.monitor.check()
            assert await second.claim(1, lease=0) == [KEY]
            assert await first.claim(1, lease=0) == [KEY]


async def test_password_comes_from_a_file(tmp_path):
    file = tmp_path / "password"
    with RedisServer(tmp_path, password="sesame") as server:
        settings = {"url": f"redis://{server.address}", "password_file": file}
        file.write_text("sesame\n")
        async with opened(**settings) as store:
            assert await store.ready()
        for text, cause in (("wrong", "password is wrong"), ("\n", "must hold the password")):
            file.write_text(text)
            with pytest.raises(StoreSetupError, match=f"store.password_file: .*{cause}"):
                async with opened(**settings):
                    pass
