"""One process of each PCF: the example files, restarts, reloads, bad input and the admin port."""

import asyncio
import json
import signal
from functools import partial

import aiohttp
import pytest

from pcf_testbed.env.processes import free_port
from pcf_testbed.nfs.ue import HOME, VISITED, Ue
from pcf_testbed.virtual_time.tasks import until
from pcf_testbed.wire.exchange import POLICIES
from pcf_testbed.wire.openapi import OpenApi
from shared.sbi.message import Request
from tests import builders
from tests.builders import SUPI, home_policy, visited_policy
from tests.flows.deployment import Deployment, confirmed, eventually, metric, shown, status_of
from tests.needs import OPENAPI_DIR, needs_openapi
from tests.paths import ROOT
from tests.redis_servers import RedisServer, needs_redis

EXAMPLES = ROOT / "examples"


@pytest.fixture
async def site(tmp_path):
    async with Deployment(tmp_path) as deployment:
        yield deployment


@needs_redis
@needs_openapi
async def test_example_files_carry_a_roaming_flow(site, tmp_path):
    redis = site.enter_context(RedisServer(tmp_path))
    visited, home = site.pcf("vpcf", {}), site.pcf("hpcf", {})
    moves = {
        "127.0.0.1:6379": redis.address,
        "127.0.0.1:7777": visited.config["sbi"]["listen"],
        "127.0.0.1:9090": visited.config["admin"]["listen"],
        "127.0.0.1:7778": home.config["sbi"]["listen"],
        "127.0.0.1:9091": home.config["admin"]["listen"],
    }
    for service in (visited, home):
        text = (EXAMPLES / service.config_file.name).read_text()
        for old, new in moves.items():
            text = text.replace(old, new)
        service.config_file.write_text(text)
    await site.start()
    ue = Ue()

    registration = await (await site.amf(visited.sbi)).register(ue)
    await confirmed(home, SUPI, [1])
    await confirmed(visited, SUPI, [1])
    await registration.deregister()
    await site.wire.trace.wait_for("N1N2MessageUnSubscribe")
    await until(lambda: home.events("association_deleted"))

    (command,) = ue.received
    assert command == builders.command_of(
        command[0],
        builders.sublist(HOME, builders.home_section(1)),
        builders.sublist(VISITED, builders.visited_section(1)),
    )
    openapi = OpenApi(OPENAPI_DIR / "Rel-18")
    assert [fault for each in site.wire.trace for fault in openapi.faults(each)] == []
    assert (tmp_path / "state/hpcf/appendonlydir").is_dir()

    (line,) = visited.events("command_complete")
    assert line["supi"] == SUPI
    assert line["association"] == registration.uri.rpartition("/")[2]
    assert (line["h_pti"], line["v_pti"]) == (home.events("command_sent")[0]["h_pti"], command[0])
    assert await metric(visited, "pcf_events_total", event="command_complete") == 1
    requests = partial(metric, visited, "pcf_requests_total")
    assert await requests(direction="in", operation="ue_policy_create", status="201") == 1
    assert await requests(direction="out", operation="ue_policy_create", status="201") == 1
    assert await requests(direction="out", operation="n1n2_transfer", status="200") == 1
    assert await requests(operation="other") == 0
    assert await metric(visited, "pcf_request_duration_seconds_sum", direction="in") > 0


@pytest.mark.parametrize("ending", ["stop", "kill"])
async def test_delivery_begun_before_a_restart_is_finished_after_it(site, ending):
    home = site.hpcf(home_policy(1))
    visited = site.vpcf(home, visited_policy(1))
    await site.start()
    ue = Ue()
    ue.hold_answers()
    registration = await (await site.amf(visited.sbi)).register(ue)
    await ue.commands.wait_for(1)

    await asyncio.gather(getattr(home, ending)(), getattr(visited, ending)())
    await site.start()
    ue.behave()

    assert (await registration.read()).status == 200
    await confirmed(home, SUPI, [1])
    await confirmed(visited, SUPI, [1])


