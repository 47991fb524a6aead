"""Associations that a peer abandons expire, and quiet ones do not."""

from pcf_testbed.virtual_time.loop import in_virtual_time
from tests.builders import command, complete, section, settle
from tests.hpcf.roaming import Roaming
from tests.vpcf.visit import Visit

HOUR, WEEK = 3600, 7 * 86400


@in_virtual_time
async def test_a_quiet_amf_is_asked_and_keeps_its_association():
    visit = await Visit.begin()

    await settle(3 * WEEK + HOUR)
    await visit.push(command(0x80, section(1)))

    assert visit.registration.notifications == [{"resourceUri": visit.registration.uri}] * 3
    assert visit.results == [complete(0x80)]


@in_virtual_time
async def test_an_association_that_the_amf_has_forgotten_ends_here_and_at_home():
    visit = await Visit.begin()
    visit.registration.forget()

    await settle(WEEK - HOUR)
    assert not visit.at_home.deleted

    await settle(2 * HOUR)
    assert visit.at_home.deleted
    assert None not in visit.vpcf.store.keys().values()


@in_virtual_time
async def test_an_amf_that_never_answers_has_an_hour():
    visit = await Visit.begin()
    visit.world.net.detach("http://amf")

    await settle(WEEK + HOUR - 60)
    assert not visit.at_home.deleted

    await settle(120)
    assert visit.at_home.deleted


@in_virtual_time
async def test_an_association_that_is_used_while_our_question_goes_astray_lives_on():
    visit = await Visit.begin()
    visit.faults.drop_request("N15 notify")
    await settle(WEEK + 1)

    await visit.registration.relocate(visit.world.amf("AMF2"))
    await settle(HOUR)

    assert (await visit.registration.read()).status == 200


@in_virtual_time
async def test_the_v_pcf_answers_homes_question_without_troubling_the_amf():
    visit = await Visit.begin()

    assert (await visit.at_home.push()).status == 204
    await settle()

    assert (visit.registration.notifications, visit.transfers) == ([], [])


@in_virtual_time
async def test_home_keeps_a_quiet_association_and_ends_a_forgotten_one():
    roaming = await Roaming.begin()
    forgotten = await roaming.visited.create("imsi-001010000000002")
    forgotten.forget()

    await settle(WEEK + HOUR)

    assert (await roaming.association.read()).status == 200
    assert (await forgotten.read()).status == 404
