"""The admin port: health, metrics, the policy and single subscribers (docs/operation.md)."""

import json
from collections.abc import Awaitable, Callable, Sequence
from hmac import compare_digest

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware
from pydantic import TypeAdapter, ValidationError

from shared.app.live_policy import LivePolicy, compile_for
from shared.app.metrics import Metrics
from shared.config import Document, DocumentError, uris
from shared.config.hosts import is_loopback
from shared.config.settings import AdminSettings, check_token
from shared.io.core.auth.credential_files import CredentialError
from shared.io.engine.runtime import Runtime, store_unavailable
from shared.io.http2.application import make_app
from shared.io.http2.limits import MIB, Limits
from shared.io.redis.interface import StoreUnavailableError
from shared.procedures.am_policy.operations import AmPolicyControl
from shared.procedures.am_policy.state import AmStep
from shared.procedures.association import lifetime
from shared.procedures.ue_policy import associations
from shared.procedures.ue_policy.operations import U, UePolicyControl
from shared.procedures.ue_policy.state import UeStep
from shared.sbi import bodies
from shared.sbi.common import Json, Supi
from shared.sbi.log_fields import OnRefusal
from shared.sbi.message import Call, HttpRoute, Response
from shared.sbi.problem import ProblemError
from shared.step.service import R, S, Service
from shared.step.step import AnyStep, Step

_SUPI = TypeAdapter[str](Supi)


def policy_routes(policy: LivePolicy, read_policy: Callable[[], Document]) -> list[HttpRoute]:
    async def status(read: Callable[[], Document] | None) -> Response:
        try:
            if read:
                await policy.publish(read, from_file=read is read_policy)
            await policy.refresh()
            head, _ = await policy.head()
        except DocumentError as error:
            raise ProblemError(400, None, str(error)).logged() from None  # As `policy_refused`.
        except StoreUnavailableError:
            raise store_unavailable() from None
        rollout = head and {"finished": head.is_rolled_out, "done": head.done, "total": head.total}
        data = policy.document.data or {}
        return _json({"generation": policy.current[0], "rollout": rollout, "policy": data})

    return [
        HttpRoute("GET", "/policy", lambda call: status(None)),
        HttpRoute("PUT", "/policy", lambda call: status(lambda: _document(call))),
        HttpRoute("POST", "/policy/reload", lambda call: status(read_policy)),
    ]


def subscriber_routes(
    runtime: Runtime[S], ue: UePolicyControl[U, S], am: AmPolicyControl[S]
) -> list[HttpRoute]:
    """Each service has its own record of a subscriber, so a request may take a step on both."""

    async def ask(
        service: Service[R, S], call: Call, procedure: Callable[[Step[R, S], Call], Response]
    ) -> Response:
        return await runtime.ask_by_supi(
            service,
            call,
            _supi(call),
            lambda step: step.reply(procedure(step, call)),
            may_be_shed=False,
        )

    async def show(call: Call) -> Response:
        of_am = json.loads((await ask(am, call, _show_am)).body)

        def show_both(step: Step[U, S], call: Call) -> Response:
            if not step.record.supi and not of_am:
                raise ProblemError(404, None, "Nothing is stored for this SUPI.")
            return _json(ue.describe(step) | {"supi": _supi(call)} | of_am)

        return await ask(ue, call, show_both)

    async def terminate(call: Call) -> Response:
        of_ue, of_am = await ask(ue, call, _terminate_ue), await ask(am, call, _terminate_am)
        return of_am if of_am.ok else of_ue

    async def put_policy(call: Call) -> Response:
        await ask(ue, call, _put_policy)
        return await ask(am, call, _copy_am_rules)

    async def delete_policy(call: Call) -> Response:
        await ask(am, call, _delete_policy)  # First, so that no rule outlives what GET shows.
        return await ask(ue, call, _delete_policy)

    return [
        HttpRoute("GET", "/ues/{supi}", show),
        HttpRoute("DELETE", "/ues/{supi}/association", terminate),
        HttpRoute("GET", "/ues/{supi}/policy", lambda call: ask(ue, call, _get_policy)),
        HttpRoute("PUT", "/ues/{supi}/policy", put_policy),
        HttpRoute("DELETE", "/ues/{supi}/policy", delete_policy),
    ]


def _show_am(step: AmStep, call: Call) -> Response:
    described = [each.describe(step.settings) for each in step.record.associations]
    return _json({"am_associations": described} if described else {})


def _terminate_ue(step: UeStep, call: Call) -> Response:
    if not step.record.association:
        return associations.not_found().response()
    lifetime.terminate(step, step.record.association, "UNSPECIFIED")
    return Response(202)


def _terminate_am(step: AmStep, call: Call) -> Response:
    for association in step.record.associations:
        lifetime.terminate(step, association, "UNSPECIFIED")
    return Response(202 if step.record.associations else 404)


