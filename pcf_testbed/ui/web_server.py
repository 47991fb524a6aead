"""The page's files, and the calls that its script makes. These are no public interface."""

import asyncio
import mimetypes
import re
from typing import Annotated, TypeVar

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware
from pydantic import Field, TypeAdapter, ValidationError

from pcf_testbed.env.processes import ServiceError
from pcf_testbed.trial.evidence import html_report
from pcf_testbed.trial.scenario.profile import Profile
from pcf_testbed.trial.scenario.terms import NotReachedError
from pcf_testbed.ui.networks import ASSETS, OperatorPcf
from pcf_testbed.ui.ues import ACTIONS, Behaviour, PageUes, Roamer
from pcf_testbed.wire.json_body import Json
from shared.app.admin import LIMITS
from shared.config import Document, DocumentError
from shared.config.fields import Int, Model
from shared.config.settings import SMALLEST_COMMAND
from shared.nas.messages import MAX_MESSAGE
from shared.sbi.common import Supi
from shared.sbi.message import NoAnswerError

M = TypeVar("M", bound=Model)

_FILES = {
    "/": ASSETS / "index.html",
    **{f"/{name}": ASSETS / name for name in ("live.css", "live.js")},
    **{f"/{name}": html_report.ASSETS / name for name in ("base.css", "ladder.css", "ladder.js")},
}
_SUPI = TypeAdapter[str](Supi)
_FAULT = re.compile(r"body(?::([0-9]+))?: (.*)")
_LONG_POLL = 20.0


class _Policy(Model):
    text: str = ""


class _SizeLimit(Model):
    size_limit: Annotated[Int, Field(ge=SMALLEST_COMMAND, le=MAX_MESSAGE)]


class LiveView:
    def __init__(
        self, profile: Profile, roamers: PageUes, networks: dict[str, OperatorPcf]
    ) -> None:
        self._profile = profile
        self._roamers = roamers
        self._networks = networks
        self._changing = asyncio.Lock()  # No push may fall into a restart.

    def app(self, listen_host: str) -> web.Application:
        middlewares = [same_origin_only(listen_host), _faults]
        app = web.Application(middlewares=middlewares, client_max_size=LIMITS.body)
        app.on_response_prepare.append(add_headers)
        network = "/api/{network:home|visited}"
        app.add_routes(
            [
                *(web.get(path, _file) for path in _FILES),
                web.get("/api/state", self._state),
                web.get(f"{network}/policy", self._policy),
                web.post(f"{network}/policy", self._push),
                web.post(f"{network}/size-limit", self._set_size_limit),
                web.post("/api/ues/{supi}/behaviour", self._behave),
                web.post(f"/api/ues/{{supi}}/{{action:{'|'.join(ACTIONS)}}}", self._act),
            ]
        )
        return app

    async def _state(self, request: web.Request) -> web.Response:
        """With `after`, it waits for a later version."""
        roamers, profile = self._roamers, self._profile
        if re.fullmatch("[0-9]{1,15}", after := request.query.get("after", "")):
            await roamers.news(int(after), _LONG_POLL)
        chosen = roamers.by_supi.get(request.query.get("supi", ""))
        networks = {
            name: {
                "plmn": str(profile.visited if each.visited else profile.home),
                "sizeLimit": each.size_limit,
                "isOwn": each.is_own,
            }
            for name, each in self._networks.items()
        }
        return web.json_response(
            {
                "version": roamers.version,
                "networks": networks,
                "t3501": profile.timer,
                "supis": [*roamers.by_supi] or [profile.supi_ranges[0].first],
                "ue": chosen.view() if chosen else None,
            }
        )

    async def _policy(self, request: web.Request) -> web.Response:
        async with self._changing:
            return web.json_response({"text": await self._network(request).policy()})

    async def _push(self, request: web.Request) -> web.Response:
        policy = await _body(request, _Policy)
        async with self._changing:
            await self._network(request).push(policy.text)
        return web.json_response({})

    async def _set_size_limit(self, request: web.Request) -> web.Response:
        wanted = await _body(request, _SizeLimit)
        async with self._changing:
            await self._network(request).set_size_limit(wanted.size_limit)
        self._roamers.touch()
        return web.json_response({})

    async def _behave(self, request: web.Request) -> web.Response:
        behaviour = await _body(request, Behaviour)
        self._roamer(request).behave(behaviour)
        self._roamers.touch()
        return web.json_response({})

    async def _act(self, request: web.Request) -> web.Response:
        try:
            await self._roamer(request).act(request.match_info["action"])
        finally:
            self._roamers.touch()
        return web.json_response({})

    def _network(self, request: web.Request) -> OperatorPcf:
        return self._networks[request.match_info["network"]]

    def _roamer(self, request: web.Request) -> Roamer:
        try:
            return self._roamers.get(_SUPI.validate_python(request.match_info["supi"]))
        except ValidationError:
            raise NotReachedError("That is not a SUPI such as imsi-001010000000001.") from None


async def _file(request: web.Request) -> web.Response:
    file = _FILES[request.path]
    kind = mimetypes.types_map["." + file.name.rpartition(".")[2]]
    return web.Response(body=file.read_bytes(), content_type=kind, charset="utf-8")


async def _body(request: web.Request, model: type[M]) -> M:
    try:
        return Document.parse(await request.read(), "").validate(model)
    except DocumentError as error:
        raise NotReachedError(error.faults[0].cause) from None


@web.middleware
async def _faults(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Each cause, with its line if it is in a policy."""
    try:
        return await handler(request)
    except (NotReachedError, DocumentError) as error:
        status, text = 400, str(error)
    except (NoAnswerError, ServiceError) as error:
        status, text = 502, f"The PCF has not answered: {error}"
    return web.json_response({"faults": list(map(_fault, text.split("\n")))}, status=status)


def _fault(text: str) -> Json:
    placed = _FAULT.fullmatch(text)
    line, cause = placed.groups() if placed else (None, text)
    return {"line": line and int(line), "cause": cause}


# Only the page itself may use the server, though any site can make a browser call loopback.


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
