"""Routes as an aiohttp application, in which every error is a ProblemDetails (TS 29.500 5.2.7)."""

import asyncio
import re
from collections.abc import Sequence
from functools import partial

import structlog
from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from shared.io.http2 import bridge
from shared.io.http2.header_fields import check_fields, fields_size
from shared.io.http2.limits import DEFAULT_LIMITS, Limits
from shared.sbi import log_fields
from shared.sbi.log_fields import OnRefusal
from shared.sbi.message import Call, HttpRoute, Request, Response
from shared.sbi.problem import ProblemError

SERVER_NAME = web.AppKey("server_name", str)

_API = re.compile(r"(.*?)/(v[0-9]+)(?:/|$)")
_AUTHORITY = re.compile(r"(?:[\w.~%-]+|\[[0-9A-Fa-f:.]+\])(?::[0-9]*)?")

log = structlog.get_logger()


def make_app(
    routes: Sequence[HttpRoute],
    *,
    server_name: str,
    limits: Limits = DEFAULT_LIMITS,
    on_refusal: OnRefusal = lambda fields: None,
    is_pcf: bool = False,
) -> web.Application:
    """`on_refusal` hears once of each request that is refused, here or by the server below.

    `is_pcf` says that the routes are a PCF's SBI: whole APIs, which define no query parameter.
    """
    problems = _problems(routes, server_name, is_pcf)
    app = web.Application(middlewares=[problems], client_max_size=limits.body)
    app[SERVER_NAME] = server_name
    app[bridge.ON_REFUSAL] = on_refusal
    for route in routes:
        app.router.add_route(route.method, route.path, _handler(route, server_name, limits))
    return app


def body_too_large(limits: Limits) -> ProblemError:
    detail = f"The body is larger than {limits.body} octets."
    return ProblemError(413, "MAX_JSON_SIZE_EXCEEDED", detail)


def headers_too_large(limits: Limits) -> ProblemError:
    return ProblemError(431, None, f"The headers are larger than {limits.headers} octets.")


def too_slow(limits: Limits) -> ProblemError:
    return ProblemError(408, None, f"The request was not complete after {limits.patience:g} s.")


def system_failure(method: str, path: str) -> ProblemError:
    """Log the exception that is being handled. The peer learns nothing of it."""
    log.exception("request_failed", method=method, path=log_fields.quoted(path.partition("?")[0]))
    return ProblemError(500, "SYSTEM_FAILURE", "The request could not be processed.").logged()


def _handler(route: HttpRoute, server_name: str, limits: Limits) -> Handler:
    async def handle(request: web.Request) -> web.Response:
        call = Call(
            await _read(request, limits),
            dict(request.match_info),
            inform=partial(bridge.inform, request),
            certificates=bridge.client_certificates(request),
            when_answered=partial(bridge.when_answered, request),
        )
        response = await route.handler(call)
        if response.status >= 400:
            _report(request, response)
        return _web_response(response, server_name)

    return handle


async def _read(request: web.Request, limits: Limits) -> Request:
    is_whole = bridge.is_whole(request)
    if not is_whole and fields_size(request.raw_headers) > limits.headers:
        raise headers_too_large(limits)
    headers = bridge.request_headers(request)
    if headers.get("content-encoding", "").lower() not in ("", "identity"):
        detail = "No content coding is supported."
        raise ProblemError(415, None, detail, headers={"accept-encoding": "identity"})
    uri = f"{request.scheme}://{request.host}{request.rel_url.raw_path_qs}"
    if not uri.isascii() or not _AUTHORITY.fullmatch(request.host):
        raise ProblemError(400, "INVALID_MSG_FORMAT", "The URI is malformed.")
    body = bridge.body_read(request) if is_whole else await _read_body(request, limits)
    return Request(request.method, uri, headers, body)


