"""Partners on the admin port: their own route, and their part in two others (docs/partners.md)."""

import json
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import replace
from datetime import UTC, datetime

from shared.app.live_partners import LivePartners, UnusablePartnersError
from shared.config import DocumentError
from shared.config.settings import Partner, Settings
from shared.io.engine.runtime import Runtime, store_unavailable
from shared.io.redis.interface import StoreUnavailableError
from shared.sbi import bodies
from shared.sbi.common import Json
from shared.sbi.message import Call, HttpRoute, Response
from shared.sbi.problem import ProblemError
from shared.step.service import S

_Handler = Callable[[Call], Awaitable[Response]]


def describe_all(runtime: Runtime[S]) -> list[Json]:
    return [_describe(runtime, partner) for partner in runtime.settings.partners]


def _describe(runtime: Runtime[S], partner: Partner) -> Json:
    """As this replica sees it."""
    view = runtime.peers.partner(partner.plmns)
    at = view.last_error_at and datetime.fromtimestamp(view.last_error_at, UTC)
    return {
        "name": partner.label,
        "plmn": [str(plmn) for plmn in partner.plmns],
        "state": view.state,
        "last_error": view.last_error,
        "last_error_at": at.isoformat(timespec="milliseconds") if at else None,
        "backlog": view.backlog,
    }


def with_partners(
    routes: Sequence[HttpRoute], runtime: Runtime[S], partners: LivePartners
) -> list[HttpRoute]:
    settings: Settings = runtime.settings

    async def show(call: Call) -> Response:
        return _ok({"partners": describe_all(runtime)})

    def reloading(reload_policy: _Handler) -> _Handler:
        async def reload(call: Call) -> Response:
            """A fault in the partners or in the policy leaves both as they are."""
            try:
                new = await partners.read()
                changes = partners.compare(new)
                answer = json.loads((await reload_policy(call)).body)
                if not answer.get("dry_run"):
                    await partners.publish(new)
            except (DocumentError, UnusablePartnersError) as error:
                raise ProblemError(400, None, str(error)).logged() from None  # As `policy_refused`.
            except StoreUnavailableError:
                raise store_unavailable() from None
            return _ok(answer | changes)

        return reload

    def with_state(show_ue: _Handler) -> _Handler:
        async def show(call: Call) -> Response:
            """A record does not show that the partner is down while it has nothing to tell it."""
            response = await show_ue(call)
            ue = json.loads(response.body) if response.ok else {}
            partner = next((p for p in settings.partners if p.label == ue.get("partner")), None)
            if not partner or _describe(runtime, partner)["state"] != "down":
                return response
            return _ok(ue | {"healthy": False, "problems": [*ue["problems"], "partner_down"]})

        return show

    wrappers = {("POST", "/policy/reload"): reloading, ("GET", "/ues/{supi}"): with_state}
    return [
        *(
            replace(route, handler=wrap(route.handler))
            if (wrap := wrappers.get((route.method, route.path)))
            else route
            for route in routes
        ),
        HttpRoute("GET", "/partners", show),
    ]


def _ok(root: Json) -> Response:
    return bodies.respond(200, bodies.write(root))
