"""The consumer ends up with the triggers that the policy needs, whatever is lost on the way."""

import asyncio

import pytest

from pcf_testbed.virtual_time.loop import in_virtual_time
from tests.builders import settle
from tests.shared.procedures.ue_policy.scenes import (
    AT_HOME,
    GROUP,
    ROAMING,
    VISITED_OWN,
    everywhere,
    policy,
    stage,
    wifi,
)


@pytest.mark.parametrize(
    ("place", "update"),
    [(VISITED_OWN, "N15"), (AT_HOME, "N15"), (ROAMING, "N15"), (ROAMING, "N24")],
)
@in_virtual_time
async def test_triggers_survive_the_loss_of_the_answer_to_an_update(place, update):
    """4.2.3.1: the consumer repeats its update, and has not seen the first answer."""
    scene = await stage(place, policy())
    await scene.change(wifi(1, group=GROUP, tai=scene.tai("00000a")))
    registration = await scene.register()
    scene.faults.lose_answer(f"{update} update")
    await registration.change_groups(GROUP)
    await settle(60)
    assert registration.triggers == {"LOC_CH"}


@in_virtual_time
async def test_a_lost_answer_is_repeated_though_a_notification_came_between():
    scene = await stage(AT_HOME, policy())

    def watching(*tacs):
        areas = {tac: {"id": int(tac), "tais": scene.tai(tac)} for tac in tacs}
        first, *others = areas
        sections = [wifi(1, group=GROUP, presence_area=first)]
        sections += [wifi(2, presence_area=each) for each in others]
        return scene.change(*sections, presence_areas=areas)

    await watching("000007")
    registration = await scene.register()
    scene.faults.lose_answer("N15 update")
    change = asyncio.create_task(registration.change_groups(GROUP))
    await settle(1)
    await watching("000007", "000008")
    await change
    await settle(60)
    assert (registration.triggers, set(registration.pras)) == ({"PRA_CH"}, {"7", "8"})


@everywhere
@in_virtual_time
async def test_triggers_that_the_old_amf_disowned_reach_the_new_one(place):
    """4.2.4.2: the notification falls between the context transfer and the new AMF's update."""
    scene = await stage(place, policy())
    registration = await scene.register()
    scene.faults.delay_request("N15 update", 3)
    relocation = asyncio.create_task(registration.relocate(scene.add_amf("AMF2")))
    await scene.change(triggers=["LOC_CH"])
    await relocation
    await settle()
    assert registration.triggers == {"LOC_CH"}


@everywhere
@in_virtual_time
async def test_triggers_are_notified_again_until_the_amf_answers(place):
    """4.2.4.2."""
    scene = await stage(place, policy())
    registration = await scene.register()
    scene.faults.answer("N15 notify", 503, times=3)
    await scene.change(triggers=["LOC_CH"])
    await scene.change(triggers=["PLMN_CH"])
    await settle(30)
    assert registration.triggers == {"PLMN_CH"}


@everywhere
@in_virtual_time
async def test_refused_triggers_that_crossed_an_update_reach_the_new_amf(place):
    """4.2.4.2: the old AMF's last report says nothing of the notification on its way."""
    scene = await stage(place, policy())
    registration = await scene.register()
    notification = scene.faults.hold_request("N15 notify")
    await scene.change(triggers=["LOC_CH"])
    await registration.change_groups(GROUP)
    scene.faults.delay_request("N15 update", 3)
    relocation = asyncio.create_task(registration.relocate(scene.add_amf("AMF2")))
    notification.release()
    await relocation
    await settle()
    assert registration.triggers == {"LOC_CH"}


@pytest.mark.parametrize("place", [VISITED_OWN, AT_HOME])
@in_virtual_time
async def test_refused_triggers_are_not_lost_in_the_answer_to_a_copy_of_an_update(place):
    """Nobody reads that answer."""
    scene = await stage(place, policy())
    registration = await scene.register()
    scene.faults.duplicate("N15 update", after=10)
    await registration.change_groups(GROUP)
    scene.faults.answer("N15 notify", 400)
    await scene.change(triggers=["LOC_CH"])
    assert registration.triggers == set()
    await settle(30)
    assert registration.triggers == {"LOC_CH"}
