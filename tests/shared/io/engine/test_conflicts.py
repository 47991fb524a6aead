"""Two replicas on one store, each with its own idea of the record."""

import asyncio

from hpcf.program import HPCF
from pcf_testbed.env.world import Replica, World
from pcf_testbed.nfs.ue import HOME, VISITED, Ue
from pcf_testbed.virtual_time.loop import in_virtual_time
from tests.builders import (
    T3501,
    command,
    complete,
    deletion,
    reject,
    section,
    settle,
    visited_policy,
)
from tests.shared.io.engine.stores import Gate
from tests.vpcf.visit import Visit
from vpcf.program import VPCF

SBI_TIMEOUT = 5.0
CONFIG = {
    "plmn": str(VISITED),
    "sbi": {"api_root": "http://vpcf"},
    "partners": [{"plmn": str(HOME), "api_root": "http://hpcf"}],
}


async def second_replica(visit, policy=""):
    world = visit.world
    replica = Replica(
        VPCF, CONFIG, policy, visit.vpcf.store, world.net.transport("V-PCF"), world.rng
    )
    await replica.start(3600)
    return replica


def route_to(visit, replica):
    visit.world.net.attach("V-PCF", "http://vpcf", replica.pcf.routes)


@in_virtual_time
async def test_fragments_answered_at_two_replicas_at_once_give_one_whole_result():
    visit = await Visit.begin()
    other = await second_replica(visit)
    visit.ue.stay_silent()
    await visit.push(command(0x80, section(1, 1500), section(2, 1500)))
    gate = Gate(visit.vpcf)
    gate.open.clear()

    await visit.ue_says(reject(visit.ptis[0], (1, 1)))
    route_to(visit, other)
    await visit.ue_says(reject(visit.ptis[1], (2, 1)))
    gate.open.set()
    await settle()

    assert visit.results == [reject(0x80, (1, 1), (2, 2))]
    assert "commit_conflict" in [note.event for note in other.notes + visit.vpcf.replica.notes]


@in_virtual_time
async def test_a_notification_held_up_in_a_paused_replica_does_not_undo_a_later_one():
    """After `sbi.timeout`, home may have given it up and sent what replaces it."""
    visit = await Visit.begin()
    other = await second_replica(visit)
    pause = Gate(visit.vpcf).hold_next()
    visit.home.background.start(visit.at_home.push(command(0x80, section(1))))
    await settle(SBI_TIMEOUT)

    route_to(visit, other)
    await visit.push(command(0x81, deletion(1)))
    pause.set()
    await settle()

    assert visit.transfers == [command(visit.ptis[0], deletion(1))]
    assert (visit.statuses("N24 notify"), visit.results) == ([504, 204], [complete(0x81)])


@in_virtual_time
async def test_a_create_held_up_in_a_paused_replica_does_not_supersede_a_later_one():
    """The AMF has given it up, so it would never use or delete that association."""
    visit = await Visit.prepare()
    other = await second_replica(visit)
    pause = Gate(visit.vpcf).hold_next()
    held_up = asyncio.create_task(visit.amf.register(visit.ue))
    await settle(SBI_TIMEOUT)

    route_to(visit, other)
    await visit.register()
    pause.set()
    await held_up
    await settle()

    assert visit.statuses("N15 create") == [504, 201]
    await visit.push(command(0x80, section(1)))
    assert visit.results == [complete(0x80)]
    await visit.registration.deregister()
    assert (visit.statuses("N24 create"), visit.statuses("N24 delete")) == ([201], [204])


@in_virtual_time
async def test_guidance_held_up_in_a_paused_replica_does_not_undo_later_guidance():
    def guidance(dnn):
        routes = {"precedence": 1, "pdu_session_type": "ipv4"}
        rule = {"precedence": 1, "traffic": {"dnn": dnn}, "routes": routes}
        return {"ursp_guidance": [{"name": "edge", "ursp": rule}]}

    world, ue = World(), Ue(vps_ursp=True)
    hpcf = await world.hpcf(partners=[{"plmn": str(VISITED), "ursp_guidance": True}])
    vpcf = await world.vpcf(guidance("first"))
    config, transport = hpcf.replica.config_file, world.net.transport("H-PCF")
    other = Replica(HPCF, config, "", hpcf.store, transport, world.rng)
    await other.start(3600)
    breakout = [{"dnn": "*", "snssai": {"sst": 1}, "lboRoamAllowed": True}]
    await world.amf().register(ue, suppFeat="881ff", lboRoamInfo=breakout)
    await settle(60)
    pause = Gate(hpcf).hold_next()
    await vpcf.reload(guidance("second"))
    await settle(SBI_TIMEOUT - 1)

    world.net.attach("H-PCF", "http://hpcf", other.pcf.routes)
    await vpcf.reload(guidance("third"))
    await settle(SBI_TIMEOUT)
    pause.set()
    await settle(60)

    [[rule]] = ue.sections.values()
    assert b"\x05third" in rule.contents


@in_virtual_time
async def test_a_replica_does_not_refuse_what_only_its_cached_record_lacks():
    visit = await Visit.begin()
    route_to(visit, await second_replica(visit))
    await visit.register()

    route_to(visit, visit.vpcf.replica)
    await visit.push(command(0x80, section(1)))

    assert visit.results == [complete(0x80)]


@in_virtual_time
async def test_a_replica_does_not_answer_from_a_cached_record_that_another_has_deleted():
    visit = await Visit.begin()
    route_to(visit, await second_replica(visit))
    await visit.registration.deregister()

    route_to(visit, visit.vpcf.replica)

    assert (await visit.registration.read()).status == 404


@in_virtual_time
async def test_a_timer_fires_once_among_the_replicas():
    visit = await Visit.prepare(visited_policy(7))
    await second_replica(visit, visited_policy(7))
    visit.ue.stay_silent()

    await visit.register()
    await settle(2 * T3501)

    assert len(visit.transfers) == 3
