"""DELETE with EpsUrsp, as in the Rel-18 draft of TS 29.525 4.2.5."""

import pytest

from pcf_testbed.virtual_time.loop import in_virtual_time
from shared.sbi.message import Response
from tests.builders import settle
from tests.shared.procedures.ue_policy.scenes import (
    GROUP,
    VISITED_OWN,
    facing_the_amf,
    policy,
    stage,
    wifi,
)

ON = {"enabled": True, "wait": "3s"}


async def deleting(place, option=ON, features="9ff", supported=True):
    """The AMF has just sent its DELETE."""
    scene = await stage(place, policy(wifi(1)), eps_ursp=option)
    scene.ue.eps_ursp = supported
    registration = await scene.register(suppFeat=features)
    scene.world.net.latency = 0
    scene.amf.background.start(registration.delete())
    await settle()
    return scene, registration, scene.trace.find("N15 delete")[0]


@facing_the_amf
@in_virtual_time
async def test_delete_gets_102_and_then_204_when_the_wait_ends(place):
    """4.2.5: a 1xx has no body, so its cause is in a header."""
    _, registration, delete = await deleting(place)
    assert registration.features == 0x9FF
    assert delete.interim == [Response(102, {"processing-cause": "URSP_IN_EPS"})]
    await settle(5)
    assert delete.status == 204
    assert delete.ended_at - delete.sent_at == pytest.approx(3, abs=0.1)
    assert (await registration.read()).status == 404


@facing_the_amf
@in_virtual_time
async def test_update_brings_the_204_at_once(place):
    """4.2.5."""
    _, registration, delete = await deleting(place)
    assert (await registration.change_groups(GROUP)).status == 200
    await settle(0.1)
    assert delete.status == 204
    assert (await registration.read()).status == 404


@facing_the_amf
@in_virtual_time
async def test_association_lives_on_if_the_update_names_a_new_consumer(place):
    """4.2.5."""
    scene, registration, delete = await deleting(place)
    await registration.relocate(scene.add_amf("AMF2"))
    await settle(10)
    assert delete.status == 204
    assert (await registration.read()).status == 200


@facing_the_amf
@pytest.mark.parametrize(
    "lack", [{"option": {}}, {"features": "1ff"}, {"supported": False}], ids=str
)
@in_virtual_time
async def test_delete_is_plain_without_the_option_the_feature_or_the_ues_support(place, lack):
    """4.2.5. The option is off by default."""
    _, _, delete = await deleting(place, **lack)
    assert (delete.interim, delete.status) == ([], 204)


@in_virtual_time
async def test_roamers_association_at_home_is_deleted_after_the_wait():
    """4.2.5: the feature is not offered on N24."""
    scene, _, _ = await deleting(VISITED_OWN)
    assert scene.trace.find("N24 create")[0].json["suppFeat"] == "1ff"
    assert scene.trace.find("N24 delete") == []
    await settle(5)
    assert [each.status for each in scene.trace.find("N24 delete")] == [204]
