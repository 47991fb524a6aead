"""Taking a new policy to many UEs: pace, progress, restarts and replicas."""

import asyncio
import json

import pytest

from hpcf.program import HPCF
from pcf_testbed.env.world import Replica
from pcf_testbed.nfs.ue import HOME, Ue
from pcf_testbed.virtual_time.loop import in_virtual_time
from shared.config import Document
from shared.io.redis.interface import Commit, Stored, shard_of
from shared.policy.lists import pack_lists
from tests.builders import settle
from tests.shared.procedures.ue_policy.scenes import (
    AT_HOME,
    DAY,
    GROUP,
    everywhere,
    facing_the_amf,
    named,
    policy,
    stage,
    wifi,
)

OLD, NEW = policy(wifi(1)), policy(wifi(1, "b"))
UES, RATE = 20, 2


async def crowd(place, size=UES, rate=RATE):
    scene = await stage(place, OLD, delivery={"rollout_rate": rate})
    ues = [Ue(f"imsi-00101{number:010}") for number in range(size)]
    registrations = [await scene.amf.register(ue) for ue in ues]
    await settle()
    return scene, registrations


def histories(registrations):
    """The versions that each UE has been sent, such as `ab`."""
    return ["".join(named(command)[1] for command in each.ue.commands) for each in registrations]


async def progress(scene):
    return json.loads((await scene.pcf.admin("GET", "/policy")).body)["rollout"]


async def counts(scene):
    shown = json.loads((await scene.pcf.admin("GET", "/policy/rollout")).body)
    return shown["changed"], shown["confirmed"], shown["failed"]


async def versions(store):
    return {key: (await store.load(key)).version for key in store.keys() if "policy" not in key}  # noqa: SIM118


async def second_replica(scene, content, poll, **keys):
    """It shares the store and the address, and gets requests once it is attached."""
    config = {"plmn": str(HOME), "sbi": {"api_root": scene.pcf.origin}, **keys}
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


@in_virtual_time
async def test_a_list_reaches_a_replica_that_does_not_have_its_file(tmp_path):
    scene, registrations = await crowd(AT_HOME, size=3)
    await second_replica(scene, OLD, poll=1)
    (tmp_path / "few.csv").write_text(f"IMSI\n{registrations[-1].ue.supi}\n")
    new = policy(wifi(1), wifi(2, "b", list="few"), lists={"few": {"file": "few.csv"}})
    packed = pack_lists(Document.parse(json.dumps(new), "new.yaml"), tmp_path, bool)
    (tmp_path / "few.csv").unlink()
    await scene.pcf.replica.background.stop()  # So the other one does the whole rollout.
    await scene.pcf.reload(packed.data)
    await settle(5)
    assert [scene.held(each.ue) for each in registrations] == [{1: "a"}] * 2 + [{1: "a", 2: "b"}]


@in_virtual_time
async def test_two_replicas_share_the_work_and_the_rate():
    scene, registrations = await crowd(AT_HOME, 200, rate=20)
    other = await second_replica(scene, OLD, poll=1, delivery={"rollout_rate": 20})
    await scene.pcf.reload(NEW)
    await settle(5)
    assert 90 <= histories(registrations).count("ab") <= 110
    await settle(7)
    assert histories(registrations) == ["ab"] * 200
    assert 80 <= sum(note.event == "command_sent" for note in other.notes) <= 120
    assert await counts(scene) == (200, 200, 0)


@everywhere
@in_virtual_time
async def test_untouched_ue_costs_no_commit_and_no_time(place):
    scene, registrations = await crowd(place)
    before = await versions(scene.pcf.store)
    await scene.pcf.reload(policy(wifi(1), wifi(2, supi=registrations[7].ue.supi)))
    await settle(1 / RATE + 0.1)
    after = await versions(scene.pcf.store)
    assert sum(before[key] != after[key] for key in before) == 1
    assert (await progress(scene))["done"] == UES
    assert await counts(scene) == (1, 1, 0)


@everywhere
@in_virtual_time
async def test_failed_ue_counts_as_confirmed_once_a_retry_succeeds(place):
    scene, (silent, rejecting, _) = await crowd(place, 3)
    silent.ue.stay_silent()
    rejecting.ue.reject_all(scene.plmn)
    await scene.pcf.reload(NEW)
    await settle(2)
    assert await counts(scene) == (3, 1, 1)
    await settle(300)
    assert await counts(scene) == (3, 1, 2)
    silent.ue.behave()
    await settle(3600)
    assert await counts(scene) == (3, 2, 1)


@in_virtual_time
async def test_rollout_that_release_0_1_left_half_done_goes_on_from_its_shard():
    scene, registrations = await crowd(AT_HOME)
    await scene.pcf.replica.background.stop()
    await scene.pcf.reload(NEW)
    await scene.pcf.crash()
    store = scene.pcf.store
    done = sum(shard_of(key) < 131 for key in await versions(store))
    stored = await store.load("policy:00")
    kept = ("generation", "digest", "file_digest", "section_limit", "total")
    head = {key: json.loads(stored.record)[key] for key in kept}
    head |= {"shard": 131, "done": done, "leased_until": 0.0}
    await store.commit(
        Commit("policy:00", stored.version, Stored(1, "", json.dumps(head).encode()))
    )
    await scene.pcf.restart()
    await settle(11)
    assert 0 < histories(registrations).count("ab") == UES - done
    assert (await progress(scene))["finished"]
    assert (await progress(scene))["done"] == UES


@in_virtual_time
async def test_replicas_finish_a_shard_that_takes_longer_to_list_than_a_lease_lasts(monkeypatch):
    scene, registrations = await crowd(AT_HOME, size=1)
    for _ in range(2):
        await second_replica(scene, OLD, poll=0.5)
    await settle()
    scheduled = scene.pcf.store.scheduled

    async def slowly(shard):
        async for entry in scheduled(shard):
            for _ in range(10):  # Like the pages of a large shard.
                await asyncio.sleep(1)
                yield entry

    monkeypatch.setattr(scene.pcf.store, "scheduled", slowly)
    await scene.pcf.reload(NEW)
    await settle(30)
    assert (await progress(scene))["finished"]
    assert histories(registrations) == ["ab"]
