"""An embedded server that dies as soon as it has started."""

import asyncio
import os
import shutil
import signal

from structlog.testing import capture_logs

from pcf_testbed.virtual_time.tasks import until
from shared.io.redis import embedded


async def test_server_that_keeps_dying_waits_ever_longer_and_the_disk_is_named(
    tmp_path, monkeypatch
):
    usage = shutil.disk_usage(tmp_path)._replace(free=0)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    monkeypatch.setattr(embedded, "_FIRST_PAUSE", 0.01)

    def logged(event):
        return [line for line in lines if line["event"] == event]

    with capture_logs() as lines:
        async with embedded.embedded_server(tmp_path, "always"), asyncio.timeout(30):
            for deaths in range(1, 4):
                os.kill(int((tmp_path / "server.pid").read_text()), signal.SIGKILL)
                await until(lambda deaths=deaths: len(logged("embedded_store_started")) > deaths)

    died = logged("embedded_store_died")
    assert [line["restart_in"] for line in died] == [0, 0.01, 0.02]
    assert all(f"the disk of {tmp_path} is full" in line["reason"] for line in died)
