import asyncio

import pytest

from pcf_testbed.virtual_time.loop import EPOCH, DeadlockError, in_virtual_time, run
from pcf_testbed.virtual_time.tasks import Background, now, until


@in_virtual_time
async def test_the_clock_jumps_to_the_next_timer():
    await asyncio.sleep(30 * 86400)
    assert now() == EPOCH + 30 * 86400


@in_virtual_time
async def test_a_delay_below_the_precision_of_the_clock_still_moves_it():
    await asyncio.sleep(1e-9)
    assert now() > EPOCH


@in_virtual_time
async def test_timers_of_one_instant_fire_in_the_order_they_were_set():
    fired = []
    for place in range(50):
        asyncio.get_running_loop().call_later(1, fired.append, place)
    await asyncio.sleep(2)
    assert fired == list(range(50))


def test_a_deadlock_names_who_waits():
    async def waits_for_ever():
        await asyncio.Event().wait()

    with pytest.raises(DeadlockError, match="waits_for_ever"):
        run(waits_for_ever())


def test_an_exception_that_nobody_awaits_fails_the_run():
    async def broken():
        raise KeyError("planted")

    async def main():
        Background().start(broken())
        await asyncio.sleep(1)

    with pytest.raises(KeyError, match="planted"):
        run(main())


@in_virtual_time
async def test_work_for_a_thread_takes_no_time():
    assert await asyncio.to_thread(sum, [1, 2]) == 3
    assert now() == EPOCH


@in_virtual_time
async def test_until_returns_the_first_true_value_or_times_out():
    assert await until(lambda: now() > EPOCH + 5 and "late") == "late"
    with pytest.raises(TimeoutError, match="after 2 s"):
        await until(lambda: False, 2)
