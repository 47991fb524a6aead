"""A scripted H-PCF, to face a V-PCF. It sends only what it is told to, and runs no T3501."""

from collections import deque
from dataclasses import dataclass, field
from typing import Any

from pcf_testbed.nfs.nf import ALL_FEATURES, N2_POLICIES, Inbox, SimulatedNf, feature_mask
from pcf_testbed.virtual_time.tasks import PATIENCE, until
from pcf_testbed.wire.exchange import POLICIES
from pcf_testbed.wire.json_body import NGAP, Json, JsonBody, bad_attribute, post, read, respond
from shared.nas.messages import DeliveryResult, Message, UePolicyProvisioningRequest
from shared.sbi.message import Call, HttpRoute, Response, Transport
from shared.sbi.multipart import BodyPart
from shared.sbi.problem import ProblemError

UePolicy = Message | bytes | None


@dataclass(frozen=True, slots=True)
class _CreateAnswer:
    status: int = 201
    cause: str | None = None
    supported: str = ALL_FEATURES
    attributes: Json = field(default_factory=dict)


class HomeAssociation:
    """Keyword arguments are JSON attributes, where None is null.

    Octets given as `n2Pc5Pol` or `n2Pc5ProSePol` travel as a binary part.
    """

    def __init__(self, home: "HomePcf", request: JsonBody, supp_feat: str) -> None:
        self.supi = request.require(str, "supi")
        self.notification_uri = request.require(str, "notificationUri")
        self.request = request.json
        self.supp_feat = supp_feat
        self.uri = f"{home.origin}{POLICIES}/{home.new_id()}"
        self.deleted = False
        self.updates: Inbox[Json] = Inbox("updates")
        self.results: Inbox[DeliveryResult] = Inbox("delivery results")
        self.failures: Inbox[Json] = Inbox("failure notices")
        self.provisioning_requests: Inbox[UePolicyProvisioningRequest] = Inbox("requests")
        self._home = home
        self._update_answers: deque[Json] = deque()

    async def push(self, ue_policy: UePolicy = None, **attributes: Any) -> Response:
        """Send one PolicyUpdate. Raises NoAnswerError."""
        policy = {"resourceUri": self.uri} | _with_policy(ue_policy, attributes)
        return await self._home.send(post(self.notification_uri + "/update", *_with_parts(policy)))

    async def terminate(self, cause: str = "UNSPECIFIED") -> Response:
        notification = {"resourceUri": self.uri, "cause": cause}
        return await self._home.send(post(self.notification_uri + "/terminate", notification))

    def answer_next_update(self, ue_policy: UePolicy = None, **attributes: Any) -> None:
        self._update_answers.append(_with_policy(ue_policy, attributes))

    def forget(self) -> None:
        """Tell the V-PCF nothing, and answer its requests with 404."""
        self._home.drop(self)

    def on_update(self, body: JsonBody) -> Response:
        result = _optional(body, "uePolDelResult", DeliveryResult)
        request = _optional(body, "uePolReq", UePolicyProvisioningRequest)
        if "uePolTransFailNotif" in body.json:
            body.require(str, "uePolTransFailNotif", "cause")
            body.require(list, "uePolTransFailNotif", "ptis")
            self.failures.add(body.json["uePolTransFailNotif"])
        if result:
            self.results.add(result)
        if request:
            self.provisioning_requests.add(request)
        self.notification_uri = str(body.get("notificationUri") or self.notification_uri)
        self.updates.add(body.json)
        policy = self._update_answers.popleft() if self._update_answers else {}
        return respond(200, *_with_parts({"resourceUri": self.uri} | policy))


class HomePcf(SimulatedNf):
    def __init__(self, transport: Transport, origin: str) -> None:
        super().__init__(transport, origin)
        self.associations: dict[str, HomeAssociation] = {}  # The live ones, by URI.
        self.created: Inbox[HomeAssociation] = Inbox("creates")
        self._latest: dict[str, HomeAssociation] = {}
        self._answers: dict[str | None, _CreateAnswer] = {None: _CreateAnswer()}

    @property
    def routes(self) -> list[HttpRoute]:
        return [
            HttpRoute("POST", POLICIES, self._on_create),
            HttpRoute("GET", POLICIES + "/{id}", self._on_read),
            HttpRoute("DELETE", POLICIES + "/{id}", self._on_delete),
            HttpRoute("POST", POLICIES + "/{id}/update", self._on_update),
        ]

    def answer_create(
        self,
        ue_policy: UePolicy = None,
        *,
        supi: str | None = None,
        status: int = 201,
        cause: str | None = None,
        supported: str = ALL_FEATURES,
        **attributes: Any,
    ) -> None:
        """Set the answer to creates from now on, for one SUPI or for all others.

        `supported` is negotiated with the request's mask, while `suppFeat` is sent as it is.
        """
        policy = _with_policy(ue_policy, attributes)
        self._answers[supi] = _CreateAnswer(status, cause, supported, policy)

    async def association(
        self, supi: str = "imsi-001010000000001", timeout: float = PATIENCE
    ) -> HomeAssociation:
        """The SUPI's latest association, waiting while that is not live."""
        return await until(lambda: self._latest.get(supi), timeout)

    def drop(self, association: HomeAssociation) -> None:
        self.associations.pop(association.uri, None)
        if self._latest.get(association.supi) is association:
            del self._latest[association.supi]

    async def _on_create(self, call: Call) -> Response:
        body = read(call.request)
        offered = feature_mask(body.require(str, "suppFeat"))
        answer = self._answers.get(body.require(str, "supi"), self._answers[None])
        if answer.status != 201:
            raise ProblemError(answer.status, answer.cause, "refused as scripted")
        policy = {"suppFeat": f"{offered & feature_mask(answer.supported):x}"} | answer.attributes
        association = HomeAssociation(self, body, policy["suppFeat"])
        self.associations[association.uri] = self._latest[association.supi] = association
        self.created.add(association)
        return respond(201, *_with_parts(policy), location=association.uri)

    async def _on_read(self, call: Call) -> Response:
        association = self._addressed(call)
        return respond(200, {"request": association.request, "suppFeat": association.supp_feat})

    async def _on_update(self, call: Call) -> Response:
        return self._addressed(call).on_update(read(call.request))

    async def _on_delete(self, call: Call) -> Response:
        association = self._addressed(call)
        association.deleted = True
        self.drop(association)
        return Response(204)

    def _addressed(self, call: Call) -> HomeAssociation:
        association = self.associations.get(f"{self.origin}{POLICIES}/{call.params['id']}")
        if association is None:
            raise ProblemError(404, "POLICY_ASSOCIATION_NOT_FOUND", "no such association")
        return association


def _optional(body: JsonBody, name: str, kind: Any) -> Any:
    if name not in body.json:
        return None
    message = body.message(name)
    if not isinstance(message, kind):
        raise bad_attribute((name,), f"cannot hold a {message.NAME}", "OPTIONAL_IE_INCORRECT")
    return message


def _with_policy(ue_policy: UePolicy, attributes: Json) -> Json:
    return attributes if ue_policy is None else {"uePolicy": ue_policy} | attributes


def _with_parts(policy: Json) -> tuple[Json, list[BodyPart]]:
    names = [name for name in N2_POLICIES if isinstance(policy.get(name), bytes)]
    references = {name: {"ngapData": {"contentId": name}} for name in names}
    return policy | references, [BodyPart(name, NGAP, policy[name]) for name in names]
