"""One network's UDR, whose data changes at random, and what a PCF should make of that data."""

import base64

from pcf_testbed.nfs.core.simulated_udr import Udr
from pcf_testbed.simulation.fault_injection import FaultyNetwork
from pcf_testbed.simulation.fault_model import Chance
from pcf_testbed.simulation.invariants import Watcher
from pcf_testbed.wire.exchange import Exchange
from pcf_testbed.wire.json_body import Json
from shared.nas.messages import Part, PartType
from shared.plmn import Plmn
from shared.sbi.message import Request, Response

CATEGORY = "gold"

_UPSCS = (1, 7, 8)  # A policy file may have the first too.
_PART_HEADER = 3


class RandomUdr(Udr, Watcher):
    """A notification is given up after its retries or at a 4xx, and some are never sent."""

    def __init__(self, name: str, origin: str, chance: Chance, net: FaultyNetwork) -> None:
        super().__init__(net.transport(name), origin)
        self.name = name
        self._chance = chance
        self._net = net
        self._missed: dict[str, Request] = {}  # Notifications, by their URI.
        self._last_write: dict[str, Exchange] = {}  # By URI.
        net.attach(name, origin, self.routes)

    def change_sections(self, path: str, plmn: Plmn) -> None:
        """Add, replace or remove one section of a UePolicySet. A PCF's notes stay."""
        rng, document = self._chance.rng, dict(self.documents.get(path, {}))
        sections = dict(document.pop("uePolicySections", {}))
        upsi = f"{plmn.mcc}{plmn.mnc}-{rng.choice(_UPSCS)}"
        if not sections.pop(upsi, None) or self._chance.one_in(2):
            size = rng.randint(4, 30)
            part = (size + 1).to_bytes(2) + bytes([PartType.ANDSP]) + rng.randbytes(size)
            sections[upsi] = {"upsi": upsi, "uePolicySectionInfo": base64.b64encode(part).decode()}
        self._change(path, document | ({"uePolicySections": sections} if sections else {}))

    def change_category(self, path: str) -> None:
        self._change(path, {} if path in self.documents else {"subscCats": [CATEGORY]})

    def sections(self, path: str) -> dict[int, Part]:
        """Those that are provisioned now. A PCF's PUT may have undone a change."""
        return {
            int(upsi.partition("-")[2]): Part(
                PartType.ANDSP, base64.b64decode(each["uePolicySectionInfo"])[_PART_HEADER:]
            )
            for upsi, each in self.documents.get(path, {}).get("uePolicySections", {}).items()
            if not upsi.endswith("@pcf")
        }

    def fail(self) -> None:
        self._net.begin_outage("UDR outage", self.origin)

    async def recover(self) -> None:
        """A PCF cannot know of a notification that was lost. It reads at the next."""
        for request in list(self._missed.values()):
            await self.send_with_retries(request)

    async def send_with_retries(self, request: Request) -> Response | None:
        is_sent = self._chance.faults_are_off or not self._chance.one_in(4)
        response = await super().send_with_retries(request) if is_sent else None
        if not response or not (response.ok or b"SUBSCRIPTION_NOT_FOUND" in response.body):
            self._chance.happened("UDR notification lost", self.name)
            self._missed[request.uri] = request
        return response

    def on_sent(self, exchange: Exchange) -> None:
        if exchange.request.method in ("PUT", "PATCH"):
            self._last_write[exchange.request.uri] = exchange

    def is_overtaken(self, exchange: Exchange, *, is_stray: bool) -> bool:
        is_write = exchange.request.method in ("PUT", "PATCH")
        return is_write and self._last_write[exchange.request.uri] is not exchange

    def _change(self, path: str, document: Json) -> None:
        self._chance.happened("UDR change", path)
        if document:
            self.put(path, document)
        else:
            self.delete(path)


def policy_set(supi: str, home: Plmn, *, visited: bool) -> str:
    """The path of the UePolicySet from which a PCF takes a UE's sections."""
    owner = f"plmns/{home.mcc}{home.mnc}" if visited else f"ues/{supi}"
    return f"/policy-data/{owner}/ue-policy-set"
