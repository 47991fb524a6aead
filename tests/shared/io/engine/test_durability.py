"""Nothing is answered or sent before it is stored, and what is stored gets done."""

import json
from contextlib import suppress
from dataclasses import replace

from pcf_testbed.nfs.ue import HOME
from pcf_testbed.virtual_time.loop import in_virtual_time
from shared.io.redis.interface import Commit
from shared.sbi.message import NoAnswerError
from shared.step.record import key_for_supi
from tests.builders import SUPI, T3501, command, complete, section, settle
from tests.hpcf.roaming import Roaming
from tests.shared.io.engine.stores import Gate
from tests.vpcf.visit import TRANSFER, Visit

ONE = command(0x80, section(1))
LEASE = 7.0  # The time-out of a request, and a margin.


def push_behind(visit, octets):
    async def push():
        with suppress(NoAnswerError):
            await visit.at_home.push(octets)

    visit.home.background.start(push())


@in_virtual_time
async def test_nothing_is_answered_or_sent_until_the_commit_returns():
    visit = await Visit.begin()
    gate = Gate(visit.vpcf)
    gate.open.clear()

    push_behind(visit, ONE)
    await settle()
    assert (visit.statuses("N24 notify"), visit.transfers) == ([None], [])

    gate.open.set()
    await settle()
    assert (visit.statuses("N24 notify"), visit.results) == ([204], [complete(0x80)])


@in_virtual_time
async def test_a_crash_between_commit_and_send_delays_the_transfer_by_one_lease():
    visit = await Visit.begin()
    Gate(visit.vpcf).hang_after_next = True
    push_behind(visit, ONE)
    await settle(0.1)

    await visit.restart()
    await settle(LEASE - 0.2)
    assert visit.transfers == []

    await settle()
    assert (len(visit.transfers), visit.results) == (1, [complete(0x80)])


@in_virtual_time
async def test_a_result_that_was_acknowledged_reaches_home_after_a_crash():
    visit = await Visit.begin()
    visit.faults.drop_request("N24 update")
    await visit.push(ONE)
    assert visit.statuses("N1MessageNotify") == [204]

    await visit.restart()
    await settle(LEASE)

    assert visit.results == [complete(0x80)]


@in_virtual_time
async def test_partial_results_survive_a_crash():
    visit = await Visit.begin()
    visit.ue.hold_answers()
    await visit.push(command(0x80, section(1, 1500), section(2, 1500)))

    for answer in visit.ue.held:
        await visit.restart()
        await visit.ue_says(answer)

    assert visit.results == [complete(0x80)]


@in_virtual_time
async def test_t3501_survives_a_crash():
    roaming = await Roaming.begin(1)

    await roaming.hpcf.crash()
    await roaming.hpcf.restart()
    await settle(T3501)

    assert roaming.received == roaming.received[:1] * 2


@in_virtual_time
async def test_a_replica_that_drains_hands_back_its_leases():
    visit = await Visit.begin()
    visit.faults.drop_request(TRANSFER)
    await visit.push(ONE)

    await visit.vpcf.replica.pcf.runtime.drain(0.1)
    await visit.restart()
    await settle(3.1)  # Less than the request's lease.

    assert visit.results == [complete(0x80)]


@in_virtual_time
async def test_while_the_store_is_away_requests_get_503_and_cause_nothing():
    visit = await Visit.begin()
    gate = Gate(visit.vpcf)
    gate.is_away = True

    answers = [await visit.at_home.push(ONE), await visit.registration.delete()]
    assert [(each.status, each.headers["retry-after"]) for each in answers] == [(503, "1")] * 2
    assert (visit.transfers, visit.at_home.deleted) == ([], False)

    gate.is_away = False
    await visit.push(ONE)
    assert visit.results == [complete(0x80)]


@in_virtual_time
async def test_a_timer_that_falls_due_while_the_store_is_away_runs_afterwards():
    roaming = await Roaming.begin(1)
    gate = Gate(roaming.hpcf)
    gate.is_away = True
    await settle(2 * T3501)
    assert len(roaming.received) == 1

    gate.is_away = False
    await settle(4)

    assert roaming.received == roaming.received[:1] * 2


@in_virtual_time
async def test_a_commit_whose_reply_is_lost_is_refused_and_its_repeat_is_harmless():
    visit = await Visit.begin()
    Gate(visit.vpcf).lose_next_reply = True

    assert (await visit.at_home.push(ONE)).status == 503
    await visit.push(ONE)
    await settle(LEASE)

    assert len(set(visit.ptis)) == 1
    assert (visit.ue.upscs(HOME), visit.results) == ([1], [complete(0x80)])


@in_virtual_time
async def test_a_record_of_an_unknown_format_is_refused_by_name_and_left_untouched():
    roaming = await Roaming.begin(1)
    store, key = roaming.hpcf.store, key_for_supi("ue", SUPI)
    ours = await store.load(key)
    later = replace(ours, format=99, version="later")
    await store.commit(Commit(key, ours.version, later, due=0.0))

    answers = [await roaming.association.delete(), (await roaming.visited.create()).created]
    await settle(2 * T3501)

    for answer in answers:
        assert answer.status == 500
        assert "store format 99" in json.loads(answer.body)["detail"]
    assert await store.load(key) == later
    assert len(roaming.received) == 1
