"""The control API of a simulated AMF, through which a user registers UEs and looks into them."""

from collections.abc import Awaitable, Callable
from functools import partial
from typing import Annotated, Any

from pydantic import Field, TypeAdapter, ValidationError

from pcf_testbed.codec.transcript import describe
from pcf_testbed.nfs.am_registration import AmRegistration
from pcf_testbed.nfs.amf import Amf
from pcf_testbed.nfs.registration import RegisteredUe
from pcf_testbed.nfs.ue import Ue
from pcf_testbed.wire.json_body import Json, respond
from shared.config import Document, DocumentError
from shared.config.fields import Model, PlmnField
from shared.nas import codec
from shared.nas.messages import Instruction, ManageUePolicyCommand, Part, Sublist
from shared.plmn import Plmn
from shared.sbi.common import Supi
from shared.sbi.message import Call, HttpRoute, NoAnswerError, Response
from shared.sbi.problem import ProblemError

_SUPI = TypeAdapter[str](Supi)
_PTIS_SHOWN = 20

Event = Callable[[RegisteredUe], Awaitable[object]]


class _Arrival(Model):
    home_plmn: PlmnField | None = None
    tac: Annotated[str, Field(pattern="^[0-9A-Fa-f]{6}$")] = "000001"


class AmfControl:
    """A UE keeps its sections from one registration to the next, as a real one does."""

    def __init__(self, amf: Amf) -> None:
        self._amf = amf
        self._ues: dict[str, Ue] = {}

    @property
    def routes(self) -> list[HttpRoute]:
        events: dict[tuple[str, str], Event] = {
            ("DELETE", ""): RegisteredUe.deregister,
            ("POST", "/idle"): RegisteredUe.go_idle,
            ("POST", "/unreachable"): RegisteredUe.become_unreachable,
            ("POST", "/connect"): RegisteredUe.connect,
            ("POST", "/send-data"): partial(RegisteredUe.connect, for_data=True),
        }
        return [
            HttpRoute("GET", "/healthz", self._health),
            HttpRoute("GET", "/ues", self._list),
            HttpRoute("PUT", "/ues/{supi}", self._register),
            HttpRoute("GET", "/ues/{supi}", self._show),
            *(
                HttpRoute(method, "/ues/{supi}" + path, partial(self._happen, event))
                for (method, path), event in events.items()
            ),
        ]

    async def _health(self, call: Call) -> Response:
        return Response(200, {"content-type": "text/plain"}, b"ok\n")

    async def _list(self, call: Call) -> Response:
        return respond(200, {"registered": list(self._amf.registrations)})

    async def _register(self, call: Call) -> Response:
        try:
            supi = _SUPI.validate_python(call.params["supi"])
            arrival = Document.parse(call.request.body, "body").validate(_Arrival)
        except ValidationError:
            detail = "That is not a SUPI such as imsi-001010000000001."
            raise ProblemError(400, None, detail) from None
        except DocumentError as error:
            raise ProblemError(400, None, str(error)) from None
        ue = self._ues.get(supi) or Ue(supi, arrival.home_plmn or self._home_of(supi))
        ue.home = arrival.home_plmn or ue.home
        try:
            created = (await self._amf.register(ue, tac=arrival.tac)).created
        except NoAnswerError as error:
            raise ProblemError(504, None, f"The PCF has not answered: {error}") from None
        if not created.ok:
            kept = {k: v for k, v in created.headers.items() if k == "content-type"}
            return Response(created.status, kept, created.body)
        self._ues[supi] = ue
        return respond(201, self._view(ue))

    async def _show(self, call: Call) -> Response:
        if not (ue := self._ues.get(call.params["supi"])):
            raise ProblemError(404, None, "This UE has never registered here.")
        return respond(200, self._view(ue))

    async def _happen(self, event: Event, call: Call) -> Response:
        if not (registration := self._amf.registrations.get(call.params["supi"])):
            raise ProblemError(404, None, "This UE is not registered.")
        await event(registration)
        return Response(204)

    def _home_of(self, supi: str) -> Plmn:
        if self._amf.plmn.issued(supi):
            return self._amf.plmn
        if not supi.startswith("imsi-"):
            raise ProblemError(400, None, "This SUPI is no IMSI: give home_plmn in the body.")
        return Plmn(supi[5:8], supi[8:10])

    def _view(self, ue: Ue) -> Json:
        registration = self._amf.registrations.get(ue.supi)
        return {
            "supi": ue.supi,
            "association": registration.uri if registration else None,
            "state": registration.radio.reach.name.lower() if registration else "deregistered",
            "sections": [section_in_words(*upsi, parts) for upsi, parts in ue.sections.items()],
            "am_policy": _am_policy(registration.am if registration else None),
            "ptis": [command.pti for command in ue.commands[-_PTIS_SHOWN:]],
        }


def _am_policy(am: AmRegistration | None) -> Json | None:
    if not (am and am.uri):
        return None
    association = am.uri if am.is_open else None
    return {"association": association, "triggers": sorted(am.triggers), **am.policy}


def section_in_words(plmn: Plmn, upsc: int, parts: tuple[Part, ...]) -> dict[str, Any]:
    """In the words of a policy file."""
    command = ManageUePolicyCommand(1, (Sublist(plmn, (Instruction(upsc, parts),)),))
    return {"plmn": str(plmn), **describe(codec.encode(command))["sublists"][0]["sections"][0]}
