"""A create that got 503 leaves no association, although the store took it."""

from pcf_testbed.nfs.ue import Ue
from pcf_testbed.virtual_time.loop import in_virtual_time
from tests.builders import settle
from tests.shared.io.engine.stores import Gate
from tests.vpcf.visit import Visit

OTHER = "imsi-001010000000002"


@in_virtual_time
async def test_create_whose_commit_was_not_confirmed_never_reaches_home():
    visit = await Visit.begin()
    before = len(visit.statuses("N24 create"))
    Gate(visit.vpcf).lose_next_reply = True

    assert (await visit.amf.register(Ue(OTHER))).created.status == 503
    await settle(60)

    assert len(visit.statuses("N24 create")) == before


@in_virtual_time
async def test_create_that_has_reached_home_before_the_store_stalls_ends_there_too():
    visit = await Visit.begin()
    gate, commit = Gate(visit.vpcf), visit.vpcf.store.commit

    async def last_before_the_stall(change):
        visit.vpcf.store.commit = commit
        await commit(change)
        gate.is_away = True

    visit.vpcf.store.commit = last_before_the_stall
    assert (await visit.amf.register(Ue(OTHER))).created.status == 503
    await settle(20)
    gate.is_away = False
    await settle(60)

    made = visit.statuses("N24 create")[1:]
    assert made[0] == 201
    assert visit.statuses("N24 delete") == [204] * len(made)
