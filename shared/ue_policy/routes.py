"""The resources of Npcf_UEPolicyControl (TS 29.525 5.3), and our callbacks for the AMF."""

from shared.api import bodies
from shared.api.namf import N1MessageNotification, N1N2MsgTxfrFailureNotification
from shared.api.ue_policy import POLICIES, PolicyAssociationRequest, PolicyAssociationUpdateRequest
from shared.delivery.namf import FAILURE_CALLBACK, N1_MESSAGE_CALLBACK
from shared.runtime.engine import Runtime
from shared.runtime.procedures import S
from shared.sbi.message import Call, Response, Route
from shared.sbi.problem import ProblemError
from shared.udr import routes as udr
from shared.ue_policy.producer import R, UePolicyProducer

_N1_CONTENT = "/n1MessageContainer/n1MessageContent"


def routes(runtime: Runtime[S], producer: UePolicyProducer[R, S]) -> list[Route]:
    async def create(call: Call) -> Response:
        runtime.shed_if_overloaded()
        unused = ["servingPlmn"] if runtime.settings.VISITED else []  # It can only be ours.
        request = bodies.read(call.request, PolicyAssociationRequest, unused=unused)
        return await runtime.ask_by_supi(
            producer, call, request.supi, lambda step: producer.create(step, request)
        )

    async def read(call: Call) -> Response:
        return await runtime.ask_by_id(producer, call, producer.read)

    async def update(call: Call) -> Response:
        body = bodies.read(call.request, PolicyAssociationUpdateRequest)
        return await runtime.ask_by_id(producer, call, producer.update, body)

    async def delete(call: Call) -> Response:
        return await runtime.ask_by_id(producer, call, producer.delete)

    async def n1_message_notify(call: Call) -> Response:
        body, parts = bodies.read_with_parts(call.request, N1MessageNotification)
        container = body.n1MessageContainer
        octets = bodies.binary_part(parts, container.n1MessageContent)
        if container.n1MessageClass != "UPDP":
            reason = {"/n1MessageContainer/n1MessageClass": "only UPDP was subscribed to"}
            raise bodies.invalid("MANDATORY_IE_INCORRECT", reason)
        if octets is None:
            raise bodies.invalid("MANDATORY_IE_MISSING", {_N1_CONTENT: "no part has this id"})
        message = bodies.read_nas(octets, _N1_CONTENT, cause="MANDATORY_IE_INCORRECT")
        return await runtime.ask_by_id(producer, call, producer.n1_message_notify, message)

    async def transfer_failure_notify(call: Call) -> Response:
        body = bodies.read(call.request, N1N2MsgTxfrFailureNotification)
        transfer = call.params["transfer"]
        if not (transfer.isascii() and transfer.isdigit() and len(transfer) < 20):
            raise ProblemError(404, "CONTEXT_NOT_FOUND", "There is no such transfer.")
        return await runtime.ask_by_id(
            producer, call, producer.transfer_failure_notify, int(transfer), body
        )

    return [
        Route("POST", POLICIES, create),
        Route("POST", POLICIES + "/", create),  # As 4.2.2.1 spells it in Rel-16.
        Route("GET", POLICIES + "/{id}", read),
        Route("DELETE", POLICIES + "/{id}", delete),
        Route("POST", POLICIES + "/{id}/update", update),
        Route("POST", N1_MESSAGE_CALLBACK, n1_message_notify),
        Route("POST", FAILURE_CALLBACK, transfer_failure_notify),
        udr.route(runtime, producer),
    ]
