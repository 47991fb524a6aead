import asyncio

import pytest

from shared.io.engine.key_locks import Turns


@pytest.mark.parametrize("just_got_its_turn", [False, True])
async def test_a_cancelled_step_does_not_hold_up_those_behind_it(just_got_its_turn):
    turns, taken = Turns(), []

    async def step(name):
        await turns.take("key")
        taken.append(name)
        turns.pass_on("key")

    await turns.take("key")
    first, *others = [asyncio.create_task(step(name)) for name in "abc"]
    await asyncio.sleep(0)
    assert not taken

    if just_got_its_turn:
        turns.pass_on("key")
        first.cancel()
    else:
        first.cancel()
        turns.pass_on("key")
    await asyncio.gather(*others)

    assert taken == ["b", "c"]
