"""The simulated peers facing each other, with the test in the place of a PCF's logic."""

from pcf_testbed.env.network import Network
from pcf_testbed.nfs.amf import Amf
from pcf_testbed.nfs.home import HomePcf
from pcf_testbed.nfs.nf import Inbox
from pcf_testbed.nfs.ue import Ue
from pcf_testbed.wire.json_body import NAS, post, read
from shared.plmn import Plmn
from shared.sbi.message import HttpRoute, Request, Response
from shared.sbi.multipart import BodyPart

HOME, VISITED = Plmn("001", "01"), Plmn("999", "70")
SUPI = "imsi-001010000000001"
MESSAGES = f"/namf-comm/v1/ue-contexts/{SUPI}/n1-n2-messages"
N1 = {"n1MessageClass": "UPDP", "n1MessageContent": {"contentId": "n1"}}

# PTI 0x80: section 16 of 001-01, with the default URSP rule.
COMMAND = bytes.fromhex("8001001b001900f11000140010001001000dff000101000700050100020803")
COMPLETE = bytes.fromhex("8002")


class Stage:
    def __init__(self, pcf_name="V-PCF", **network):
        self.network = Network(**network)
        self.trace, self.faults = self.network.trace, self.network.faults
        self.pcf = HomePcf(self.network.transport(pcf_name), "http://pcf")
        self.uplinks, self.failures = Inbox("uplinks"), Inbox("failures")
        callbacks = [
            HttpRoute("POST", "/n1", self._on_n1),
            HttpRoute("POST", "/failed", self._on_failure),
        ]
        self.network.attach(pcf_name, "http://pcf", self.pcf.routes + callbacks)
        self.amf = self.add_amf("AMF", "http://amf")
        self.ue = Ue()

    def add_amf(self, name, origin):
        amf = Amf(self.network.transport(name), origin, "http://pcf", name=name, trace=self.trace)
        self.network.attach(name, origin, amf.routes)
        return amf

    async def register(self, **attributes):
        registration = await self.amf.register(self.ue, **attributes)
        subscription = {"n1MessageClass": "UPDP", "n1NotifyCallbackUri": "http://pcf/n1"}
        response = await self.send(post(f"http://amf{MESSAGES}/subscriptions", subscription))
        self.subscription = response.headers["location"]
        self.association = await self.pcf.association()
        return registration

    async def transfer(self, octets=COMMAND, amf="http://amf"):
        body = {"n1MessageContainer": N1, "n1n2FailureTxfNotifURI": "http://pcf/failed"}
        return await self.send(post(amf + MESSAGES, body, [BodyPart("n1", NAS, octets)]))

    async def unsubscribe(self):
        return await self.send(Request("DELETE", self.subscription))

    async def send(self, request):
        return await self.pcf.send(request)

    async def _on_n1(self, call):
        self.uplinks.add(read(call.request).parts["n1"])
        return Response(204)

    async def _on_failure(self, call):
        self.failures.add(read(call.request).json)
        return Response(204)


def tai(tac):
    return {"plmnId": {"mcc": "999", "mnc": "70"}, "tac": tac}


def area(pra_id, *tacs):
    return {"praId": pra_id, "trackingAreaList": [tai(tac) for tac in tacs]}
