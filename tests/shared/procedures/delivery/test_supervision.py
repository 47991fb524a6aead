"""Silence and rejection by the UE (TS 29.525 4.2.2.2.1.0, TS 24.501 D.2.1)."""

import pytest

from pcf_testbed.virtual_time.loop import in_virtual_time
from tests.builders import T3501, settle
from tests.shared.procedures.ue_policy.scenes import DAY, everywhere, policy, stage, wifi


@everywhere
@in_virtual_time
async def test_unanswered_command_goes_five_times_unchanged_a_t3501_apart(place):
    """TS 24.501 D.2.1.5."""
    scene = await stage(place, policy(wifi(1)))
    scene.ue.stay_silent()
    await scene.register()
    await settle(10 * T3501)
    assert scene.ue.received == [scene.ue.received[0]] * 5
    assert scene.transfer_gaps() == pytest.approx([T3501] * 4, abs=0.1)


@everywhere
@in_virtual_time
async def test_delivery_that_was_never_answered_starts_anew_under_another_pti(place):
    """4.2.2.2.1.0: the supplier resends."""
    scene = await stage(place, policy(wifi(1)))
    scene.ue.stay_silent(5)
    await scene.register()
    await settle(120)
    assert scene.held() == {1: "a"}
    assert scene.ue.commands[5].pti != scene.ue.commands[0].pti


@everywhere
@in_virtual_time
async def test_rejected_section_alone_is_sent_again(place):
    """TS 24.501 D.2.1.4: what a REJECT does not name has been stored."""
    scene = await stage(place, policy(wifi(1), wifi(2)))
    scene.ue.reject(scene.plmn, 2, times=1)
    await scene.register()
    await settle(DAY)
    assert scene.sent() == [{1: "a", 2: "a"}, {2: "a"}]


@everywhere
@pytest.mark.parametrize("retries", [0, 2])
@in_virtual_time
async def test_rejected_section_is_resent_a_bounded_number_of_times(place, retries):
    """4.2.2.2.1.0."""
    scene = await stage(place, policy(wifi(1)), delivery={"reject_retries": retries})
    scene.ue.reject(scene.plmn, 1)
    await scene.register()
    await settle(DAY)
    assert scene.sent() == [{1: "a"}] * (1 + retries)


@everywhere
@in_virtual_time
async def test_section_that_was_given_up_goes_again_once_it_is_edited(place):
    """4.2.2.2.1.0."""
    scene = await stage(place, policy(wifi(1)))
    scene.ue.reject(scene.plmn, 1, times=3)
    await scene.register()
    await settle(60)
    await scene.change(wifi(1, "b"))
    assert scene.held() == {1: "b"}
