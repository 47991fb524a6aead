"""Many live associations at a V-PCF, sooner than flows could make them.

A real idle record is copied under new SUPIs, with too late a due time. A rollout corrects that, so
the service loads, steps and commits every copy, and whatever it keeps per association shows.
"""

import asyncio
import json
import os
import time
from collections.abc import Awaitable
from typing import Any, cast

from pcf_testbed.bench.subjects import Visited
from pcf_testbed.env.processes import PcfProcess, ServiceError
from pcf_testbed.wire.json_body import Json
from shared.config.store_settings import StoreSettings
from shared.io.redis.interface import Commit, Stored
from shared.io.redis.opening import open_store
from shared.step.record import key_for_supi
from vpcf.settings import VpcfSettings
from vpcf.state import VisitedRecord

_BATCH = 1000
_TOO_LATE = 365 * 86400.0  # An idle association is due for its probe long before.
_POLL = 0.2


async def grow(visited: Visited, associations: int) -> int:
    """Return how many there are now: no fewer than that."""
    model = visited.roamers.served[0]
    async with open_store(StoreSettings(url=visited.redis.url), VpcfSettings.SERVICE) as store:
        original = await store.load(key_for_supi(VisitedRecord.KIND, model))
        assert original
        numbers = range(await store.count_scheduled(), associations)
        for start in range(0, len(numbers), _BATCH):
            copies = (_copy(original, model, number) for number in numbers[start : start + _BATCH])
            await asyncio.gather(*map(store.commit, copies))
    live = await roll_out_to_nobody(visited.service)
    if numbers:
        shown = await visited.service.admin("GET", f"/ues/{_supi(numbers[-1])}")
        if not shown.ok or not json.loads(shown.body)["association"]:
            raise ServiceError("vpcf does not take a copied record for a live association")
    return live


async def roll_out_to_nobody(service: PcfProcess) -> int:
    """Publish a section that no UE gets, and return how many records the rollout has visited."""
    policy = (await _get(service, "/policy"))["policy"]
    nobody = {"when": {"supi": _supi(10**9 - 1)}, "upsc": 1000 + len(policy["sections"])}
    policy["sections"].append(policy["sections"][0] | nobody)
    await publish(service, policy)
    while not (rollout := await _get(service, "/policy/rollout"))["finished"]:  # noqa: ASYNC110
        await asyncio.sleep(_POLL)
    return int(rollout["done"])


async def rewrite_aof(visited: Visited) -> None:
    """Now and never by itself, or a rewrite could fall on one size and not on the other."""
    async with visited.redis.client() as client:
        await client.config_set("auto-aof-rewrite-percentage", 0)
        await _redis_at_rest(visited)
        await client.bgrewriteaof()


async def redis_memory(visited: Visited) -> int:
    return int((await _redis_at_rest(visited))["used_memory"])


async def _redis_at_rest(visited: Visited) -> Any:
    """Its INFO, once no rewrite of the append-only file is under way."""
    async with visited.redis.client() as client:
        while (info := await cast(Awaitable[Any], client.info()))["aof_rewrite_in_progress"]:  # noqa: ASYNC110
            await asyncio.sleep(_POLL)
    return info


async def publish(service: PcfProcess, policy: Json) -> None:
    response = await service.admin("PUT", "/policy", policy)
    if not response.ok:
        raise ServiceError(f"{service.name} refused a policy: {response.body.decode()}")


async def _get(service: PcfProcess, path: str) -> Any:
    return json.loads((await service.admin("GET", path)).body)


def _supi(number: int) -> str:
    """No flow uses those that begin with 9."""
    return f"imsi-001019{number:09}"


def _copy(original: Stored, model: str, number: int) -> Commit:
    """Every identifier in a record begins with the digest in its key."""
    supi = _supi(number)
    old_key, key = key_for_supi(VisitedRecord.KIND, model), key_for_supi(VisitedRecord.KIND, supi)
    record = original.record.replace(model.encode(), supi.encode())
    record = record.replace(old_key.partition(":")[2].encode(), key.partition(":")[2].encode())
    stored = Stored(original.format, os.urandom(8).hex(), record)
    return Commit(key, None, stored, due=time.time() + _TOO_LATE)
