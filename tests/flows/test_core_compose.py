"""compose.core.yaml, without a Docker engine."""

import asyncio
import json
import re
import shutil
import sys
from functools import partial
from pathlib import Path

import aiohttp
import yaml

from pcf_testbed.env.processes import Child, free_port
from pcf_testbed.virtual_time.tasks import until
from tests.builders import SUPI
from tests.flows.deployment import Deployment, eventually
from tests.needs import needs
from tests.paths import ROOT
from tests.redis_servers import needs_redis

SERVICES = yaml.safe_load((ROOT / "compose.core.yaml").read_text())["services"]
ADDRESSES = {name: f"127.0.0.{number}" for number, name in enumerate(SERVICES, 10)}

# Runs a program with the DNS of its container. uvloop would bypass it.
WITH_DNS = """
import asyncio, json, runpy, socket, sys, uvloop
names, resolve = json.loads(sys.argv.pop(1)), socket.getaddrinfo
def getaddrinfo(host, *rest, **more):
    if host not in names and not host.startswith("127."):
        raise socket.gaierror(f"no such host: {host}")
    return resolve(names.get(host, host), *rest, **more)
socket.getaddrinfo, uvloop.run = getaddrinfo, asyncio.run
runpy.run_path(sys.argv.pop(1), run_name="__main__")
"""


def networks_of(name):
    return set(SERVICES[name].get("networks", ()))


def names_seen_by(name):
    return {
        alias: ADDRESSES[other]
        for other, service in SERVICES.items()
        for network in networks_of(other) & networks_of(name)
        for alias in (other, *_aliases(service["networks"], network))
    }


def _aliases(networks, network):
    return networks[network]["aliases"] if isinstance(networks, dict) else []


def test_only_the_two_sepps_share_a_network():
    sharing = {
        (visited, home)
        for visited in SERVICES
        for home in SERVICES
        if (visited[:2], home[:2]) == ("v-", "h-") and networks_of(visited) & networks_of(home)
    }

    assert sharing == {("v-sepp", "h-sepp")}


class Engine:
    """Each service gets a loopback address. Only addresses, ports and folders are moved."""

    def __init__(self, site):
        self._site = site
        self.ports = {
            port: free_port() for port in (6379, 7777, 7778, 7779, 7780, 7781, 9090, 9091)
        }
        self._files = shutil.copytree(ROOT / "examples/compose", site.folder / "etc")
        for name, file in (("v-pcf", "core-vpcf.yaml"), ("h-pcf", "core-hpcf.yaml")):
            (self._files / file).write_text(self._moved(name, (self._files / file).read_text()))

    def run(self, name, *more):
        program, *arguments = (self._moved(name, word) for word in SERVICES[name]["command"])
        if program == "redis-server":
            (data := self._site.folder / name).mkdir()
            place = ["--bind", ADDRESSES[name], "--port", str(self.ports[6379]), "--dir", data]
            command = [program, *arguments, *place]
        else:
            script, names = Path(sys.executable).with_name(program), json.dumps(names_seen_by(name))
            command = [sys.executable, "-c", WITH_DNS, names, script, *arguments, *more]
        child = Child(command, self._site.folder / f"{name}.log")
        self._site.push_async_callback(child.stop)
        return child

    async def health(self, name):
        """Not before the service listens: a curl for each poll would starve it."""
        await until(lambda: '"started"' in (self._site.folder / f"{name}.log").read_text())
        _, *check = (self._moved(name, word) for word in SERVICES[name]["healthcheck"]["test"])
        return await Child(check, self._site.folder / "health.log").wait()

    def _moved(self, name, text):
        text = re.sub(r":(\d{4})\b", lambda match: f":{self.ports[int(match[1])]}", text)
        text = re.sub(r"0\.0\.0\.0|127\.0\.0\.1", ADDRESSES[name], text)
        text = re.sub(r"^(?=[\d-]+/)|/var/lib/pcf", f"{self._site.folder}/certs/", text)
        return text.replace("/etc/pcf", str(self._files))


async def stop_together(children):
    await asyncio.gather(*(child.stop() for child in children))


@needs_redis
@needs("curl")
async def test_services_own_commands_and_files_bring_home_policy_to_a_roamer(tmp_path):
    async with Deployment(tmp_path) as site:
        engine = Engine(site)
        certs = engine.run("certs", *(f"--name={address}" for address in ADDRESSES.values()))
        for name in ("v-redis", "h-redis"):
            engine.run(name)
        assert await certs.wait() == 0
        for wave in (["v-sepp", "h-sepp", "v-nrf", "h-nrf"], ["h-pcf", "v-pcf", "v-amf"]):
            site.push_async_callback(stop_together, [engine.run(name) for name in wave])
            for name in wave:
                await eventually(partial(engine.health, name), 0)
        curl = await site.enter_async_context(aiohttp.ClientSession())
        at_amf = f"https://{ADDRESSES['v-amf']}:{engine.ports[7779]}/ues/{SUPI}"
        at_home = f"http://{ADDRESSES['h-pcf']}:{engine.ports[9091]}/ues/{SUPI}"

        async def is_registered():
            return "nrf_registered" in (tmp_path / "h-pcf.log").read_text()

        async def held_as_home_knows():
            async with curl.get(at_home, headers={"authorization": "Bearer home-demo"}) as answer:
                return json.loads(await answer.read()).get("sections", {}).get("held")

        await eventually(is_registered, True)
        async with curl.put(at_amf, ssl=False) as answer:
            assert answer.status == 201
        await eventually(held_as_home_knows, [1, 2])
        async with curl.get(at_home) as answer:
            assert answer.status == 401
