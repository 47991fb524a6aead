"""The commands of the guides, run as they stand against real processes."""

import asyncio
import os
import re
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from pcf_testbed.cli import main
from pcf_testbed.env.processes import Child, free_port
from tests.paths import ROOT

GUIDES = ROOT / "docs/guides"
PORT = re.compile(r"(?<=127\.0\.0\.1:)\d+")
ADMIN_PORTS = {"9090", "9091"}


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.05)


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def missing(command, shown):
    if command.startswith("pcf-testbed") and ">" not in command:  # It saves a start-up each.
        result = CliRunner().invoke(main, command.split()[1:])
        status = result.exit_code
    else:
        result = subprocess.run(["sh", "-c", command], capture_output=True, text=True, check=False)
        status = result.returncode
    assert (status, result.stderr) == (1 if "policy diff" in command else 0, ""), command
    printed = re.sub(r"\s", "", result.stdout)
    assert '"status":4' not in printed or '"status": 4' in shown, printed
    return [line for line in shown.splitlines() if re.sub(r"\s", "", line) not in printed]


async def follow(page, ports):
    starts = re.findall(r"^(.*) &$", page, re.M)
    children = [Child(line.split(), Path(f"{line.split()[0]}.log")) for line in starts]
    try:
        await until(lambda: all(map(listens, ports.values())))
        for admin in ports.keys() & ADMIN_PORTS:
            ready = f"curl -s -w %{{http_code}} -o ready 127.0.0.1:{ports[admin]}/readyz"
            await until(lambda: not missing(ready, "200"))  # noqa: B023
        for command, shown in re.findall(r"^\$ (.*)\n((?:[^$`].*\n)*)", page, re.M):
            if command.startswith("curl") and "-X" not in command:  # A delivery may be under way.
                await until(lambda: not missing(command, shown))  # noqa: B023
            else:
                assert missing(command, shown) == [], command
    finally:
        await asyncio.gather(*(child.stop() for child in children))


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
@pytest.mark.parametrize(
    "guides", [["change-policy"], ["add-a-partner", "missing-slice"]], ids=", ".join
)
def test_each_command_prints_what_the_guide_shows(guides, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    page = "".join((GUIDES / f"{name}.md").read_text() for name in guides)
    ports = {usual: free_port() for usual in set(PORT.findall(page))}
    page = PORT.sub(lambda usual: str(ports[usual[0]]), page)
    for text, name in re.findall(r"```yaml\n(# (\S+)\n.*?)```", page, re.S):
        Path(name).write_text(text)
    for export in re.findall(r"```csv\n(.*?)```", page, re.S):
        Path("enterprise.csv").write_text(export)

    asyncio.run(follow(page, ports))
