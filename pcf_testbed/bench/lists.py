"""The time and memory that a list of a million SUPIs takes: `python -m pcf_testbed.bench.lists`."""

import random
import resource
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

_SUPIS = 1_000_000
_MOST_SECONDS, _MOST_MEGABYTES = 10, 300
_CONFIGURATION = """\
plmn: 001-01
policy:
  lists: {enterprise: {file: enterprise.csv}}
  subscribers: {list: enterprise}
  am_policy: [{when: {list: enterprise}, rfsp: 1}]
"""


def main() -> int:
    """Scattered IMSIs in no order are the worst case: they sort slowest and pack largest."""
    draw = random.Random(0).randrange
    with TemporaryDirectory() as folder:
        with Path(folder, "enterprise.csv").open("w") as export:
            export.write("Name;IMSI;Tariff\n")
            export.writelines(f"SIM {n};00101{draw(10**10):010};gold\n" for n in range(_SUPIS))
        Path(folder, "hpcf.yaml").write_text(_CONFIGURATION)
        command = [sys.executable, "-m", "hpcf", "--config", f"{folder}/hpcf.yaml", "--check"]
        start = perf_counter()
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        seconds = perf_counter() - start
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    megabytes = usage.ru_maxrss * 1024 / 1e6
    print(
        f"hpcf --check with {_SUPIS:,} SUPIs: {seconds:.1f} s (at most {_MOST_SECONDS}), "
        f"{usage.ru_utime + usage.ru_stime:.1f} s of CPU, "
        f"{megabytes:.0f} MB (at most {_MOST_MEGABYTES})"
    )
    return int(seconds > _MOST_SECONDS or megabytes > _MOST_MEGABYTES)


if __name__ == "__main__":
    sys.exit(main())