async def test_edited_policy_file_reaches_a_roamer_and_a_ue_at_home_as_a_difference(site):
    home = site.hpcf(home_policy(1, 2))
    visited = site.vpcf(home, visited_policy(1))
    await site.start()
    roamer, resident = Ue(), Ue("imsi-001010000000002")
    await (await site.amf(visited.sbi)).register(roamer)
    await (await site.amf(home.sbi, HOME)).register(resident)
    for ue in (roamer, resident):
        await confirmed(home, ue.supi, [1, 2])

    for count, broken in enumerate(["", " \n\t\n", "sections:\n  - upsk: 1\n"], 1):
        home.write_policy(broken)
        home.signal(signal.SIGHUP)
        await until(lambda count=count: len(home.events("policy_refused")) == count)
    edited = home_policy(1, 2)
    ipv4_only = "000dff000101000700050100020801"
    edited["sections"][1]["parts"] = [{"type": "ursp", "hex": ipv4_only}]
    home.write_policy(edited)
    home.signal(signal.SIGHUP)

    changed = bytes.fromhex("0014 0002 0010 01" + ipv4_only)
    for ue in (roamer, resident):
        await ue.commands.wait_for(2)
        await confirmed(home, ue.supi, [1, 2])
        _, second = ue.received
        assert second == builders.command(second[0], changed)
    empty, blank, misspelt = (line["reason"] for line in home.events("policy_refused"))
    assert "hpcf-policy.yaml is empty" in empty
    assert "hpcf-policy.yaml is empty" in blank
    assert "hpcf-policy.yaml:2: sections[0].upsk" in misspelt


async def test_bad_input_is_refused_over_both_protocols_and_disturbs_no_delivery(site):
    home = site.hpcf(home_policy(1))
    visited = site.vpcf(home, visited_policy(1))
    await site.start()
    ue = Ue()
    ue.hold_answers()
    registration = await (await site.amf(visited.sbi)).register(ue)
    await ue.commands.wait_for(1)
    http1 = await site.enter_async_context(aiohttp.ClientSession())

    async def over_http2(uri, kind, body):
        response = await site.client.send(Request("POST", uri, {"content-type": kind}, body), 30)
        return response.status, response.headers["content-type"], json.loads(response.body)

    async def over_http1(uri, kind, body):
        async with http1.post(uri, data=body, headers={"content-type": kind}) as response:
            return response.status, response.content_type, json.loads(await response.read())

    def create(ue_pol_req):
        body = {"supi": SUPI, "notificationUri": registration.notification_uri, "suppFeat": "0"}
        return json.dumps(body | {"uePolReq": ue_pol_req}).encode()

    as_json = "application/json"
    at_home = (await shown(visited, f"/ues/{SUPI}"))["home"]["uri"]
    for root, resource in ((visited.sbi, registration.uri), (home.sbi, at_home)):
        cases = [
            (400, root + POLICIES, as_json, b'{"supi": '),
            (400, root + POLICIES, as_json, create("not base64!")),
            (400, root + POLICIES, as_json, create("AQT/")),  # Its length breaks off.
            (400, resource + "/update", as_json, b"[]"),
            (404, root + POLICIES + "/0123/update", as_json, b'{"triggers": ["LOC_CH"]}'),
            (404, root + "/policy/reload", as_json, b"{}"),
            (413, resource + "/update", as_json, b" " * (2**20 + 1)),
            (415, resource + "/update", "text/plain", b"{}"),
        ]
        for send in (over_http2, over_http1):
            for expected, *request in cases:
                status, kind, problem = await send(*request)
                assert (status, kind) == (expected, "application/problem+json"), request[0]
                assert status != 400 or problem["cause"]
    ue.behave()

    await confirmed(home, SUPI, [1])
    await confirmed(visited, SUPI, [1])
    assert ue.commands.total == 1


async def test_health_and_metrics_are_on_the_admin_port_alone_and_closed_to_web_pages(site):
    home = site.hpcf(home_policy(1))
    await site.start()

    for path in ("/healthz", "/readyz", "/metrics", "/policy"):
        assert await status_of(home, path) == 200
        assert (await site.client.send(Request("GET", home.sbi + path), 30)).status == 404
    headers = {"origin": "https://example.org"}
    from_a_page = Request("PUT", home.admin_root + "/policy", headers, b"sections: []")

    assert (await site.client.send(from_a_page, 30)).status == 403
    assert (await shown(home, "/policy"))["policy"]["sections"]
    assert await metric(home, "pcf_requests_total", operation="other", status="404") == 4


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
async def test_stop_fails_readiness_and_still_answers_an_open_stream(site, number):
    """The create is open for as long as the V-PCF waits for a home that says nothing."""
    calls = asyncio.Queue()
    port = free_port()
    silent = await asyncio.start_server(lambda _, end: calls.put_nowait(end), "127.0.0.1", port)
    site.callback(silent.close)
    partner = {"plmn": str(HOME), "api_root": f"http://127.0.0.1:{port}"}
    config = {"plmn": str(VISITED), "partners": [partner], "sbi": {"answer_wait": "1s"}}
    visited = site.pcf("vpcf", config)
    await site.start()
    creating = asyncio.create_task((await site.amf(visited.sbi)).register(Ue()))
    call = await calls.get()

    visited.signal(number)

    await eventually(partial(status_of, visited, "/readyz"), 503)
    assert (await creating).created.status == 201
    call.close()
    await until(lambda: not visited.is_running)
    assert await visited.stop() == 0
