"""The simulated AMF: its UE contexts, and Namf_Communication (TS 29.518 5.2.2.3)."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import replace
from typing import Any
from urllib.parse import quote
from uuid import NAMESPACE_URL, UUID, uuid5

from shared.plmn import Plmn
from shared.sbi.message import Call, Request, Response, Route, Transport
from shared.sbi.problem import ProblemError
from testbed.flavors import STANDARD, Flavor
from testbed.peers.am import AmConsumer
from testbed.peers.consumer import Association, Consumer
from testbed.peers.party import plmn_id
from testbed.peers.radio import Reach
from testbed.peers.registration import Registration
from testbed.peers.transfer import read_subscription, read_transfer
from testbed.peers.ue import VISITED, Ue
from testbed.trace.bodies import Json, read, respond
from testbed.trace.record import Trace

_MESSAGES = "/namf-comm/v1/ue-contexts/{supi}/n1-n2-messages"
_STATUS = "/namf-comm/v1/subscriptions"
_LINGER = 60.0  # For so long after a UE has left, the PCF can still unsubscribe and notify.


class _AmSide(AmConsumer):
    """It sends and numbers as its AMF does, whose address may not be known yet."""

    def __init__(self, amf: "Amf") -> None:
        super().__init__(amf.transport, amf.origin, amf.pcf)
        self._amf = amf

    def listen(self, association: Association) -> str:
        self.origin, self.pcf = self._amf.origin, self._amf.pcf
        return self._amf.traced(super().listen(association), association)

    async def pcf_for(self, supi: str) -> str:
        find = self._amf.find_pcf
        return await find(supi, "npcf-am-policy-control") if find else self.pcf

    def new_id(self) -> str:
        return self._amf.new_id()

    async def send(self, request: Request) -> Response:
        return await self._amf.send(request)

    def _callback_id(self, association: Association) -> str:
        if self._amf.flavor.amf.am_callback_needs_id and association.uri:
            return association.uri.rpartition("/")[2]
        return self.new_id()


class Amf(Consumer):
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
        self.registrations: dict[str, Registration] = {}  # By SUPI.
        self.status_subscriptions: dict[str, Json] = {}  # By id.
        self._leavers: dict[str, list[Registration]] = {}  # By SUPI, while they linger.
        instance = UUID(bytes=uuid5(NAMESPACE_URL, origin).bytes, version=4)
        self._amf_id = instance.hex[:6]
        self.identity: Json = {
            "guami": {"plmnId": plmn_id(plmn), "amfId": self._amf_id},
            "servingNfId": str(instance),
        }

    @property
    def routes(self) -> list[Route]:
        callbacks = [*super().routes, *self.am_consumer.routes]
        if self.flavor.amf.refuses_notifications:
            callbacks = [replace(route, handler=_refuse_notification) for route in callbacks]
        services = [
            Route("POST", _MESSAGES, self._on_transfer),
            Route("POST", _MESSAGES + "/subscriptions", self._on_subscribe),
            Route("DELETE", _MESSAGES + "/subscriptions/{id}", self._on_unsubscribe),
            Route("POST", _STATUS, self._on_status_subscribe),
            Route("PUT", _STATUS + "/{id}", self._on_status_modify),
            Route("DELETE", _STATUS + "/{id}", self._on_status_unsubscribe),
        ]
        return self.flavor.sbi.applied_to(services + callbacks)

    async def register(
        self, ue: Ue, *, tac: str = "000001", reach: Reach = Reach.CONNECTED, **attributes: Any
    ) -> Registration:
        """Create the UE's association; `created` has the answer. Raises NoAnswerError.

        `attributes` go into the PolicyAssociationRequest, and None takes a default one out.
        An earlier registration of the SUPI ends without a word to the PCF.
        """
        registration = self._new_registration(ue, tac)
        registration.radio.reach = reach
        self.admit(registration)
        await registration.create(attributes)
        return registration

    async def pcf_for(self, supi: str) -> str:
        return await self.find_pcf(supi, "npcf-ue-policy-control") if self.find_pcf else self.pcf

    def listen(self, association: Association) -> str:
        return self.traced(super().listen(association), association)

    def traced(self, notification_uri: str, association: Association) -> str:
        """So that even a create without a SUPI is known to be this UE's."""
        if self.trace is not None:
            self.trace.learn(notification_uri, association.supi)
        return notification_uri

    def admit(self, registration: Registration) -> None:
        if earlier := self.registrations.get(registration.supi):
            self.release(earlier)
            if earlier.am and earlier is not registration:
                earlier.am.forget()
        self.registrations[registration.supi] = registration

    def release(self, registration: Registration) -> None:
        registration.radio.registered = False
        self._remove(registration)

    def hand_over(self, registration: Registration) -> None:
        self.stop_listening(registration.notification_uri)
        self._remove(registration)

    def _new_registration(self, ue: Ue, tac: str) -> Registration:
        return Registration(self, ue, tac)

    def _remove(self, registration: Registration) -> None:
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

    async def _on_transfer(self, call: Call) -> Response:
        radio = self._addressed(call).radio
        return radio.transfer(
            read_transfer(call.request, self.flavor.amf), self._messages_uri(call)
        )

    async def _on_subscribe(self, call: Call) -> Response:
        registration = self._addressed(call)
        subscription = f"{self._amf_id}-{self.new_id()}"
        registration.subscriptions[subscription] = read_subscription(call.request)
        location = f"{self._messages_uri(call)}/subscriptions/{subscription}"
        fields = {"location": location} if self.flavor.amf.n1_subscription_has_location else {}
        return respond(201, {"n1n2NotifySubscriptionId": subscription}, (), **fields)

    async def _on_unsubscribe(self, call: Call) -> Response:
        supi = call.params["supi"]
        if self.flavor.amf.keeps_n1_subscriptions:
            return Response(204)
        for registration in (self.registrations.get(supi), *self._leavers.get(supi, ())):
            if registration and registration.subscriptions.pop(call.params["id"], None):
                return Response(204)
        raise ProblemError(404, "SUBSCRIPTION_NOT_FOUND", "no such subscription")

    async def _on_status_subscribe(self, call: Call) -> Response:
        """AMFStatusChangeSubscribe (TS 29.518 5.2.2.5). This AMF's status never changes."""
        body, habits = read(call.request), self.flavor.amf
        callback, guamis = body.require(str, "amfStatusUri"), body.get("guamiList")
        names_us = isinstance(guamis, list) and self.identity.get("guami") in guamis
        if habits.status_needs_guami_list and not names_us:
            raise ProblemError(403, "UNSPECIFIED", "guamiList names no GUAMI of this AMF")
        subscription = self.new_id()
        self.status_subscriptions[subscription] = body.json
        collection = callback if habits.status_location_is_callback else self.origin + _STATUS
        return respond(201, body.json, location=f"{collection}/{subscription}")

    async def _on_status_modify(self, call: Call) -> Response:
        self.status_subscriptions[self._status_subscription(call)] = read(call.request).json
        return Response(204)

    async def _on_status_unsubscribe(self, call: Call) -> Response:
        del self.status_subscriptions[self._status_subscription(call)]
        return Response(204)

    def _status_subscription(self, call: Call) -> str:
        if call.params["id"] not in self.status_subscriptions:
            raise ProblemError(404, "SUBSCRIPTION_NOT_FOUND", "no such subscription")
        return call.params["id"]

    def _addressed(self, call: Call) -> Registration:
        registration = self.registrations.get(call.params["supi"])
        if registration is None:
            raise ProblemError(404, "CONTEXT_NOT_FOUND", "no such UE is registered here")
        return registration

    def _messages_uri(self, call: Call) -> str:
        return self.origin + _MESSAGES.format(supi=quote(call.params["supi"], safe=""))


async def _refuse_notification(call: Call) -> Response:
    raise ProblemError(400, "INVALID_MSG_FORMAT", "This AMF can read no policy notification.")
