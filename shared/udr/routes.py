"""Our callback for the UDR's data change notifications (TS 29.504 5.2.2.8)."""

from shared.api import bodies
from shared.runtime.engine import Runtime
from shared.runtime.procedures import Procedures, R, S
from shared.sbi.message import JSON, Call, Response, Route, media_type
from shared.sbi.problem import ProblemError
from shared.udr import mirror


def route(runtime: Runtime[S], service: Procedures[R, S]) -> Route:
    async def notify(call: Call) -> Response:
        if media_type(call.request.headers) != JSON:
            raise ProblemError(415, "UNSUPPORTED_MEDIA_TYPE", f"the body must be {JSON}")
        if not bodies.is_json(call.request.body):
            raise ProblemError(400, "INVALID_MSG_FORMAT", "the body is not JSON")
        return await runtime.ask_by_id(service, call, mirror.notified, call.params["data_set"])

    return Route("POST", mirror.CALLBACK.replace("{kind}", service.kind), notify)
