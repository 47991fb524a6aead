"""The services of compose.yaml, as processes."""

import re
import shutil
import sys
from pathlib import Path

import yaml

from pcf_testbed.env.processes import Child, free_port
from tests.paths import ROOT

COMPOSE = yaml.safe_load((ROOT / "compose.yaml").read_text())
SERVICES = COMPOSE["services"]
MOUNT = "./examples/compose:/etc/pcf:ro"


class Host:
    """Runs the services as processes. Only host names, ports and the mounted folder are moved."""

    def __init__(self, site):
        self._site = site
        self._ports = {}
        self.files = shutil.copytree(ROOT / "examples/compose", site.folder / "etc")
        for file in self.files.iterdir():
            file.write_text(self.moved(file.read_text()))

    def moved(self, text):
        def move(match):
            host, port = match.groups()
            return f"127.0.0.1:{self._port(host if host in SERVICES else port)}"

        hosts = r"(0\.0\.0\.0|127\.0\.0\.1|[\w.]+\.3gppnetwork\.org|[vh]-redis):(\d+)"
        return re.sub(hosts, move, text).replace("/etc/pcf", str(self.files))

    def run(self, name):
        program, *arguments = map(self.moved, SERVICES[name]["command"])
        if program == "redis-server":
            data = self._site.folder / name
            data.mkdir()
            arguments += ["--bind", "127.0.0.1", "--port", str(self._port(name)), "--dir", data]
        else:
            assert SERVICES[name]["volumes"] == [MOUNT]
            program = Path(sys.executable).with_name(program)
        child = Child([program, *arguments], self._site.folder / f"{name}.log")
        self._site.push_async_callback(child.stop)
        return child

    async def health(self, name):
        """The exit status of the service's own check."""
        form, *check = map(self.moved, SERVICES[name]["healthcheck"]["test"])
        if form == "CMD-SHELL":
            check = ["sh", "-c", check[0].replace("redis-cli", f"redis-cli -p {self._port(name)}")]
        return await Child(check, self._site.folder / "health.log").wait()

    def _port(self, key):
        return self._ports.setdefault(key, free_port())
