"""A new AMF keeps the association (TS 29.525 4.2.3.1), or makes a second one (4.2.2.1)."""

import asyncio

import pytest

from pcf_testbed.virtual_time.loop import in_virtual_time
from tests.builders import SUPI, T3501, settle
from tests.shared.procedures.ue_policy.scenes import (
    DAY,
    TRANSFER,
    everywhere,
    facing_the_amf,
    policy,
    stage,
    wifi,
)


@everywhere
@pytest.mark.parametrize("with_subscriptions", [True, False])
@in_virtual_time
async def test_notifications_and_the_n1_subscription_move_to_the_new_amf(place, with_subscriptions):
    """4.2.3.1."""
    scene = await stage(place, policy(wifi(1)))
    registration = await scene.register()
    await registration.relocate(scene.add_amf("AMF2"), with_subscriptions=with_subscriptions)
    await settle()
    assert len(scene.trace.find("N1N2MessageSubscribe", target="AMF2")) == 1
    scene.trace.clear()
    await scene.change(wifi(1, "b"), triggers=["LOC_CH"])
    await settle(2 * T3501)
    assert scene.trace.find(target="AMF") == []
    assert registration.triggers == {"LOC_CH"}
    assert scene.sent() == [{1: "a"}, {1: "b"}]


@everywhere
@in_virtual_time
async def test_answer_to_an_open_command_counts_when_the_new_amf_brings_it(place):
    """4.2.3.1."""
    scene = await stage(place, policy(wifi(1)))
    scene.ue.hold_answers()
    registration = await scene.register()
    await registration.relocate(scene.add_amf("AMF2"), with_subscriptions=False)
    await settle()
    scene.ue.behave()
    await settle(DAY)
    assert scene.sent() == [{1: "a"}]


@everywhere
@in_virtual_time
async def test_transfer_that_the_old_amf_has_not_answered_goes_to_the_new_one(place):
    """4.2.3.1: at once, without waiting for T3501."""
    scene = await stage(place, policy(wifi(1)))
    scene.faults.hold_request(TRANSFER)
    registration = await scene.register()
    await registration.relocate(scene.add_amf("AMF2"))
    await settle()
    assert scene.held() == {1: "a"}


@everywhere
@in_virtual_time
async def test_transfer_that_the_old_amf_disowned_goes_to_the_new_one(place):
    """4.2.3.1: it falls between the context transfer and the new AMF's update."""
    scene = await stage(place, policy())
    registration = await scene.register()
    scene.faults.delay_request("N15 update", 3)
    relocation = asyncio.create_task(registration.relocate(scene.add_amf("AMF2")))
    await scene.change(wifi(1))
    await relocation
    await settle()
    assert scene.held() == {1: "a"}


@everywhere
@in_virtual_time
async def test_termination_that_the_old_amf_disowned_reaches_the_new_one(place):
    """4.2.4.3."""
    scene = await stage(place, policy())
    registration = await scene.register()
    scene.faults.delay_request("N15 update", 3)
    relocation = asyncio.create_task(registration.relocate(scene.add_amf("AMF2")))
    await scene.pcf.admin("DELETE", f"/ues/{SUPI}/association")
    await relocation
    await settle()
    assert registration.terminations == ["UNSPECIFIED"]


@everywhere
@in_virtual_time
async def test_second_create_stops_the_deliveries_of_the_first(place):
    """4.2.2.1: the first has a command open, which T3501 would resend."""
    scene = await stage(place, policy(wifi(1)))
    scene.ue.stay_silent(1)
    await scene.register()
    await scene.add_amf("AMF2").register(scene.ue)
    await settle(120)
    assert [each.target for each in scene.trace.find(TRANSFER)] == ["AMF", "AMF2"]
    assert scene.held() == {1: "a"}


@everywhere
@in_virtual_time
async def test_late_delete_of_the_first_association_leaves_the_second_alone(place):
    """4.2.5: the old AMF deletes what the new one has not reused."""
    scene = await stage(place, policy(wifi(1)))
    first = await scene.register()
    await scene.add_amf("AMF2").register(scene.ue)
    assert (await first.delete()).status == 204
    await scene.change(wifi(1, "b"))
    assert scene.sent() == [{1: "a"}, {1: "b"}]


@facing_the_amf
@in_virtual_time
async def test_second_create_stops_the_notifications_of_the_first(place):
    """4.2.4.2: the first AMF is dead, which is why the UE has registered again."""
    scene = await stage(place, policy())
    await scene.register()
    scene.world.net.detach("http://amf")
    await scene.change(triggers=["LOC_CH"])
    await scene.add_amf("AMF2").register(scene.ue)
    await settle(60)
    scene.trace.clear()
    await settle(60)
    assert scene.trace.find(target="AMF") == []
