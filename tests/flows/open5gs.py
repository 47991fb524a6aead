"""Two Open5GS cores with our PCFs, each file taken from docs/guides/join-open5gs.md.

It needs a network and an /etc/hosts of its own: see `in_namespaces`.
"""

import os
import re
import subprocess
import sys
from contextlib import AsyncExitStack
from functools import wraps
from pathlib import Path

import yaml

from pcf_testbed.env.processes import Child
from pcf_testbed.nfs.amf import Amf
from pcf_testbed.nfs.core.amf_membership import AmfMembership
from pcf_testbed.nfs.core_flavors import OPEN5GS
from pcf_testbed.nfs.ue import HOME, VISITED
from pcf_testbed.virtual_time.tasks import until
from shared.config import uris
from shared.io.http2.application import make_app
from shared.io.http2.server import Server
from shared.sbi.message import Request
from tests.paths import ROOT

PROGRAMS = os.environ.get("PCF_OPEN5GS_DIR")
MANUAL = (ROOT / "docs/guides/join-open5gs.md").read_text() + (ROOT / "docs/core.md").read_text()

_HOSTS = "PCF_TEST_PRIVATE_HOSTS"
_EXCHANGED = [
    ("999-70", "001-01"),
    ('mcc: "999", mnc: "70"', 'mcc: "001", mnc: "01"'),
    ("mnc070.mcc999", "mnc001.mcc001"),
    ("127.0.1.", "127.0.2."),
]


def from_the_manual(name, plmn):
    """The block that begins with that file's name. The page gives the visited network's."""
    (text,) = re.findall(rf"^```\w*\n(# {re.escape(name)}\b.*?)^```", MANUAL, re.M | re.S)
    if plmn == VISITED:
        return text
    other = dict(_EXCHANGED) | {right: left for left, right in _EXCHANGED}
    return re.sub("|".join(map(re.escape, other)), lambda match: other[match[0]], text)


def in_namespaces(test):
    """Run the test where only loopback exists, every port is free, and the page's names resolve."""

    @wraps(test)
    async def run(tmp_path, **parameters):
        if _HOSTS in os.environ:
            await test(tmp_path, **parameters)
        else:
            assert _run_again(tmp_path) == 0, "it has failed in its namespaces: see the output"

    return run


def _run_again(folder):
    test = os.environ["PYTEST_CURRENT_TEST"].removesuffix(" (call)")
    hosts = folder / "hosts"
    names = (from_the_manual("hosts", plmn) for plmn in (VISITED, HOME))
    hosts.write_text("127.0.0.1 localhost\n" + "".join(names))
    prepare = f'ip link set lo up && mount --bind "${_HOSTS}" /etc/hosts && exec "$@"'
    command = ["unshare", "--map-root-user", "--net", "--mount", "sh", "-c", prepare, "sh"]
    command += [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider"]
    command += [f"--basetemp={folder / 'run'}", test]
    environment = os.environ | {_HOSTS: str(hosts), "PATH": f"{os.environ['PATH']}:/usr/sbin"}
    return subprocess.run(command, cwd=ROOT, env=environment).returncode


class Network:
    """One operator. Whatever it starts ends with `site`."""

    def __init__(self, site, plmn):
        self.site = site
        self.plmn = plmn
        self.folder = site.folder / str(plmn)
        self.folder.mkdir()
        self._amf = AsyncExitStack()
        self._file = self.folder / "open5gs.yaml"
        self._file.write_text(from_the_manual("open5gs.yaml", plmn))
        config = yaml.safe_load(from_the_manual("vpcf.yaml", plmn))
        self.nrf, self.scp = config["nrf"]["api_root"], config["scp"]["api_root"]

    def log(self, function):
        return (self.folder / f"{function}.log").read_text(errors="replace")

    async def logged(self, function, words):
        await until(lambda: words in self.log(function), 30)

    async def start(self, function, ready):
        command = [Path(PROGRAMS, f"open5gs-{function}d"), "-c", self._file]
        child = Child(command, self.folder / f"{function}.log")
        self.site.push_async_callback(self._stop, function, child)
        await self.logged(function, ready)

    async def start_core(self):
        await self.start("nrf", "initialize...done")
        await self.start("scp", "NF registered")
        await self.start("pcf", "NF registered")
        await self.start("sepp", "NF registered")

    def pcf(self, program, policy, delegated):
        config = yaml.safe_load(from_the_manual(f"{program}.yaml", self.plmn))
        config["scp"]["delegated_discovery"] = delegated
        return self.site.pcf(program, config, policy, name=f"{program}-{self.plmn}")

    async def amf(self, address, flavor=OPEN5GS, identity=None):
        """The testbed's, since Open5GS's carries no UE policy. It registers with the NRF."""
        origin = f"http://{address}:7777"
        amf = Amf(self, origin, self.scp, self.plmn, opens_am_associations=True, flavor=flavor)
        amf.identity = identity or amf.identity
        server = Server(make_app(amf.routes, server_name="AMF"))
        await server.start(address, 7777)
        self.site.push_async_callback(self.stop_amf)
        self._amf.push_async_callback(server.stop, 0)
        self._amf.push_async_callback(amf.stop)
        amf.background.start(AmfMembership(self.site.client, self.nrf, amf).run())
        await self.logged("nrf", f"[{address}:7777]")
        return amf

    async def stop_amf(self):
        """As in a crash: it tells nobody."""
        await self._amf.aclose()

    async def deregister(self, amf):
        uri = f"{self.nrf}/nnrf-nfm/v1/nf-instances/{amf.identity['servingNfId']}"
        assert (await self.site.client.send(Request("DELETE", uri), 30)).ok

    async def send(self, request, timeout):
        """The AMF's transport: everything goes through the SCP, which finds a PCF for a create."""
        root = uris.origin(request.uri)
        path = request.uri.removeprefix(root)
        routing = {"3gpp-sbi-target-apiroot": root}
        if root == self.scp:
            routing = {
                "3gpp-sbi-discovery-target-nf-type": "PCF",
                "3gpp-sbi-discovery-service-names": path.split("/")[1],
            }
        onward = Request(request.method, self.scp + path, request.headers | routing, request.body)
        return await self.site.client.send(onward, timeout)

    async def _stop(self, function, child):
        await child.stop()
        troubles = re.findall(".*(?:WARNING|ERROR|FATAL).*", self.log(function))
        print(f"--- {function} of {self.plmn}", *troubles[-20:], sep="\n")  # Shown on failure.


async def start_in_turn(*pcfs):
    """Open5GS prefers the PCF that registered first."""
    for pcf in pcfs:
        await pcf.start()
        await until(lambda pcf=pcf: pcf.events("nrf_registered"), 30)


async def start_cores(*networks):
    """In turn: a SEPP aborts if its peer's handshake comes while it starts."""
    for network in networks:
        await network.start_core()
    for network in networks:
        await network.logged("sepp", "SEPP established")
