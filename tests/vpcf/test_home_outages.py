"""Home is slow, down, or has forgotten us (R15, R16)."""

import asyncio
import json
from base64 import b64decode

import pytest

from pcf_testbed.nfs.ue import HOME, VISITED, Ue
from pcf_testbed.virtual_time.loop import in_virtual_time
from shared.io.redis.interface import StoreUnavailableError
from shared.sbi.message import Response
from shared.step.record import key_for_supi
from tests.builders import command, complete, deletion, section, settle, visited_policy
from tests.vpcf.visit import RESULT, SUBSCRIBE, Visit

ONE = command(0x80, section(1))


@in_virtual_time
async def test_a_slow_home_holds_the_201_for_two_seconds_and_its_policy_follows():
    """R15."""
    visit = await Visit.prepare(visited_policy(7))
    visit.faults.delay_answer("N24 create", 4)

    created = await visit.register(ONE)

    [create] = visit.trace.find("N15 create")
    assert created.status == 201
    assert create.ended_at - create.sent_at == pytest.approx(2, abs=0.05)
    assert (visit.ue.upscs(VISITED), visit.ue.upscs(HOME)) == ([7], [])
    await settle(2)
    assert visit.results == [complete(0x80)]


@pytest.mark.parametrize("second", [1, 2])
@pytest.mark.parametrize("early_ms", range(2, 12, 2))
@in_virtual_time
async def test_the_201_precedes_the_n1_subscription_whenever_home_answers(second, early_ms):
    """R15. Each second the held create looks at the store, here while home's 201 is committed."""
    visit = await Visit.prepare()
    commit = visit.vpcf.store.commit

    async def slowly(change):
        await settle(0.005)
        await commit(change)

    visit.vpcf.store.commit = slowly
    visit.faults.delay_answer("N24 create", second - early_ms / 1000)

    await visit.register(ONE)

    [create], [subscribe] = visit.trace.find("N15 create"), visit.trace.find(SUBSCRIBE)
    assert create.given_at <= subscribe.sent_at


@in_virtual_time
async def test_a_held_create_is_answered_in_time_while_other_steps_hang_in_the_store():
    visit = await Visit.prepare()
    visit.faults.delay_answer("N24 create", 4.9)

    async def hang(change):
        await settle(2)
        raise StoreUnavailableError

    async def keep_stepping():
        await settle(0.5)
        visit.vpcf.store.commit = hang
        async with asyncio.TaskGroup() as steps:
            for _ in range(8):
                key = key_for_supi("ue", visit.ue.supi)
                steps.create_task(visit.vpcf.replica.pcf.runtime.step_or_leave(key))
                await settle(1.9)

    created, _ = await asyncio.gather(visit.register(), keep_stepping())

    [create] = visit.trace.find("N15 create")
    assert created.status == 504
    assert create.ended_at - create.sent_at == pytest.approx(4, abs=0.05)


@in_virtual_time
async def test_the_create_is_retried_behind_the_201_each_time_with_a_new_callback():
    """R15."""
    visit = await Visit.prepare()
    visit.faults.answer("N24 create", 503, times=3)

    assert (await visit.register(ONE)).status == 201
    await settle(5)

    assert len({each.json["notificationUri"] for each in visit.trace.find("N24 create")}) == 4
    assert visit.results == [complete(0x80)]


@in_virtual_time
async def test_an_abandoned_attempt_gets_404():
    """R15."""
    visit = await Visit.prepare()
    visit.faults.lose_answer("N24 create")
    await visit.register()
    await settle(5)
    abandoned, current = visit.home.created

    assert (await abandoned.push(ONE)).status == 404
    assert (await abandoned.terminate()).status == 404
    assert (await current.push(ONE)).status == 204
    await settle()
    assert (len(visit.transfers), visit.results) == (1, [complete(0x80)])


@in_virtual_time
async def test_homes_user_unknown_is_relayed_and_nothing_is_kept():
    """R15, TS 29.525 4.2.2.1."""
    visit = await Visit.prepare(visited_policy(7))
    visit.faults.answer("N24 create", 400, "USER_UNKNOWN")

    created = await visit.register()

    assert (created.status, json.loads(created.body)["cause"]) == (400, "USER_UNKNOWN")
    assert [each.name for each in visit.trace] == ["N15 create", "N24 create"]
    assert not [key for key in visit.vpcf.store.keys() if key.startswith("ue:")]  # noqa: SIM118


@in_virtual_time
async def test_a_late_user_unknown_becomes_a_termination():
    """R15."""
    visit = await Visit.prepare()
    visit.faults.delay_request("N24 create", 4)
    await visit.register()
    visit.home.answer_create(status=400, cause="USER_UNKNOWN")

    await settle(120)

    assert visit.registration.terminations == ["UE_SUBSCRIPTION"]
    assert visit.statuses("N24 create") == [400]


@in_virtual_time
async def test_a_supi_of_no_partner_is_unknown():
    """R15."""
    visit = await Visit.prepare()
    visit.ue = Ue("imsi-262010000000001")

    created = await visit.register()

    assert (created.status, json.loads(created.body)["cause"]) == (400, "USER_UNKNOWN")
    assert visit.trace.find("N24 create") == []


