"""Cluster and Sentinel, each with passwords and TLS."""

import asyncio

import pytest

from shared.io.redis.interface import StoreUnavailableError
from shared.io.redis.opening import StoreSetupError
from tests import redis_servers
from tests.redis_servers import Certificates, free_port, needs_redis, wait_until
from tests.shared.io.redis.records import (
    KEY,
    ONE_PER_SHARD,
    claim_all,
    eventually,
    load_all,
    opened,
    put,
    put_all,
)

pytestmark = needs_redis


@pytest.fixture
def cluster(tmp_path):
    with redis_servers.cluster(tmp_path, "secret", Certificates.issue(tmp_path)) as running:
        yield running


@pytest.fixture
def sentinel(tmp_path):
    with redis_servers.sentinel(
        tmp_path, "secret", "watchword", Certificates.issue(tmp_path)
    ) as running:
        yield running


def wait_for_copy(master, replica):
    wait_until(lambda: replica.client.dbsize() == master.client.dbsize())


async def test_commits_follow_a_slot_to_another_node(cluster):
    slot = cluster.replica.run("CLUSTER", "KEYSLOT", "{3f}")
    async with opened(**cluster.settings) as store:
        stored = await put(store, due=1, generation=1)
        (source,) = [master for master in cluster.masters if master.client.dbsize()]
        target = next(master for master in cluster.masters if master is not source)
        source_id, target_id = source.run("CLUSTER", "MYID"), target.run("CLUSTER", "MYID")

        def migrate(*keys):
            source.client.migrate("127.0.0.1", target.port, keys, 0, 5000, auth="secret")

        async def was_told_to_try_again():
            return "errorstat_TRYAGAIN" in source.client.info("errorstats")

        target.run("CLUSTER", "SETSLOT", slot, "IMPORTING", source_id)
        source.run("CLUSTER", "SETSLOT", slot, "MIGRATING", target_id)
        migrate("vpcf:{3f}:ue:3fa9")
        assert await store.load(KEY) == stored

        commit = asyncio.create_task(put(store, after=stored, due=1))
        await eventually(was_told_to_try_again)
        migrate("vpcf:{3f}:due", "vpcf:{3f}:fence")
        stored = await commit

        for node in (target, source):
            node.run("CLUSTER", "SETSLOT", slot, "NODE", target_id)
        await put(store, after=stored, due=1)
        assert await store.claim(1, lease=60) == [KEY]
        assert (source.client.dbsize(), target.client.dbsize()) == (0, 3)


async def test_cluster_carries_on_when_a_master_dies(cluster):
    first, second, third = cluster.masters
    seeds = [f"127.0.0.1:{free_port()}", first.address]  # Both will be dead.
    async with opened(**cluster.settings | {"cluster": seeds}) as store:
        stored = await put_all(store, ONE_PER_SHARD, due=1)
        wait_for_copy(first, cluster.replica)
        first.kill()
        assert not await store.ready()
        loads = await asyncio.gather(*map(store.load, ONE_PER_SHARD), return_exceptions=True)
        served = [load for load in loads if not isinstance(load, StoreUnavailableError)]
        assert len(served) == (second.client.dbsize() + third.client.dbsize()) / 2

        await eventually(store.ready)
        assert await load_all(store, ONE_PER_SHARD) == stored
        assert await claim_all(store, 256) == ONE_PER_SHARD

        slot = second.run("CLUSTER", "KEYSLOT", second.client.randomkey())
        second.run("CLUSTER", "DELSLOTS", slot)
        wait_until(lambda: "cluster_state:fail" in second.run("CLUSTER", "INFO"))
        assert not await store.ready()


async def test_sentinel_leads_to_the_new_master_when_the_old_one_dies(sentinel):
    sentinel.settings["sentinel"]["addresses"].insert(0, f"127.0.0.1:{free_port()}")
    async with opened(**sentinel.settings) as store:
        stored = await put(store, due=1)
        wait_for_copy(sentinel.master, sentinel.replica)
        sentinel.master.kill()
        with pytest.raises(StoreUnavailableError):
            await put(store, after=stored)
        await eventually(store.ready)
        assert await store.claim(1, lease=60) == [KEY]
        await put(store, after=stored)


async def test_deposed_master_is_left_though_it_still_takes_writes(sentinel):
    async with opened(**sentinel.settings) as store:
        sentinel.sentinel.run("SENTINEL", "FAILOVER", "pcf")
        wait_until(lambda: sentinel.replica.client.role()[0] == "master")
        sentinel.replica.client.hset("vpcf:{3f}:ue:3fa9", "format", 1)
        await eventually(lambda: store.load(KEY))
        assert sentinel.master.client.role()[0] == "master"


async def test_wrong_sentinel_settings_are_refused_by_key(sentinel):
    section = sentinel.settings["sentinel"]
    for change, refusal in [
        ({"password": "wrong"}, "store.password: .* password is wrong"),
        ({"sentinel": section | {"password": "wrong"}}, "store.sentinel.password: "),
        ({"sentinel": section | {"master": "other"}}, "store.sentinel: .* no master 'other'"),
    ]:
        with pytest.raises(StoreSetupError, match=refusal):
            async with opened(**sentinel.settings | change):
                pass
