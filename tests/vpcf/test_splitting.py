"""Commands above the limit, and their one result (R3, R4, R5, R7)."""

from itertools import permutations

import pytest

from pcf_testbed.nfs.ue import HOME, VISITED
from pcf_testbed.virtual_time.loop import in_virtual_time
from tests.builders import (
    ANDSP,
    command,
    command_of,
    complete,
    deletion,
    reject,
    reject_of,
    section,
    sublist,
    subresult,
    visited_policy,
    visited_section,
)
from tests.vpcf.visit import Visit

TWO_SECTIONS = 9 + 2 * 22
FIVE = command(0x80, *map(section, (11, 12, 13, 14, 15)))
CLASSMARK = bytes.fromhex("42 01 01")


@in_virtual_time
async def test_a_large_command_is_cut_between_instructions_in_order():
    """R3."""
    visit = await Visit.begin(first=FIVE, limit=TWO_SECTIONS)

    a, b, c = visit.ptis
    assert visit.transfers == [
        command(a, section(11), section(12)),
        command(b, section(13), section(14)),
        command(c, section(15)),
    ]
    assert len({a, b, c}) == 3
    assert visit.results == [complete(0x80)]


@in_virtual_time
async def test_a_command_waits_for_an_open_one_that_names_the_same_upsi():
    """R3."""
    visit = await Visit.begin()
    visit.ue.hold_answers()

    await visit.push(command(0x80, section(1)), command(0x81, deletion(1)))
    assert len(visit.transfers) == 1

    await visit.ue_says(*visit.ue.held)
    assert visit.transfers[1:] == [command(visit.ptis[1], deletion(1))]


@in_virtual_time
async def test_a_section_above_the_limit_fails_and_the_others_are_delivered():
    """R4: with 9 octets of headers, 91 fit in 100 and 92 do not."""
    visit = await Visit.begin(first=command(0x80, section(1, 91), section(2, 92)), limit=100)

    assert visit.transfers == [command(visit.ptis[0], section(1, 91))]
    assert visit.results == [bytes.fromhex("80 03 0009 01 00f110 0002 0002 6f")]


@in_virtual_time
async def test_a_section_under_another_plmn_id_fails_and_the_others_are_delivered():
    """R4."""
    foreign = sublist(VISITED, section(1, kind=ANDSP))
    visit = await Visit.begin(first=command_of(0x80, foreign, sublist(HOME, section(1))))

    assert visit.transfers == [command(visit.ptis[0], section(1))]
    assert visit.results == [reject(0x80, (1, 1), plmn=VISITED)]


@in_virtual_time
async def test_with_nothing_left_to_send_home_gets_its_reject_at_once():
    """R4."""
    visit = await Visit.begin(first=command(0x80, section(1, 92)), limit=100)

    assert visit.transfers == []
    assert visit.results == [reject(0x80, (1, 1))]


@in_virtual_time
async def test_unknown_parts_and_ies_are_carried_octet_for_octet_when_combined():
    """R5: a reserved part type with spare bits set, and IEs of all three formats."""
    odd, ies = section(1, kind=0xFE), CLASSMARK + bytes.fromhex("70 0002 beef  91")
    visit = await Visit.begin(visited_policy(7), command(0x80, odd, ies=ies))

    sublists = sublist(HOME, odd), sublist(VISITED, visited_section(7))
    assert visit.transfers == [command_of(visit.ptis[0], *sublists, ies=ies)]


@in_virtual_time
async def test_optional_ies_ride_on_the_first_fragment_with_room():
    """R5."""
    sections = section(1, 90), section(2, 60), section(3, 60)
    visit = await Visit.begin(first=command(0x80, *sections, ies=CLASSMARK), limit=100)

    a, b, c = visit.ptis
    assert visit.transfers == [
        command(a, sections[0]),
        command(b, sections[1], ies=CLASSMARK),
        command(c, sections[2]),
    ]


@in_virtual_time
async def test_an_ie_that_fits_beside_no_instruction_is_left_out_with_a_warning():
    visit = await Visit.begin(first=command(0x80, section(1, 90), ies=CLASSMARK), limit=100)

    assert visit.transfers == [command(visit.ptis[0], section(1, 90))]
    assert len(visit.vpcf.events("home_ies_too_large")) == 1


@pytest.mark.parametrize("order", list(permutations(range(3))))
@in_virtual_time
async def test_results_in_any_order_give_one_result_with_homes_own_orders(order):
    """R7."""
    visit = await Visit.prepare(limit=TWO_SECTIONS)
    visit.ue.reject(HOME, 12, 13, 15)
    visit.ue.hold_answers()
    await visit.register(FIVE)
    *earlier, last = (visit.ue.held[place] for place in order)

    await visit.ue_says(*earlier)
    assert visit.results == []

    await visit.ue_says(last)
    assert visit.results == [reject(0x80, (12, 2), (13, 3), (15, 5))]


@in_virtual_time
async def test_orders_start_again_in_each_of_homes_sublists():
    """R7, TS 24.501 table D.6.3.1."""
    visit = await Visit.prepare(limit=TWO_SECTIONS)
    visit.ue.reject(HOME, 1, 3)

    await visit.register(
        command_of(0x80, sublist(HOME, section(1)), sublist(HOME, section(2), section(3)))
    )

    assert visit.results == [reject_of(0x80, subresult(HOME, (1, 1)), subresult(HOME, (3, 2)))]


@in_virtual_time
async def test_a_subresult_holds_255_results_at_most():
    """R7."""
    upscs = range(1, 301)
    visit = await Visit.prepare(limit=500)
    visit.ue.reject(HOME, *upscs)

    await visit.register(command(0x80, *map(deletion, upscs)))

    failed = [(upsc, upsc) for upsc in upscs]
    subresults = subresult(HOME, *failed[:255]), subresult(HOME, *failed[255:])
    assert visit.results == [reject_of(0x80, *subresults)]


@in_virtual_time
async def test_more_failures_than_one_reject_can_hold_become_a_failure_notice():
    """A failure that was left out would count as stored (TS 24.501 D.2.1.4)."""
    visit = await Visit.begin(first=command(0x80, *map(deletion, range(14000)), plmn=VISITED))

    assert visit.results == []
    assert visit.failures == [{"cause": "UNSPECIFIED", "ptis": [0x80]}]


@in_virtual_time
async def test_room_for_optional_ies_is_made_where_it_costs_no_further_command():
    """R3, R5."""
    sections, ie = (section(1, 13), section(2, 7), section(3, 19)), b"\x42\x0a" + bytes(10)
    visit = await Visit.begin(first=command(0x80, *sections, ies=ie), limit=37)

    assert [sent[1:] for sent in visit.transfers] == [
        command(0x80, sections[0], ies=ie)[1:],
        command(0x80, *sections[1:])[1:],
    ]
