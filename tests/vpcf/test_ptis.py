"""The PTI that the UE sees (R12, R13)."""

from itertools import pairwise

from pcf_testbed.virtual_time.loop import in_virtual_time
from tests.builders import (
    WINDOW,
    command,
    complete,
    section,
    settle,
    visited_policy,
)
from tests.vpcf.visit import TRANSFER, Visit

ONE = command(0x80, section(1))
V2XP = 3
ANSWER = command(0x21, section(1, kind=V2XP))


def follows(earlier, later):
    return later == (0x80 if earlier == 0xFE else earlier + 1)


@in_virtual_time
async def test_ptis_rotate_through_all_127_and_a_closed_one_rests_for_a_window():
    """R12: the 128th command queues."""
    visit = await Visit.begin(limit=31)

    await visit.push(command(0x80, *map(section, range(128))))
    assert sorted(visit.ptis) == list(range(0x80, 0xFF))
    assert visit.results == []

    await settle(WINDOW)
    first, *_, last = visit.trace.find(TRANSFER)
    assert all(follows(*pair) for pair in pairwise(visit.ptis))
    assert WINDOW <= last.sent_at - first.sent_at < WINDOW + 0.1
    assert visit.results == [complete(0x80)]


@in_virtual_time
async def test_the_first_pti_is_random():
    """R12."""
    visits = [await Visit.begin(first=ONE, seed=seed) for seed in range(8)]

    assert len({visit.ptis[0] for visit in visits}) > 4


@in_virtual_time
async def test_the_rotation_goes_on_after_a_deregistration():
    """R12: the UE still remembers its answer to the last PTI."""
    visit = await Visit.begin(first=ONE)
    await visit.registration.deregister()

    await visit.register(ONE)

    assert follows(*visit.ptis)


@in_virtual_time
async def test_the_first_fragment_of_an_answer_keeps_the_pti_of_the_ues_request():
    """R13, TS 24.501 D.2.1.2."""
    visit = await Visit.begin()
    await visit.ue_says(bytes.fromhex("21 05 01 01"))

    await visit.push(command(0x21, section(1, 1500, kind=V2XP), section(2, 1500, kind=V2XP)))

    assert visit.at_home.updates[0] == {"triggers": ["UE_POLICY"], "uePolReq": "IQUBAQ=="}
    assert visit.ptis[0] == 0x21
    assert visit.ptis[1] >= 0x80
    assert visit.results == [complete(0x21)]


@in_virtual_time
async def test_a_new_request_under_the_same_pti_is_answered_anew():
    """R13: the same octets within the window would otherwise get only the old result."""
    visit = await Visit.begin()

    for _ in range(2):
        await visit.registration.request_policies(pti=0x21)
        await settle()
        await visit.push(ANSWER)

    assert visit.transfers == [ANSWER, ANSWER]


@in_virtual_time
async def test_the_ues_pti_never_carries_two_different_commands():
    """R12."""
    visit = await Visit.begin()
    visit.ue.hold_answers()
    await visit.ue_says(bytes.fromhex("21 05 01 01"))

    await visit.push(ANSWER, command(0x21, section(2, kind=V2XP)))

    assert visit.ptis[0] == 0x21
    assert visit.ptis[1] >= 0x80


@in_virtual_time
async def test_no_visited_section_rides_under_the_ues_pti():
    visit = await Visit.prepare(visited_policy(7))
    visit.home.answer_create(ANSWER)

    await visit.register(ANSWER, uePolReq=bytes.fromhex("21 05 01 01"))

    assert visit.transfers[0] == ANSWER
    assert len(visit.transfers) == 2


@in_virtual_time
async def test_homes_provisioning_reject_reaches_the_ue_unchanged():
    """R13."""
    visit = await Visit.begin()
    visit.at_home.answer_next_update(bytes.fromhex("21 06 1f"))

    await visit.ue_says(bytes.fromhex("21 05 01 01"))

    assert visit.ue.received == [bytes.fromhex("21 06 1f")]
