import asyncio

import pytest

from shared.io.engine.key_locks import KeyLocks


@pytest.mark.parametrize("just_got_its_turn", [False, True])
async def test_a_cancelled_step_does_not_hold_up_those_behind_it(just_got_its_turn):
    locks, taken = KeyLocks(), []

    async def step(name):
        await locks.acquire("key")
        taken.append(name)
        locks.release("key")

    await locks.acquire("key")
    first, *others = [asyncio.create_task(step(name)) for name in "abc"]
    await asyncio.sleep(0)
    assert not taken

    if just_got_its_turn:
        locks.release("key")
        first.cancel()
    else:
        first.cancel()
        locks.release("key")
    await asyncio.gather(*others)

    assert taken == ["b", "c"]