async def _read_body(request: web.Request, limits: Limits) -> bytes:
    if (request.content_length or 0) > limits.body:
        raise body_too_large(limits)
    try:
        if request.content.is_eof():
            return await request.read()
        async with asyncio.timeout(limits.patience):
            return await request.read()
    except web.HTTPRequestEntityTooLarge:
        raise body_too_large(limits) from None
    except TimeoutError:
        raise too_slow(limits) from None
    except (web.RequestPayloadError, ConnectionError):
        raise ProblemError(400, "INVALID_MSG_FORMAT", "The body broke off.") from None


def _web_response(response: Response, server_name: str) -> web.Response:
    check_fields(response.headers)
    answer = web.Response(status=response.status, headers=response.headers, body=response.body)
    if response.status >= 400:
        answer.headers.setdefault("server", server_name)  # TS 29.500 6.10.8.2
    return answer


def _problems(routes: Sequence[HttpRoute], server_name: str, is_pcf: bool) -> Middleware:
    @web.middleware
    async def problems(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            if is_pcf:
                _check_operation(request, routes)
            return await handler(request)
        except Exception as error:
            problem = _as_problem(error, request, routes)
            error.__traceback__ = None  # It closes a cycle, which would keep the body in memory.
        response = problem.response()
        if not problem.is_logged:
            _report(request, response)
        return _web_response(response, server_name)

    return problems


def _check_operation(request: web.Request, routes: Sequence[HttpRoute]) -> None:
    """Refuse a method that the whole API lacks (TS 29.500 5.2.7.2), and unknown queries (5.2.9)."""
    if request.match_info.http_exception:
        if asked := _API.match(request.rel_url.raw_path):
            methods = {route.method for route in routes if route.path.startswith(asked[0])}
            if methods and request.method not in methods:
                raise ProblemError(501, None, f"This API has only {', '.join(sorted(methods))}.")
    elif request.rel_url.raw_query_string and request.method != "GET":
        # An SCP should have removed the cache key (TS 29.500 6.10.2.6). We ignore it.
        names = [name[:64] for name in request.query if name not in ("", "ck")]
        if names:
            unknown = {f"query {name}": "not supported" for name in names[:16]}
            detail = "This operation takes no query parameter."
            raise ProblemError(400, "INVALID_QUERY_PARAM", detail, invalid_params=unknown)


def _report(request: web.Request, refusal: Response) -> None:
    path, body = request.rel_url.raw_path, bridge.body_read(request)
    headers = bridge.request_headers(request)
    fields = log_fields.of_refusal(request.method, path, headers, request.remote, refusal, body)
    request.app[bridge.ON_REFUSAL](fields)


def _as_problem(
    error: Exception, request: web.Request, routes: Sequence[HttpRoute]
) -> ProblemError:
    match error:
        case ProblemError():
            return error
        case web.HTTPNotFound():
            return _unknown_path(request.rel_url.raw_path, routes)
        case web.HTTPMethodNotAllowed():
            allow = ", ".join(sorted(error.allowed_methods))
            return ProblemError(405, None, f"Allowed here: {allow}.", headers={"allow": allow})
    return system_failure(request.method, request.rel_url.raw_path)


def _unknown_path(path: str, routes: Sequence[HttpRoute]) -> ProblemError:
    """TS 29.500 table 5.2.7.2-1. Only an API that we serve can have a wrong version."""
    if asked := _API.match(path):
        apis = (_API.match(route.path) for route in routes)
        versions = sorted({api[2] for api in apis if api and api[1] == asked[1]})
        if versions and asked[2] not in versions:
            return ProblemError(400, "INVALID_API", f"This API has only {', '.join(versions)}.")
    for route in routes:
        fixed, variable, _ = route.path.partition("{")
        if variable and path.startswith(fixed) and "/" in path[len(fixed) :]:
            detail = "This resource has no such operation."
            return ProblemError(404, "RESOURCE_URI_STRUCTURE_NOT_FOUND", detail)
    return ProblemError(404, None, "There is no such resource.")
