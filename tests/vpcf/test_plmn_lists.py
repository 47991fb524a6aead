"""A network with several PLMN IDs (R4, R6, R7)."""

from pcf_testbed.env.world import World
from pcf_testbed.nfs.ue import HOME, VISITED, Ue
from pcf_testbed.virtual_time.loop import in_virtual_time
from shared.plmn import Plmn
from tests.builders import (
    command_of,
    complete,
    home_policy,
    reject_of,
    section,
    settle,
    sublist,
    visited_policy,
)
from tests.vpcf.visit import Visit

SECOND = Plmn("001", "02")
PARTNERS = [{"plmn": ["001-01", "001-02"], "api_root": "http://hpcf"}]


def under_second(*instructions):
    return sublist(HOME, *instructions).replace(bytes.fromhex("00f110"), bytes.fromhex("00f120"), 1)


@in_virtual_time
async def test_sections_under_any_of_homes_ids_are_relayed_whole():
    visit = await Visit.begin(partners=PARTNERS)
    visit.ue.stay_silent(1)
    sent = command_of(0x90, sublist(HOME, section(1)), under_second(section(1)))

    await visit.push(sent)
    await visit.ue_says(complete(visit.ptis[0]))

    assert [octets[1:] for octets in visit.transfers] == [sent[1:]]
    assert visit.results == [complete(0x90)]


@in_virtual_time
async def test_cut_command_keeps_each_id_and_a_reject_names_the_right_one():
    visit = await Visit.begin(partners=PARTNERS, limit=60)
    visit.ue.stay_silent(2)
    first, second = sublist(HOME, section(1)), under_second(section(2), section(3))

    await visit.push(command_of(0x90, first, second))
    failure = bytes.fromhex("01 00f120 0003 0002 6f")
    await visit.ue_says(complete(visit.ptis[0]), reject_of(visit.ptis[1], failure))

    assert [each[1:] for each in visit.transfers] == [command_of(0, s)[1:] for s in (first, second)]
    assert visit.results == [reject_of(0x90, failure)]


@in_virtual_time
async def test_each_pcf_uses_the_id_by_which_the_ue_knows_it():
    world = World()
    await world.hpcf(home_policy(1), plmn=["001-01", "001-02"])
    await world.vpcf(visited_policy(7), plmn=["999-99", str(VISITED)], partners=PARTNERS)
    ue = Ue("imsi-001020000000001", SECOND)

    await world.amf().register(ue)
    await settle()

    assert (ue.upscs(SECOND), ue.upscs(HOME), ue.upscs(VISITED)) == ([1], [], [7])
