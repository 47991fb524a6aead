"""The page's files, and the calls that its script makes. These are no public interface."""

import asyncio
import mimetypes
import re
from contextlib import suppress
from typing import Annotated, TypeVar

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware
from pydantic import Field, TypeAdapter, ValidationError

from pcf_testbed.env.processes import ServiceError
from pcf_testbed.trial.evidence import html_report
from pcf_testbed.trial.scenario.profile import Profile
from pcf_testbed.trial.scenario.terms import NotReachedError
from pcf_testbed.ui.networks import ASSETS
from pcf_testbed.ui.operator_pcf import OperatorPcf, StaleDraftError
from pcf_testbed.ui.ues import ACTIONS, Behaviour, PageUes
from pcf_testbed.virtual_time.tasks import now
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
    **{f"/{name}": ASSETS / name for name in ("live.css", "live.js", "policy.js")},
    **{f"/{name}": html_report.ASSETS / name for name in ("base.css", "ladder.css", "ladder.js")},
}
_SUPI = TypeAdapter[str](Supi)
_FAULT = re.compile(r"body(?::([0-9]+))?: (.*)")
_PLACE = re.compile(r"\bbody:([0-9]+)")
_POLICY_CHECK = 2.0  # Seconds between two looks at the generations, while a page is open.


class _Draft(Model):
    text: str = ""
    generation: Int | None = None  # Of the policy from which it began.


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
        self._generations: list[int] = []  # As the tabs have been told.
        self._next_check = 0.0

    def app(self, listen_host: str) -> web.Application:
        middlewares = [same_origin_only(listen_host), _faults, self._tell_every_tab]
        app = web.Application(middlewares=middlewares, client_max_size=LIMITS.body)
        app.on_response_prepare.append(add_headers)
        network = "/api/{network:home|visited}"
        app.add_routes(
            [
                *(web.get(path, _file) for path in _FILES),
                web.get("/api/state", self._state),
                web.get(f"{network}/policy", self._policy),
                web.post(f"{network}/policy", self._push),
                web.post(f"{network}/changes", self._changes),
                web.post(f"{network}/size-limit", self._set_size_limit),
                web.post("/api/ues/{supi}/behaviour", self._behave),
                web.post(f"/api/ues/{{supi}}/{{action:{'|'.join(ACTIONS)}}}", self._act),
            ]
        )
        return app

    async def _state(self, request: web.Request) -> web.Response:
        """With `after`, it waits a while for a later version, and else gives only the version."""
        roamers = self._roamers
        after = request.query.get("after", "")
        if re.fullmatch("[0-9]{1,15}", after):
            await roamers.news(int(after), _POLICY_CHECK)
        await self._notice_policy_changes()
        if after == str(roamers.version):
            return web.json_response({"version": roamers.version})
        chosen = roamers.by_supi.get(request.query.get("supi", ""))
        networks = {
            name: {
                "plmn": str(each.settings.plmn),
                "sizeLimit": each.settings.delivery.size_limit,
                "isOwn": each.is_own,
                "generation": each.generation,
            }
            for name, each in self._networks.items()
        }
        return web.json_response(
            {
                "version": roamers.version,
                "networks": networks,
                "t3501": self._profile.timer,
                "ues": roamers.listed(),
                "unusedSupi": roamers.unused_supi,
                "ue": chosen.view(self._networks["visited"].size_limit_at) if chosen else None,
            }
        )

    async def _notice_policy_changes(self) -> None:
        """Anybody may have changed a policy, by the admin API or a reload."""
        if now() >= self._next_check:
            self._next_check = now() + _POLICY_CHECK
            with suppress(TimeoutError):
                async with asyncio.timeout(_POLICY_CHECK / 2), self._changing:
                    for each in self._networks.values():
                        with suppress(NoAnswerError, NotReachedError):
                            await each.read_generation()
        generations = [each.generation for each in self._networks.values()]
        if generations != self._generations:
            self._generations = generations
            self._roamers.touch()

    async def _policy(self, request: web.Request) -> web.Response:
        async with self._changing:
            return web.json_response((await self._network(request).policy())._asdict())

    async def _changes(self, request: web.Request) -> web.Response:
        draft = await _body(request, _Draft)
        async with self._changing:
            return web.json_response({"changes": await self._network(request).changes(draft.text)})

    async def _push(self, request: web.Request) -> web.Response:
        draft = await _body(request, _Draft)
        async with self._changing:
            generation = await self._network(request).push(draft.text, draft.generation)
        return web.json_response({"generation": generation})

    async def _set_size_limit(self, request: web.Request) -> web.Response:
        wanted = await _body(request, _SizeLimit)
        async with self._changing:
            await self._network(request).set_size_limit(wanted.size_limit)
        return web.json_response({})

    async def _behave(self, request: web.Request) -> web.Response:
        behaviour = await _body(request, Behaviour)
        self._roamers.add(_supi(request)).behave(behaviour)
        return web.json_response({})

    async def _act(self, request: web.Request) -> web.Response:
        async with self._changing:  # Wait for a restart, but hold up nobody while we act.
            pass
        await self._roamers.act(_supi(request), request.match_info["action"])
        return web.json_response({})

    @web.middleware
    async def _tell_every_tab(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            return await handler(request)
        finally:
            if request.method == "POST" and not request.path.endswith("/changes"):
                self._roamers.touch()

    def _network(self, request: web.Request) -> OperatorPcf:
        return self._networks[request.match_info["network"]]


def _supi(request: web.Request) -> str:
    try:
        return _SUPI.validate_python(request.match_info["supi"])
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
    except StaleDraftError:
        status, text = 409, "The policy in force has changed since this draft began."
    except (NoAnswerError, ServiceError) as error:
        status, text = 502, f"The PCF has not answered: {error}"
    return web.json_response({"faults": list(map(_fault, text.split("\n")))}, status=status)


def _fault(text: str) -> Json:
    placed = _FAULT.fullmatch(text)
    line, cause = placed.groups() if placed else (None, text)
    return {"line": line and int(line), "cause": _PLACE.sub(r"line \1", cause)}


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
