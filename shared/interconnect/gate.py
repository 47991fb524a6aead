"""What a request must pass before its handler runs, and whose request it is."""

from collections.abc import Sequence
from dataclasses import replace
from urllib.parse import urlsplit

from shared.interconnect import headers
from shared.interconnect.claims import Verifier
from shared.interconnect.tls import Tls
from shared.plmn import Plmn
from shared.runtime.engine import Edge
from shared.runtime.step import Note
from shared.sbi.message import Call, Response, Route
from shared.sbi.problem import ProblemError
from shared.settings import Settings

_CALLBACKS = "npcf-callback"


class Gate:
    def __init__(self, settings: Settings, tls: Tls | None, edge: Edge) -> None:
        self._settings = settings
        self._tls = tls if tls and tls.asks_for_certificates else None
        self._verifier = Verifier(settings, edge.clock) if settings.oauth2.nrf_keys else None
        self._edge = edge

    def service_of(self, route: Route) -> str | None:
        """A callback belongs to none, and carries no token."""
        name = route.path.removeprefix(urlsplit(self._settings.sbi.root).path).split("/")[1]
        return None if name == _CALLBACKS else name

    def wrap(self, route: Route) -> Route:
        service = self.service_of(route)

        async def handler(call: Call) -> Response:
            try:
                caller = self._caller(call, service)
                self._require_in_time(call)
            except ProblemError as problem:
                fields = {"status": problem.status, "reason": problem.detail}
                self._edge.report(Note("request_refused", True, fields))
                raise
            if caller:
                call = Call(call.request, call.params, call.inform, caller, call.certificates)
            return await route.handler(call)

        return replace(route, handler=handler)

    def _caller(self, call: Call, service: str | None) -> Plmn | None:
        """Token, header and certificate must agree. None of them can widen what another allows."""
        fields, own = call.request.headers, self._settings.plmn
        named = None
        if self._verifier and service:
            named = self._verifier.consumer(fields.get("authorization", ""), service)
        if (written := fields.get(headers.ORIGINATING_NETWORK)) is not None:
            originating = headers.read_network(written)
            if not originating:
                detail = "3gpp-Sbi-Originating-Network-Id is malformed."
                raise ProblemError(400, "INVALID_MSG_FORMAT", detail)
            if named not in (None, originating):
                raise _impostor(f"The token is of {named}, and the request from {originating}.")
            named = originating
        owners = self._owners(call.certificates)
        if not owners:
            return named
        # Our own SEPP and SCP speak for other networks, and hold certificates of our own CA.
        if named and (named in owners or None in owners):
            return named
        if named:
            raise _impostor(f"The certificate is not one of {named}.")
        if len(owners) == 1:
            return next(iter(owners)) or own
        if None not in owners:
            raise _impostor("Several networks share this CA, and the request names none of them.")
        return None

    def _owners(self, chain: Sequence[bytes]) -> set[Plmn | None]:
        if not self._tls or not (chain or self._settings.sbi.tls.require_client_certificate):
            return set()
        if owners := self._tls.owners(chain):
            return owners
        raise _impostor("No CA that is trusted now has vouched for this connection.")

    def _require_in_time(self, call: Call) -> None:
        fields = call.request.headers
        if headers.MAX_RSP_TIME in fields and self._settings.sbi.refuse_late_requests:
            sent = fields.get(headers.SENDER_TIMESTAMP, "")
            deadline = headers.read_deadline(sent, fields[headers.MAX_RSP_TIME])
            if deadline is not None and (late := self._edge.clock() - deadline) > 0:
                detail = f"By our clock, its sender stopped waiting {late:.3f} s ago."
                raise ProblemError(504, "TIMED_OUT_REQUEST", detail)


def _impostor(detail: str) -> ProblemError:
    return ProblemError(403, None, detail)
