import subprocess
import sys

import psutil

from pcf_testbed.bench.measure import Subject

WORKER = "import time\nwhile time.process_time() < 0.3: pass\nprint(flush=True)\ninput()"


def test_the_cpu_time_of_a_servers_workers_counts_while_they_run():
    command = ["/bin/sh", "-c", '"$0" -c "$1"; true', sys.executable, WORKER]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as parent:
        parent.stdout.readline()
        own = sum(psutil.Process(parent.pid).cpu_times()[:4])
        counted = Subject("server", None, {"parent": parent.pid}).cpu_seconds()["parent"]
        parent.communicate(b"\n")

    assert counted - own >= 0.25
