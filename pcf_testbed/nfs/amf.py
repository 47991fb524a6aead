"""The simulated AMF: registering UEs, and Namf_Communication (TS 29.518 5.2.2.3)."""

from dataclasses import replace
from typing import Any
from urllib.parse import quote

from pcf_testbed.nfs.amf_base import AmfBase
from pcf_testbed.nfs.radio import Reach
from pcf_testbed.nfs.registration import RegisteredUe
from pcf_testbed.nfs.transfer import read_subscription, read_transfer
from pcf_testbed.nfs.ue import Ue
from pcf_testbed.wire.json_body import Json, read, respond
from shared.sbi.message import Call, HttpRoute, Response
from shared.sbi.problem import ProblemError

_MESSAGES = "/namf-comm/v1/ue-contexts/{supi}/n1-n2-messages"
_STATUS = "/namf-comm/v1/subscriptions"


class Amf(AmfBase[RegisteredUe]):
    @property
    def routes(self) -> list[HttpRoute]:
        callbacks = [*super().routes, *self.am_consumer.routes]
        if self.flavor.amf.refuses_notifications:
            callbacks = [replace(route, handler=_refuse_notification) for route in callbacks]
        services = [
            HttpRoute("POST", _MESSAGES, self._on_transfer),
            HttpRoute("POST", _MESSAGES + "/subscriptions", self._on_subscribe),
            HttpRoute("DELETE", _MESSAGES + "/subscriptions/{id}", self._on_unsubscribe),
            HttpRoute("POST", _STATUS, self._on_status_subscribe),
            HttpRoute("PUT", _STATUS + "/{id}", self._on_status_modify),
            HttpRoute("DELETE", _STATUS + "/{id}", self._on_status_unsubscribe),
        ]
        return self.flavor.sbi.applied_to(services + callbacks)

    async def register(
        self,
        ue: Ue,
        *,
        tac: str = "000001",
        reach: Reach = Reach.CONNECTED,
        am_attributes: Json | None = None,
        **attributes: Any,
    ) -> RegisteredUe:
        """Create the UE's association; `created` has the answer. Raises NoAnswerError.

        `attributes` go into the PolicyAssociationRequest, and None takes a default one out.
        `am_attributes` are the same for the AM policy association.
        An earlier registration of the SUPI ends without a word to the PCF.
        """
        registration = self._new_registration(ue, tac)
        registration.radio.reach = reach
        self.admit(registration)
        await registration.create(attributes, am_attributes)
        return registration

    def _new_registration(self, ue: Ue, tac: str) -> RegisteredUe:
        return RegisteredUe(self, ue, tac)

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

    def _addressed(self, call: Call) -> RegisteredUe:
        registration = self.registrations.get(call.params["supi"])
        if registration is None:
            raise ProblemError(404, "CONTEXT_NOT_FOUND", "no such UE is registered here")
        return registration

    def _messages_uri(self, call: Call) -> str:
        return self.origin + _MESSAGES.format(supi=quote(call.params["supi"], safe=""))


async def _refuse_notification(call: Call) -> Response:
    raise ProblemError(400, "INVALID_MSG_FORMAT", "This AMF can read no policy notification.")
