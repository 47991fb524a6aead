"""The page may run for days."""

import asyncio
import gc

from pcf_testbed.env.world import World
from pcf_testbed.trial.scenario.profile import Profile
from pcf_testbed.trial.scenario.setup import Setup
from pcf_testbed.ui.ues import PageUes
from pcf_testbed.virtual_time.loop import in_virtual_time
from pcf_testbed.wire.exchange import Exchange
from tests.builders import SUPI


@in_virtual_time
async def test_exchanges_that_have_left_the_ladder_are_freed():
    async def exchanges_kept_after(registrations):
        for action in ("register", "deregister") * registrations:
            await ues.act(SUPI, action)
            await asyncio.sleep(1)
        await ues.act(SUPI, "clear")
        gc.collect()
        return sum(type(each) is Exchange for each in gc.get_objects())

    async with Setup(Profile(), World()) as setup:
        ues = PageUes(setup)

        assert await exchanges_kept_after(1) >= await exchanges_kept_after(3)
