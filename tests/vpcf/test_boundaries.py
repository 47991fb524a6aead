"""Each size and time of the relay, from both of its sides."""

import pytest

from pcf_testbed.virtual_time.loop import in_virtual_time
from tests.builders import WINDOW, command, complete, reject, section, settle
from tests.vpcf.visit import TRANSFER, Visit

ONE = command(0x80, section(1))
V2XP = 3


@pytest.mark.parametrize(("size", "result"), [(91, complete(0x80)), (92, reject(0x80, (2, 2)))])
@in_virtual_time
async def test_a_section_is_relayed_if_it_fits_with_its_9_octets_of_headers(size, result):
    """R4."""
    visit = await Visit.begin(first=command(0x80, section(1), section(2, size)), limit=100)

    assert visit.results == [result]


@pytest.mark.parametrize(
    ("sizes", "commands"), [((10, 40, 40, 10, 50), 3), ((40, 10, 50, 30, 30), 3), ((50, 20, 30), 3)]
)
@in_virtual_time
async def test_optional_ies_never_cost_more_commands_than_they_must(sizes, commands):
    """R3, R5. The room is 60 octets, and the IE takes 20."""
    ie = bytes([0x42, 18]) + bytes(18)
    sections = (section(upsc, size) for upsc, size in enumerate(sizes))

    visit = await Visit.begin(first=command(0x80, *sections, ies=ie), limit=69)

    assert len(visit.transfers) == commands
    assert max(map(len, visit.transfers)) <= 69
    assert sum(each.endswith(ie) for each in visit.transfers) == 1


@pytest.mark.parametrize(("second", "kept"), [(18, 2), (19, 1)])
@in_virtual_time
async def test_optional_ies_share_the_room_beside_the_smallest_instruction(second, kept):
    """R5. That room is 38 octets."""
    ies = [bytes([0x42, 18]) + bytes(18), bytes([0x43, second - 2]) + bytes(second - 2)]
    homes = command(0x80, section(1, 60), section(2), ies=b"".join(ies))

    visit = await Visit.begin(first=homes, limit=69)

    assert visit.transfers[1:] == [command(visit.ptis[1], section(2), ies=b"".join(ies[:kept]))]


@pytest.mark.parametrize(("late_answer", "free_after"), [(False, 2 * WINDOW), (True, 2.5 * WINDOW)])
@in_virtual_time
async def test_the_pti_of_an_unanswered_command_is_not_used_for_two_windows(
    late_answer, free_after
):
    """R12: the other 126 PTIs are taken, so the last fragment waits for this one."""
    visit = await Visit.begin(limit=31)
    visit.ue.stay_silent(1)
    await visit.push(ONE)
    await settle(1.5 * WINDOW - 1)
    if late_answer:
        await visit.ue_says(complete(visit.ptis[0]))
    await settle(WINDOW / 4)

    await visit.push(command(0x81, *map(section, range(127))))
    await settle(WINDOW)

    first, *_, last = visit.trace.find(TRANSFER)
    assert last.nas[0] == first.nas[0]
    assert last.sent_at - first.sent_at == pytest.approx(free_after, abs=0.1)


@in_virtual_time
async def test_the_pti_of_a_cancelled_command_is_not_used_for_two_windows_either():
    """R10, R12: that command may still be on its way."""
    visit = await Visit.begin(limit=31)
    visit.ue.stay_silent(1)
    await visit.push(ONE)
    await settle(1)

    await visit.push(command(0x80, *map(section, range(127))))
    await settle(2 * WINDOW)

    first, *_, last = visit.trace.find(TRANSFER)
    assert last.nas[0] != first.nas[0]
    assert visit.results == [complete(0x80)]


@pytest.mark.parametrize(("seconds", "keeps_pti"), [(119, True), (121, False)])
@in_virtual_time
async def test_the_ues_request_is_pending_for_120_seconds(seconds, keeps_pti):
    """R13."""
    visit = await Visit.begin()
    await visit.ue_says(bytes.fromhex("21 05 01 01"))
    await settle(seconds)

    await visit.push(command(0x21, section(1, kind=V2XP)))

    assert (visit.ptis == [0x21]) == keeps_pti
    assert visit.results == [complete(0x21)]
