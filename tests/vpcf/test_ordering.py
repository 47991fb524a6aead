"""The order of our requests, and messages that overtake each other (R14)."""

import pytest

from pcf_testbed.nfs.ue import HOME
from pcf_testbed.virtual_time.loop import in_virtual_time
from tests.builders import command, complete, deletion, section, settle, visited_policy
from tests.vpcf.visit import SUBSCRIBE, TRANSFER, Visit

ONE = command(0x80, section(1))
TWO_FRAGMENTS = command(0x80, section(1, 1500), section(2, 1500))


@in_virtual_time
async def test_the_201_comes_first_then_the_subscription_then_the_transfer():
    visit = await Visit.begin(visited_policy(7), ONE)

    [create], [subscribe], [transfer] = map(visit.trace.find, ("N15 create", SUBSCRIBE, TRANSFER))
    assert create.ended_at <= subscribe.sent_at + visit.world.net.latency
    assert subscribe.ended_at <= transfer.sent_at


@pytest.mark.parametrize(("features", "subscriptions"), [("0", 0), ("8", 1), ("100", 1)])
@in_virtual_time
async def test_with_nothing_to_send_only_v2x_or_prose_brings_a_subscription(
    features, subscriptions
):
    visit = await Visit.prepare()

    await visit.register(suppFeat=features)

    assert len(visit.trace.find(SUBSCRIBE)) == subscriptions


@in_virtual_time
async def test_a_transfer_waits_for_the_amfs_200_but_not_for_the_ue():
    visit = await Visit.begin()
    visit.ue.stay_silent()
    slow_200 = visit.faults.hold_answer(TRANSFER)
    await visit.push(TWO_FRAGMENTS)
    assert len(visit.transfers) == 1

    slow_200.release()
    await settle(0.01)

    assert len(visit.transfers) == 2


@in_virtual_time
async def test_after_a_202_the_rest_wait_for_that_commands_outcome():
    visit = await Visit.begin()
    visit.amf.refuses_while_paging, visit.amf.paging_time = True, 3
    await visit.registration.go_idle()

    await visit.push(TWO_FRAGMENTS, command(0x81, section(3)))
    assert visit.statuses(TRANSFER) == [202]

    await settle(3)
    assert visit.statuses(TRANSFER) == [202, 200, 200]
    assert visit.results == [complete(0x80), complete(0x81)]


@in_virtual_time
async def test_a_notification_that_overtakes_homes_201_is_delivered_after_it():
    """R14."""
    visit = await Visit.prepare()
    visit.faults.delay_answer("N24 create", 1.5)
    visit.amf.background.start(visit.register(ONE))
    await settle(0.1)

    await visit.push(command(0x81, deletion(1)))
    await settle()

    assert visit.results == [complete(0x80), complete(0x81)]
    assert visit.ue.upscs(HOME) == []


@in_virtual_time
async def test_a_termination_that_overtakes_homes_201_reaches_the_amf():
    """R14."""
    visit = await Visit.prepare()
    visit.faults.delay_answer("N24 create", 1)
    visit.amf.background.start(visit.register())
    await settle(0.1)

    assert (await visit.at_home.terminate("UE_SUBSCRIPTION")).status == 204
    await settle(2)

    assert visit.registration.terminations == ["UE_SUBSCRIPTION"]
    assert visit.at_home.deleted


@pytest.mark.parametrize("delay", [1, 30], ids=["late", "never"])
@in_virtual_time
async def test_a_result_that_overtakes_the_transfers_answer_counts(delay):
    """R14."""
    visit = await Visit.begin()
    visit.faults.delay_answer(TRANSFER, delay)

    await visit.push(TWO_FRAGMENTS)
    await settle(10)

    assert (visit.results, visit.failures) == ([complete(0x80)], [])


@in_virtual_time
async def test_a_failure_notification_that_overtakes_its_202_counts_and_blocks_nothing():
    """R14."""
    visit = await Visit.begin()
    await visit.registration.become_unreachable(paged=True)
    visit.faults.delay_answer(TRANSFER, 0.5)
    await visit.push(ONE)

    await visit.registration.connect()
    await visit.push(command(0x81, section(2)))

    assert visit.failures == [{"cause": "UE_NOT_RESPONDING", "ptis": [0x80]}]
    assert visit.results == [complete(0x81)]
