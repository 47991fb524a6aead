"""What a UE context needs of its simulated AMF: identity, habits and the table of contexts."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any, Generic, TypeVar
from uuid import NAMESPACE_URL, UUID, uuid5

from pcf_testbed.nfs.am import AmAssociationAtAmf, AmConsumer
from pcf_testbed.nfs.core_flavors import STANDARD, Flavor
from pcf_testbed.nfs.nf import plmn_id
from pcf_testbed.nfs.policy_consumer import Consumer, ConsumerAssociation
from pcf_testbed.nfs.ue import VISITED
from pcf_testbed.wire.json_body import Json
from pcf_testbed.wire.trace import Trace
from shared.plmn import Plmn
from shared.sbi.message import Request, Response, Transport

_LINGER = 60.0  # For so long after a UE has left, the PCF can still unsubscribe and notify.


class UeAssociationAtAmf(ConsumerAssociation):
    """A UE policy association, with the same UE's AM policy association if it has one."""

    am: AmAssociationAtAmf | None

    def on_released(self) -> None:
        """The AMF no longer serves this UE."""


R = TypeVar("R", bound=UeAssociationAtAmf)


class _AmSide(AmConsumer):
    """It sends and numbers as its AMF does, whose address may not be known yet."""

    def __init__(self, amf: "AmfBase[Any]") -> None:
        super().__init__(amf.transport, amf.origin, amf.pcf)
        self._amf = amf

    def listen(self, association: ConsumerAssociation) -> str:
        self.origin, self.pcf = self._amf.origin, self._amf.pcf
        return self._amf.traced(super().listen(association), association)

    async def pcf_for(self, supi: str) -> str:
        find = self._amf.find_pcf
        return await find(supi, "npcf-am-policy-control") if find else self.pcf

    def new_id(self) -> str:
        return self._amf.new_id()

    async def send(self, request: Request) -> Response:
        return await self._amf.send(request)

    def _callback_id(self, association: ConsumerAssociation) -> str:
        if self._amf.flavor.amf.am_callback_needs_id and association.uri:
            return association.uri.rpartition("/")[2]
        return self.new_id()


class AmfBase(Consumer, Generic[R]):
    """A visited or a home AMF, by its PLMN. `trace` gets what passes between it and its UEs.

    With `opens_am_associations`, each registration has an AM policy association too, as `am`.
    `find_pcf`, if it is set, gives the apiRoot for a SUPI and a service, in place of `pcf`.
    """

    def __init__(
        self,
        transport: Transport,
        origin: str,
        pcf: str,
        plmn: Plmn = VISITED,
        *,
        name: str = "AMF",
        trace: Trace | None = None,
        opens_am_associations: bool = False,
        flavor: Flavor = STANDARD,
    ) -> None:
        super().__init__(transport, origin, pcf)
        self.plmn = plmn
        self.name = name
        self.trace = trace
        self.flavor = flavor
        self.find_pcf: Callable[[str, str], Awaitable[str]] | None = None
        self.opens_am_associations = opens_am_associations
        self.am_consumer: AmConsumer = _AmSide(self)
        self.radio_delay = 0.005  # Seconds from a transfer to the UE's answer.
        self.paging_time = 0.1
        self.refuses_while_paging = flavor.amf.refuses_while_paging
        self.deletes_when_terminated = True
        self.status_subscriptions: dict[str, Json] = {}  # By id.
        self.registrations: dict[str, R] = {}  # By SUPI.
        self._leavers: dict[str, list[R]] = {}  # By SUPI, while they linger.
        instance = UUID(bytes=uuid5(NAMESPACE_URL, origin).bytes, version=4)
        self._amf_id = instance.hex[:6]
        self.identity: Json = {
            "guami": {"plmnId": plmn_id(plmn), "amfId": self._amf_id},
            "servingNfId": str(instance),
        }

    async def pcf_for(self, supi: str) -> str:
        return await self.find_pcf(supi, "npcf-ue-policy-control") if self.find_pcf else self.pcf

    def listen(self, association: ConsumerAssociation) -> str:
        return self.traced(super().listen(association), association)

    def traced(self, notification_uri: str, association: ConsumerAssociation) -> str:
        """So that even a create without a SUPI is known to be this UE's."""
        if self.trace is not None:
            self.trace.learn(notification_uri, association.supi)
        return notification_uri

    def admit(self, registration: R) -> None:
        if earlier := self.registrations.get(registration.supi):
            self.release(earlier)
            if earlier.am and earlier is not registration:
                earlier.am.forget()
        self.registrations[registration.supi] = registration

    def release(self, registration: R) -> None:
        registration.on_released()
        self._remove(registration)

    def hand_over(self, registration: R) -> None:
        self.stop_listening(registration.notification_uri)
        self._remove(registration)

    def _remove(self, registration: R) -> None:
        if self.registrations.get(registration.supi) is registration:
            del self.registrations[registration.supi]
            self._leavers.setdefault(registration.supi, []).append(registration)
            asyncio.get_running_loop().call_later(
                _LINGER, self._purge, registration.supi, registration.notification_uri
            )

    def _purge(self, supi: str, notification_uri: str) -> None:
        self.stop_listening(notification_uri)
        del self._leavers[supi][0]
        if not self._leavers[supi]:
            del self._leavers[supi]
