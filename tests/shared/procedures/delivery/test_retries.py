"""Delivering again after a failed transfer (TS 29.525 4.2.2.2.1.0, at its end)."""

import pytest

from pcf_testbed.virtual_time.loop import in_virtual_time
from tests.builders import settle
from tests.shared.procedures.ue_policy.scenes import DAY, TRANSFER, everywhere, policy, stage, wifi

WITHOUT_CONNECTIVITY_STATE, WITHOUT_IMMEDIATE_REPORT = "1fb", "1df"


async def registered(place, **attributes):
    scene = await stage(place, policy())
    return scene, await scene.register(**attributes)


@everywhere
@pytest.mark.parametrize("procedure", ["REGISTRATION", "HANDOVER"])
@in_virtual_time
async def test_temporary_cause_is_retried_with_growing_pauses(place, procedure):
    """TS 29.518 5.2.2.3.1.2: the UE is there, so nothing is subscribed to."""
    scene, registration = await registered(place)
    registration.refuse_transfers(3, f"TEMPORARY_REJECT_{procedure}_ONGOING")
    await scene.change(wifi(1))
    await settle(10)
    first, second, third = scene.transfer_gaps()
    assert 1 <= first < 2 <= second < 4 <= third < 8
    assert scene.held() == {1: "a"}
    assert registration.notifications == []


@everywhere
@in_virtual_time
async def test_retry_after_is_honoured_even_if_the_policy_changes(place):
    """TS 29.518 6.1.6.2.32."""
    scene, registration = await registered(place)
    registration.refuse_transfers(1, retry_after=20)
    await scene.change(wifi(1))
    await scene.change(wifi(1, "b"))
    await settle(30)
    assert scene.transfer_gaps() == pytest.approx([20], abs=0.1)
    assert scene.sent() == [{1: "b"}]


@everywhere
@pytest.mark.parametrize("paged", [False, True], ids=["504", "failure-notification"])
@pytest.mark.parametrize("features", ["1ff", WITHOUT_IMMEDIATE_REPORT])
@in_virtual_time
async def test_unreachable_ue_gets_its_policy_when_it_connects(place, paged, features):
    """4.2.2.2.1.0: T3501 stops, and CON_STATE_CH is provisioned for as long as it is needed."""
    scene, registration = await registered(place, suppFeat=features)
    await registration.become_unreachable(paged=paged)
    await scene.change(wifi(1))
    await settle(50)
    assert len(scene.trace.find(TRANSFER)) == 1
    assert registration.triggers == {"CON_STATE_CH"}
    await registration.connect()
    await settle()
    assert scene.held() == {1: "a"}
    assert registration.triggers == set()


@everywhere
@pytest.mark.parametrize("features", ["1ff", WITHOUT_CONNECTIVITY_STATE])
@in_virtual_time
async def test_slow_retry_from_60_s_on_is_the_backstop(place, features):
    """4.2.2.2.1.0."""
    scene, registration = await registered(place, suppFeat=features)
    await registration.become_unreachable()
    await scene.change(wifi(1))
    await settle(DAY)
    gaps = scene.transfer_gaps()
    assert 60 <= gaps[0] < 120 <= gaps[1] < 240 <= gaps[2]
    assert 3600 <= gaps[-1] <= 4500


@everywhere
@in_virtual_time
async def test_amf_that_refuses_a_connected_ue_is_not_hammered(place):
    """4.2.4.2: each immediate report says CONNECTED, and must not start a loop."""
    scene, _ = await registered(place)
    scene.faults.answer(TRANSFER, 500, "SYSTEM_FAILURE", times=None)
    await scene.change(wifi(1))
    await settle(50)
    assert len(scene.trace.find(TRANSFER)) == 2


@everywhere
@in_virtual_time
async def test_idle_ue_is_paged_and_gets_one_command(place):
    """TS 29.518 5.2.2.3.1.2: a 202 is no failure."""
    scene, registration = await registered(place)
    await registration.go_idle()
    await scene.change(wifi(1))
    await settle(120)
    assert [each.status for each in scene.trace.find(TRANSFER)] == [202]
    assert scene.held() == {1: "a"}


@everywhere
@in_virtual_time
async def test_refused_n1_subscription_is_tried_again(place):
    """4.2.2.1 (i): no transfer goes without it."""
    scene, _ = await registered(place, suppFeat="0")
    scene.faults.answer("N1N2MessageSubscribe", 503)
    await scene.change(wifi(1))
    assert scene.trace.find(TRANSFER) == []
    await settle(80)
    assert scene.sent() == [{1: "a"}]


@everywhere
@in_virtual_time
async def test_trigger_is_removed_when_nothing_waits_any_more(place):
    """4.2.3.3."""
    scene = await stage(place, policy(wifi(1)))
    registration = await scene.register()
    await registration.become_unreachable()
    await scene.change(wifi(1), wifi(2))
    await scene.change(wifi(1))
    await registration.connect()
    await settle()
    assert scene.held() == {1: "a"}
    assert registration.triggers == set()
