"""Each PCF in the middle of a delivery, with a sound request for each of its routes."""

from dataclasses import dataclass
from typing import Any

from pcf_testbed.wire.exchange import POLICIES
from pcf_testbed.wire.json_body import NAS, post
from shared.sbi.multipart import BodyPart
from tests.builders import T3501, command, complete, section, settle, visited_policy
from tests.hpcf.roaming import Roaming
from tests.vpcf.visit import SUBSCRIBE, TRANSFER, Visit

PLMN = {"mcc": "999", "mnc": "70"}
TAI = {"plmnId": PLMN, "tac": "000002"}
AREAS = {"7": {"praId": "7", "trackingAreaList": [TAI]}}
CONTEXT = {
    "userLoc": {"nrLocation": {"tai": TAI, "ncgi": {"plmnId": PLMN, "nrCellId": "000000020"}}},
    "groupIds": ["0a0b0c0d-001-01-0a"],
    "proSeCapab": ["PROSE_DD"],
    "altNotifIpv4Addrs": ["127.0.0.2"],
    "altNotifFqdns": ["other.example"],
}
CREATE = CONTEXT | {
    "notificationUri": "http://amf/nobody",
    "supi": "imsi-001010000000002",
    "suppFeat": "1ff",
    "servingPlmn": PLMN,
    "pei": "imeisv-0010100000000101",
    "accessType": "3GPP_ACCESS",
    "pc5Capab": "NR_PC5",
    "uePolReq": bytes.fromhex("01 04 0007 0005 00f110 0001 01 01"),
}
# No command is open under PTI 0x01, and no mutation here can guess the one that is.
UPDATE = CONTEXT | {
    "triggers": ["LOC_CH", "PRA_CH", "UE_POLICY"],
    "praStatuses": {"7": {"praId": "7", "presenceState": "IN_AREA"}},
    "plmnId": PLMN,
    "connectState": "CONNECTED",
    "uePolDelResult": bytes.fromhex("01 03 0009 01 00f110 0001 0001 6f"),
    "uePolReq": bytes.fromhex("21 05 01 01"),
    "uePolTransFailNotif": {"cause": "UE_NOT_REACHABLE", "ptis": [1], "retryAfter": 1},
}
POLICY = {
    "resourceUri": "http://hpcf/somewhere",
    "uePolicy": command(0x81, section(9)),
    "triggers": ["LOC_CH", "PRA_CH"],
    "pras": AREAS,
    "n2Pc5Pol": {"ngapData": {"contentId": "n2"}},
}
N1 = {"n1MessageContainer": {"n1MessageClass": "UPDP", "n1MessageContent": {"contentId": "n1"}}}


@dataclass(frozen=True)
class Sound:
    uri: str
    body: dict[str, Any]
    nas: bytes | None = None  # Its binary part.

    def request(self):
        return post(
            self.uri, self.body, [] if self.nas is None else [BodyPart("n1", NAS, self.nas)]
        )


class AtVisited:
    ROUTES = ("create", "update", "notify", "terminate", "n1", "failure")

    async def begin(self):
        visit = self.visit = await Visit.prepare(visited_policy(7))
        visit.amf.deletes_when_terminated = False
        visit.ue.hold_answers()
        await visit.register(command(0x80, section(1)))
        [subscribe], [transfer] = visit.trace.find(SUBSCRIBE), visit.trace.find(TRANSFER)
        failure_uri = transfer.json["n1n2FailureTxfNotifURI"]
        self.send, self.association = visit.amf.send, visit.registration
        self.routes = {
            "create": Sound("http://vpcf" + POLICIES, CREATE),
            "update": Sound(visit.registration.uri + "/update", UPDATE),
            "notify": Sound(visit.at_home.notification_uri + "/update", POLICY),
            "terminate": Sound(
                visit.at_home.notification_uri + "/terminate",
                {"resourceUri": visit.at_home.uri, "cause": "UNSPECIFIED"},
            ),
            "n1": Sound(subscribe.json["n1NotifyCallbackUri"], N1, UPDATE["uePolDelResult"]),
            "failure": Sound(
                failure_uri.replace("/transfers/", "/transfers/99"),  # Of another transfer.
                {"cause": "UE_NOT_RESPONDING", "n1n2MsgDataUri": "http://amf/1", "retryAfter": 1},
            ),
        }
        return self

    async def finishes(self):
        self.visit.ue.behave()
        await settle()
        return complete(0x80) in self.visit.results


class AtHome:
    ROUTES = ("create", "update")

    async def begin(self):
        roaming = self.roaming = await Roaming.begin(1)
        self.send, self.association = roaming.visited.send, roaming.association
        self.routes = {
            "create": Sound("http://hpcf" + POLICIES, CREATE),
            "update": Sound(roaming.association.uri + "/update", UPDATE),
        }
        return self

    async def finishes(self):
        await settle(T3501)
        first = self.roaming.received[0]
        await self.association.send_result(complete(first[0]))
        await settle(T3501)
        return self.roaming.received.count(first) == 2


ROUTES = [(pcf, route) for pcf in (AtVisited, AtHome) for route in pcf.ROUTES]
