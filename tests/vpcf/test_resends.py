"""Home resends its sections, and the visited ones that rode with them follow (R3, R9)."""

from pcf_testbed.nfs.ue import HOME, VISITED
from pcf_testbed.virtual_time.loop import in_virtual_time
from tests.builders import (
    WINDOW,
    command,
    command_of,
    complete,
    deletion,
    section,
    settle,
    sublist,
    visited_policy,
    visited_section,
)
from tests.vpcf.visit import Visit

OURS = sublist(VISITED, visited_section(7))


async def rejected_for_both():
    visit = await Visit.prepare(visited_policy(7))
    visit.ue.reject(HOME, 2, times=1)
    visit.ue.reject(VISITED, 7, times=1)
    await visit.register(command(5, section(1), section(2)))
    return visit


async def unanswered(*sections, policy=""):
    visit = await Visit.prepare(policy)
    visit.ue.stay_silent(1)
    await visit.register(command(5, *sections))
    return visit


@in_virtual_time
async def test_after_a_reject_for_both_networks_visited_sections_wait_for_homes_resend():
    """TS 29.525 4.2.2.2.1.0. A command for another section is no resend."""
    visit = await rejected_for_both()
    await settle(WINDOW / 2)

    await visit.push(command(6, section(3)))
    await visit.push(command(7, section(2)))

    _, other, resend = visit.ptis
    assert visit.transfers[1:] == [
        command(other, section(3)),
        command_of(resend, sublist(HOME, section(2)), OURS),
    ]


@in_virtual_time
async def test_visited_sections_go_alone_if_home_has_not_resent_within_a_window():
    visit = await rejected_for_both()

    await settle(WINDOW - 5)
    assert len(visit.transfers) == 1
    await settle(10)

    assert visit.transfers[1:] == [command_of(visit.ptis[1], OURS)]


@in_virtual_time
async def test_the_same_instructions_under_a_new_pti_go_at_once_with_the_visited_sections():
    """TS 29.525 4.2.2.2.1.0 does not say that a resend keeps its PTI."""
    visit = await unanswered(section(1), policy=visited_policy(7))

    await visit.push(command(6, section(1)))

    assert visit.transfers == [
        command_of(pti, sublist(HOME, section(1)), OURS) for pti in visit.ptis
    ]
    assert visit.results == [complete(6)]
    await settle(2 * WINDOW)
    assert len(set(visit.ptis)) == len(visit.transfers) == 2


@in_virtual_time
async def test_a_resend_of_some_instructions_beside_new_ones_goes_at_once():
    visit = await unanswered(section(1), section(2))

    await visit.push(command(6, section(2), section(3)))

    assert visit.results == [complete(6)]


@in_virtual_time
async def test_a_resend_does_not_overtake_a_change_that_waits():
    visit = await unanswered(section(1))

    await visit.push(command(6, deletion(1)), command(7, section(1)))
    assert len(visit.transfers) == 1
    await settle(WINDOW)

    assert (visit.results, visit.ue.upscs(HOME)) == ([complete(6), complete(7)], [1])
