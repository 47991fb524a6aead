"""Behind the gate, both real PCFs let a network touch only what is its own."""

import pytest

from pcf_testbed.env.world import World
from pcf_testbed.nfs.ue import Ue
from pcf_testbed.virtual_time.loop import in_virtual_time
from pcf_testbed.wire.json_body import write
from shared.sbi.message import Request
from tests.builders import home_policy, settle
from tests.shared.io.core.scene import Scene


@in_virtual_time
@pytest.mark.parametrize(
    ("resource", "method", "suffix", "owner", "strangers"),
    [
        ("N24 association", "GET", "", "999-70", ["262-01", "001-01"]),
        ("N24 association", "POST", "/update", "999-70", ["262-01"]),
        ("N24 association", "DELETE", "", "999-70", ["262-01"]),
        ("N24 callback", "POST", "/update", "001-01", ["262-01", "999-70"]),
        ("N24 callback", "POST", "/terminate", "001-01", ["262-01"]),
        ("N15 association", "DELETE", "", "999-70", ["001-01"]),
    ],
)
async def test_knowing_the_uri_is_not_enough(resource, method, suffix, owner, strangers):
    world = World()
    for pcf in (await world.vpcf(), await world.hpcf(home_policy(1))):
        world.net.attach(
            pcf.name, pcf.origin, Scene().core.with_authorisation(pcf.replica.pcf.routes)
        )
    registration = await world.amf().register(Ue())
    await settle()
    [created] = world.trace.find("N24 create")
    uris = {
        "N24 association": created.response.headers["location"],
        "N24 callback": created.json["notificationUri"],
        "N15 association": registration.uri,
    }
    attributes = {"resourceUri": uris["N24 association"], "cause": "UNSPECIFIED"}
    if resource == "N24 association":
        attributes = {"notificationUri": uris["N24 callback"]}

    async def status_for(network):
        headers, body = write(attributes) if method == "POST" else ({}, b"")
        headers["3gpp-sbi-originating-network-id"] = network
        request = Request(method, uris[resource] + suffix, headers, body)
        return (await world.net.transport("PCF").send(request, 10)).status

    assert {await status_for(network) for network in strangers} == {403}
    assert await status_for(owner) in (200, 204)
