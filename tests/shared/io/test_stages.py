import asyncio
from contextlib import contextmanager

from shared.io.stages import Stage, next_stage


async def test_the_calls_of_one_turn_are_made_together_and_in_order():
    made = []

    @contextmanager
    def bracket():
        made.append("(")
        yield
        made.append(")")

    stage = Stage(made.append, within=bracket)
    for turn in ("ab", "c"):
        for letter in turn:
            stage(letter)
        await next_stage()

    assert "".join(made) == "(ab)(c)"


async def test_a_call_that_fails_is_reported_and_the_others_are_still_made():
    made, failures = [], []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: failures.append(context))
    stage = Stage(lambda number: made.append(6 // number))

    for number in (1, 0, 2):
        stage(number)
    await next_stage()
    await next_stage()

    assert made == [6, 3]
    assert [type(each["exception"]) for each in failures] == [ZeroDivisionError]
