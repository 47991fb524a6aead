"""An AF hears how the delivery of its policy went (TS 29.523 4.2.4.2)."""

import json

from pcf_testbed.nfs.ue import HOME
from pcf_testbed.virtual_time.loop import in_virtual_time
from tests.builders import SUPI, settle
from tests.hpcf.udr.scene import FAILURE, GUIDANCE, SUCCESS, Scene, listen, watched


@in_virtual_time
async def test_success_is_reported_once_and_only_when_the_ue_has_confirmed():
    scene = await Scene.begin({GUIDANCE: watched()})
    heard = listen(scene)
    scene.ue.hold_answers()
    await scene.register()
    assert heard == []

    scene.ue.behave()
    await settle()
    await scene.register()
    assert heard == [(SUCCESS, None)]


@in_virtual_time
async def test_unreachable_ue_is_reported_and_so_is_the_later_success():
    scene = await Scene.begin()
    heard, registration = listen(scene), await scene.register()
    await registration.become_unreachable()

    scene.udr.put(GUIDANCE, watched())
    await settle()
    await registration.connect()
    await settle()

    assert heard == [(FAILURE, "UE_NOT_REACHABLE"), (SUCCESS, None)]


@in_virtual_time
async def test_rejection_is_reported_once():
    scene = await Scene.begin({GUIDANCE: watched()})
    heard = listen(scene)
    scene.ue.reject(HOME, 0xE001)
    await scene.register()
    await settle(60)

    assert heard == [(FAILURE, "UNSPECIFIED")]


@in_virtual_time
async def test_guidance_that_cannot_be_used_is_reported_as_a_failure():
    scene = await Scene.begin({GUIDANCE: watched(traffic={"flowDescs": ["deny all"]})})
    heard = listen(scene)
    await scene.register()

    assert heard == [(FAILURE, "UNSPECIFIED")]


@in_virtual_time
async def test_af_hears_only_the_events_that_it_asked_for():
    scene = await Scene.begin({GUIDANCE: watched(FAILURE)})
    heard = listen(scene)
    await scene.register()

    assert 0xE001 in scene.holds()
    assert heard == []


@in_virtual_time
async def test_new_guidance_is_not_blamed_for_the_rejection_of_the_old():
    scene = await Scene.begin({GUIDANCE: watched()})
    heard = listen(scene)
    scene.ue.reject(HOME, 0xE001)
    await scene.register()

    scene.ue.hold_answers()
    scene.udr.put(GUIDANCE, watched(traffic={"dnns": ["other"]}))
    await settle()

    assert heard == [(FAILURE, "UNSPECIFIED")]


@in_virtual_time
async def test_failure_that_returns_after_another_is_not_reported_again():
    scene = await Scene.begin()
    heard, registration = listen(scene), await scene.register()
    scene.ue.reject(HOME, 0xE001)
    await registration.become_unreachable()
    scene.udr.put(GUIDANCE, watched())
    await settle()
    await registration.connect()
    await settle()

    scene.ue.hold_answers()
    await (await scene.register()).become_unreachable()
    await settle(60)

    assert heard == [(FAILURE, "UE_NOT_REACHABLE"), (FAILURE, "UNSPECIFIED")]


@in_virtual_time
async def test_outcomes_for_an_af_that_is_down_wait_without_filling_the_outbox():
    entries = {f"{GUIDANCE}{n}": watched(traffic={"dnns": [f"n{n}"]}) for n in range(40)}
    scene = await Scene.begin(entries)
    heard = listen(scene)
    down = scene.world.faults.answer(lambda each: each.target == "AF", 503, times=None)
    await scene.register()
    view = json.loads((await scene.hpcf.admin("GET", f"/ues/{SUPI}")).body)
    assert len(view["outbox"]) == 32

    down.release()
    await settle(30)
    assert heard == [(SUCCESS, None)] * 40
