"""The peers, the tap and the trace over real HTTP/2."""

import json
import socket

import pytest

from pcf_testbed.nfs.home import HomePcf
from pcf_testbed.nfs.visited import VisitedPcf
from pcf_testbed.wire.tap import Tap
from pcf_testbed.wire.wire import Wire
from shared.io.http2.application import make_app
from shared.io.http2.client import Client
from shared.io.http2.server import Server
from shared.sbi.message import Response
from tests.pcf_testbed.stage import COMMAND, COMPLETE, SUPI


class SlowToDelete(HomePcf):
    async def _on_delete(self, call):
        call.inform(Response(102))
        return await super()._on_delete(call)


@pytest.fixture
async def n24():
    client, wire = Client("PCF-test"), Wire()
    home, visited = SlowToDelete(client, ""), VisitedPcf(client, "", "")
    tap = Tap(client, "", "", wire)
    servers = [Server(make_app(each.routes, server_name="test")) for each in (home, visited, tap)]
    for party, server in zip((home, visited, tap), servers, strict=True):
        await server.start("127.0.0.1", 0)
        party.origin = f"http://127.0.0.1:{server.port}"
    visited.pcf, tap.home = tap.origin, home.origin
    yield home, visited, tap, wire
    await wire.stop()
    await client.close()
    for server in servers:
        await server.stop(0)


async def test_both_directions_pass_through_the_tap(n24):
    home, visited, _, wire = n24
    association = await visited.create()
    at_home = await home.association()
    await at_home.push(COMMAND, n2Pc5Pol=b"\x07")
    await association.send_result(COMPLETE)
    echoed = json.loads((await association.read()).body)["request"]
    await at_home.terminate()
    await association.delete()

    assert [(each.name, each.source, each.status, each.nas) for each in wire.trace] == [
        ("N24 create", "V-PCF", 201, None),
        ("N24 notify", "H-PCF", 204, COMMAND),
        ("N24 update", "V-PCF", 200, COMPLETE),
        ("N24 read", "V-PCF", 200, None),
        ("N24 terminate", "H-PCF", 204, None),
        ("N24 delete", "V-PCF", 204, None),
    ]
    assert {each.supi for each in wire.trace} == {SUPI}
    assert association.notifications[0]["resourceUri"] == association.uri != at_home.uri
    assert echoed["notificationUri"] == association.notification_uri
    assert association.n2_policies == [("n2Pc5Pol", b"\x07")]
    assert at_home.deleted


async def test_faults_strike_on_real_connections_too(n24):
    home, visited, _, wire = n24
    wire.faults.answer("N24 create", 503)
    assert (await visited.create()).created.status == 503
    visited.transport = wire.wrap_transport(visited.transport, "V-PCF", "tap")
    wire.faults.duplicate(lambda exchange: exchange.target == "tap")
    await visited.create()
    assert len(await home.created.wait_for(2)) == 2


async def test_an_interim_response_is_passed_on_and_recorded(n24):
    _, visited, _, wire = n24
    association = await visited.create()
    visited.transport = wire.wrap_transport(visited.transport, "V-PCF", "tap")
    await association.delete()
    deletes = wire.trace.find("delete")
    assert [[interim.status for interim in each.interim] for each in deletes] == [[102], [102]]


async def test_a_home_that_is_down_gives_504(n24):
    _, visited, tap, _ = n24
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        tap.home = f"http://127.0.0.1:{closed.getsockname()[1]}"
        assert (await visited.create()).created.status == 504