@pytest.mark.parametrize(
    ("supi", "partner"),
    [
        ("imsi-001010000000001", "001-010"),
        ("imsi-001011000000001", "001-01"),
        ("nai-1@nai.5gc.mnc010.mcc001.3gppnetwork.org", "001-010"),
    ],
)
@in_virtual_time
async def test_of_two_partners_that_fit_a_supi_the_longer_mnc_wins(supi, partner):
    partners = [{"plmn": each, "api_root": f"http://hpcf/{each}"} for each in ("001-01", "001-010")]
    visit = await Visit.prepare(partners=partners)
    visit.ue = Ue(supi)

    await visit.register()

    assert visit.trace.find("N24 create")[0].request.uri.startswith(f"http://hpcf/{partner}/")


@in_virtual_time
async def test_an_association_that_home_creates_after_the_ue_has_left_is_deleted():
    visit = await Visit.prepare()
    visit.faults.delay_answer("N24 create", 4)
    await visit.register(ONE)

    await visit.registration.deregister()
    await settle(5)

    assert visit.at_home.deleted
    assert visit.transfers == []


@pytest.mark.parametrize(
    ("status", "cause"), [(500, None), (503, None), (429, None), (400, "PENDING_TRANSACTION")]
)
@in_virtual_time
async def test_a_result_is_retried_with_back_off_until_home_takes_it(status, cause):
    """R16."""
    visit = await Visit.begin()
    visit.faults.answer(RESULT, status, cause, times=8)

    await visit.push(ONE)
    await settle(60)

    times = [each.sent_at for each in visit.trace.find("N24 update")]
    assert times[1] - times[0] < 0.5 < 10 <= times[-1] - times[-2] < 13
    assert visit.results == [complete(0x80)]


@in_virtual_time
async def test_results_outlast_a_long_silence_and_keep_their_order():
    """R16."""
    visit = await Visit.begin()
    outage = visit.faults.drop_request("N24 update", times=None)
    await visit.push(ONE, command(0x81, section(2)))
    await settle(600)

    outage.release()
    await settle(20)

    assert visit.results == [complete(0x80), complete(0x81)]


@in_virtual_time
async def test_homes_retry_after_is_obeyed():
    """TS 29.500 6.4.2."""
    visit = await Visit.begin()
    visit.faults.answer(RESULT, Response(503, {"retry-after": "30"}))

    await visit.push(ONE)
    await settle(31)

    first, second = visit.trace.find("N24 update")
    assert second.sent_at - first.ended_at == pytest.approx(30, abs=0.01)


@pytest.mark.parametrize("status", [400, 403])
@in_virtual_time
async def test_any_other_4xx_ends_the_retries_and_the_next_result_goes(status):
    """R16."""
    visit = await Visit.begin()
    visit.faults.answer(RESULT, status)

    await visit.push(ONE, command(0x81, section(2)))
    await settle(60)

    assert visit.statuses("N24 update") == [status, 200]
    assert visit.results == [complete(0x81)]


@in_virtual_time
async def test_a_pending_result_goes_before_the_delete():
    """R16."""
    visit = await Visit.begin()
    outage = visit.faults.answer(RESULT, 503, times=None)
    await visit.push(ONE)

    assert (await visit.registration.deregister()).status == 204
    await settle(5)
    assert not visit.at_home.deleted

    outage.release()
    await settle(15)
    assert visit.results == [complete(0x80)]
    assert visit.at_home.deleted


@in_virtual_time
async def test_a_result_holds_up_the_delete_for_30_seconds_at_most():
    """R16."""
    visit = await Visit.begin()
    visit.faults.answer(RESULT, 503, times=None)
    await visit.push(ONE)

    await visit.registration.deregister()
    await settle(27)
    assert not visit.at_home.deleted

    await settle(4)
    assert visit.at_home.deleted


@in_virtual_time
async def test_after_homes_404_a_new_create_lists_the_upsis_as_results_have_changed_them():
    """The UE came with 1 and 2. It has deleted 1, stored 3 and rejected 4."""
    visit = await Visit.prepare()
    await visit.register(uePolReq=bytes.fromhex("01 04 0009 0007 00f110 0001 0002 01 01"))
    visit.ue.reject(HOME, 4)
    forgetful = visit.at_home
    forgetful.forget()

    await visit.push(command(0x80, deletion(1), section(3), section(4)))

    assert visit.at_home is not forgetful
    indication = b64decode(visit.at_home.request["uePolReq"])
    assert indication == bytes.fromhex("01 04 0009 0007 00f110 0002 0003 01 01")
    assert (await forgetful.push(ONE)).status == 404
    assert visit.registration.terminations == []


@in_virtual_time
async def test_after_homes_404_the_old_h_ptis_are_dropped():
    visit = await Visit.begin()
    visit.ue.hold_answers()
    await visit.push(ONE, command(0x81, section(2)))
    first, second = visit.ue.held
    visit.at_home.forget()

    await visit.ue_says(first)
    await settle()
    await visit.ue_says(second)

    assert len(visit.home.created) == 2
    assert visit.results == []
