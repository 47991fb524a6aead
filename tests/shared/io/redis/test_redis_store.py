"""What the store keeps in Redis, and how replicas share it."""

import asyncio
import time

import pytest

from shared.io.redis import link, redis_store
from shared.io.redis.interface import Commit, ConflictError, Stored, StoreUnavailableError
from tests.redis_servers import needs_redis
from tests.shared.io.redis.records import KEY, ONE_PER_SHARD, claim_all, opened, put, put_all

pytestmark = needs_redis


@pytest.fixture
async def store(server):
    async with opened(url=server.url) as opened_store:
        yield opened_store


async def test_keys_are_laid_out_as_later_releases_expect(server, store):
    await store.commit(Commit(KEY, None, Stored(1, "v1", b"{}"), due=1.5, generation=7))
    assert await store.ready()
    client = server.client
    assert sorted(client.keys()) == ["vpcf:{3f}:due", "vpcf:{3f}:fence", "vpcf:{3f}:ue:3fa9"]
    assert client.hgetall("vpcf:{3f}:ue:3fa9") == {"format": "1", "version": "v1", "record": "{}"}
    assert client.zrange("vpcf:{3f}:due", 0, -1, withscores=True) == [(KEY, 1500)]
    assert client.get("vpcf:{3f}:fence") == "7"


async def test_deleted_record_leaves_only_a_fence_that_expires(server, store):
    stored = await put(store, due=1, generation=1)
    await store.commit(Commit(KEY, stored.version, None, generation=2))
    assert server.client.keys() == ["vpcf:{3f}:fence"]
    assert 0 < server.client.ttl("vpcf:{3f}:fence") <= 86400


@pytest.mark.parametrize(("written", "read"), [("99", 99), ("two", -1)])
async def test_record_of_an_unknown_format_loads_and_is_not_overwritten(
    server, store, written, read
):
    fields = {"format": written, "body": "new"}
    server.client.hset("vpcf:{3f}:ue:3fa9", mapping=fields)
    assert (await store.load(KEY)).format == read
    with pytest.raises(ConflictError):
        await put(store)
    assert server.client.hgetall("vpcf:{3f}:ue:3fa9") == fields


async def test_namespaces_and_databases_do_not_meet(server, store):
    await put(store)
    async with opened("hpcf", url=server.url) as home, opened(url=server.url[:-1] + "1") as other:
        assert (await home.load(KEY), await other.load(KEY)) == (None, None)


async def test_calls_of_one_loop_turn_reach_redis_together(server, store):
    await put(store)
    before = server.client.info("stats")["total_reads_processed"]
    await asyncio.gather(*map(store.load, ONE_PER_SHARD[:20]), put(store, "ue:ff"))
    reads = server.client.info("stats")["total_reads_processed"] - before
    assert reads == 2  # The other one is INFO.


async def test_calls_past_the_limit_are_refused(store):
    calls = (store.load(KEY) for _ in range(link.MOST_WAITING + 1))
    *taken, last = await asyncio.gather(*calls, return_exceptions=True)
    assert set(taken) == {None}
    assert isinstance(last, StoreUnavailableError)


async def test_own_due_times_need_no_sweep(store, monkeypatch):
    monkeypatch.setattr(redis_store, "SWEEP_INTERVAL", 3600)
    await put(store, due=1)
    assert await store.claim(1, lease=3600) == [KEY]
    claim = asyncio.create_task(claim_all(store, 1))
    await put(store, "ue:00", due=time.time() + 0.02)
    assert await claim == ["ue:00"]


async def test_replica_takes_over_what_a_dead_one_had_claimed(server, store):
    claim = asyncio.create_task(claim_all(store, 1))
    async with opened(url=server.url) as dead:
        await put(dead, due=1)
        assert await dead.claim(1, lease=0.1) == [KEY]
    assert await claim == [KEY]


async def test_replicas_never_hold_the_same_key(server, store):
    await put_all(store, ONE_PER_SHARD, due=1)
    async with opened(url=server.url) as other:
        theirs = await other.claim(100, lease=60)
    assert sorted(theirs + await claim_all(store, 156)) == ONE_PER_SHARD


async def test_backlog_in_one_shard_does_not_hold_up_another(store):
    await put_all(store, [f"ue:00{number:02x}" for number in range(50)], due=1)
    await put(store, due=2)
    assert KEY in await store.claim(1, lease=60) + await store.claim(1, lease=60)


async def test_closed_store_refuses_calls(server):
    async with opened(url=server.url) as store:
        pass
    with pytest.raises(StoreUnavailableError, match="closed"):
        await store.load(KEY)
