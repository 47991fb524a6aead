"""Home's command, whole and with visited sections (R1, R2, R6)."""

import pytest

from pcf_testbed.nfs.ue import HOME, VISITED, Ue
from pcf_testbed.virtual_time.loop import in_virtual_time
from tests.builders import (
    WINDOW,
    command,
    command_of,
    complete,
    deletion,
    reject,
    section,
    settle,
    sublist,
    visited_policy,
    visited_section,
)
from tests.vpcf.visit import Visit

HOMES = command(0x05, section(1), section(2))  # 53 octets. No V-PTI can be 5.


@in_virtual_time
async def test_a_command_that_just_fits_goes_whole_under_a_new_pti():
    """R1, TS 29.525 4.2.2.2.1.0."""
    visit = await Visit.begin(first=HOMES, limit=53)

    [sent] = visit.transfers
    assert sent[1:] == HOMES[1:]
    assert 0x80 <= sent[0] <= 0xFE
    assert visit.results == [complete(0x05)]


@in_virtual_time
async def test_a_command_is_not_split_to_make_room_for_visited_sections():
    """R1: one octet is missing for the visited sublist."""
    visit = await Visit.begin(visited_policy(7), HOMES, limit=53 + 44)

    first, second = visit.ptis
    assert visit.transfers == [
        command(first, section(1), section(2)),
        command(second, visited_section(7), plmn=VISITED),
    ]


@in_virtual_time
async def test_visited_sections_that_fit_ride_in_their_own_sublist_and_the_rest_follow():
    """R2."""
    visit = await Visit.begin(visited_policy(7, 8), HOMES, limit=53 + 45)

    first, second = visit.ptis
    assert visit.transfers == [
        command_of(
            first, sublist(HOME, section(1), section(2)), sublist(VISITED, visited_section(7))
        ),
        command(second, visited_section(8), plmn=VISITED),
    ]
    assert visit.results == [complete(0x05)]


@in_virtual_time
async def test_without_combine_each_network_has_its_own_command():
    """R2."""
    visit = await Visit.begin(visited_policy(7), HOMES, combine=False)

    first, second = visit.ptis
    assert visit.transfers == [
        command(first, section(1), section(2)),
        command(second, visited_section(7), plmn=VISITED),
    ]


@pytest.mark.parametrize(
    ("of_home", "of_visited", "expected"),
    [
        ((), (), "05 02"),
        ((), (2,), "05 02"),
        ((2,), (), "05 03 0009 01 00f110 0002 0002 6f"),
        ((1,), (2,), "05 03 0009 01 00f110 0001 0001 6f"),
    ],
)
@in_virtual_time
async def test_home_hears_only_of_its_own_sections_under_its_own_pti(of_home, of_visited, expected):
    """R6. Both networks use UPSC 2."""
    visit = await Visit.prepare(visited_policy(2))
    visit.ue.reject(HOME, *of_home)
    visit.ue.reject(VISITED, *of_visited)

    await visit.register(HOMES)

    assert visit.results == [bytes.fromhex(expected)]
    assert visit.at_home.updates[0]["triggers"] == ["UE_POLICY"]


@pytest.mark.parametrize(("rejected", "sent_again"), [(HOME, []), (VISITED, [visited_section(1)])])
@in_virtual_time
async def test_a_visited_section_fails_only_under_its_own_plmn_id(rejected, sent_again):
    """TS 24.501 D.6.3: a subresult names its PLMN, and both networks use UPSC 1."""
    visit = await Visit.prepare(visited_policy(1))
    visit.ue.reject(rejected, 1, times=1)

    await visit.register(HOMES)
    await settle(WINDOW)

    combined, *later = (sent[1:] for sent in visit.transfers)
    assert combined.endswith(sublist(VISITED, visited_section(1)))
    assert later == [command(0, each, plmn=VISITED)[1:] for each in sent_again]


@in_virtual_time
async def test_a_failure_is_matched_by_upsi_when_the_ue_counts_from_zero():
    """TS 24.501 table D.6.3.1 gave no base in early versions."""
    visit = await Visit.prepare()
    visit.ue.stay_silent()
    await visit.register(HOMES)

    await visit.ue_says(reject(visit.ptis[0], (2, 1)))

    assert visit.results == [reject(0x05, (2, 2))]


@in_virtual_time
async def test_the_order_tells_two_instructions_for_one_upsi_apart():
    visit = await Visit.prepare()
    visit.ue.stay_silent()
    await visit.register(command(0x80, deletion(1), section(1)))

    await visit.ue_says(reject(visit.ptis[0], (1, 2)))

    assert visit.results == [reject(0x80, (1, 2))]


@in_virtual_time
async def test_a_upsi_that_home_did_not_send_never_reaches_home():
    """R6."""
    visit = await Visit.prepare()
    visit.ue.stay_silent()
    await visit.register(HOMES)

    await visit.ue_says(reject(visit.ptis[0], (9, 1), (2, 2)))

    assert visit.results == [reject(0x05, (2, 2))]


@in_virtual_time
async def test_a_ue_without_andsp_gets_none_of_ours():
    """TS 29.525 4.2.2.2.2."""
    visit = await Visit.prepare(visited_policy(7))
    visit.ue = Ue(andsp=False)

    await visit.register(HOMES)

    assert [sent[1:] for sent in visit.transfers] == [HOMES[1:]]
