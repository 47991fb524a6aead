"""Work beside the event loop."""

import subprocess
import sys

import pytest

from shared.io.threads import DaemonThreads

STOPPED_MEANWHILE = """
import asyncio, threading
from shared.io.threads import DaemonThreads

async def main():
    loop, began = asyncio.get_running_loop(), asyncio.Event()
    def never_ends():
        loop.call_soon_threadsafe(began.set)
        threading.Event().wait()
    task = asyncio.create_task(DaemonThreads().run(never_ends))
    await began.wait()

asyncio.run(main())
"""


async def test_result_or_error_comes_back():
    assert await DaemonThreads().run(lambda: 7) == 7
    with pytest.raises(ZeroDivisionError):
        await DaemonThreads().run(lambda: 1 / 0)


def test_process_ends_without_waiting_for_the_work():
    subprocess.run([sys.executable, "-c", STOPPED_MEANWHILE], check=True, timeout=30)