def _get_policy(step: AnyStep, call: Call) -> Response:
    if not step.record.policy:
        raise ProblemError(404, None, "This SUPI has no policy of its own.")
    return _json(json.loads(step.record.policy))


def _put_policy(step: AnyStep, call: Call) -> Response:
    try:
        document = _document(call)
        compile_for(step.settings, document, base=step.policy, supi=_supi(call))
    except DocumentError as error:
        raise ProblemError(400, None, str(error)) from None
    step.record.supi = _supi(call)
    step.record.policy = json.dumps(document.data) if document.data else ""
    step.note("subscriber_policy_set")
    return Response(204)


def _copy_am_rules(step: AmStep, call: Call) -> Response:
    data = _document(call).data or {}
    part = {key: data[key] for key in ("presence_areas", "am_policy") if key in data}
    step.record.supi = _supi(call)
    step.record.policy = json.dumps(part) if data.get("am_policy") else ""
    return Response(204)


def _delete_policy(step: AnyStep, call: Call) -> Response:
    step.record.policy = ""
    return Response(204)


def _supi(call: Call) -> str:
    try:
        return _SUPI.validate_python(call.params["supi"])
    except ValidationError:
        raise ProblemError(400, None, "That is not a SUPI such as imsi-001010000000001.") from None


def _document(call: Call) -> Document:
    """A forgotten body must not delete every section from every UE."""
    document = Document.parse(call.request.body, "body")
    if document.data in (None, {"sections": None}):
        detail = "The body is empty, or one comment (with curl, use --data-binary)."
        raise ProblemError(400, None, f"{detail} An empty policy is `sections: []`.")
    return document


def _json(root: Json) -> Response:
    return bodies.respond(200, bodies.write(root))


# The application on the admin port: health, metrics and the admin API.


LIMITS = Limits(body=16 * MIB, buffered=64 * MIB)  # A whole policy must fit.

_TEXT = "text/plain; charset=utf-8"
_OPEN = ("/healthz", "/readyz")  # An orchestrator's probes carry no token.


def read_token(settings: AdminSettings) -> str | None:
    """Raises CredentialError."""
    if not settings.token_file:
        return settings.token
    try:
        return check_token(settings.token_file.read_text("utf-8-sig", "replace").strip())
    except (OSError, ValueError) as error:
        raise CredentialError("admin.token_file", settings.token_file, error) from None


def admin_app(
    routes: Sequence[HttpRoute],
    ready: Callable[[], Awaitable[bool]],
    metrics: Metrics,
    token: str | None = None,
    on_refusal: OnRefusal = lambda fields: None,
) -> web.Application:
    async def healthz(call: Call) -> Response:
        return Response(200, {"content-type": _TEXT}, b"ok\n")

    async def readyz(call: Call) -> Response:
        if not await ready():
            detail = "This PCF is stopping, or lacks its store or the policy in force."
            raise ProblemError(503, None, detail, headers={"retry-after": "1"})
        return await healthz(call)

    async def scrape(call: Call) -> Response:
        return Response(200, {"content-type": f"{_TEXT}; version=0.0.4"}, metrics.text())

    own = [
        HttpRoute("GET", "/healthz", healthz),
        HttpRoute("GET", "/readyz", readyz),
        HttpRoute("GET", "/metrics", scrape),
    ]
    app = make_app([*own, *routes], server_name="PCF", limits=LIMITS, on_refusal=on_refusal)
    app.middlewares.append(refuse_browsers)
    app.middlewares.append(_require(token) if token else _require_loopback_name)
    return app


def _require(token: str) -> Middleware:
    @web.middleware
    async def require_token(request: web.Request, handler: Handler) -> web.StreamResponse:
        scheme, _, given = request.headers.get("authorization", "").partition(" ")
        is_right = compare_digest(given.strip().encode(errors="replace"), token.encode())
        if request.rel_url.raw_path not in _OPEN and not (is_right and scheme.lower() == "bearer"):
            detail = "Send admin.token as `Authorization: Bearer TOKEN`."
            raise ProblemError(401, None, detail, headers={"www-authenticate": "Bearer"})
        return await handler(request)

    return require_token


@web.middleware
async def _require_loopback_name(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Against DNS rebinding: a web page whose name resolves to loopback sends no Origin."""
    host = uris.endpoint(f"http://{request.host}")[1]
    if request.rel_url.raw_path not in _OPEN and not is_loopback(host):
        detail = "Without admin.token, this port answers only to localhost or a loopback address."
        raise ProblemError(403, None, detail)
    return await handler(request)


@web.middleware
async def refuse_browsers(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Any page that an operator visits can send requests to loopback."""
    if "origin" in request.headers:
        raise ProblemError(403, None, "Requests from web pages are refused.")
    return await handler(request)
