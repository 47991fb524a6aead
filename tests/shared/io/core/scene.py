"""One V-PCF's io on the virtual network, with an NRF and scripted producers."""

import asyncio
import random
from dataclasses import replace

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec

from pcf_testbed.env.memory_store import MemoryStore
from pcf_testbed.env.network import Network
from pcf_testbed.env.world import document
from pcf_testbed.nfs.core.nrf import SimulatedNrf
from pcf_testbed.nfs.core.profiles import nf_profile
from pcf_testbed.nfs.ue import HOME, VISITED
from pcf_testbed.virtual_time.tasks import Background, now
from shared.io.core.nf_instance import NfInstance
from shared.io.engine.runtime import Io
from shared.sbi.message import HttpRoute, Peer, Request, Response
from vpcf.settings import VpcfSettings

NRF = {"api_root": "http://nrf"}
HOME_PCF = "http://pcf.5gc.mnc001.mcc001.3gppnetwork.org"
SERVICE = "npcf-ue-policy-control"
POLICIES = f"/{SERVICE}/v1/policies"
TRANSFER = "/namf-comm/v1/ue-contexts/imsi-001010000000001/n1-n2-messages"
DATA = "/nudr-dr/v2/policy-data/plmns/00101/ue-policy-set"

KEY = ec.generate_private_key(ec.SECP256R1())
PRIVATE = KEY.private_bytes(
    serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
)


def public_pem(key):
    form = serialization.PublicFormat.SubjectPublicKeyInfo
    return key.public_key().public_bytes(serialization.Encoding.PEM, form)


def settings(**keys):
    config = {"plmn": str(VISITED)} | keys
    config["sbi"] = {"api_root": "http://vpcf.example.org", **keys.get("sbi", {})}
    return document(config, "config.yaml").validate(VpcfSettings)


def to_udr(root="", **query):
    return Request("GET", root + DATA, peer=Peer("UDR", "nudr-dr", discovery=query))


def to_amf(root="", **query):
    return Request("POST", root + TRANSFER, peer=Peer("AMF", "namf-comm", discovery=query))


def to_home(root="", **query):
    return Request("POST", root + POLICIES, peer=Peer("PCF", SERVICE, plmn=HOME, discovery=query))


def notification(uri, nf_type="AMF", plmn=None):
    peer = Peer(nf_type, callback="Npcf_UEPolicyControl_UpdateNotify", plmn=plmn)
    return Request("POST", uri, peer=peer)


class Listener:
    """Takes any request, and gives `answers` in turn and then 204."""

    def __init__(self, answers):
        self.requests = []
        self.answers = list(answers)

    async def handle(self, call):
        self.requests.append(call.request)
        return self.answers.pop(0) if self.answers else Response(204)

    def header(self, name):
        return [request.headers.get(name) for request in self.requests]


class Scene:
    def __init__(self, tls=None, **keys):
        self.net, self.store, self.notes = Network(), MemoryStore(now), []
        self.settings = settings(**keys)
        self._tls, self._rng = tls, random.Random(0)
        self.nrf = self.attach_nrf("http://nrf", VISITED)
        self.core = self.replica()

    def replica(self):
        io = Io(
            store=self.store,
            transport=self.link("V-PCF"),
            clock=now,
            random=self._rng.randbytes,
            report=self.notes.append,
            offload=asyncio.to_thread,
        )
        return NfInstance(self.settings, io, self._tls)

    def link(self, name):
        return self.net.transport(name)

    def attach_nrf(self, origin, plmn):
        nrf = SimulatedNrf(
            self.link("NRF"), origin, plmn, sepp="http://sepp", token_key=PRIVATE, clock=now
        )
        self.net.attach("NRF", origin, nrf.routes)
        return nrf

    def start(self, core=None):
        """Serve and run a replica. Stop what is returned."""
        core, background = core or self.core, Background()
        routes = [
            HttpRoute("POST", path, Listener([]).handle)
            for path in (POLICIES, "/npcf-am-policy-control/v1/policies", "/npcf-callback/v1/x")
        ]
        self.net.attach("V-PCF", self.settings.sbi.root, core.with_authorisation(routes))
        background.start(core.run())
        return background

    def listen(self, origin, *answers):
        listener = Listener(answers)
        paths = ["".join(f"/{{s{n}}}" for n in range(depth)) for depth in range(1, 9)]
        methods = ("GET", "POST", "DELETE")
        routes = [HttpRoute(method, path, listener.handle) for path in paths for method in methods]
        self.net.attach(origin, origin, routes)
        return listener

    def producer(self, nf_type, name, *answers, version="v2", **attributes):
        service = {"UDR": "nudr-dr", "AMF": "namf-comm"}[nf_type]
        origin = f"http://{name}.example.org:80"
        self.nrf.add(nf_profile(nf_type, service, origin, version, **attributes))
        return self.listen(origin, *answers)

    async def send(self, request, **changes):
        return await self.core.transport.send(replace(request, **changes), 5.0)

    def asked(self, method, path):
        """What the V-PCF has asked the NRF."""
        return [
            each
            for each in self.net.trace
            if (each.source, each.target, each.request.method) == ("V-PCF", "NRF", method)
            and path in each.path
        ]

    def events(self, name):
        return [note.fields for note in self.notes if note.event == name]
