"""`pcf-testbed demo`, as a newcomer runs it."""

import os
import re
import signal
import subprocess
import sys

from pcf_testbed.commands.demo import PROFILE, show
from pcf_testbed.env.world import World
from pcf_testbed.trial.scenario.setup import Setup
from pcf_testbed.virtual_time.loop import in_virtual_time


def start(folder):
    return subprocess.Popen(
        [sys.executable, "-m", "pcf_testbed", "demo"],
        cwd=folder,
        env=os.environ | {"TMPDIR": str(folder)},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def left_behind(folder):
    """Every process that the demo starts has its folder on the command line."""
    processes = subprocess.run(["ps", "-Awwo", "args"], capture_output=True, text=True).stdout
    return [*folder.iterdir(), *(line for line in processes.splitlines() if str(folder) in line)]


def test_the_demo_shows_five_deliveries_and_leaves_nothing(tmp_path):
    with start(tmp_path) as demo:
        output, _ = demo.communicate()
    assert demo.returncode == 0, output
    _, combined, split, unreachable, guided, guided_split = re.split(r"\n\d\. ", output)
    assert "001-01 UPSC 1  999-70 UPSC 1" in combined
    assert re.search(r"V-PTI 0x\w\w \(H-PTI 0x\w\w\)", combined)
    assert re.search(r"for V-PTI 0x\w\w, 0x\w\w", split)
    assert "001-01 UPSC 3 (order 3)" in split
    assert "uePolTransFailNotif" in unreachable
    assert "vpsUePolGuidance" in guided
    assert "VPS: UPSC 57857" in guided
    assert "VPS: UPSC 57857" in guided_split
    assert re.search(r"for V-PTI 0x\w\w, 0x\w\w", guided_split)
    assert output.count("Outcome: pass") == 5
    assert left_behind(tmp_path) == []


def test_ctrl_c_leaves_nothing(tmp_path):
    with start(tmp_path) as demo:
        while "Home is" not in (line := demo.stdout.readline()):
            assert line
        assert len(left_behind(tmp_path)) > 1
        demo.send_signal(signal.SIGINT)
        output, _ = demo.communicate()
    assert (demo.returncode, "Traceback" in output) == (130, False), output
    assert left_behind(tmp_path) == []


@in_virtual_time
async def test_a_wrong_outcome_is_noticed(capsys):
    setup = Setup(PROFILE, World())
    setup.faults.drop_request("N24 update", times=None)
    assert not await show(setup)
    assert "Outcome: fail" in capsys.readouterr().out
