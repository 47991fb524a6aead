"""A consumer of Npcf_UEPolicyControl, as far as an AMF and a V-PCF are alike (TS 29.525 4.2)."""

from typing import Any

from pcf_testbed.nfs.nf import Inbox, SimulatedNf, feature_mask, present
from pcf_testbed.wire.exchange import POLICIES
from pcf_testbed.wire.json_body import (
    Json,
    JsonBody,
    bad_attribute,
    post,
    read,
    read_or_empty,
    respond,
)
from shared.sbi.message import Call, HttpRoute, NoAnswerError, Request, Response, Transport
from shared.sbi.problem import ProblemError


class Consumer(SimulatedNf):
    """`pcf` is the producer's apiRoot."""

    COLLECTION = POLICIES
    CALLBACK = "/callbacks/ue-policy"

    def __init__(self, transport: Transport, origin: str, pcf: str) -> None:
        super().__init__(transport, origin)
        self.pcf = pcf
        self._associations: dict[str, ConsumerAssociation] = {}

    @property
    def routes(self) -> list[HttpRoute]:
        return [
            HttpRoute("POST", self.CALLBACK + "/{id}/update", self._on_update),
            HttpRoute("POST", self.CALLBACK + "/{id}/terminate", self._on_terminate),
        ]

    async def pcf_for(self, supi: str) -> str:
        """The apiRoot for this UE's create. Raises NoAnswerError."""
        return self.pcf

    def listen(self, association: "ConsumerAssociation") -> str:
        """Return a new notification URI for it."""
        callback = self._callback_id(association)
        self._associations[callback] = association
        return f"{self.origin}{self.CALLBACK}/{callback}"

    def stop_listening(self, notification_uri: str) -> None:
        self._associations.pop(notification_uri.rpartition("/")[2], None)

    def _callback_id(self, association: "ConsumerAssociation") -> str:
        return self.new_id()

    async def _on_update(self, call: Call) -> Response:
        association, body = self._notified(call)
        for name, kind in (("triggers", list), ("pras", dict)):
            value = body.get(name)
            if value is not None and not (isinstance(value, kind) and value):
                raise bad_attribute((name,), "is empty or mistyped", "OPTIONAL_IE_INCORRECT")
        report = association.on_notification(body)
        return respond(200, report) if report else Response(204)

    async def _on_terminate(self, call: Call) -> Response:
        association, body = self._notified(call)
        association.on_termination(body.require(str, "cause"))
        return Response(204)

    def _notified(self, call: Call) -> tuple["ConsumerAssociation", JsonBody]:
        association = self._associations.get(call.params["id"])
        if association is None:
            raise ProblemError(404, "CONTEXT_NOT_FOUND", "no such policy association")
        body = read(call.request)
        body.require(str, "resourceUri")
        return association, body


class ConsumerAssociation:
    """The consumer's end of one association. Keyword arguments are JSON attributes."""

    created: Response  # The answer to the create, whatever its status.

    def __init__(self, consumer: Consumer, supi: str) -> None:
        self.consumer = consumer
        self.supi = supi
        self.uri = ""  # Empty until the PCF has created it.
        self.notification_uri = consumer.listen(self)
        self.features = 0  # As agreed.
        self.triggers: set[str] = set()
        self.pras: dict[str, Json] = {}
        self.notifications: Inbox[Json] = Inbox("policy update notifications")
        self.terminations: Inbox[str] = Inbox("termination requests")  # Their causes.

    async def create(self, attributes: Json) -> None:
        """An attribute that is None is left out. Raises NoAnswerError."""
        body = present({"notificationUri": self.notification_uri, "supi": self.supi} | attributes)
        try:
            collection = await self.consumer.pcf_for(self.supi) + self.consumer.COLLECTION
            self.created = await self.consumer.send(post(collection, body))
        except NoAnswerError:
            self.forget()
            raise
        if self.created.status != 201 or "location" not in self.created.headers:
            self.forget()
            return
        self.uri = self.created.headers["location"]
        policy = read_or_empty(self.created)
        self.features = feature_mask(policy.get("suppFeat")) & feature_mask(body.get("suppFeat"))
        self._take(policy)
        for overtaker in self.notifications:
            self._subscribe(overtaker)

    async def read(self) -> Response:
        return await self.consumer.send(Request("GET", self._resource()))

    async def update(self, **attributes: Any) -> Response:
        """Send one update, and apply the policy in its answer. Raises NoAnswerError."""
        response = await self.consumer.send(post(self._resource("/update"), attributes))
        self._take_answer(response)
        return response

    async def delete(self) -> Response:
        """Send one DELETE. Raises NoAnswerError."""
        response = await self.consumer.send(Request("DELETE", self._resource()))
        if response.ok:
            self.forget()
        return response

    def forget(self) -> None:
        """Tell the PCF nothing, and answer its notifications with 404."""
        self.consumer.stop_listening(self.notification_uri)

    def on_notification(self, policy: JsonBody) -> Json:
        """Return the UeRequestedValueRep, or nothing for a 204."""
        self._take(policy)
        self.notifications.add(policy.json)
        return {}

    def on_termination(self, cause: str) -> None:
        self.terminations.add(cause)

    def _resource(self, suffix: str = "") -> str:
        if not self.uri:
            raise RuntimeError(f"the PCF has created no association for {self.supi}")
        return self.uri + suffix

    def _take_answer(self, response: Response | None) -> None:
        if response and response.status == 200:
            self._take(read_or_empty(response))

    def _take(self, policy: JsonBody) -> None:
        self._subscribe(policy.json)

    def _subscribe(self, policy: Json) -> None:
        """A list replaces, a map merges, and null removes (TS 29.525 4.2.3.3)."""
        if "triggers" in policy:
            triggers = policy["triggers"]
            self.triggers = set(map(str, triggers)) if isinstance(triggers, list) else set()
        if "pras" in policy:
            merged = self.pras | policy["pras"] if isinstance(policy["pras"], dict) else {}
            self.pras = {pra_id: area for pra_id, area in merged.items() if isinstance(area, dict)}
