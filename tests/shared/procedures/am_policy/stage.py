"""A real PCF and an AMF's AM consumer in virtual time, and the values that they exchange."""

import json
from functools import cache, wraps
from inspect import Signature, signature

from pcf_testbed.env.world import World
from pcf_testbed.nfs.am import AmConsumer
from pcf_testbed.virtual_time.loop import run
from pcf_testbed.wire.openapi import OpenApi
from tests.builders import settle
from tests.needs import OPENAPI_DIR

SUPI = "imsi-001010000000001"
POLICIES = "/npcf-am-policy-control/v1/policies"
HOME, VISITED = {"mcc": "001", "mnc": "01"}, {"mcc": "999", "mnc": "70"}
EMBB, IOT, SPARE = {"sst": 1}, {"sst": 3, "sd": "00000A"}, {"sst": 1, "sd": "000002"}
IOT_KEY, IOT_AS_SENT = "3-00000a", {"sst": 3, "sd": "00000a"}
AMBR = {"uplink": "100 Mbps", "downlink": "1 Gbps"}
AREA = {"restrictionType": "ALLOWED_AREAS", "areas": [{"tacs": ["0001"]}], "maxNumOfTAs": 3}


def features(*numbers):
    """suppFeat, from the numbers of table 5.8-1."""
    return f"{sum(1 << number - 1 for number in numbers):x}"


def tai(tac, plmn=HOME):
    return {"plmnId": plmn, "tac": f"{tac:06x}"}


def at(tac, plmn=HOME):
    return {"nrLocation": {"tai": tai(tac, plmn), "ncgi": {"plmnId": plmn, "nrCellId": "0" * 9}}}


def rules(*each, **keys):
    return {"am_policy": list(each), **keys}


def body(response):
    return json.loads(response.body)


def refusal(response):
    assert response.headers["content-type"] == "application/problem+json"
    return response.status, body(response).get("cause")


def given(association):
    """The 201, without suppFeat."""
    assert association.created.status == 201, association.created.body
    return {name: value for name, value in body(association.created).items() if name != "suppFeat"}


async def report(association, *triggers, **attributes):
    """Send an update, and return the 200 without resourceUri."""
    response = await association.update(
        **attributes, **({"triggers": triggers} if triggers else {})
    )
    assert response.status == 200, response.body
    return _changes(association, body(response))


def notified(association):
    return [_changes(association, each) for each in association.notifications]


def is_notification(exchange):
    return exchange.source.endswith("PCF") and exchange.path.endswith("/update")


def is_update(exchange):
    return exchange.target.endswith("PCF") and exchange.path.endswith("/update")


def _changes(association, update):
    assert update["resourceUri"] == association.uri
    return {name: value for name, value in update.items() if name != "resourceUri"}


class Stage(World):
    async def start(self, policy="", *, visited=False, **keys):
        self.pcf = await (self.vpcf if visited else self.hpcf)(policy, **keys)
        self.consumer = self.add_consumer("AMF")

    def add_consumer(self, name):
        consumer = AmConsumer(self.net.transport(name), f"http://{name.lower()}", self.pcf.origin)
        self.net.attach(name, consumer.origin, consumer.routes)
        return consumer

    async def associate(self, supi=SUPI, **attributes):
        return await self.consumer.associate(supi, **attributes)

    async def change(self, policy):
        response = await self.pcf.reload(policy)
        assert response.status == 200, response.body
        await settle(2)

    async def view(self):
        return body(await self.pcf.admin("GET", f"/ues/{SUPI}"))["am_associations"]

    def records(self):
        return [key for key in self.pcf.store.keys() if key.startswith("am:")]  # noqa: SIM118

    def ours(self):
        """Each AM policy body that the PCF has sent, with the name of its schema."""
        for each in self.trace:
            if POLICIES in each.json.get("resourceUri", ""):
                yield (
                    "PolicyUpdate" if is_notification(each) else "TerminationNotification",
                    each.json,
                )
            elif POLICIES in each.path and each.status in (200, 201):
                yield "PolicyUpdate" if is_update(each) else "PolicyAssociation", each.response_json

    def schema_faults(self, release):
        file, api = "TS29507_Npcf_AMPolicyControl.yaml", _openapi(release)
        return [
            fault for name, sent in self.ours() for fault in api.schema_faults(file, name, sent)
        ]


@cache
def _openapi(release):
    return OpenApi(OPENAPI_DIR / release)


def staged(test):
    """Run the test with a Stage first. If the OpenAPI files are there, check all that was sent."""

    async def play(**arguments):
        stage = Stage()
        await test(stage, **arguments)
        if OPENAPI_DIR:
            faults = stage.schema_faults("2025-03")
            assert not faults, faults

    @wraps(test)
    def wrapper(**arguments):
        run(play(**arguments))

    wrapper.__signature__ = Signature(list(signature(test).parameters.values())[1:])
    return wrapper
