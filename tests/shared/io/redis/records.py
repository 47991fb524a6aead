"""What the store's tests have in common."""

import asyncio
import secrets

from shared.config.store_settings import StoreSettings
from shared.io.redis.interface import SHARDS, Commit, Stored, StoreUnavailableError
from shared.io.redis.opening import open_store

KEY = "ue:3fa9"
ONE_PER_SHARD = [f"ue:{shard:02x}00" for shard in range(SHARDS)]


def opened(namespace="vpcf", **settings):
    return open_store(StoreSettings(**settings), namespace)


def fresh(record=b"record"):
    return Stored(1, secrets.token_hex(8), record)


async def put(store, key=KEY, after=None, **options):
    stored = fresh()
    await store.commit(Commit(key, after and after.version, stored, **options))
    return stored


async def put_all(store, keys, **options):
    stored = await asyncio.gather(*(put(store, key, **options) for key in keys))
    return dict(zip(keys, stored, strict=True))


async def load_all(store, keys):
    return dict(zip(keys, await asyncio.gather(*map(store.load, keys)), strict=True))


async def claim_all(store, count):
    keys = []
    async with asyncio.timeout(20):
        while len(keys) < count:
            keys += await store.claim(100, lease=60)
    return sorted(keys)


async def eventually(condition):
    """Await `condition()` until it is true. A store that is away counts as false."""
    async with asyncio.timeout(30):
        while True:
            try:
                if result := await condition():
                    return result
            except StoreUnavailableError:
                pass
            await asyncio.sleep(0.02)
