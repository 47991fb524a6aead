"""What an AMF sends when a UE registers, and the workload of AM creates (TS 29.507 4.2.2)."""

import itertools
import json
import random
from collections.abc import Iterator

from pcf_testbed.load.generator import DEADLINE, FlowError
from pcf_testbed.nfs.nf import plmn_id
from pcf_testbed.nfs.places import location
from pcf_testbed.nfs.ue import HOME
from pcf_testbed.wire.json_body import Json, read_or_empty
from shared.plmn import Plmn
from shared.sbi.am_policy import POLICIES
from shared.sbi.message import JSON, Request, Response, Transport

RFSP = 7
AM_POLICY = {"am_policy": [{"rfsp": RFSP, "ue_ambr": {"uplink": "50 Mbps", "downlink": "1 Gbps"}}]}

_SUPI = "{supi}"


def supis() -> Iterator[str]:
    """From a random start, so that a second run on one target brings new subscribers too."""
    first = random.randrange(9000) * 10**6
    return (f"imsi-{HOME.mcc}{HOME.mnc}{number:010}" for number in itertools.count(first))


class Create:
    """The JSON is written once. Each request then only has its SUPI put in."""

    def __init__(self, collection: str, amf: str, plmn: Plmn, attributes: Json) -> None:
        network = plmn_id(plmn)
        self._collection = collection
        self._body = json.dumps(
            {
                "notificationUri": f"{amf}/callbacks/{_SUPI}",
                "supi": _SUPI,
                "accessType": "3GPP_ACCESS",
                "ratType": "NR",
                "userLoc": location(plmn, "000001"),
                "servingPlmn": network,
                "guami": {"plmnId": network, "amfId": "020040"},
                **attributes,
            },
            separators=(",", ":"),
        )

    def request(self, supi: str) -> Request:
        body = self._body.replace(_SUPI, supi).encode()
        return Request("POST", self._collection, {"content-type": JSON}, body)


def require_status(response: Response, status: int, operation: str) -> None:
    if response.status != status:
        raise FlowError(f"{operation} answered {response.status}")


def require_created(response: Response) -> Json:
    require_status(response, 201, "create")
    association = read_or_empty(response).json
    if "location" not in response.headers or "suppFeat" not in association:
        raise FlowError("201 without Location or suppFeat")
    return association


class AmCreates:
    """Each method is a flow. They send the same, and differ in what they ask of the answer."""

    def __init__(self, transport: Transport, pcf: str, amf: str) -> None:
        subscribed = {
            "suppFeat": "5",
            "rfsp": 1,
            "ueAmbr": {"uplink": "1 Gbps", "downlink": "1 Gbps"},
            "allowedSnssais": [{"sst": 1}],
        }
        self._transport = transport
        self._create = Create(pcf + POLICIES, amf, HOME, subscribed)
        self._supis = supis()

    async def with_our_policy(self) -> None:
        if require_created(await self._send()).get("rfsp") != RFSP:
            raise FlowError("201 without the policy's RFSP index")

    async def with_any_policy(self) -> None:
        require_created(await self._send())

    async def with_status(self, status: int) -> None:
        require_status(await self._send(), status, "create")

    async def _send(self) -> Response:
        return await self._transport.send(self._create.request(next(self._supis)), DEADLINE)
