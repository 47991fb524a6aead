"""The UE policy set in the UDR (TS 29.525 4.2.2.2.1.1), and a UDR that lacks it or is down."""

import pytest

from pcf_testbed.env.world import World
from pcf_testbed.nfs.ue import HOME, VISITED, Ue
from pcf_testbed.virtual_time.loop import in_virtual_time
from shared.nas.messages import Part
from shared.sbi.message import Response
from tests.builders import ANDSP, MATCH_ALL, URSP, VISITED_WIFI, home_policy, settle
from tests.hpcf.udr.scene import GUIDANCE, POLICY_SET, Scene, attach_udr, guidance, provisioned

PEI = "imei-490154203237518"


def to_udr(exchange):
    return exchange.target == "UDR"


@pytest.mark.parametrize("upsi", ["00101-7", "001-01-7", "7", "00f1100007"])
@in_virtual_time
async def test_section_provisioned_in_the_udr_is_delivered(upsi):
    scene = await Scene.begin()
    await scene.register()

    scene.udr.put(POLICY_SET, {"uePolicySections": provisioned(upsi, ANDSP, VISITED_WIFI)})
    await settle()

    assert scene.holds() == {1: MATCH_ALL, 7: VISITED_WIFI}


@in_virtual_time
async def test_what_the_ue_holds_and_has_said_is_written_beside_what_was_there():
    theirs = provisioned("00101-7", ANDSP, VISITED_WIFI)
    scene = await Scene.begin({POLICY_SET: {"subscCats": ["gold"], "uePolicySections": theirs}})
    await scene.register(pei=PEI)

    stored = scene.udr.documents[POLICY_SET]
    assert stored["upsis"] == ["00101-1", "00101-7"]
    assert (stored["pei"], stored["andspInd"], stored["subscCats"]) == (PEI, True, ["gold"])
    assert (
        stored["uePolicySections"].items()
        >= (theirs | provisioned("00101-1@pcf", URSP, MATCH_ALL)).items()
    )


@in_virtual_time
async def test_section_removed_from_the_file_does_not_come_back_from_the_udr():
    scene = await Scene.begin(policy=home_policy(1, 2))
    await scene.register()

    await scene.hpcf.reload(home_policy(1))
    await settle()
    await scene.register()

    assert scene.holds() == {1: MATCH_ALL}
    assert list(scene.udr.documents[POLICY_SET]["uePolicySections"]) == ["00101-1@pcf"]


@in_virtual_time
async def test_another_pcf_learns_from_the_udr_what_need_not_be_sent():
    scene = await Scene.begin()
    await (await scene.register(pei=PEI)).deregister()
    await scene.hpcf.crash()

    await scene.world.hpcf(home_policy(1), udr={"api_root": scene.udr.origin})
    await scene.register(pei=PEI)

    assert len(scene.ue.commands) == 1


@in_virtual_time
async def test_subscriber_category_selects_a_section():
    [section] = home_policy(1)["sections"]
    policy = {"sections": [section | {"when": {"subscriber_category": "gold"}}]}
    scene = await Scene.begin(policy=policy)
    await scene.register()
    assert scene.holds() == {}

    scene.udr.put(POLICY_SET, {"subscCats": ["gold"]})
    await settle()
    assert scene.holds() == {1: MATCH_ALL}


@in_virtual_time
async def test_traffic_to_the_udr_ends_and_so_do_the_subscriptions():
    scene = await Scene.begin({GUIDANCE: guidance()})
    registration = await scene.register()
    exchanges = len(scene.world.trace.find(target="UDR"))
    await settle(3600)
    assert len(scene.world.trace.find(target="UDR")) == exchanges
    assert len(scene.udr.subscriptions) == 2

    await registration.deregister()
    await settle()
    assert scene.udr.subscriptions == {}


@pytest.mark.parametrize(
    "answer", [404, 405, 400, Response(200, {"content-type": "application/json"}, b"{}")]
)
@in_virtual_time
async def test_udr_that_lacks_the_resources_leaves_local_policy_in_force(answer):
    scene = await Scene.begin()
    scene.world.faults.answer(to_udr, answer, times=None)
    scene.ue.sections[HOME, 9] = (Part(URSP, b"old"),)
    await scene.register()
    await settle(600)

    assert scene.holds() == {1: MATCH_ALL}
    assert len(scene.world.trace.find(target="UDR")) < 20


@pytest.mark.parametrize("knows_the_ue", [True, False])
@pytest.mark.parametrize("answer", [None, 500, 503, 403])
@in_virtual_time
async def test_udr_that_is_down_never_causes_a_deletion(answer, knows_the_ue):
    scene = await Scene.begin({GUIDANCE: guidance()})
    await (await scene.register()).deregister()
    before, faults = scene.holds(), scene.world.faults
    if not knows_the_ue:
        await scene.hpcf.crash()
        await scene.world.hpcf(home_policy(1), udr={"api_root": scene.udr.origin})

    down = (
        faults.answer(to_udr, answer, times=None)
        if answer
        else faults.drop_request(to_udr, times=None)
    )
    await scene.register()
    await settle(600)
    assert scene.holds() == before

    scene.udr.delete(GUIDANCE)
    down.release()
    await settle(200)
    assert scene.holds() == {1: MATCH_ALL}


@in_virtual_time
async def test_silent_udr_delays_local_policy_by_a_second():
    scene = await Scene.begin()
    scene.world.faults.drop_request(to_udr, times=None)
    await scene.amf.register(scene.ue)
    await settle(0.1)

    assert scene.holds() == {1: MATCH_ALL}


@in_virtual_time
async def test_vpcf_delivers_its_sections_for_the_roamers_home_plmn_but_never_ursp():
    world, ue = World(), Ue()
    udr = attach_udr(world)
    await world.vpcf(udr={"api_root": udr.origin})
    world.scripted_home()
    await world.amf().register(ue)
    await settle()

    sections = provisioned("99970-1", ANDSP, VISITED_WIFI) | provisioned("99970-2", URSP, MATCH_ALL)
    udr.put("/policy-data/plmns/00101/ue-policy-set", {"uePolicySections": sections})
    await settle()

    assert ue.sections == {(VISITED, 1): (Part(ANDSP, bytes.fromhex(VISITED_WIFI)),)}


@in_virtual_time
async def test_visited_network_is_told_the_andsp_support_that_the_ue_has_not_stated():
    """4.2.2.1, with UECapabilityIndication."""
    scene = await Scene.begin({POLICY_SET: {"andspInd": False}})
    await scene.register(suppFeat="2000", uePolReq=None)
    await scene.register(suppFeat="2000")

    silent, stated = (each.response.body for each in scene.world.trace.find("N24 create"))
    assert (b'"andspInd":false' in silent, b"andspInd" in stated) == (True, False)
