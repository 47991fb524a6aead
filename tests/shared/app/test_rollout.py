"""Taking a new policy to many UEs: pace, progress, restarts and replicas."""

import json

import pytest

from hpcf.program import HPCF
from pcf_testbed.env.world import Replica
from pcf_testbed.nfs.ue import HOME, Ue
from pcf_testbed.virtual_time.loop import in_virtual_time
from tests.builders import settle
from tests.shared.procedures.ue_policy.scenes import (
    AT_HOME,
    DAY,
    GROUP,
    facing_the_amf,
    named,
    policy,
    stage,
    wifi,
)

OLD, NEW = policy(wifi(1)), policy(wifi(1, "b"))
UES, RATE = 20, 2


async def crowd(place):
    scene = await stage(place, OLD, delivery={"rollout_rate": RATE})
    ues = [Ue(f"imsi-00101{number:010}") for number in range(UES)]
    registrations = [await scene.amf.register(ue) for ue in ues]
    await settle()
    return scene, registrations


def histories(registrations):
    """The versions that each UE has been sent, such as `ab`."""
    return ["".join(named(command)[1] for command in each.ue.commands) for each in registrations]


async def progress(scene):
    return json.loads((await scene.pcf.admin("GET", "/policy")).body)["rollout"]


async def second_replica(scene, content, poll):
    """It shares the store and the address, and gets requests once it is attached."""
    config = {"plmn": str(HOME), "sbi": {"api_root": scene.pcf.origin}}
    transport = scene.world.net.transport("H-PCF")
    replica = Replica(HPCF, config, content, scene.pcf.store, transport, scene.world.rng)
    await replica.start(poll)
    return replica


@facing_the_amf
@in_virtual_time
async def test_rollout_keeps_its_pace_and_shows_its_progress(place):
    scene, registrations = await crowd(place)
    await scene.pcf.reload(NEW)
    await settle(4.9)
    assert histories(registrations).count("ab") == 5 * RATE
    midway = await progress(scene)
    assert (midway["finished"], midway["total"]) == (False, UES)
    assert 0 < midway["done"] <= 5 * RATE
    await settle(6)
    assert histories(registrations) == ["ab"] * UES
    assert await progress(scene) == {
        "finished": True,
        "done": UES,
        "total": UES,
        "changed": UES,
        "confirmed": UES,
        "failed": 0,
    }


@facing_the_amf
@pytest.mark.parametrize("way", ["reload", "put"])
@in_virtual_time
async def test_rollout_goes_on_after_a_restart(place, way):
    scene, registrations = await crowd(place)
    await (
        scene.pcf.reload(NEW)
        if way == "reload"
        else scene.pcf.admin("PUT", "/policy", json.dumps(NEW))
    )
    await settle(4.9)
    await scene.pcf.crash()
    await settle(5)
    await scene.pcf.restart()
    await settle(7)
    assert histories(registrations) == ["ab"] * UES
    assert (await progress(scene))["finished"]


@facing_the_amf
@in_virtual_time
async def test_file_edited_while_the_pcf_was_down_is_rolled_out(place):
    scene, registrations = await crowd(place)
    await scene.pcf.crash()
    await scene.pcf.restart(NEW)
    await settle(11)
    assert histories(registrations) == ["ab"] * UES


@facing_the_amf
@in_virtual_time
async def test_later_policy_overtakes_a_rollout(place):
    scene, registrations = await crowd(place)
    await scene.pcf.reload(NEW)
    await settle(2.9)
    await scene.pcf.reload(policy(wifi(1, "c")))
    await settle(15)
    assert set(histories(registrations)) == {"abc", "ac"}


@in_virtual_time
async def test_replica_that_has_not_yet_seen_a_new_policy_does_not_flip_a_ue_back():
    scene, registrations = await crowd(AT_HOME)
    behind = await second_replica(scene, OLD, poll=DAY)
    await settle()
    await scene.pcf.reload(NEW)
    await settle(11)
    assert behind.pcf.policy.current[0] < scene.pcf.replica.pcf.policy.current[0]
    scene.world.net.attach("H-PCF", scene.pcf.origin, behind.pcf.routes)
    for registration in registrations:
        assert (await registration.change_groups(GROUP)).status == 200
    await settle()
    assert histories(registrations) == ["ab"] * UES


@in_virtual_time
async def test_another_replica_finishes_the_rollout_of_one_that_crashed():
    scene, registrations = await crowd(AT_HOME)
    survivor = await second_replica(scene, OLD, poll=1)
    await scene.pcf.reload(NEW)
    await settle(2.9)
    await scene.pcf.crash()
    scene.world.net.attach("H-PCF", scene.pcf.origin, survivor.pcf.routes)
    await settle(6)
    assert histories(registrations) == ["ab"] * UES
