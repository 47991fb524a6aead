"""Reloading partners, at every replica, and seeing them on the admin port."""

import json

import pytest

from pcf_testbed.env.world import Replica, World
from pcf_testbed.nfs.am import AmConsumer
from pcf_testbed.nfs.ue import Ue
from pcf_testbed.virtual_time.loop import in_virtual_time
from tests.builders import SUPI, settle
from tests.vpcf.visit import Visit
from vpcf.program import VPCF

ALPHA = {"name": "Alpha", "plmn": ["001-01", "001-02"], "api_root": "http://hpcf"}
BETA = {"name": "Beta", "plmn": "002-02", "api_root": "http://beta"}


async def join(visit, *partners):
    """Start one more replica on the V-PCF's store."""
    config = {"plmn": "999-70", "sbi": {"api_root": "http://vpcf"}, "partners": list(partners)}
    transport = visit.world.net.transport("V-PCF")
    replica = Replica(VPCF, config, "", visit.vpcf.store, transport, visit.world.rng)
    await replica.start(1.0)
    return replica


async def roamer(*partners):
    """With a UE policy association and an AM policy association."""
    visit = await Visit.begin(partners=list(partners))
    transport = visit.world.net.transport("AMF")
    await AmConsumer(transport, visit.amf.origin, "http://vpcf").associate(SUPI)
    return visit


def names(replica):
    return [partner.label for partner in replica.pcf.settings.partners]


def terminations(*replicas):
    notes = (note for replica in replicas for note in replica.notes)
    return [note.fields["cause"] for note in notes if note.event == "termination_requested"]


@in_virtual_time
async def test_reload_adds_and_changes_partners_everywhere_and_names_what_it_cannot_apply():
    visit = await Visit.prepare(partners=[BETA])
    other = await join(visit, BETA)
    assert (await visit.register()).status == 400

    partners = [ALPHA, BETA | {"combine": True}]
    answer = json.loads(
        (await visit.vpcf.reconfigure(partners=partners, log={"level": "debug"})).body
    )
    await settle(2)

    assert answer["partners"] == {"added": ["Alpha"], "changed": ["Beta"], "removed": []}
    assert answer["restart_needed"] == ["log.level"]
    assert names(other) == ["Alpha", "Beta"]
    assert (await visit.register()).status == 201


@in_virtual_time
async def test_replica_that_does_not_know_a_partner_leaves_its_roamers_alone():
    visit = await roamer(ALPHA, BETA)
    await visit.vpcf.crash()
    other = await join(visit, BETA)

    for shard in range(256):
        async for key, _ in visit.vpcf.store.scheduled(shard):
            await other.pcf.runtime.step(key)
    await settle(60)

    assert await visit.vpcf.store.count_scheduled() == 2
    assert terminations(other) == []


@in_virtual_time
async def test_create_at_home_waits_for_a_replica_that_knows_the_partner():
    visit = await Visit.prepare(partners=[ALPHA])
    visit.world.net.detach(visit.home.origin)
    await visit.amf.register(visit.ue)
    await visit.vpcf.crash()
    other = await join(visit, BETA)
    await settle(60)
    await other.crash()

    visit.world.net.attach("H-PCF", visit.home.origin, visit.home.routes)
    await visit.vpcf.restart()
    await settle(20)

    assert (terminations(other), len(visit.home.created)) == ([], 1)


@in_virtual_time
async def test_removal_by_reload_ends_both_associations():
    visit = await roamer(ALPHA, BETA)
    other = await join(visit, ALPHA, BETA)

    answer = await visit.vpcf.reconfigure(partners=[BETA])
    await settle(3)

    assert json.loads(answer.body)["partners"]["removed"] == ["Alpha"]
    assert terminations(visit.vpcf.replica, other) == ["UE_SUBSCRIPTION"] * 2
    assert names(other) == ["Beta"]


@in_virtual_time
async def test_partner_that_a_newer_file_lists_again_is_no_longer_removed():
    visit = await Visit.prepare(partners=[ALPHA, BETA])
    other = await join(visit, ALPHA, BETA)
    await visit.vpcf.reconfigure(partners=[BETA])
    await settle(2)
    assert other.pcf.settings.was_removed(visit.ue.home)

    newer = await join(visit, ALPHA, BETA)
    await settle(2)

    assert names(newer) == ["Alpha", "Beta"]
    assert not other.pcf.settings.was_removed(visit.ue.home)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"partners": [ALPHA, BETA | {"plmn": "001-02"}]}, "001-02 is listed twice"),
        ({"partners": [ALPHA, BETA | {"name": "Alpha"}]}, "Alpha is listed twice"),
        ({"partners": [BETA | {"plmn": []}]}, "at least one PLMN ID"),
        ({"partners": [{"plmn": "002-02"}], "nrf": {"api_root": "http://nrf"}}, "no NRF"),
    ],
)
@in_virtual_time
async def test_refused_reload_changes_no_partner(keys, cause):
    visit = await Visit.prepare(partners=[ALPHA])

    answer = await visit.vpcf.reconfigure(**keys)

    assert (answer.status, names(visit.vpcf.replica)) == (400, ["Alpha"])
    assert cause in json.loads(answer.body)["detail"]


@in_virtual_time
async def test_partners_route_shows_state_last_error_and_backlog():
    visit = await Visit.begin(partners=[ALPHA, BETA])

    async def shown(path):
        return json.loads((await visit.vpcf.admin("GET", path)).body)

    alpha, beta = (await shown("/partners"))["partners"]
    assert (alpha["plmn"], alpha["state"], beta["state"]) == (ALPHA["plmn"], "up", "unknown")

    visit.world.net.detach(visit.home.origin)
    for number in range(2, 9):
        await visit.amf.register(Ue(f"imsi-00101000000000{number}"))
    await settle(30)

    alpha, _ = (await shown("/partners"))["partners"]
    assert (alpha["name"], alpha["state"]) == ("Alpha", "down")
    assert alpha["last_error"]
    assert alpha["backlog"] > 0
    assert (await shown(f"/ues/{SUPI}"))["problems"] == ["partner_down"]


@in_virtual_time
async def test_roamer_whom_a_replica_admits_before_it_hears_of_the_removal_is_ended_too():
    visit = await Visit.prepare(partners=[ALPHA, BETA])
    other = await join(visit, BETA, ALPHA)
    await settle(0.1)
    new = type(other.pcf.settings).model_validate({"plmn": "999-70", "partners": [BETA]})
    await other.pcf.partners.publish(new)
    await settle(0.5)

    assert (await visit.amf.register(visit.ue)).created.status == 201
    await settle(4)

    assert terminations(visit.vpcf.replica, other) == ["UE_SUBSCRIPTION"]


@in_virtual_time
async def test_removal_is_finished_by_another_replica_after_a_crash():
    world = World()
    vpcf = await world.vpcf(partners=[ALPHA, BETA], delivery={"rollout_rate": 2})
    amf = world.amf()
    world.scripted_home()
    for number in range(10, 30):
        await amf.register(Ue(f"imsi-0010100000000{number}"))
    await vpcf.reconfigure(partners=[BETA])
    await settle(5)
    await vpcf.crash()
    before = terminations(vpcf.replica)
    assert 0 < len(before) < 20

    await vpcf.restart()
    await settle(20)

    assert len(before + terminations(vpcf.replica)) == 20
