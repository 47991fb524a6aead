"""`store.min_replicas`: nothing is acknowledged that a fail-over could undo."""

import pytest

from shared.io.redis import link
from shared.io.redis.interface import StoreUnavailableError
from tests.redis_servers import RedisServer, needs_redis, wait_until
from tests.shared.io.redis.records import KEY, eventually, opened, put

pytestmark = needs_redis


async def test_write_that_no_replica_has_is_not_acknowledged(server, monkeypatch):
    monkeypatch.setattr(link, "REPLICA_WAIT_MS", 20)
    async with opened(url=server.url, min_replicas=1) as store:
        with pytest.raises(StoreUnavailableError, match="only 0 of 1"):
            await put(store)
        assert not await store.ready()
        assert await store.load(KEY)


async def test_old_master_acknowledges_nothing_once_one_of_two_replicas_is_promoted(tmp_path):
    with (
        RedisServer(tmp_path) as master,
        RedisServer(tmp_path, f"replicaof 127.0.0.1 {master.port}") as promoted,
        RedisServer(tmp_path, f"replicaof 127.0.0.1 {master.port}") as other,
    ):
        wait_until(lambda: promoted.replicates() and other.replicates())
        watching = f"sentinel monitor pcf 127.0.0.1 {master.port} 1"
        with RedisServer(tmp_path, watching, sentinel=True) as sentinel:
            seen = sentinel.client.sentinel_slaves
            wait_until(lambda: [each["master-link-status"] for each in seen("pcf")] == ["ok"] * 2)
            section = {"addresses": [sentinel.address], "master": "pcf"}
            async with opened(sentinel=section, min_replicas=1) as store:
                await eventually(store.ready)
                stored = await put(store)
                promoted.run("REPLICAOF", "NO", "ONE")  # The first step of a planned fail-over.
                with pytest.raises(StoreUnavailableError, match="only 1 of 2"):
                    await put(store, after=stored)
        assert promoted.client.hget("vpcf:{3f}:ue:3fa9", "version") == stored.version
