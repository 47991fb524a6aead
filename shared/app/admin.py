"""The application on the admin port: health, metrics, and who may call (docs/operation.md)."""

from collections.abc import Awaitable, Callable, Sequence
from hmac import compare_digest

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from shared.app.metrics import Metrics
from shared.config import uris
from shared.config.hosts import is_loopback
from shared.config.settings import AdminSettings, check_token
from shared.io.core.auth.credential_files import CredentialError
from shared.io.http2.application import make_app
from shared.io.http2.limits import MIB, Limits
from shared.sbi.log_fields import OnRefusal
from shared.sbi.message import Call, HttpRoute, Response
from shared.sbi.problem import ProblemError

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
