"""A roamer, both PCFs and the home UDR, in virtual time."""

import base64
import json
from dataclasses import dataclass

from pcf_testbed.env.world import VirtualPcf, World
from pcf_testbed.nfs.amf import Amf
from pcf_testbed.nfs.core.simulated_udr import Udr
from pcf_testbed.nfs.ue import HOME, Ue
from shared.sbi.message import HttpRoute, Response
from tests.builders import SUPI, home_policy, settle

POLICY_SET = f"/policy-data/ues/{SUPI}/ue-policy-set"
SM_DATA = f"/policy-data/ues/{SUPI}/sm-data"
GUIDANCE = "/application-data/serviceParamData/1"
GROUP = "0000000a-001-01-01"
SLICE = {"sst": 2, "sd": "0000A1"}

# TS 24.526 5.2: precedence 1, DNN corp; one route, with S-NSSAI 2-0000a1, DNN corp and IPv4v6.
CORP_RULE = "0020 01 0007 880504636f7270 0014 0012 01 000f 0204020000a1 040504636f7270 0803"

ANDROID = "97a498e3-fc92-5c94-8986-0333d06e4e47"
HOME_ID = {"mcc": "001", "mnc": "01"}
CORP = CORP_RULE.replace(" ", "")
BDT_POLICY, BDT_DATA = "/application-data/bdtPolicyData/1", "/policy-data/bdt-data/night"
WINDOW = {"startTime": "2026-01-01T00:00:00Z", "stopTime": "2026-01-01T01:00:00Z"}
TRANSFER = {
    "aspId": "a",
    "transPolicy": {"ratingGroup": 1, "transPolicyId": 1, "recTimeInt": WINDOW},
}
SUCCESS, FAILURE = "SUCCESS_UE_POL_DEL_SP", "UNSUCCESS_UE_POL_DEL_SP"


def guidance(traffic=None, routes=None, **attributes):
    request = {
        "trafficDesc": traffic or {"dnns": ["corp"]},
        "routeSelParamSets": routes or [{"dnn": "corp", "snssai": SLICE}],
    }
    return {"supi": SUPI, "urspGuidance": [request]} | attributes


def allowing(snssai, **dnn):
    slices = [{"snssai": snssai, "dnnRouteSelDescs": [dnn]}]
    return {
        "allowedRouteSelDescs": {"00101": {"servingPlmn": HOME_ID, "snssaiRouteSelDescs": slices}}
    }


def watched(*events, **attributes):
    subscription = {"policDelivNotifUri": "http://af/outcome", "policDelivNotifCorreId": "c1"}
    return guidance(deliveryEvents=list(events or (SUCCESS, FAILURE)), **subscription, **attributes)


def listen(scene):
    heard = []

    async def outcome(call):
        body = json.loads(call.request.body)
        [event] = body["eventNotifs"]
        assert (body["notifId"], event["supi"]) == ("c1", SUPI)
        heard.append((event["event"], event.get("delivFailure")))
        return Response(204)

    scene.world.net.attach("AF", "http://af", [HttpRoute("POST", "/outcome", outcome)])
    return heard


def provisioned(upsi, part_type, contents):
    part = bytes([part_type]) + bytes.fromhex(contents)
    info = base64.b64encode(len(part).to_bytes(2) + part).decode()
    return {upsi: {"upsi": upsi, "uePolicySectionInfo": info}}


def attach_udr(world):
    udr = Udr(world.net.transport("UDR"), "http://udr")
    world.net.attach("UDR", udr.origin, udr.routes)
    return udr


@dataclass
class Scene:
    world: World
    udr: Udr
    hpcf: VirtualPcf
    amf: Amf
    ue: Ue

    @classmethod
    async def begin(cls, documents=None, policy=None, **settings):
        world = World()
        udr = attach_udr(world)
        udr.documents |= documents or {}
        await world.vpcf()
        hpcf = await world.hpcf(policy or home_policy(1), udr={"api_root": udr.origin}, **settings)
        return cls(world, udr, hpcf, world.amf(), Ue())

    async def register(self, **attributes):
        registration = await self.amf.register(self.ue, **attributes)
        await settle()
        return registration

    def holds(self):
        """The contents of the UE's home sections, in hex."""
        sections = self.ue.sections.items()
        return {upsc: parts[0].contents.hex() for (plmn, upsc), parts in sections if plmn == HOME}
