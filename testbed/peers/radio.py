"""How an AMF reaches one UE: CM state, paging, and N1 messages both ways (TS 29.518 5.2.2.3)."""

import asyncio
from collections.abc import Callable
from enum import Enum, auto
from typing import TYPE_CHECKING

from shared.sbi.message import Response
from shared.sbi.multipart import BodyPart
from testbed.peers.inbox import Inbox
from testbed.peers.transfer import Transfer, transfer_error
from testbed.peers.ue import Ue
from testbed.trace.bodies import NAS, post, respond
from testbed.virtual.tasks import now

if TYPE_CHECKING:
    from testbed.peers.amf import Amf


class Reach(Enum):
    CONNECTED = auto()
    IDLE = auto()  # 202, and the UE answers the paging.
    NOT_RESPONDING = auto()  # 202, and then a failure notification.
    UNREACHABLE = auto()  # 504


class Radio:
    def __init__(self, amf: "Amf", ue: Ue, on_paged: Callable[[], None]) -> None:
        self.amf = amf
        self.ue = ue
        self.reach = Reach.CONNECTED
        self.registered = True
        self.subscriptions: dict[str, str] = {}  # Callback URIs, by subscription id.
        self.n2_policies: Inbox[tuple[str, bytes]] = Inbox("N2 PC5 policies")
        self.refusals: list[Response] = []  # For the next transfers.
        self._on_paged = on_paged
        self._waiting: list[tuple[str, Transfer]] = []  # For the paging to end, by Location.
        self._paging: asyncio.Task[None] | None = None
        ue.uplink = self.uplink

    def transfer(self, transfer: Transfer, collection_uri: str) -> Response:
        if self.refusals:
            return self.refusals.pop(0)
        if self.reach is Reach.UNREACHABLE:
            return transfer_error(504, "UE_NOT_REACHABLE")
        if self.reach is Reach.CONNECTED:
            self.amf.background.start(self._downlink(transfer))
            return respond(200, {"cause": "N1_N2_TRANSFER_INITIATED"})
        if self._paging and self.amf.refuses_while_paging:
            return transfer_error(409, "HIGHER_PRIORITY_REQUEST_ONGOING")
        location = f"{collection_uri}/{self.amf.new_id()}"
        self._waiting.append((location, transfer))
        self._paging = self._paging or self.amf.background.start(self._page())
        return respond(202, {"cause": "ATTEMPTING_TO_REACH_UE"}, location=location)

    def connect(self) -> None:
        self.reach = Reach.CONNECTED
        if self._paging:
            self._paging.cancel()
        for _, transfer in self._end_paging():
            self.amf.background.start(self._downlink(transfer))

    def uplink(self, octets: bytes) -> None:
        """Send an N1MessageNotify to each callback URI that is subscribed."""
        if not self.registered:
            return
        if self.amf.trace is not None:
            self.amf.trace.record_nas("UE", self.amf.name, self.ue.supi, octets)
        container = {"n1MessageClass": "UPDP", "n1MessageContent": {"contentId": "n1"}}
        for uri, subscription in {uri: key for key, uri in self.subscriptions.items()}.items():
            notification = {"n1NotifySubscriptionId": subscription, "n1MessageContainer": container}
            request = post(uri, notification, [BodyPart("n1", NAS, octets)])
            self.amf.background.start(self.amf.insist(request))

    async def _downlink(self, transfer: Transfer) -> None:
        await asyncio.sleep(self.amf.radio_delay)
        if not self.registered:
            return
        if transfer.n2:
            self.n2_policies.add(transfer.n2)
        if transfer.n1:
            if self.amf.trace is not None:
                self.amf.trace.record_nas(self.amf.name, "UE", self.ue.supi, transfer.n1)
            self.ue.receive(transfer.n1, now())

    async def _page(self) -> None:
        await asyncio.sleep(self.amf.paging_time)
        self._paging = None
        if self.reach is Reach.IDLE and self.registered:
            self.connect()
            self._on_paged()
        for location, transfer in self._end_paging():
            if transfer.failure_uri:
                notification = {"cause": "UE_NOT_RESPONDING", "n1n2MsgDataUri": location}
                self.amf.background.start(self.amf.insist(post(transfer.failure_uri, notification)))

    def _end_paging(self) -> list[tuple[str, Transfer]]:
        waiting, self._waiting, self._paging = self._waiting, [], None
        return waiting
