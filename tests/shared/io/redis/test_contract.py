"""What every store does."""

import asyncio
import secrets
import time

import pytest
from fakeredis import FakeAsyncRedisConnection, FakeServer

from pcf_testbed.env.memory_store import MemoryStore
from shared.io.redis import link, topology
from shared.io.redis.interface import Commit, ConflictError, Postponement, StalePolicyError, Stored
from tests import redis_servers
from tests.shared.io.redis.records import (
    KEY,
    ONE_PER_SHARD,
    claim_all,
    eventually,
    fresh,
    load_all,
    opened,
    put,
    put_all,
)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with redis_servers.cluster(tmp_path_factory.mktemp("cluster")) as running:
        yield running


@pytest.fixture(
    params=[
        "memory",
        "fakeredis",
        "embedded",
        pytest.param("cluster", marks=redis_servers.needs_redis),
    ]
)
async def store(request, tmp_path, monkeypatch):
    if request.param == "memory":
        yield MemoryStore(time.time)
        return
    monkeypatch.setattr(link, "TIMEOUT", 30)  # A busy disk is no outage. See test_outages.py.
    if request.param == "fakeredis":
        server = FakeServer()
        monkeypatch.setattr(
            topology,
            "Connection",
            lambda **options: FakeAsyncRedisConnection(server=server, **options),
        )
        settings = {"url": "redis://127.0.0.1"}
    elif request.param == "cluster":
        settings = request.getfixturevalue("cluster").settings
    else:
        settings = {"dir": tmp_path}
    async with opened(secrets.token_hex(4), **settings) as redis_store:
        yield redis_store


async def test_committed_octets_are_loaded_unchanged(store):
    assert await store.ready()
    assert await store.load(KEY) is None
    stored = Stored(7, "v1", bytes(range(256)) * 1000)
    await store.commit(Commit(KEY, None, stored))
    assert await store.load(KEY) == stored


async def test_commit_on_another_version_writes_nothing_and_gives_the_current_record(store):
    first = await put(store)
    second = await put(store, after=first)
    for expected in (None, first.version):
        with pytest.raises(ConflictError) as conflict:
            await store.commit(Commit(KEY, expected, fresh(), due=1, generation=9))
        assert conflict.value.current == second
    assert await store.count_scheduled() == 0
    await put(store, after=second, generation=1)


async def test_one_of_many_racing_commits_wins(store):
    outcomes = await asyncio.gather(*(put(store) for _ in range(20)), return_exceptions=True)
    assert [won for won in outcomes if not isinstance(won, ConflictError)] == [
        await store.load(KEY)
    ]


async def test_deletion_takes_the_due_time_along(store):
    stored = await put(store, due=1)
    await store.commit(Commit(KEY, stored.version, None))
    assert (await store.load(KEY), await store.count_scheduled()) == (None, 0)
    with pytest.raises(ConflictError) as conflict:
        await put(store, after=stored)
    assert conflict.value.current is None


async def test_record_expires_unless_a_later_commit_keeps_it(store):
    soon = time.time() + 0.3
    first = await put(store, expires=soon)
    kept = await put(store, after=first)
    await put(store, "ue:00", expires=soon + 0.01)

    async def gone():
        return await store.load("ue:00") is None

    await eventually(gone)
    assert time.time() >= soon
    assert await store.load(KEY) == kept
    await put(store, "ue:00")


async def test_later_policy_fences_earlier_ones_out_of_its_shard(store):
    await put(store, "ue:3f01", generation=5)
    with pytest.raises(StalePolicyError):
        await put(store, "ue:3f02", generation=4, due=1)
    assert (await store.load("ue:3f02"), await store.count_scheduled()) == (None, 0)
    await put(store, "ue:3f02", generation=5)
    await put(store, "ue:3f03")
    await put(store, "ue:4001", generation=4)


async def test_fence_only_rises(store):
    await store.fence(0x3F, 1_800_000_000_000_002)
    await store.fence(0x3F, 3)
    with pytest.raises(StalePolicyError):
        await put(store, generation=1_800_000_000_000_001)
    await put(store, generation=1_800_000_000_000_002)


async def test_waiting_claim_gets_a_key_when_it_is_due_and_again_after_the_lease(store):
    await put(store, "ue:3f00", due=time.time() + 3600)
    claim = asyncio.create_task(store.claim(10, lease=0.1))
    due = time.time() + 0.05
    await put(store, due=due)
    assert await claim == [KEY]
    assert time.time() >= due
    assert await store.claim(10, lease=60) == [KEY]
    assert time.time() >= due + 0.1


async def test_commit_replaces_or_clears_the_due_time(store):
    await put(store, "ue:3f01", await put(store, "ue:3f01", due=1))
    await put(store, "ue:3f02", await put(store, "ue:3f02", due=1), due=time.time() + 3600)
    await put(store, due=2)
    assert await store.claim(10, lease=60) == [KEY]
    assert sorted([key async for key, _ in store.scheduled(0x3F)]) == ["ue:3f02", KEY]


async def test_every_shard_is_stored_counted_and_claimed_once(store):
    stored = await put_all(store, ONE_PER_SHARD, due=1)
    assert await load_all(store, ONE_PER_SHARD) == stored
    assert await store.count_scheduled() == 256
    few = await store.claim(3, lease=60)
    assert len(few) == 3
    assert sorted(few + await claim_all(store, 253)) == ONE_PER_SHARD


async def test_scheduled_lists_a_large_shard_and_no_other(store):
    keys = [f"ue:3f{number:04x}" for number in range(700)]
    await put_all(store, [*keys, "ue:40"], due=1)
    assert {key: due async for key, due in store.scheduled(0x3F)} == dict.fromkeys(keys, 1)


async def test_cancelled_calls_disturb_no_other(store):
    stored = await put(store)
    calls = [asyncio.create_task(call) for call in (store.load("ue:3f"), store.claim(1, 60))]
    wanted = asyncio.create_task(store.load(KEY))
    await asyncio.sleep(0)
    for call in calls:
        call.cancel()
    assert await wanted == stored


async def test_memory_store_lists_live_keys_with_their_expiry():
    now = 100
    store = MemoryStore(lambda: now)
    await put(store, "ue:01")
    await put(store, "ue:02", expires=150)
    assert store.keys() == {"ue:01": None, "ue:02": 150}
    now = 150
    assert store.keys() == {"ue:01": None}


async def test_postponing_moves_the_due_time_only_of_an_unchanged_record(store):
    kept, changed, gone = "ue:3f01", "ue:3f02", "ue:3f03"
    stored = await put_all(store, [kept, changed], due=time.time() - 1)
    await put(store, changed, after=stored[changed], due=time.time() - 1)
    later = time.time() + 60
    asked = [Postponement(key, each.version, later) for key, each in stored.items()]

    refused = await store.postpone(0x3F, [*asked, Postponement(gone, "", later)])

    assert refused == [changed, gone]
    assert await store.claim(10, lease=60) == [changed]
    assert await store.load(kept) == stored[kept]
