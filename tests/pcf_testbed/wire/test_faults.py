import asyncio

import pytest

from pcf_testbed.virtual_time.loop import in_virtual_time
from pcf_testbed.virtual_time.tasks import now
from pcf_testbed.wire.exchange import Match
from shared.sbi.message import NoAnswerError
from shared.sbi.problem import read_refusal
from tests.pcf_testbed.stage import COMMAND, Stage

TRANSFER = "N1N2MessageTransfer"


async def registered():
    stage = Stage()
    await stage.register()
    return stage


@pytest.mark.parametrize(("fault", "received"), [("drop_request", []), ("lose_answer", [COMMAND])])
@in_virtual_time
async def test_a_loss_leaves_the_sender_to_time_out_once(fault, received):
    stage = await registered()
    getattr(stage.faults, fault)(TRANSFER)
    with pytest.raises(NoAnswerError):
        await stage.transfer()
    assert stage.ue.received == received
    assert (await stage.transfer()).status == 200


@in_virtual_time
async def test_a_held_answer_is_overtaken_by_the_result():
    stage = await registered()
    hold = stage.faults.hold_answer(TRANSFER)
    pending = asyncio.create_task(stage.transfer())
    await stage.uplinks.next()
    assert not pending.done()
    hold.release()
    assert (await pending).status == 200


@in_virtual_time
async def test_a_held_request_arrives_even_after_its_sender_gave_up():
    stage = await registered()
    stage.faults.hold_request(TRANSFER)
    with pytest.raises(NoAnswerError):
        await stage.transfer()
    assert stage.ue.received == []
    stage.faults.clear()
    assert await stage.ue.received.next() == COMMAND


@in_virtual_time
async def test_a_delayed_request_takes_that_much_longer():
    stage = await registered()
    stage.faults.delay_request(TRANSFER, 3)
    start = now()
    await stage.transfer()
    assert now() - start == pytest.approx(3.002)


@in_virtual_time
async def test_a_duplicate_arrives_as_an_exchange_of_its_own():
    stage = await registered()
    stage.faults.duplicate(TRANSFER, after=1)
    await stage.transfer()
    assert [each.status for each in await stage.trace.wait_for(TRANSFER, 2)] == [200, 200]
    assert await stage.ue.received.wait_for(2) == [COMMAND, COMMAND]


@in_virtual_time
async def test_an_answer_in_the_peers_place_strikes_only_what_matches():
    stage = await registered()
    stage.faults.answer(Match(TRANSFER, supi="imsi-001010000000002"), 500)
    stage.faults.answer(Match(TRANSFER, supi=stage.ue.supi), 503, "NF_CONGESTION", times=2)
    causes = [read_refusal(await stage.transfer()).cause for _ in range(3)]
    assert causes == ["NF_CONGESTION", "NF_CONGESTION", "N1_N2_TRANSFER_INITIATED"]


def test_a_misspelt_name_is_an_error_and_not_a_fault_that_never_strikes():
    with pytest.raises(ValueError, match="N24 create"):
        Match("N24 craete")
