"""Packing, T3501 and results over N24 (TS 29.525 4.2.2.2.1.0, TS 24.501 D.2.1)."""

from pcf_testbed.virtual_time.loop import in_virtual_time
from tests.builders import (
    T3501,
    WINDOW,
    command,
    complete,
    home_section,
    reject,
    settle,
)
from tests.hpcf.roaming import Roaming

ONE_SECTION, TWO_SECTIONS = 9 + 22, 9 + 44


@in_virtual_time
async def test_sections_are_packed_up_to_the_limit_and_the_rest_are_notified():
    roaming = await Roaming.begin(1, 2, 3, 4, 5, limit=TWO_SECTIONS)

    [create], notifications = roaming.trace.find("N24 create"), roaming.trace.find("N24 notify")
    sent = [create.response_nas, *(each.nas for each in notifications)]
    a, b, c = (octets[0] for octets in sent)
    assert sent == [
        command(a, home_section(1), home_section(2)),
        command(b, home_section(3), home_section(4)),
        command(c, home_section(5)),
    ]
    assert len({a, b, c}) == 3


@in_virtual_time
async def test_an_unanswered_command_is_resent_four_times_unchanged():
    """D.2.1.5."""
    roaming = await Roaming.begin(1)

    await settle(WINDOW + T3501)

    [create], resends = roaming.trace.find("N24 create"), roaming.trace.find("N24 notify")
    assert [round(each.sent_at - create.sent_at, 1) for each in resends] == [8, 16, 24, 32]
    assert roaming.received == roaming.received[:1] * 5


@in_virtual_time
async def test_after_the_fifth_expiry_a_later_attempt_has_a_new_pti():
    """D.2.1.5, R12."""
    roaming = await Roaming.begin(1)

    await roaming.received.wait_for(6, timeout=300)

    assert roaming.received[5] == command(roaming.ptis[5], home_section(1))
    assert roaming.ptis[5] != roaming.ptis[0]


@in_virtual_time
async def test_a_refused_notification_is_repeated_by_t3501_alone():
    roaming = await Roaming.begin(1)
    roaming.faults.answer("N24 notify", 503, times=None)

    await settle(WINDOW + T3501)

    assert len(roaming.trace.find("N24 notify")) == 4


@in_virtual_time
async def test_a_complete_stops_only_its_own_timer():
    """D.2.1.3: there is one T3501 for each PTI."""
    roaming = await Roaming.begin(1, 2, limit=ONE_SECTION)
    first, second = roaming.received

    await roaming.association.send_result(complete(first[0]))
    await settle(T3501)

    assert roaming.received == [first, second, second]


@in_virtual_time
async def test_only_the_rejected_section_goes_again_and_under_a_new_pti():
    """D.2.1.4: what a REJECT does not name has succeeded."""
    roaming = await Roaming.begin(1, 2, 3)

    await roaming.association.send_result(reject(roaming.ptis[0], (2, 2)))
    await settle(3)

    first, second = roaming.ptis
    assert roaming.received[1] == command(second, home_section(2))
    assert second != first


@in_virtual_time
async def test_a_section_that_is_always_rejected_is_given_up():
    roaming = await Roaming.begin(1)

    for _ in range(3):
        await roaming.association.reject(await roaming.association.commands.next())
    await settle(3600)

    assert len(roaming.received) == 3


@in_virtual_time
async def test_a_result_under_an_unknown_pti_changes_nothing():
    """D.8.3."""
    roaming = await Roaming.begin(1)

    answer = await roaming.association.send_result(complete(0x01))
    await settle(T3501)

    assert answer.status == 200
    first, resent = roaming.received
    assert resent == first


@in_virtual_time
async def test_a_failure_notice_stops_the_timers_of_its_ptis_and_no_other():
    roaming = await Roaming.begin(1, 2, 3, limit=ONE_SECTION)
    a, b, c = roaming.received

    await roaming.association.report_failure(a[0], c[0])
    await settle(2 * T3501)

    assert roaming.received == [a, b, c, b, b]
