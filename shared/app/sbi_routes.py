"""The resources that both PCFs serve. A handler parses, runs one procedure, and answers."""

from collections.abc import Sequence

from shared.app.refused_creates import RefusedCreates
from shared.io.engine.runtime import Runtime
from shared.procedures.am_policy import operations as am_operations
from shared.procedures.am_policy.operations import AmPolicyControl
from shared.procedures.delivery.namf import FAILURE_CALLBACK, N1_MESSAGE_CALLBACK
from shared.procedures.udr import nudr_dr
from shared.procedures.ue_policy import associations
from shared.procedures.ue_policy import operations as ue_operations
from shared.procedures.ue_policy.operations import U, UePolicyControl
from shared.sbi import am_policy, bodies, ue_policy
from shared.sbi.message import JSON, Call, HttpRoute, Response, media_type
from shared.sbi.namf import N1MessageNotification, N1N2MsgTxfrFailureNotification
from shared.sbi.problem import ProblemError
from shared.step.record import key_for_id
from shared.step.service import R, S, Service

_N1_CONTENT = "/n1MessageContainer/n1MessageContent"


def ue_policy_control(
    runtime: Runtime[S],
    service: UePolicyControl[U, S],
    unused: Sequence[str],
    refused: RefusedCreates[S],
) -> list[HttpRoute]:
    """TS 29.525 5.3."""

    async def create(call: Call) -> Response:
        runtime.shed_if_overloaded(call)
        request = bodies.read(call.request, ue_policy.PolicyAssociationRequest, unused=unused)
        return await refused.create(
            service, call, request.supi, lambda step: service.create(step, request)
        )

    async def read(call: Call) -> Response:
        return await runtime.ask_by_id(service, _known(service, call), ue_operations.read)

    async def update(call: Call) -> Response:
        body = bodies.read(call.request, ue_policy.PolicyAssociationUpdateRequest)
        return await runtime.ask_by_id(service, _known(service, call), service.update, body)

    async def delete(call: Call) -> Response:
        return await runtime.ask_by_id(service, _known(service, call), service.delete)

    policies = ue_policy.POLICIES
    return [
        HttpRoute("POST", policies, create),
        HttpRoute("POST", policies + "/", create),  # As TS 29.525 4.2.2.1 spells it in Rel-16.
        HttpRoute("GET", policies + "/{id}", read),
        HttpRoute("DELETE", policies + "/{id}", delete),
        HttpRoute("POST", policies + "/{id}/update", update),
        *_namf_callbacks(runtime, service),
        _udr_callback(runtime, service),
    ]


def am_policy_control(
    runtime: Runtime[S],
    service: AmPolicyControl[S],
    unused: Sequence[str],
    refused: RefusedCreates[S],
) -> list[HttpRoute]:
    """TS 29.507 5.3."""

    async def create(call: Call) -> Response:
        runtime.shed_if_overloaded(call)
        request = bodies.read(call.request, am_policy.PolicyAssociationRequest, unused=unused)
        return await refused.create(
            service,
            call,
            request.supi,
            lambda step: service.create(step, request),
            expects_no_record=not runtime.settings.has_udr,  # Else its copy of UDR data remains.
        )

    async def read(call: Call) -> Response:
        return await runtime.ask_by_id(service, _known(service, call), am_operations.read)

    async def update(call: Call) -> Response:
        body = bodies.read(call.request, am_policy.PolicyAssociationUpdateRequest)
        return await runtime.ask_by_id(service, _known(service, call), am_operations.update, body)

    async def delete(call: Call) -> Response:
        return await runtime.ask_by_id(service, _known(service, call), am_operations.delete)

    async def delete_by_post(call: Call) -> Response:
        """One OAI AMF ends an association with an empty POST."""
        if call.request.body:
            raise ProblemError(405, None, "Use DELETE or GET.", headers={"allow": "DELETE, GET"})
        return await delete(call)

    policies = am_policy.POLICIES
    return [
        HttpRoute("POST", policies, create),
        HttpRoute("POST", policies + "/", create),  # It can mean nothing else.
        HttpRoute("GET", policies + "/{id}", read),
        HttpRoute("DELETE", policies + "/{id}", delete),
        HttpRoute("POST", policies + "/{id}", delete_by_post),
        HttpRoute("POST", policies + "/{id}/update", update),
        _udr_callback(runtime, service),
    ]


def _known(service: Service[R, S], call: Call) -> Call:
    """Both APIs have this cause for an identifier that we never gave out (clause 5.7.3 of each)."""
    if not key_for_id(service.record_type.KIND, call.params["id"]):
        raise associations.not_found()
    return call


def _namf_callbacks(runtime: Runtime[S], service: UePolicyControl[U, S]) -> list[HttpRoute]:
    """TS 29.518 6.1.5."""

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
        return await runtime.ask_by_id(service, call, service.n1_message_notify, message)

    async def transfer_failure_notify(call: Call) -> Response:
        body = bodies.read(call.request, N1N2MsgTxfrFailureNotification)
        transfer = call.params["transfer"]
        if not (transfer.isascii() and transfer.isdigit() and len(transfer) < 20):
            raise ProblemError(404, "CONTEXT_NOT_FOUND", "There is no such transfer.")
        return await runtime.ask_by_id(
            service, call, service.transfer_failure_notify, int(transfer), body
        )

    return [
        HttpRoute("POST", N1_MESSAGE_CALLBACK, n1_message_notify),
        HttpRoute("POST", FAILURE_CALLBACK, transfer_failure_notify),
    ]


def _udr_callback(runtime: Runtime[S], service: Service[R, S]) -> HttpRoute:
    """Data change notifications (TS 29.504 5.2.2.8)."""

    async def notify(call: Call) -> Response:
        if media_type(call.request.headers) != JSON:
            raise ProblemError(415, "UNSUPPORTED_MEDIA_TYPE", f"the body must be {JSON}")
        if not bodies.is_json(call.request.body):
            raise ProblemError(400, "INVALID_MSG_FORMAT", "the body is not JSON")
        return await runtime.ask_by_id(service, call, nudr_dr.notified, call.params["data_set"])

    return HttpRoute("POST", nudr_dr.CALLBACK.replace("{kind}", service.record_type.KIND), notify)
