"""The services on a Redis that goes away, on a Cluster, and behind Sentinel."""

import asyncio
from functools import partial

import pytest

from pcf_testbed.nfs.ue import HOME, VISITED, Ue
from tests import redis_servers
from tests.builders import SUPI, home_policy, visited_policy
from tests.flows.deployment import Deployment, confirmed, eventually, status_of, subscriber

pytestmark = redis_servers.needs_redis


async def test_requests_get_503_while_redis_is_away_and_the_service_then_recovers(tmp_path):
    async with Deployment(tmp_path) as site:
        redis = site.enter_context(redis_servers.durable_server(tmp_path, password="hunter2"))
        home = site.hpcf(home_policy(1), store={"url": redis.url})
        await site.start()
        amf = await site.amf(home.sbi, HOME)
        earlier = await amf.register(Ue())
        await confirmed(home, SUPI, [1])

        redis.kill()
        refused = (await amf.register(subscriber(2))).created

        assert (refused.status, refused.headers["retry-after"]) == (503, "1")
        assert await status_of(home, "/readyz") == 503
        assert await status_of(home, "/healthz") == 200

        await asyncio.to_thread(redis.start)
        await eventually(partial(status_of, home, "/readyz"), 200)

        assert (await earlier.read()).status == 200
        assert await status_of(home, f"/ues/{subscriber(2).supi}") == 404
        await amf.register(subscriber(2))
        await confirmed(home, subscriber(2).supi, [1])
        assert "hunter2" not in home.log


@pytest.mark.parametrize("servers", [redis_servers.cluster, redis_servers.sentinel])
async def test_roaming_flow_with_password_and_tls(tmp_path, servers):
    tls = redis_servers.Certificates.issue(tmp_path / "tls")
    async with Deployment(tmp_path) as site:
        redis = site.enter_context(servers(tmp_path, password="hunter2", tls=tls))
        files = {key: f"tls/{path.name}" for key, path in vars(tls).items()}
        home = site.hpcf(home_policy(1))
        visited = site.vpcf(home, visited_policy(2), store=redis.settings | {"tls": files})
        await site.start()
        amf = await site.amf(visited.sbi)
        ues = [subscriber(number) for number in range(12)]

        await asyncio.gather(*map(amf.register, ues))

        for ue in ues:
            await confirmed(home, ue.supi, [1])
            await confirmed(visited, ue.supi, [2])
            assert (ue.upscs(HOME), ue.upscs(VISITED)) == ([1], [2])
