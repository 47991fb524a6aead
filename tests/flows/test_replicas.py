"""Several processes of one PCF: replicas on one Redis, and workers on one port."""

import asyncio
import os
import signal
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import cycle

import pytest

from pcf_testbed.env.processes import ServiceError, free_port
from pcf_testbed.nfs.ue import HOME, VISITED, Ue
from pcf_testbed.virtual_time.tasks import until
from shared.io.http2.client import Client
from shared.sbi.message import NoAnswerError
from tests.builders import SUPI, home_policy, visited_policy
from tests.flows.deployment import (
    NO_RESEND,
    Deployment,
    confirmed,
    eventually,
    is_alive,
    metric,
    shown,
    subscriber,
)
from tests.redis_servers import RedisServer, needs_redis


@pytest.fixture
async def site(tmp_path):
    async with Deployment(tmp_path) as deployment:
        yield deployment


async def two_visited_replicas(site, home, **keys):
    """Return them, and the apiRoot that they share."""
    port = free_port()
    root = f"http://127.0.0.1:{port}"
    store = {"url": site.enter_context(RedisServer(site.folder)).url}
    replicas = [
        site.vpcf(home, visited_policy(1), name=name, sbi={"api_root": root}, store=store, **keys)
        for name in ("vpcf-a", "vpcf-b")
    ]
    await site.balance(port, replicas)
    await site.start()
    return replicas, root


class TakingTurns:
    """A transport that sends each request to the next replica."""

    def __init__(self, client, root, replicas):
        self._client, self._root, self._turns = client, root, cycle(replicas)

    async def send(self, request, timeout):
        uri = request.uri.replace(self._root, next(self._turns).sbi)
        return await self._client.send(replace(request, uri=uri), timeout)


class NewConnections:
    """A transport that lets the kernel choose a worker for each request."""

    async def send(self, request, timeout):
        client = Client("AMF")
        try:
            return await client.send(request, timeout)
        finally:
            await client.close()


async def upscs_in_force(service):
    return [each["upsc"] for each in (await shown(service, "/policy"))["policy"]["sections"]]


async def started_workers(service, count):
    await until(lambda: len(service.events("started")) >= count)
    return [line["pid"] for line in service.events("started")]


@needs_redis
async def test_fragments_answered_at_different_replicas_give_home_one_result(site):
    home = site.hpcf(home_policy(1, 2, 3, 4))
    replicas, root = await two_visited_replicas(site, home, delivery=NO_RESEND | {"size_limit": 53})
    amf = await site.amf(root, transport=TakingTurns(site.client, root, replicas))
    ue = Ue(andsp=False)
    ue.hold_answers()
    await amf.register(ue)
    await ue.commands.wait_for(2)

    ue.behave()

    await confirmed(home, SUPI, [1, 2, 3, 4])
    assert [len(each.events("command_complete")) for each in replicas] == [1, 1]
    assert sum(len(each.events("result_reported")) for each in replicas) == 1
    assert len(home.events("command_sent")) == 1


@needs_redis
async def test_policy_reloaded_at_one_replica_is_in_force_at_all(site):
    (first, second), _ = await two_visited_replicas(site, site.hpcf(home_policy(1)))
    amf = await site.amf(second.sbi)
    earlier, later = subscriber(1), subscriber(2)
    await amf.register(earlier)
    await confirmed(second, earlier.supi, [1])

    first.write_policy(visited_policy(2))
    first.signal(signal.SIGHUP)
    await until(lambda: earlier.upscs(VISITED) == [2])
    await first.stop()
    await amf.register(later)

    await confirmed(second, later.supi, [2])
    assert earlier.commands.total == 2


@needs_redis
async def test_rolling_restart_under_load_loses_no_delivery(site):
    home = site.hpcf(home_policy(1))
    replicas, root = await two_visited_replicas(site, home)
    amf = await site.amf(root)
    amf.radio_delay = 0.1  # So that deliveries are open whenever a replica stops.
    accepted, restarted = [], asyncio.Event()

    async def arrive(numbers):
        for ue in map(subscriber, numbers):
            with suppress(NoAnswerError):  # Nothing was promised, and a real UE would try again.
                assert (await amf.register(ue)).created.status == 201
                accepted.append(ue)
            await until(lambda ue=ue: ue not in accepted or ue.commands.total)
            if restarted.is_set():
                return

    async def ten_more():
        enough = len(accepted) + 10
        await until(lambda: len(accepted) >= enough)

    async with asyncio.TaskGroup() as load:
        for first in range(4):
            load.create_task(arrive(range(first, 10_000, 4)))
        for replica in replicas:
            await ten_more()
            assert await replica.stop() == 0
            await replica.start()
        await ten_more()
        restarted.set()

    for ue in accepted:
        await confirmed(home, ue.supi, [1])
        await confirmed(replicas[0], ue.supi, [1])
        assert (ue.upscs(HOME), ue.upscs(VISITED)) == ([1], [1])
    assert all(each.events("association_created") for each in replicas)
    assert not any(each.events("lease_lapsed") for each in replicas)


async def test_workers_share_ports_store_metrics_and_signals(site):
    home = site.hpcf(home_policy(1), workers=2)
    await site.start()
    workers = await started_workers(home, 2)
    amf = await site.amf(home.sbi, HOME, NewConnections())
    ues = [subscriber(number) for number in range(24)]
    creates = partial(metric, home, "pcf_requests_total", operation="ue_policy_create")

    await asyncio.gather(*map(amf.register, ues))
    for ue in ues:
        await confirmed(home, ue.supi, [1])
    assert [await creates() for _ in range(8)] == [24] * 8

    home.write_policy(home_policy(2))
    home.signal(signal.SIGHUP)
    await until(lambda: all(ue.upscs(HOME) == [2] for ue in ues))

    rival = site.hpcf(home_policy(3), name="rival", workers=2, sbi=home.config["sbi"])
    with pytest.raises(ServiceError, match="address already in use"):
        await rival.start()

    assert await home.stop() == 0
    assert sorted(line["pid"] for line in home.events("stopped")) == sorted(workers)
    assert not any(map(is_alive, workers))


async def test_dead_worker_is_replaced_and_none_outlives_a_killed_parent(site):
    home = site.hpcf(home_policy(1), workers=2)
    await site.start()
    victim, _ = await started_workers(home, 2)
    server = int((site.folder / "state/hpcf/server.pid").read_text())
    await home.admin("PUT", "/policy", home_policy(7))
    home.write_policy("sections: [half an edit")

    os.kill(victim, signal.SIGKILL)
    workers = await started_workers(home, 3)

    assert home.events("worker_died")[0]["pid"] == victim
    await eventually(partial(upscs_in_force, home), ["7"])
    assert await metric(home, "pcf_events_total", event="policy_published") == 2

    await home.kill()
    await until(lambda: not any(map(is_alive, [*workers, server])))
