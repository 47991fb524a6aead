"""How an AMF reaches one UE: CM state, paging, and N1 messages both ways (TS 29.518 5.2.2.3)."""

import asyncio
import re
from collections.abc import Callable
from dataclasses import replace
from enum import Enum, auto
from typing import Any

from pcf_testbed.nfs.amf_base import AmfBase
from pcf_testbed.nfs.nf import Inbox
from pcf_testbed.nfs.transfer import Transfer, transfer_error
from pcf_testbed.nfs.ue import Ue
from pcf_testbed.virtual_time.tasks import now
from pcf_testbed.wire.json_body import NAS, post, respond
from shared.sbi.message import Request, Response
from shared.sbi.multipart import BodyPart


class Reach(Enum):
    CONNECTED = auto()
    IDLE = auto()  # 202, and the UE answers the paging.
    NOT_RESPONDING = auto()  # 202, and then a failure notification.
    UNREACHABLE = auto()  # 504


class Radio:
    def __init__(self, amf: AmfBase[Any], ue: Ue, on_paged: Callable[[], None]) -> None:
        self.amf = amf
        self.ue = ue
        self.reach = Reach.CONNECTED
        self.registered = True
        self.subscriptions: dict[str, str] = {}  # Callback URIs, by subscription id.
        self.n2_policies: Inbox[tuple[str, bytes]] = Inbox("N2 PC5 policies")
        self.refusals: list[Response] = []  # For the next transfers.
        self.pass_on: Callable[[bytes], None] = self._notify  # What the UE has sent.
        self._on_paged = on_paged
        self._waiting: list[tuple[str, Transfer]] = []  # For the paging to end, by Location.
        self._paging: asyncio.Task[None] | None = None
        self._has_paged_in_vain = False
        ue.uplink = self.uplink

    def transfer(self, transfer: Transfer, collection_uri: str) -> Response:
        if self.refusals:
            return self.refusals.pop(0)
        habits = self.amf.flavor.amf
        if self.reach is Reach.UNREACHABLE and not habits.pages_unreachable_ue:
            return transfer_error(504, "UE_NOT_REACHABLE")
        if self.reach is Reach.CONNECTED:
            self.amf.background.start(self._downlink(transfer))
            return respond(200, {"cause": "N1_N2_TRANSFER_INITIATED"})
        is_stuck = self._has_paged_in_vain and habits.refuses_after_failed_paging
        if is_stuck or (self._paging and self.amf.refuses_while_paging):
            return transfer_error(409, "HIGHER_PRIORITY_REQUEST_ONGOING")
        location = f"{self.amf.origin if habits.wraps_202 else collection_uri}/{self.amf.new_id()}"
        self._waiting.append((location, transfer))
        self._paging = self._paging or self.amf.background.start(self._page())
        answer = {"cause": "ATTEMPTING_TO_REACH_UE"}
        if habits.wraps_202:
            return respond(202, {"data": answer, "headers": {"Location": [location]}})
        return respond(202, answer, location=location)

    def connect(self, *, for_data: bool = False) -> None:
        """`for_data` is the service type of a UE that has data of its own to send."""
        self.reach, self._has_paged_in_vain = Reach.CONNECTED, False
        if self._paging:
            self._paging.cancel()
        waiting = self._end_paging()
        if not (for_data and self.amf.flavor.amf.drops_command_on_data_request):
            for _, transfer in waiting:
                self.amf.background.start(self._downlink(transfer))

    def uplink(self, octets: bytes) -> None:
        if not self.registered:
            return
        if self.amf.trace is not None:
            self.amf.trace.record_nas("UE", self.amf.name, self.ue.supi, octets)
        self.pass_on(octets)

    def _notify(self, octets: bytes) -> None:
        """Send an N1MessageNotify to each callback URI that is subscribed."""
        container = {"n1MessageClass": "UPDP", "n1MessageContent": {"contentId": "n1"}}
        for uri, subscription in {uri: key for key, uri in self.subscriptions.items()}.items():
            notification = {"n1NotifySubscriptionId": subscription, "n1MessageContainer": container}
            request = post(uri, notification, [BodyPart("n1", NAS, octets)])
            if not self.amf.flavor.amf.n1_notify_has_type:
                request = _without_type(request)
            self.amf.background.start(self.amf.send_with_retries(request))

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
        if self.reach is not Reach.IDLE and (timeout := self.amf.flavor.amf.paging_timeout):
            await asyncio.sleep(timeout - self.amf.paging_time)
        self._paging, self._has_paged_in_vain = None, True
        if self.reach is Reach.IDLE and self.registered:
            self.connect()
            self._on_paged()
        for location, transfer in self._end_paging():
            if transfer.failure_uri:
                notification = {"cause": "UE_NOT_RESPONDING", "n1n2MsgDataUri": location}
                self.amf.background.start(
                    self.amf.send_with_retries(post(transfer.failure_uri, notification))
                )

    def _end_paging(self) -> list[tuple[str, Transfer]]:
        waiting, self._waiting, self._paging = self._waiting, [], None
        return waiting


def _without_type(request: Request) -> Request:
    """The boundary is then the only parameter, and is quoted."""
    boundary = re.findall('boundary="?([^";]+)', request.headers["content-type"])[0]
    return replace(request, headers={"content-type": f'multipart/related; boundary="{boundary}"'})
