"""pcf_testbed.env.processes leaves no process behind."""

import sys

from pcf_testbed.env.processes import Child
from pcf_testbed.virtual_time.tasks import until
from tests.flows.deployment import is_alive

PARENT = """
import pathlib, signal, sys
from pcf_testbed.env.processes import Child
child = Child(["sleep", "100"], pathlib.Path(sys.argv[1]))
print(child.pid, flush=True)
signal.pause()
"""


async def test_child_does_not_outlive_a_killed_parent(tmp_path):
    log = tmp_path / "parent.log"
    parent = Child([sys.executable, "-c", PARENT, str(tmp_path / "child.log")], log)
    try:
        pid = int(await until(log.read_text))
        assert is_alive(pid)
    finally:
        parent.signal(9)
        await parent.wait()

    await until(lambda: not is_alive(pid))
