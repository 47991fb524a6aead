"""The application on the admin port: health, metrics and the admin API."""

from collections.abc import Awaitable, Callable, Sequence

from aiohttp import web
from aiohttp.typedefs import Handler

from shared.ops.metrics import Metrics
from shared.sbi.app import make_app
from shared.sbi.limits import MIB, Limits
from shared.sbi.message import Call, Response, Route
from shared.sbi.problem import ProblemError

LIMITS = Limits(body=16 * MIB, buffered=64 * MIB)  # A whole policy must fit.

_TEXT = "text/plain; charset=utf-8"


def admin_app(
    routes: Sequence[Route], ready: Callable[[], Awaitable[bool]], metrics: Metrics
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
        Route("GET", "/healthz", healthz),
        Route("GET", "/readyz", readyz),
        Route("GET", "/metrics", scrape),
    ]
    app = make_app([*own, *routes], server_name="PCF", limits=LIMITS)
    app.middlewares.append(refuse_browsers)
    return app


@web.middleware
async def refuse_browsers(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Any page that an operator visits can send requests to loopback."""
    if "origin" in request.headers:
        raise ProblemError(403, None, "Requests from web pages are refused.")
    return await handler(request)
