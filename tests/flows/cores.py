"""Two cores of one flavor in virtual time, each with a real PCF that goes by its host name."""

import asyncio
import random
import socket
from dataclasses import dataclass, replace

from hpcf.program import HPCF
from pcf_testbed.env.memory_store import MemoryStore
from pcf_testbed.env.network import Network
from pcf_testbed.env.world import POLL, document
from pcf_testbed.nfs.amf import Amf
from pcf_testbed.nfs.core.amf_membership import AmfMembership
from pcf_testbed.nfs.core.certificates import fqdn
from pcf_testbed.nfs.core.nrf import SimulatedNrf
from pcf_testbed.nfs.core.sepp import Scp, Sepp
from pcf_testbed.nfs.ue import HOME, VISITED, Ue
from pcf_testbed.virtual_time.tasks import Background, now
from pcf_testbed.wire.json_body import read
from shared.app.pcf import Pcf
from shared.io.core.nf_instance import NfInstance
from shared.io.engine.runtime import Io
from shared.sbi.message import Request
from tests.builders import SUPI, settle
from vpcf.program import VPCF

ADDRESSES = {fqdn("pcf", VISITED): "192.0.2.1", fqdn("pcf", HOME): "192.0.2.2"}
AMF = "http://192.0.2.5:7777"

# What the manual says to set for each core.
KEYS = {
    "standard": {},
    "open5gs": {"amf": {"flavor": "open5gs"}},
    "free5gc": {"amf": {"flavor": "free5gc"}, "nrf": {"locality": "area1"}},
}
SIZE_LIMIT = 1400


def root(function, plmn):
    return f"http://{fqdn(function, plmn)}:7777"


@dataclass
class Link:
    """It adds User-Agent, as the HTTP/2 client does."""

    net: Network
    name: str
    nf_type: str

    async def send(self, request, timeout):
        named = replace(request, headers={"user-agent": self.nf_type, **request.headers})
        return await self.net.transport(self.name).send(named, timeout)


class Cores:
    """`routing` is `direct`, `scp`, or `delegated`, where the SCP discovers too."""

    def __init__(self, flavor, routing):
        self.flavor, self.routing = flavor, routing
        self.net, self.operator, self.ue = Network(), Network(tracing=False), Ue()
        self.policies = {}
        self._background, self._rng = Background(), random.Random(0)
        asyncio.get_running_loop().getaddrinfo = _resolve
        self._open(VISITED, HOME)
        self._open(HOME, VISITED)
        link = Link(self.net, "AMF", "AMF")
        self.amf = Amf(link, AMF, "", opens_am_associations=True, flavor=flavor)
        self.net.attach("AMF", AMF, self.amf.routes)
        membership = AmfMembership(link, root("nrf", VISITED), self.amf)
        self.amf.find_pcf = membership.find_pcf
        self._background.start(membership.run())

    async def start(self, home_policy, visited_policy="", **visited_keys):
        keys = {
            "partners": [{"plmn": str(HOME), "combine": True}],
            "delivery": {"size_limit": SIZE_LIMIT},
        }
        await self._start_pcf("H-PCF", HPCF, HOME, home_policy, {})
        await self._start_pcf("V-PCF", VPCF, VISITED, visited_policy, keys | visited_keys)
        await settle()
        return self

    async def register(self):
        self.registration = await self.amf.register(self.ue)
        await settle()
        return self.registration

    async def change_policy(self, name, policy):
        self.policies[name] = policy
        assert (await self._admin(name, "POST", "/policy/reload")).ok
        await settle(0.5)

    async def confirmed_at_home(self):
        return read(await self._admin("H-PCF", "GET", f"/ues/{SUPI}")).get("sections", "held")

    def failures_told_to_home(self):
        notices = self.net.trace.find(target="H-PCF", having="uePolTransFailNotif")
        return [each.json["uePolTransFailNotif"]["cause"] for each in notices]

    def transfers(self):
        """As the AMF got them."""
        return self.net.trace.find("N1N2MessageTransfer", target="AMF")

    def _open(self, plmn, partner):
        nrf, scp, sepp = (root(function, plmn) for function in ("nrf", "scp", "sepp"))
        links = {name: Link(self.net, f"{name} {plmn}", name) for name in ("NRF", "SCP", "SEPP")}
        flavor = self.flavor
        parties = {
            ("NRF", nrf): SimulatedNrf(
                links["NRF"], nrf, plmn, sepp=sepp, clock=now, flavor=flavor
            ),
            ("SCP", scp): Scp(links["SCP"], plmn, nrf=nrf, sepp=sepp, flavor=flavor),
            ("SEPP", sepp): Sepp(
                links["SEPP"], plmn, {partner: root("sepp", partner)}, flavor=flavor
            ),
        }
        for (name, origin), party in parties.items():
            self.net.attach(f"{name} {plmn}", origin, party.routes)

    async def _start_pcf(self, name, program, plmn, policy, keys):
        config = {"plmn": str(plmn), "udr": {"enabled": False}} | KEYS[self.flavor.name] | keys
        config["sbi"] = {"api_root": root("pcf", plmn)}
        config["nrf"] = {"api_root": root("nrf", plmn), **config.get("nrf", {})}
        if self.routing == "direct":
            config["sepp"] = {"api_root": root("sepp", plmn)}
        else:
            is_delegated = self.routing == "delegated"
            config["scp"] = {"api_root": root("scp", plmn), "delegated_discovery": is_delegated}
        settings = document(config, "config.yaml").validate(program.settings_type)
        io = Io(
            store=MemoryStore(now),
            transport=Link(self.net, name, "PCF"),
            clock=now,
            random=self._rng.randbytes,
            report=print,  # pytest shows it on failure.
            offload=_at_once,
        )
        core, self.policies[name] = NfInstance(settings, io), policy
        pcf = Pcf(
            program,
            settings,
            lambda: document(self.policies[name], "policy.yaml"),
            replace(io, transport=core.transport),
        )
        await pcf.start()
        routes = core.with_authorisation(pcf.routes)
        for origin in (root("pcf", plmn), f"http://{ADDRESSES[fqdn('pcf', plmn)]}:7777"):
            self.net.attach(name, origin, routes)
        self.operator.attach(name, f"http://{name}", pcf.admin_routes)
        self._background.start(pcf.run(POLL))
        self._background.start(core.run())

    async def _admin(self, name, method, path):
        request = Request(method, f"http://{name}{path}")
        return await self.operator.transport("operator").send(request, 10)


async def _resolve(host, port, **options):
    if host not in ADDRESSES:
        raise socket.gaierror(f"no such host: {host}")
    return [(socket.AF_INET, socket.SOCK_STREAM, 0, "", (ADDRESSES[host], port or 0))]


async def _at_once(work):
    return work()
