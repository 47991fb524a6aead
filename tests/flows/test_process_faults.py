"""A real process with a full Redis, a log that nobody reads, and few open files."""

import asyncio
import json
import os
from contextlib import AsyncExitStack

from pcf_testbed.env.processes import PcfProcess, send_once
from pcf_testbed.virtual_time.tasks import PATIENCE
from shared.sbi.message import Request
from tests.redis_servers import RedisServer, needs_redis

PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + bytes.fromhex("000000040000000000")


async def create(pcf, number):
    body = {"supi": f"imsi-00101{number:010}", "notificationUri": pcf.sbi, "suppFeat": "0"}
    uri, headers = (
        f"{pcf.sbi}/npcf-am-policy-control/v1/policies",
        {"content-type": "application/json"},
    )
    return await send_once(Request("POST", uri, headers, json.dumps(body).encode()))


@needs_redis
async def test_full_redis_refuses_creates_by_name_and_can_be_drained(tmp_path):
    with RedisServer(tmp_path) as redis:
        config = {"plmn": "001-01", "store": {"url": redis.url}}
        async with PcfProcess("hpcf", tmp_path, config) as pcf:
            await create(pcf, 1)  # With two, a delete rewrites the record.
            location = (await create(pcf, 1)).headers["location"]
            redis.client.config_set("maxmemory", 1)

            assert (await create(pcf, 2)).status == 503
            ready = await pcf.admin("GET", "/readyz")
            assert (ready.status, b"Redis is full" in ready.body) == (503, True)
            answers = [await send_once(Request(m, location)) for m in ("GET", "DELETE", "GET")]
            assert [each.status for each in answers] == [200, 204, 404]
    assert "Redis is full" in pcf.events("store_refuses")[0]["reason"]
    assert pcf.events("store_not_persistent")


async def test_idle_connections_few_files_and_an_unread_log_lock_nobody_out(tmp_path):
    pcf = PcfProcess("hpcf", tmp_path, {"plmn": "001-01"})
    limited = ["/bin/sh", "-c", 'ulimit -n 256 && exec "$@"', "sh", *pcf.command]
    async with AsyncExitStack() as stack, asyncio.timeout(2 * PATIENCE):
        read_end, write_end = os.pipe()
        stack.callback(os.close, read_end)
        stack.callback(os.close, write_end)
        process = await asyncio.create_subprocess_exec(*limited, stderr=write_end)
        stack.push_async_callback(process.wait)
        stack.callback(process.terminate)
        log = b""
        while b'"event":"started"' not in log:
            log += await asyncio.to_thread(os.read, read_end, 65536)
        assert b'"max_connections":48,"open_files":256' in log
        await asyncio.to_thread(os.write, write_end, b"\n" * 60_000)  # The pipe is nearly full.

        for _ in range(300):
            reader, writer = await asyncio.open_connection(*pcf.config["sbi"]["listen"].split(":"))
            stack.callback(writer.close)
            writer.write(PREFACE)
            await reader.read(1)
        for number in range(50):
            assert (await create(pcf, number)).status == 201
        assert (await pcf.admin("GET", "/readyz")).ok
