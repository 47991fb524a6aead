"""Home uses an H-PTI again (R10)."""

from pcf_testbed.nfs.ue import HOME
from pcf_testbed.virtual_time.loop import in_virtual_time
from tests.builders import WINDOW, command, complete, reject, section, settle
from tests.vpcf.visit import SUBSCRIBE, Visit

ONE, OTHER = command(0x80, section(1)), command(0x80, section(2))


@in_virtual_time
async def test_a_repeat_resends_only_the_unanswered_fragments_under_the_same_ptis():
    large = command(0x80, *(section(upsc, 1500) for upsc in (1, 2, 3)))
    visit = await Visit.begin()
    visit.ue.hold_answers()
    await visit.push(large)
    a, b, c = visit.transfers
    await visit.ue_says(complete(b[0]))

    await visit.push(large)

    assert visit.transfers == [a, b, c, a, c]


@in_virtual_time
async def test_a_repeat_within_the_window_gets_the_same_result_without_the_ue():
    visit = await Visit.begin()
    visit.ue.reject(HOME, 1, times=1)
    await visit.push(ONE)
    await settle(WINDOW - 2)

    await visit.push(ONE)

    assert visit.results == [reject(0x80, (1, 1))] * 2
    assert len(visit.transfers) == 1


@in_virtual_time
async def test_a_repeat_after_the_window_is_a_new_delivery():
    visit = await Visit.begin(first=ONE)
    await settle(WINDOW)

    await visit.push(ONE)

    assert len(set(visit.ptis)) == 2
    assert visit.results == [complete(0x80)] * 2


@in_virtual_time
async def test_a_repeat_after_a_failure_notice_is_a_new_delivery():
    visit = await Visit.begin()
    visit.registration.refuse_transfers()
    await visit.push(ONE)

    await visit.push(ONE)

    assert len(set(visit.ptis)) == 2
    assert (len(visit.failures), visit.results) == (1, [complete(0x80)])


@in_virtual_time
async def test_other_octets_cancel_the_open_delivery():
    visit = await Visit.begin()
    visit.ue.hold_answers()
    await visit.push(ONE, OTHER)
    old, new = visit.ptis

    await visit.ue_says(complete(old))
    assert visit.results == []

    await visit.ue_says(reject(new, (2, 1)))
    assert visit.results == [reject(0x80, (2, 1))]


@in_virtual_time
async def test_other_octets_cancel_the_result_that_home_has_not_had():
    """Home would take the old COMPLETE for the new command's."""
    visit = await Visit.begin()
    visit.ue.reject(HOME, 2)
    outage = visit.faults.answer("N24 update", 503, times=None)
    await visit.push(ONE)
    await visit.push(OTHER)

    outage.release()
    await settle(20)

    assert visit.results == [reject(0x80, (2, 1))]


@in_virtual_time
async def test_a_new_delivery_cancels_the_failure_notice_that_home_has_not_had():
    visit = await Visit.begin()
    visit.registration.refuse_transfers()
    outage = visit.faults.answer("N24 update", 503, times=None)
    await visit.push(ONE)
    await visit.push(ONE)

    outage.release()
    await settle(20)

    assert (visit.failures, visit.results) == ([], [complete(0x80)])


@in_virtual_time
async def test_a_failure_notice_for_several_commands_loses_only_the_pti_that_home_uses_again():
    visit = await Visit.prepare()
    await visit.register(suppFeat="0")
    visit.faults.drop_request(SUBSCRIBE)
    outage = visit.faults.answer("N24 update", 503, times=None)
    await visit.push(ONE, command(0x81, section(3)), command(0x82, section(4)))
    await settle(10)
    assert visit.transfers == []

    await visit.push(OTHER)
    outage.release()
    await settle(20)

    assert visit.failures == [{"cause": "UNSPECIFIED", "ptis": [0x81, 0x82]}]
    assert visit.results == [complete(0x80)]


@in_virtual_time
async def test_repeats_while_home_takes_no_result_do_not_pile_up():
    visit = await Visit.begin()
    outage = visit.faults.answer("N24 update", 503, times=None)
    for _ in range(3):
        await visit.push(ONE)

    outage.release()
    await settle(20)

    assert visit.results == [complete(0x80)]
