"""PCFs that have AM policy and no UE policy. Each subclass has one defect."""

from types import SimpleNamespace

from pcf_testbed.wire.json_body import read, respond
from shared.sbi.message import HttpRoute, Response
from shared.sbi.problem import ProblemError
from tests.pcf_testbed.trial.other_pcfs import HOME, Producer

POLICIES = "/npcf-am-policy-control/v1/policies"
AREA = {"praId": "7", "trackingAreaList": [{"plmnId": {"mcc": "999", "mnc": "70"}, "tac": "0001"}]}


class BareAmPcf(Producer):
    """It has no features and no triggers, and authorises values of its own."""

    POLICY = {"servAreaRes": {}, "rfsp": 200, "ueAmbr": {"uplink": "1 bps", "downlink": "1 bps"}}  # noqa: RUF012

    @property
    def routes(self):
        return [
            HttpRoute("POST", POLICIES, self.on_create),
            HttpRoute("GET", POLICIES + "/{id}", self.on_read),
            HttpRoute("POST", POLICIES + "/{id}/update", self.on_update),
            HttpRoute("DELETE", POLICIES + "/{id}", self.on_delete),
        ]

    async def on_create(self, call):
        body = read(call.request)
        body.require(str, "notificationUri")
        if not HOME.issued(body.require(str, "supi")):
            raise ProblemError(400, "USER_UNKNOWN", "unknown")
        ue = SimpleNamespace(id=str(next(self.ids)), work=self.tasks)
        ue.agreed = int(body.require(str, "suppFeat") or "0", 16) & self.FEATURES
        ue.features, ue.uri = f"{ue.agreed:X}", f"{self.origin}{POLICIES}/{ue.id}"
        self.ues[ue.id] = ue
        policy = self.authorise(ue, body.json) | self.subscribe(ue)
        return respond(201, {"suppFeat": ue.features} | policy, location=ue.uri)

    async def on_update(self, call):
        ue = self.find(call)
        return respond(200, {"resourceUri": ue.uri} | self.answer(ue, read(call.request).json))

    def authorise(self, ue, request):
        names = ("servAreaRes", "rfsp", *(["ueAmbr"] if ue.agreed & 4 else []))
        return {name: self.POLICY[name] for name in names if name in request}

    def subscribe(self, ue):
        return {}

    def answer(self, ue, update):
        return self.authorise(ue, update)


class CuriousAmPcf(BareAmPcf):
    """It has features, and subscribes to all that they allow."""

    FEATURES = 0x280D

    def subscribe(self, ue):
        policy = {"triggers": ["LOC_CH", "PRA_CH"], "pras": {"7": AREA}}
        policy["triggers"] += ["TARGET_NSSAI"] * bool(ue.agreed & 0x800)
        if ue.agreed & 8:
            policy["triggers"] += ["ALLOWED_NSSAI_CH", "SMF_SELECT_CH"]
            policy["smfSelInfo"] = {"unsuppDnn": True}
        return policy

    def answer(self, ue, update):
        answers = {
            "smfSelInfo": {"smfSelInfo": {"dnn": "other"}},
            "targetSnssais": {"targetRfsp": 3},
            "suppFeat": {"suppFeat": "2000", "servAreaRes": {}, "rfsp": 200},
        }
        more = {k: v for name in answers if name in update for k, v in answers[name].items()}
        return self.authorise(ue, update) | more


def omitting(name):
    class Omits(CuriousAmPcf):
        def answer(self, ue, update):
            return {k: v for k, v in super().answer(ue, update).items() if k != name}

    Omits.__name__ = f"Omits_{name}"
    return Omits


def adding(**attributes):
    class Adds(BareAmPcf):
        def subscribe(self, ue):
            return attributes

    Adds.__name__ = f"Adds_{'_'.join(attributes)}"
    return Adds


class KeepsTheDeleted(BareAmPcf):
    async def on_delete(self, call):
        return Response(204)


class AnswersWith204(BareAmPcf):
    async def on_update(self, call):
        return Response(204)
