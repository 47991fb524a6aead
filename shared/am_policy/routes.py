"""The resources of Npcf_AMPolicyControl (TS 29.507 5.3)."""

from shared.am_policy.producer import AmPolicyProducer, not_found
from shared.api import bodies
from shared.api.am_policy import POLICIES, PolicyAssociationRequest, PolicyAssociationUpdateRequest
from shared.runtime.engine import Runtime
from shared.runtime.procedures import S
from shared.runtime.record import key_for_id
from shared.sbi.message import Call, Response, Route
from shared.sbi.problem import ProblemError
from shared.udr import routes as udr


def routes(runtime: Runtime[S], producer: AmPolicyProducer[S]) -> list[Route]:
    def ours(call: Call) -> Call:
        """This API has its own cause for an identifier that we never gave out (5.7.3)."""
        if not key_for_id(producer.kind, call.params["id"]):
            raise not_found()
        return call

    async def create(call: Call) -> Response:
        runtime.shed_if_overloaded()
        unused = ["servingPlmn"] if runtime.settings.VISITED else []  # It can only be ours.
        request = bodies.read(call.request, PolicyAssociationRequest, unused=unused)
        return await runtime.ask_by_supi(
            producer,
            call,
            request.supi,
            lambda step: producer.create(step, request),
            expects_no_record=not runtime.settings.has_udr,  # Else its copy of UDR data remains.
        )

    async def read(call: Call) -> Response:
        return await runtime.ask_by_id(producer, ours(call), producer.read)

    async def update(call: Call) -> Response:
        body = bodies.read(call.request, PolicyAssociationUpdateRequest)
        return await runtime.ask_by_id(producer, ours(call), producer.update, body)

    async def delete(call: Call) -> Response:
        return await runtime.ask_by_id(producer, ours(call), producer.delete)

    async def delete_by_post(call: Call) -> Response:
        """One OAI AMF ends an association with an empty POST."""
        if call.request.body:
            raise ProblemError(405, None, "Use DELETE or GET.", headers={"allow": "DELETE, GET"})
        return await delete(call)

    return [
        Route("POST", POLICIES, create),
        Route("POST", POLICIES + "/", create),  # It can mean nothing else.
        Route("GET", POLICIES + "/{id}", read),
        Route("DELETE", POLICIES + "/{id}", delete),
        Route("POST", POLICIES + "/{id}", delete_by_post),
        Route("POST", POLICIES + "/{id}/update", update),
        udr.route(runtime, producer),
    ]
