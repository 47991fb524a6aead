"""An AMF, its UEs and their home, cut down to what a V-PCF under load needs of them.

The full simulated peers would saturate before the V-PCF does.
"""

import asyncio
import math
from dataclasses import dataclass, field
from typing import NamedTuple

from pcf_testbed.bench.creates import Create, require_created, require_status, supis
from pcf_testbed.env.environment import policy_of
from pcf_testbed.load.generator import DEADLINE, FlowError
from pcf_testbed.nfs.transfer import read_subscription, read_transfer
from pcf_testbed.nfs.ue import HOME, VISITED
from pcf_testbed.virtual_time.tasks import Background
from pcf_testbed.wire.exchange import decode_or_none
from pcf_testbed.wire.json_body import NAS, Json, post, read, respond
from shared.config.settings import DeliverySettings
from shared.nas.codec import encode
from shared.nas.messages import (
    COMMAND_HEADER,
    SUBLIST_HEADER,
    Instruction,
    ManageUePolicyCommand,
    ManageUePolicyComplete,
    Part,
    PartType,
    Sublist,
    UeStateIndication,
)
from shared.plmn import Plmn
from shared.sbi.common import to_base64
from shared.sbi.message import Call, HttpRoute, NoAnswerError, Response, Transport
from shared.sbi.multipart import BodyPart
from shared.sbi.ue_policy import POLICIES

_MESSAGES = "/namf-comm/v1/ue-contexts/{supi}/n1-n2-messages"
SUBSCRIPTIONS = _MESSAGES + "/subscriptions"
_H_PTI = 0x80
_FEATURES = "0"
_DEFAULT_RULE = bytes.fromhex("000dff000101000700050100020803")
_WLAN_RULE = bytes.fromhex("01001e001c0101800017010014010011110f01010c766973697465642d77696669")


class Shape(NamedTuple):
    """What home sends, and how our V-PCF should pass it on under its default size limit."""

    home: tuple[Instruction, ...]
    visited: tuple[Instruction, ...]
    commands: int


def visited_section(upsc: int) -> Instruction:
    return Instruction(upsc, (Part(PartType.ANDSP, _WLAN_RULE),))


def visited_policy(*sections: Instruction) -> Json:
    return policy_of({each.upsc: each.parts[0] for each in sections})


def _home_sections(count: int, rules: int) -> tuple[Instruction, ...]:
    parts = (Part(PartType.URSP, _DEFAULT_RULE * rules),)
    return tuple(Instruction(upsc, parts) for upsc in range(1, count + 1))


SHAPES = {
    "plain": Shape(_home_sections(1, 10), (), 1),
    "combined": Shape(_home_sections(1, 10), (visited_section(1),), 1),
    "split": Shape(_home_sections(3, 60), (), 2),
}


def smallest_sections(octets: int) -> Shape:
    """A command of nearly that size, of instructions with no parts."""
    headers, size = COMMAND_HEADER + SUBLIST_HEADER, Instruction(0).size
    count, to_a_command = (
        (octets - headers) // size,
        (DeliverySettings().size_limit - headers) // size,
    )
    return Shape(tuple(map(Instruction, range(count))), (), math.ceil(count / to_a_command))


@dataclass(slots=True)
class _Watch:
    """What has happened to one UE since a flow began to wait for it."""

    commands: list[ManageUePolicyCommand] = field(default_factory=list)
    answers: list[asyncio.Task[Response | None]] = field(default_factory=list)
    report: Json | None = None
    changed: asyncio.Event = field(default_factory=asyncio.Event)

    def received(self, plmn: Plmn) -> tuple[Instruction, ...]:
        sublists = (each for command in self.commands for each in command.sublists)
        return tuple(i for each in sublists if each.plmn == plmn for i in each.instructions)

    async def require_answers_taken(self) -> None:
        for answer in self.answers:
            response = await asyncio.shield(answer)
            if response is None:
                raise FlowError("N1 notify got no answer")
            require_status(response, 204, "N1 notify")


