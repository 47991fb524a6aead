"""The time and memory that `analyze` needs: `python -m pcf_testbed.bench.large_capture`."""

import os
import re
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import replace
from itertools import cycle
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeVar

import click
import psutil

from pcf_testbed.env.world import World
from pcf_testbed.trial.evidence import pcap
from pcf_testbed.trial.run import Trial, cases_of
from pcf_testbed.trial.scenario.files import load
from pcf_testbed.trial.scenario.profile import Profile
from pcf_testbed.trial.scenario.terms import Role
from pcf_testbed.virtual_time import loop
from pcf_testbed.wire.exchange import Exchange
from pcf_testbed.wire.trace import Trace
from shared.sbi.message import Request, Response

M = TypeVar("M", Request, Response)

_ORIGIN = re.compile(rb'http://[^/"]+')
_PACE = 0.02  # Seconds from one subscriber to the next.


def capture(count: int) -> bytes:
    """The demo's flows, for as many subscribers as it takes, on connections that they share."""
    cases = cases_of(load(), Role.PAIR)
    run = loop.run(Trial(profile=Profile(), cases=cases, environment=lambda _: World()).run())
    exchanges: list[Exchange] = []
    for number, case in enumerate(cycle(run.cases)):
        if len(exchanges) >= count:
            break
        exchanges += (_copy(each, number) for each in case.trace)
    whole = replace(run.cases[0], trace=Trace.of(exchanges))
    return pcap.capture(replace(run, cases=(whole,)))


def _copy(exchange: Exchange, number: int) -> Exchange:
    """For another SUPI, and with URIs of its own."""
    old, new = (exchange.supi or "").encode(), b"imsi-00101%010d" % number

    def octets(text: bytes) -> bytes:
        return _ORIGIN.sub(rb"\g<0>/%d" % number, text.replace(old, new))

    def message(original: M) -> M:
        headers = {name: octets(v.encode()).decode() for name, v in original.headers.items()}
        return replace(original, headers=headers, body=octets(original.body))

    request = replace(message(exchange.request), uri=octets(exchange.request.uri.encode()).decode())
    return Exchange(
        exchange.source,
        exchange.target,
        request,
        exchange.sent_at + number * _PACE,
        response=exchange.response and message(exchange.response),
        ended_at=(exchange.ended_at or exchange.sent_at) + number * _PACE,
    )


@click.command(context_settings={"show_default": True})
@click.option("--exchanges", type=click.IntRange(1), default=100_000)
@click.option("--out", type=click.Path(path_type=Path), help="Keep the capture and report here.")
def main(exchanges: int, out: Path | None) -> None:
    """Write a large capture, and measure `analyze --report` on it, with its tshark."""
    with TemporaryDirectory() as temporary:
        folder = out or Path(temporary)
        folder.mkdir(parents=True, exist_ok=True)
        (file := folder / "large.pcap").write_bytes(capture(exchanges))
        command = [sys.executable, "-m", "pcf_testbed", "analyze", file, "--report", folder]
        before, start, peak = os.times(), time.monotonic(), 0
        with subprocess.Popen([str(word) for word in command]) as child:
            process = psutil.Process(child.pid)
            while child.poll() is None:
                with suppress(psutil.Error):
                    family = (process, *process.children())
                    peak = max(peak, sum(each.memory_info().rss for each in family))
                time.sleep(0.1)
        if child.returncode:
            raise click.ClickException(f"analyze ended with status {child.returncode}")
        cpu = sum(os.times()[2:4]) - sum(before[2:4])
        click.echo(
            f"{file.stat().st_size / 1e6:.0f} MB of capture: {time.monotonic() - start:.0f} s, "
            f"{cpu:.0f} s of CPU, {peak / 1e6:.0f} MB of memory, "
            f"{(folder / 'report.html').stat().st_size / 1e6:.1f} MB of report; "
            f"load average {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores"
        )


if __name__ == "__main__":
    main()
