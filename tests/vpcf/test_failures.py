"""Transfers that fail, and UEs that stay silent (R8, R9, R11)."""

import pytest

from pcf_testbed.nfs.ue import HOME, VISITED
from pcf_testbed.virtual_time.loop import in_virtual_time
from pcf_testbed.wire.json_body import respond
from tests.builders import (
    T3501,
    WINDOW,
    command,
    complete,
    section,
    settle,
    visited_policy,
    visited_section,
)
from tests.vpcf.visit import SUBSCRIBE, TRANSFER, Visit

ONE = command(0x80, section(1))
THREE_FRAGMENTS = command(0x80, section(1, 1500), section(2, 1500), section(3, 1500))


@pytest.mark.parametrize(
    ("paged", "cause"), [(False, "UE_NOT_REACHABLE"), (True, "UE_NOT_RESPONDING")]
)
@in_virtual_time
async def test_an_unreachable_ue_gives_one_failure_notice_and_ends_the_delivery(paged, cause):
    """R8, for a 504 and for a failure notification."""
    visit = await Visit.begin()
    await visit.registration.become_unreachable(paged=paged)

    await visit.push(THREE_FRAGMENTS)
    await settle(2 * WINDOW)

    assert visit.at_home.updates == [
        {"triggers": ["UE_POLICY"], "uePolTransFailNotif": {"cause": cause, "ptis": [0x80]}}
    ]
    assert len(visit.transfers) == 1


@pytest.mark.parametrize(
    ("status", "cause", "expected"),
    [
        (403, "UE_IN_NON_ALLOWED_AREA", "UE_IN_NON_ALLOWED_AREA"),
        (404, "CONTEXT_NOT_FOUND", "CONTEXT_NOT_FOUND"),
        (500, None, "UNSPECIFIED"),
    ],
)
@in_virtual_time
async def test_the_cause_is_the_amfs_or_unspecified(status, cause, expected):
    """R8."""
    visit = await Visit.begin()
    visit.faults.answer(TRANSFER, status, cause)

    await visit.push(ONE)

    assert visit.failures == [{"cause": expected, "ptis": [0x80]}]


@in_virtual_time
async def test_a_200_that_says_nothing_was_transferred_is_a_failure():
    visit = await Visit.begin()
    visit.faults.answer(TRANSFER, respond(200, {"cause": "N1_MSG_NOT_TRANSFERRED"}))

    await visit.push(ONE)

    assert visit.failures == [{"cause": "N1_MSG_NOT_TRANSFERRED", "ptis": [0x80]}]


@in_virtual_time
async def test_the_amfs_retry_after_is_passed_on():
    visit = await Visit.begin()
    visit.registration.refuse_transfers(retry_after=3)

    await visit.push(ONE)

    assert visit.failures == [
        {"cause": "TEMPORARY_REJECT_HANDOVER_ONGOING", "ptis": [0x80], "retryAfter": 3}
    ]


@in_virtual_time
async def test_a_transfer_that_gets_no_answer_has_failed():
    """R8."""
    visit = await Visit.begin()
    visit.faults.drop_request(TRANSFER)

    await visit.push(ONE)
    await settle(5)

    assert visit.failures == [{"cause": "UNSPECIFIED", "ptis": [0x80]}]
    assert len(visit.transfers) == 1


@in_virtual_time
async def test_a_refused_subscription_fails_all_that_waits_in_one_notice():
    """R8."""
    visit = await Visit.prepare()
    visit.faults.answer(SUBSCRIBE, 403, "UNSPECIFIED_NF_FAILURE")
    slow_201 = visit.faults.hold_answer("N24 create")
    visit.home.answer_create(ONE)
    visit.amf.background.start(visit.amf.register(visit.ue))
    await settle(0.1)
    await visit.push(command(0x81, section(2)))

    slow_201.release()
    await settle()

    assert visit.failures == [{"cause": "UNSPECIFIED_NF_FAILURE", "ptis": [0x80, 0x81]}]
    assert visit.transfers == []


@in_virtual_time
async def test_results_that_follow_a_failure_notice_are_absorbed():
    """R8: the second fragment is refused while the first is open."""
    visit = await Visit.begin()
    visit.ue.hold_answers()
    visit.faults.answer(lambda each: section(2, 1500) in each.request.body, 504)
    await visit.push(THREE_FRAGMENTS)

    await visit.ue_says(*visit.ue.held)

    assert visit.statuses("N1MessageNotify") == [204]
    assert (len(visit.transfers), len(visit.failures), visit.results) == (2, 1, [])


@in_virtual_time
async def test_a_failure_stops_t3501_and_home_hears_nothing_of_visited_sections():
    """R8, TS 24.501 D.2.1.4."""
    visit = await Visit.prepare(visited_policy(7))
    visit.faults.answer(TRANSFER, 504, "UE_NOT_REACHABLE")

    await visit.register(suppFeat="0")
    await settle(WINDOW)

    assert (len(visit.transfers), visit.at_home.updates) == (1, [])


@in_virtual_time
async def test_visited_sections_are_resent_four_times_unchanged():
    """R9, TS 24.501 D.2.1.5."""
    visit = await Visit.prepare(visited_policy(7))
    visit.ue.stay_silent()

    await visit.register()
    await settle(WINDOW + T3501)

    assert visit.transfers == [command(visit.ptis[0], visited_section(7), plmn=VISITED)] * 5
    times = [each.sent_at for each in visit.trace.find(TRANSFER)]
    assert [round(at - times[0], 1) for at in times] == [0, 8, 16, 24, 32]


@in_virtual_time
async def test_a_combined_command_waits_for_homes_resend_and_goes_combined_again():
    """R9, TS 29.525 4.2.2.2.1.0."""
    visit = await Visit.prepare(visited_policy(7))
    visit.ue.stay_silent(1)
    await visit.register(ONE)

    await settle(2 * T3501)
    [combined] = visit.transfers

    await visit.push(ONE)
    assert visit.transfers == [combined, combined]
    assert (visit.ue.upscs(HOME), visit.ue.upscs(VISITED)) == ([1], [7])
    assert visit.results == [complete(0x80)]


@in_virtual_time
async def test_an_unanswered_command_closes_one_window_after_its_last_transmission():
    """R9: it is counted, home is told nothing, and the visited section goes on alone."""
    visit = await Visit.prepare(visited_policy(7))
    visit.ue.stay_silent(2)
    await visit.register(ONE)
    await settle(T3501)
    await visit.push(ONE)

    await settle(WINDOW)

    _, last, alone = visit.trace.find(TRANSFER)
    assert alone.sent_at - last.sent_at == pytest.approx(WINDOW, abs=0.1)
    assert alone.nas == command(alone.nas[0], visited_section(7), plmn=VISITED)
    assert alone.nas[0] != last.nas[0]
    assert len(visit.vpcf.events("command_unanswered")) == 1
    assert visit.at_home.updates == []


@in_virtual_time
async def test_a_repeated_result_and_an_unknown_pti_get_204_and_go_no_further():
    """R11, TS 24.501 D.8.3."""
    visit = await Visit.begin(first=ONE)

    await visit.ue_says(complete(visit.ptis[0]), complete(0x00))

    assert visit.statuses("N1MessageNotify") == [204] * 3
    assert [line["v_pti"] for line in visit.vpcf.events("result_ignored")] == [visit.ptis[0], 0]
    assert visit.results == [complete(0x80)]
