"""Only the page itself may use the server, though any site can make a browser call loopback."""

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

_LOOPBACK = ("localhost", "127.0.0.1", "[::1]")
_HEADERS = {
    "content-security-policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'",
    "cache-control": "no-store",
    "cross-origin-resource-policy": "same-origin",
    "referrer-policy": "same-origin",
    "x-content-type-options": "nosniff",
}


def same_origin_only(listen_host: str) -> Middleware:
    """Any port will do, since a container or a tunnel may show the page under another."""
    own = f"[{listen_host}]" if ":" in listen_host else listen_host.lower()
    names = {*_LOOPBACK, own} - {"0.0.0.0", "[::]"}

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        host = request.headers.get("host", "").lower()
        name, _, port = host.rpartition(":")
        if host not in names and not (name in names and port.isdecimal()):  # DNS rebinding.
            raise web.HTTPForbidden(text="Open the page as localhost or 127.0.0.1.")
        is_foreign = request.headers.get("origin", f"http://{host}") != f"http://{host}"
        is_led_here = request.headers.get("sec-fetch-site", "none") not in ("none", "same-origin")
        if is_foreign or (is_led_here and request.path != "/"):
            raise web.HTTPForbidden(text="Requests from other origins are refused.")
        if request.method == "POST" and request.content_type != "application/json":  # No form can.
            raise web.HTTPUnsupportedMediaType(text="The body must be application/json.")
        return await handler(request)

    return guard


async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