class Roamers:
    """`exchanges` counts the HTTP exchanges with the V-PCF, in both directions.

    Creates and UEs' answers have a transport each, so that no answer waits behind a create here.
    """

    def __init__(
        self, creates: Transport, answers: Transport, pcf: str, amf: str, home: str, shape: Shape
    ) -> None:
        self.exchanges = 0
        self.served: list[str] = []  # The SUPIs whose flows ended well.
        self.background = Background()
        self._creates, self._answers = creates, answers
        self._home, self._shape = home, shape
        self._supis = supis()
        self._watches: dict[str, _Watch] = {}
        self._callbacks: dict[str, str] = {}
        indication = to_base64(encode(UeStateIndication(1, (), b"\x01")))
        attributes = {"suppFeat": _FEATURES, "uePolReq": indication}
        self._create = Create(pcf + POLICIES, amf, VISITED, attributes)
        command = ManageUePolicyCommand(_H_PTI, (Sublist(HOME, shape.home),))
        self._created = respond(201, {"suppFeat": _FEATURES, "uePolicy": command})
        self._initiated = respond(200, {"cause": "N1_N2_TRANSFER_INITIATED"})
        self._complete = to_base64(encode(ManageUePolicyComplete(_H_PTI)))

    @property
    def amf_routes(self) -> list[HttpRoute]:
        return [
            HttpRoute("POST", _MESSAGES, self._on_transfer),
            HttpRoute("POST", SUBSCRIPTIONS, self._on_subscribe),
        ]

    @property
    def home_routes(self) -> list[HttpRoute]:
        return [
            HttpRoute("POST", POLICIES, self._on_create),
            HttpRoute("POST", POLICIES + "/{supi}/update", self._on_report),
        ]

    async def register(self, *, exactly: bool = True) -> None:
        """A flow, from the create to the result at home. `exactly` demands the whole shape."""
        supi = next(self._supis)
        watch = self._watches[supi] = _Watch()
        try:
            self.exchanges += 1
            require_created(await self._creates.send(self._create.request(supi), DEADLINE))
            while watch.report is None:
                watch.changed.clear()
                await watch.changed.wait()
            await watch.require_answers_taken()
        finally:
            del self._watches[supi]
        if watch.report.get("uePolDelResult") != self._complete:
            raise FlowError("home was not told COMPLETE under its PTI")
        if watch.received(HOME) != self._shape.home:
            raise FlowError("the UE did not get home's sections, once and in order")
        if exactly and (watch.received(VISITED), len(watch.commands)) != self._shape[1:]:
            raise FlowError("the commands were not combined or split as configured")
        self.served.append(supi)

    async def await_section(self, supi: str, section: Instruction) -> None:
        """A flow, which ends when the V-PCF has taken the UE's answer to that section."""
        watch = self._watches[supi] = _Watch()
        try:
            await watch.changed.wait()
            await watch.require_answers_taken()
        finally:
            del self._watches[supi]
        if watch.received(VISITED) != (section,) or watch.received(HOME):
            raise FlowError("the UE did not get just the new section")

    async def _on_create(self, call: Call) -> Response:
        self.exchanges += 1
        location = f"{self._home}{POLICIES}/{read(call.request).require(str, 'supi')}"
        return Response(201, {**self._created.headers, "location": location}, self._created.body)

    async def _on_report(self, call: Call) -> Response:
        self.exchanges += 1
        if watch := self._watches.get(call.params["supi"]):
            watch.report = read(call.request).json
            watch.changed.set()
        return respond(200, {"resourceUri": call.request.uri.removesuffix("/update")})

    async def _on_subscribe(self, call: Call) -> Response:
        self.exchanges += 1
        self._callbacks[call.params["supi"]] = read_subscription(call.request)
        return respond(201, {"n1n2NotifySubscriptionId": "1"}, location=call.request.uri + "/1")

    async def _on_transfer(self, call: Call) -> Response:
        self.exchanges += 1
        supi = call.params["supi"]
        command = decode_or_none(read_transfer(call.request).n1 or b"")
        if isinstance(command, ManageUePolicyCommand) and supi in self._callbacks:
            answer = self.background.start(self._answer(self._callbacks[supi], command.pti))
            if watch := self._watches.get(supi):
                watch.commands.append(command)
                watch.answers.append(answer)
                watch.changed.set()
        return self._initiated

    async def _answer(self, callback: str, pti: int) -> Response | None:
        self.exchanges += 1
        container = {"n1MessageClass": "UPDP", "n1MessageContent": {"contentId": "n1"}}
        notification = {"n1NotifySubscriptionId": "1", "n1MessageContainer": container}
        part = BodyPart("n1", NAS, encode(ManageUePolicyComplete(pti)))
        try:
            return await self._answers.send(post(callback, notification, [part]), DEADLINE)
        except NoAnswerError:
            return None
