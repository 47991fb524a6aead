"""The admin API: the policy, and single subscribers. docs/operation.md lists the routes."""

import json
from collections.abc import Callable

from pydantic import TypeAdapter, ValidationError

from shared.api import bodies
from shared.api.common import Json, Supi
from shared.association import lifetime
from shared.documents import Document, DocumentError
from shared.runtime.engine import Runtime, store_unavailable
from shared.runtime.procedures import S
from shared.runtime.step import Step
from shared.sbi.message import Call, Response, Route
from shared.sbi.problem import ProblemError
from shared.service.live_policy import LivePolicy, compile_for
from shared.store.interface import StoreUnavailableError
from shared.ue_policy import roster
from shared.ue_policy.producer import R, UePolicyProducer

_SUPI = TypeAdapter[str](Supi)


def policy_routes(policy: LivePolicy, read_policy: Callable[[], Document]) -> list[Route]:
    async def status(read: Callable[[], Document] | None) -> Response:
        try:
            if read:
                await policy.publish(read, from_file=read is read_policy)
            await policy.refresh()
            head, _ = await policy.head()
        except DocumentError as error:
            raise _bad_policy(error) from None
        except StoreUnavailableError:
            raise store_unavailable() from None
        rollout = head and {"finished": head.is_rolled_out, "done": head.done, "total": head.total}
        data = policy.document.data or {}
        return _json({"generation": policy.current[0], "rollout": rollout, "policy": data})

    return [
        Route("GET", "/policy", lambda call: status(None)),
        Route("PUT", "/policy", lambda call: status(lambda: _document(call))),
        Route("POST", "/policy/reload", lambda call: status(read_policy)),
    ]


def subscriber_routes(runtime: Runtime[S], pcf: UePolicyProducer[R, S]) -> list[Route]:
    def route(method: str, path: str, procedure: Callable[[Step[R, S], Call], Response]) -> Route:
        async def handle(call: Call) -> Response:
            return await runtime.ask_by_supi(
                pcf, call, _supi(call), lambda step: step.reply(procedure(step, call))
            )

        return Route(method, "/ues/{supi}" + path, handle)

    def show(step: Step[R, S], call: Call) -> Response:
        if not step.record.supi:
            raise ProblemError(404, None, "Nothing is stored for this SUPI.")
        return _json(pcf.describe(step))

    def terminate(step: Step[R, S], call: Call) -> Response:
        if not step.record.association:
            raise roster.not_found()
        lifetime.terminate(step, step.record.association, "UNSPECIFIED")
        return Response(202)

    def get_policy(step: Step[R, S], call: Call) -> Response:
        if not step.record.policy:
            raise ProblemError(404, None, "This SUPI has no policy of its own.")
        return _json(json.loads(step.record.policy))

    def put_policy(step: Step[R, S], call: Call) -> Response:
        try:
            document = _document(call)
            compile_for(step.settings, document, base=step.policy, supi=_supi(call))
        except DocumentError as error:
            raise _bad_policy(error) from None
        step.record.supi = _supi(call)
        step.record.policy = json.dumps(document.data) if document.data else ""
        step.note("subscriber_policy_set")
        return Response(204)

    def delete_policy(step: Step[R, S], call: Call) -> Response:
        step.record.policy = ""
        return Response(204)

    return [
        route("GET", "", show),
        route("DELETE", "/association", terminate),
        route("GET", "/policy", get_policy),
        route("PUT", "/policy", put_policy),
        route("DELETE", "/policy", delete_policy),
    ]


def _supi(call: Call) -> str:
    try:
        return _SUPI.validate_python(call.params["supi"])
    except ValidationError:
        raise ProblemError(400, None, "That is not a SUPI such as imsi-001010000000001.") from None


def _document(call: Call) -> Document:
    """A forgotten body must not delete every section from every UE."""
    if not call.request.body.strip():
        raise ProblemError(400, None, "The body is empty. An empty policy is `sections: []`.")
    return Document.parse(call.request.body, "body")


def _bad_policy(error: DocumentError) -> ProblemError:
    return ProblemError(400, None, str(error))


def _json(root: Json) -> Response:
    return bodies.respond(200, bodies.write(root))
