"""Events that come while an earlier exchange is still open."""

import json

import pytest

from pcf_testbed.nfs.ue import HOME, VISITED
from pcf_testbed.virtual_time.loop import in_virtual_time
from shared.sbi.message import Response
from tests.builders import command, complete, deletion, section, settle, visited_policy
from tests.vpcf.visit import RESULT, SUBSCRIBE, TRANSFER, Visit

ONE, TWO = command(0x80, section(1)), command(0x81, section(2))
REQUEST = bytes.fromhex("21 05 01 01")


@in_virtual_time
async def test_a_command_that_comes_back_after_another_under_its_pti_goes_to_the_ue_again():
    """R10: its old COMPLETE is no longer true."""
    visit = await Visit.begin(first=ONE)
    visit.ue.stay_silent(1, stores=True)
    await visit.push(command(0x80, deletion(1)))

    await visit.push(ONE)

    assert visit.ue.upscs(HOME) == [1]


@in_virtual_time
async def test_homes_repeat_brings_the_waiting_result_at_once():
    """R10, R16: a home that speaks is up again."""
    visit = await Visit.begin()
    visit.faults.answer(RESULT, Response(503, {"retry-after": "30"}))
    await visit.push(ONE)
    assert visit.results == []

    await visit.push(ONE)

    assert visit.results == [complete(0x80)]


@in_virtual_time
async def test_what_the_amf_reports_before_homes_201_goes_home_after_it():
    """R14."""
    visit = await Visit.prepare()
    visit.faults.delay_answer("N24 create", 4.5)
    await visit.register()
    await visit.registration.change_groups("0000000a-001-01-01")
    await visit.ue_says(REQUEST)
    assert visit.at_home.updates == []

    await settle(2)

    assert visit.at_home.updates == [
        {"triggers": ["GROUP_ID_LIST_CHG"], "groupIds": ["0000000a-001-01-01"]},
        {"triggers": ["UE_POLICY"], "uePolReq": "IQUBAQ=="},
    ]


@in_virtual_time
async def test_requests_that_come_while_home_is_away_are_each_rejected_with_cause_34():
    """R13."""
    visit = await Visit.prepare()
    visit.faults.answer("N24 create", 403)
    await visit.register()
    visit.faults.delay_answer(TRANSFER, 1)

    await visit.ue_says(*(bytes([pti]) + REQUEST[1:] for pti in (0x21, 0x22, 0x06, 0x22)))
    await settle(2)

    assert sorted(visit.ue.received) == [bytes([pti, 6, 34]) for pti in (0x06, 0x21, 0x22)]


@in_virtual_time
async def test_the_amfs_update_is_answered_with_the_triggers_of_homes_answer():
    """TS 29.525 4.2.3.1."""
    visit = await Visit.begin()
    visit.at_home.answer_next_update(triggers=["LOC_CH"])
    visit.faults.delay_answer("N24 update", 0.5)

    answer = await visit.registration.change_groups("0000000a-001-01-01")

    [update], [relayed] = visit.trace.find("N15 update"), visit.trace.find("N24 update")
    assert json.loads(answer.body)["triggers"] == ["LOC_CH"]
    assert update.ended_at - relayed.ended_at < 0.1


@in_virtual_time
async def test_homes_termination_is_answered_as_soon_as_the_amf_has_answered_ours():
    """TS 29.525 4.2.4.3."""
    visit = await Visit.begin()
    visit.amf.deletes_when_terminated = False
    visit.faults.delay_answer("N15 terminate", 0.5)

    assert (await visit.at_home.terminate()).status == 204

    [ours], [homes] = visit.trace.find("N15 terminate"), visit.trace.find("N24 terminate")
    assert 0 <= homes.ended_at - ours.ended_at < 0.1


@in_virtual_time
async def test_a_308_moves_the_reports_that_wait_behind_it_too():
    """TS 29.500 6.10.9."""
    visit = await Visit.begin()
    old = visit.at_home.uri
    visit.at_home.uri += "-moved"
    visit.home.associations[visit.at_home.uri] = visit.home.associations.pop(old)
    visit.faults.answer(RESULT, 503, times=3)
    visit.faults.answer(RESULT, Response(308, {"location": f"{visit.at_home.uri}/update"}))

    await visit.push(ONE, TWO)
    await settle(5)

    assert visit.statuses("N24 update") == [503, 503, 503, 308, 200, 200]
    assert visit.results == [complete(0x80), complete(0x81)]


@in_virtual_time
async def test_a_transfer_that_waits_for_a_retry_is_dropped_with_its_command():
    """R10: the cancelled command would overwrite the new one."""
    visit = await Visit.begin()
    visit.faults.answer(TRANSFER, 400, "PENDING_TRANSACTION", times=3)
    await visit.push(ONE)

    await visit.push(command(0x80, section(2)))
    await settle(5)

    assert visit.ue.upscs(HOME) == [2]


@pytest.mark.parametrize("leaves_first", [False, True])
@in_virtual_time
async def test_the_n1_subscription_is_deleted_at_the_location_that_the_amf_gave(leaves_first):
    """TS 29.518 5.2.2.3.4, even if it is relative, or the 201 comes after the UE has left."""
    visit = await Visit.prepare()
    created = Response(201, {"location": "/elsewhere/7"})
    visit.faults.answer(SUBSCRIBE, created)
    visit.world.net.latency = 0.1
    registration = await visit.amf.register(visit.ue)
    await settle(0 if leaves_first else 1)

    await registration.deregister()
    await settle()

    deleted = [each for each in visit.trace.find(target="AMF") if each.request.method == "DELETE"]
    assert [each.path for each in deleted] == ["/elsewhere/7"]


@in_virtual_time
async def test_an_n1_subscription_that_the_amf_does_not_name_still_lets_commands_go():
    visit = await Visit.prepare()
    visit.faults.answer(SUBSCRIBE, 201)

    await visit.register(ONE)

    assert (len(visit.transfers), visit.failures) == (1, [])


@in_virtual_time
async def test_the_answer_to_another_command_does_not_cut_the_amfs_retry_after_short():
    """TS 29.518 6.1.6.2.32."""
    visit = await Visit.begin()
    visit.ue.hold_answers()
    await visit.push(ONE)
    visit.registration.refuse_transfers(retry_after=20)
    await visit.vpcf.reload(visited_policy(7))
    await settle()

    visit.ue.behave()
    await settle(30)

    _, refused, again = visit.trace.find(TRANSFER)
    assert again.sent_at - refused.ended_at == pytest.approx(20, abs=0.1)
    assert visit.ue.upscs(VISITED) == [7]


@in_virtual_time
async def test_a_transfer_that_waits_for_a_retry_does_not_go_once_the_ue_has_left():
    visit = await Visit.begin()
    visit.faults.answer(TRANSFER, 400, "PENDING_TRANSACTION", times=None)
    await visit.push(ONE)
    attempts = len(visit.transfers)

    await visit.registration.deregister()
    await settle(10)

    assert len(visit.transfers) == attempts > 1
    assert visit.registration.subscriptions == {}
