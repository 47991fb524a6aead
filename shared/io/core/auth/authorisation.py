"""What a request must pass before its handler runs."""

from dataclasses import replace
from urllib.parse import urlsplit

from shared.config.settings import Settings
from shared.io.core.auth.callers import Callers
from shared.io.core.auth.claims import Verifier
from shared.io.core.auth.tls import Tls
from shared.io.engine.runtime import Edge
from shared.sbi import headers
from shared.sbi.message import Call, Response, Route
from shared.sbi.problem import ProblemError

_CALLBACKS = "npcf-callback"


class Gate:
    def __init__(self, settings: Settings, tls: Tls | None, edge: Edge) -> None:
        self._settings = settings
        verifier = Verifier(settings, edge.clock) if settings.oauth2.nrf_keys else None
        self._callers = Callers(settings, tls, verifier)
        self._edge = edge

    def service_of(self, route: Route) -> str | None:
        """A callback belongs to none, and carries no token."""
        name = route.path.removeprefix(urlsplit(self._settings.sbi.root).path).split("/")[1]
        return None if name == _CALLBACKS else name

    def wrap(self, route: Route) -> Route:
        service = self.service_of(route)

        async def handler(call: Call) -> Response:
            caller = self._callers.identify(call, service)
            self._require_in_time(call)
            if caller:
                call = replace(call, caller=caller)
            return await route.handler(call)

        return replace(route, handler=handler)

    def _require_in_time(self, call: Call) -> None:
        fields = call.request.headers
        if headers.MAX_RSP_TIME in fields and self._settings.sbi.refuse_late_requests:
            sent = fields.get(headers.SENDER_TIMESTAMP, "")
            deadline = headers.read_deadline(sent, fields[headers.MAX_RSP_TIME])
            if deadline is not None and (late := self._edge.clock() - deadline) > 0:
                detail = f"By our clock, its sender stopped waiting {late:.3f} s ago."
                raise ProblemError(504, "TIMED_OUT_REQUEST", detail)
