"""How `hpcf` tells a V-PCF from an AMF, and what a request from an unnamed partner can do."""

import json

import pytest

from pcf_testbed.env.world import World
from pcf_testbed.nfs.ue import HOME, Ue
from pcf_testbed.virtual_time.loop import in_virtual_time
from shared.sbi.message import Request
from tests.builders import SUPI, home_policy, settle
from tests.shared.io.core.border import AM, ORIGIN, UE, VIA_SEPP, create, guard

HOME_ID, VISITED_ID = {"mcc": "001", "mnc": "01"}, {"mcc": "999", "mnc": "70"}
OURS, THEIRS = {ORIGIN: "001-01"}, {ORIGIN: "999-70"}
ABROAD = "http://pcf.5gc.mnc070.mcc999.3gppnetwork.org/n24"
ALL_ABROAD = {"servingPlmn": VISITED_ID, "notificationUri": ABROAD}
CAMPED = {"nrLocation": {"tai": {"plmnId": VISITED_ID, "tac": "000001"}}}


def guami(plmn):
    return {"guami": {"plmnId": plmn, "amfId": "cafe00"}}


@in_virtual_time
@pytest.mark.parametrize(
    ("headers", "attributes", "taken_for"),
    [
        (THEIRS, {}, "V-PCF"),
        (THEIRS, guami(VISITED_ID), "V-PCF"),
        (THEIRS, guami(HOME_ID), 403),
        (THEIRS, {"servingPlmn": {"mcc": "262", "mnc": "01"}}, 403),
        (VIA_SEPP, {"servingPlmn": VISITED_ID}, "V-PCF"),
        (VIA_SEPP, {"notificationUri": ABROAD}, "V-PCF"),
        (VIA_SEPP, {"userLoc": CAMPED}, "V-PCF"),
        (VIA_SEPP, {"servingPlmn": HOME_ID}, 403),
        (VIA_SEPP, guami(HOME_ID), 403),
        (VIA_SEPP, {}, 400),
        ({}, {"notificationUri": ABROAD}, "V-PCF"),
        ({}, {"userLoc": CAMPED}, "AMF"),
        ({}, guami(VISITED_ID) | ALL_ABROAD, "V-PCF"),
        ({}, {"servingNfId": "54804518-4191-46b3-955c-ac631f953ed8"} | ALL_ABROAD, "V-PCF"),
        ({"user-agent": "PCF-1"}, guami(VISITED_ID), "V-PCF"),
        ({"user-agent": "PCF-1", "via": "2.0 PCF-1"}, guami(VISITED_ID) | ALL_ABROAD, "AMF"),
        ({"user-agent": "AMF-1"}, guami(VISITED_ID) | ALL_ABROAD, "AMF"),
        ({"user-agent": "AMF"}, {"notificationUri": ABROAD}, "AMF"),
        ({}, guami(VISITED_ID) | {"servingPlmn": VISITED_ID}, "AMF"),
        ({}, guami(HOME_ID) | ALL_ABROAD, "AMF"),
        (OURS, {}, "AMF"),
        (OURS, guami(VISITED_ID), "AMF"),
        (OURS, {"servingPlmn": VISITED_ID}, 403),
    ],
)
async def test_proof_of_the_caller_counts_first_and_then_what_only_an_amf_sends(
    headers, attributes, taken_for
):
    """TS 29.525 4.2.2.1: only a V-PCF gets `uePolicy`. The association is then its network's."""
    world = World()
    guard(world, await world.hpcf(home_policy(1)))
    created = await create(world, "http://hpcf" + UE, SUPI, headers, **attributes)

    if not created.ok:
        assert created.status == taken_for
        return
    assert ("V-PCF" if "uePolicy" in json.loads(created.body) else "AMF") == taken_for
    for network, is_owner in ((THEIRS, taken_for == "V-PCF"), (OURS, taken_for == "AMF")):
        read = Request("GET", created.headers["location"], network)
        assert (await world.net.transport("PCF").send(read, 5)).status == (200 if is_owner else 403)


@in_virtual_time
async def test_roamer_is_served_through_a_sepp_that_names_no_network():
    world, ue = World(), Ue()
    await world.vpcf()
    guard(world, await world.hpcf(home_policy(1)), VIA_SEPP)
    await world.amf().register(ue)
    await settle()

    assert ue.upscs(HOME) == [1]
    assert [each.response.status for each in world.trace.find("N24 update")] == [200]


@in_virtual_time
async def test_unnamed_partner_can_do_nothing_that_is_our_amfs():
    world = World()
    guard(world, await world.vpcf())
    guard(world, await world.hpcf(home_policy(1)))
    at_home = await create(world, "http://hpcf" + UE, "imsi-001010000000002")
    delete = Request("DELETE", at_home.headers["location"], VIA_SEPP)

    assert (await world.net.transport("PCF").send(delete, 5)).status == 403
    for uri in ("http://vpcf" + UE, "http://vpcf" + AM, "http://hpcf" + AM):
        assert (await create(world, uri, SUPI, VIA_SEPP)).status == 403


@in_virtual_time
async def test_pcf_behind_our_scp_is_a_partners_without_tls_too():
    world = World()
    guard(world, await world.hpcf(scp={"api_root": "http://scp"}))
    ours = await create(world, "http://hpcf" + AM, SUPI, {"user-agent": "AMF"})
    delete = Request("DELETE", ours.headers["location"], {"user-agent": "PCF-1"})

    assert (await world.net.transport("SCP").send(delete, 5)).status == 403
