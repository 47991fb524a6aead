"""The AM policy association of a registration, at our own V-PCF."""

import json

import pytest

from pcf_testbed.env.world import World
from pcf_testbed.nfs.amf_control import AmfControl
from pcf_testbed.nfs.ue import HOME, Ue
from pcf_testbed.virtual_time.loop import in_virtual_time
from pcf_testbed.wire.ladder import ladder
from shared.sbi.message import Request
from tests.builders import settle

SUPI = "imsi-001010000000001"
SECOND_AREA = {"plmn": "999-70", "tac": "000002"}


async def start(policy=""):
    world = World()
    await world.hpcf()
    pcf, amf = await world.vpcf(policy), world.amf()
    amf.opens_am_associations = True
    return world, pcf, amf


def on_n15(world):
    names = ((each.name, each.status) for each in world.trace)
    return [f"{name} {status}" for name, status in names if name.startswith(("AM", "N15"))]


@in_virtual_time
async def test_am_policy_comes_first_and_follows_the_ue_to_the_end():
    world, pcf, amf = await start()
    registration = await amf.register(Ue(SUPI, HOME))
    await registration.relocate(world.amf("new-AMF"))
    await pcf.reload({"am_policy": [{"rfsp": 7}]})
    await settle()
    await registration.deregister()

    assert on_n15(world) == [
        *("AM create 201", "N15 create 201", "AM update 200", "N15 update 200"),
        *("AM notify 204", "AM delete 204", "N15 delete 204"),
    ]
    assert [each.target for each in world.trace.find("AM notify")] == ["new-AMF"]
    assert registration.am.policy["rfsp"] == 7
    assert [each.name for each in world.trace.find("create")] == ["N15 create", "N24 create"]


@in_virtual_time
async def test_without_the_switch_there_is_no_am_policy():
    world, _, amf = await start()
    amf.opens_am_associations = False

    await amf.register(Ue(SUPI, HOME))

    assert on_n15(world) == ["N15 create 201"]


@pytest.mark.parametrize("when", [{"tai": SECOND_AREA}, {"presence_area": "second"}])
@in_virtual_time
async def test_a_move_is_reported_to_the_service_that_has_subscribed(when):
    areas = {"second": {"id": 1, "tais": SECOND_AREA}}
    world, _, amf = await start({"am_policy": [{"when": when, "rfsp": 7}], "presence_areas": areas})
    registration = await amf.register(Ue(SUPI, HOME))
    await settle()
    assert registration.am.policy["rfsp"] == 1

    await registration.move("000002")

    assert (registration.am.policy["rfsp"], world.trace.find("N15 update")) == (7, [])


@pytest.mark.parametrize("is_immediate", [True, False])
@in_virtual_time
async def test_a_new_trigger_gets_the_current_value_once(is_immediate):
    """TS 29.507 table 5.6.3.3-1, note 1."""
    world, pcf, amf = await start()
    registration = await amf.register(Ue(SUPI, HOME))
    registration.am.features &= ~0 if is_immediate else ~0x40
    await registration.move("000002")

    await pcf.reload({"am_policy": [{"when": {"tai": SECOND_AREA}, "rfsp": 7}]})
    await settle()

    assert (registration.am.policy["rfsp"], len(world.trace.find("AM update"))) == (
        7,
        0 if is_immediate else 1,
    )


@in_virtual_time
async def test_a_ue_registers_though_its_am_create_is_lost():
    world, _, amf = await start()
    world.faults.drop_request(lambda exchange: exchange.is_am)

    await (await amf.register(Ue(SUPI, HOME))).deregister()

    assert on_n15(world) == ["AM create None", "N15 create 201", "N15 delete 204"]


@in_virtual_time
async def test_a_refused_registration_leaves_no_am_association():
    world, _, amf = await start()

    await amf.register(Ue(SUPI, HOME), notificationUri=None)

    assert on_n15(world) == ["AM create 201", "N15 create 400", "AM delete 204"]


@in_virtual_time
async def test_the_ladder_shows_am_policy_and_is_brief_about_what_stands_as_subscribed():
    world, pcf, amf = await start()
    await amf.register(Ue(SUPI, HOME))
    assert "AM create (201)" in ladder(world.trace, brief=True)
    assert "rfsp" not in ladder(world.trace, brief=True)

    await pcf.reload({"am_policy": [{"rfsp": 7}]})
    await amf.register(Ue(SUPI, HOME))

    assert "201 AM create" in ladder(world.trace, brief=True)
    assert "rfsp 7" in ladder(world.trace, brief=True)


@in_virtual_time
async def test_the_control_api_shows_the_am_policy_that_the_amf_holds():
    world, _, amf = await start({"am_policy": [{"rfsp": 7, "triggers": "LOC_CH"}]})
    world.net.attach("control", "http://control", AmfControl(amf).routes)

    answer = await amf.send(Request("PUT", f"http://control/ues/{SUPI}"))

    shown = json.loads(answer.body)["am_policy"]
    assert (shown["rfsp"], shown["triggers"]) == (7, ["LOC_CH"])
    assert shown["association"] == world.trace.find("AM create")[0].response.headers["location"]
