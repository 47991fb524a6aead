"""`pcf-testbed chaos`: a short run loses nothing, and a real loss is counted."""

import os
import random
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil
import pytest

from pcf_testbed.chaos.chaos_run import count_losses
from pcf_testbed.chaos.policies import ChaosPolicies
from pcf_testbed.chaos.site import Site
from pcf_testbed.chaos.subscribers import Subscribers
from pcf_testbed.virtual_time.tasks import until
from tests.flows.deployment import is_alive

CHAOS = [sys.executable, "-m", "pcf_testbed", "chaos"]
SUPI = "imsi-001010000000001"


@pytest.fixture
def scratch():
    """The path of a Unix socket in `tmp_path` may be too long."""
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


@pytest.mark.timeout(240)
def test_nothing_is_lost_when_every_process_is_killed(scratch, tmp_path):
    sizes = ["--deliveries", "150", "--kills", "5", "--pauses", "1", "--rate", "20", "--ues", "80"]
    run = subprocess.run(
        [*CHAOS, *sizes, "--logs", tmp_path],
        env=os.environ | {"TMPDIR": str(scratch)},
        capture_output=True,
        text=True,
    )
    assert (run.returncode, run.stderr) == (0, ""), run.stdout
    counts = {name: int(count) for count, name in re.findall(r"(?m)^ *(\d+)  (\w+)", run.stdout)}
    assert "home-redis 1, hpcf 1, visited-redis 1, vpcf-1 1, vpcf-2 1" in run.stdout
    assert (counts["lost"], counts["pauses"]) == (0, 1)
    assert counts["made"] >= 150
    assert counts["audited"] > counts["made"] / 2
    for name in ("hpcf", "vpcf-1", "vpcf-2"):
        log = (tmp_path / f"{name}.log").read_text()
        assert log.count('"event":"started"') == 2
        assert "Traceback" not in log
    assert not list(scratch.iterdir())


async def test_result_that_a_wiped_store_held_is_counted_as_lost(scratch):
    policies = ChaosPolicies(random.Random(0))
    async with Site(scratch, 1, policies) as site:
        subscribers = Subscribers(site, policies, random.Random(0), 1)
        await subscribers.register(SUPI)
        assert not await count_losses(site.audit, subscribers, 30)

        ue = subscribers.ues[SUPI]
        ue.hold_answers()
        await subscribers.change_general_policy(ue.home)
        await until(lambda: ue.held)
        hpcf, (redis,) = site.homes[ue.home].hpcf, site.visited_stores
        await hpcf.kill()
        ue.behave()
        await until(lambda: list(site.audit.owed()))
        await redis.kill()
        shutil.rmtree(redis.folder)
        await redis.start()
        await hpcf.start()
        await until(lambda: site.audit.resends_withheld)

        losses = await count_losses(site.audit, subscribers, 0)
    assert [supi for supi, _ in losses.reports] == [SUPI]
    assert "the UE holds [1]; the V-PCF has null" in losses.ues[SUPI]
    assert len(losses) == 2


async def test_terminated_run_leaves_no_process_and_no_file(scratch):
    environment = os.environ | {"TMPDIR": str(scratch)}
    with psutil.Popen([*CHAOS, "--replicas", "1"], env=environment) as run:
        try:
            await until(
                lambda: any(
                    "home_command" in log.read_text() for log in scratch.glob("*/vpcf-1.log")
                )
            )
            children = run.children(recursive=True)
        finally:
            run.send_signal(signal.SIGTERM)
        assert run.wait(30) == 1
    assert len(children) >= 4
    assert not [child for child in children if is_alive(child.pid)]
    assert not list(scratch.iterdir())
