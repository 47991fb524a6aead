"""Policy sections for scenarios. One without parts of its own gets a valid rule as filler."""

import re
from typing import Annotated, Any, Self
from uuid import UUID

from pydantic import Field, model_validator

from shared.config.fields import Int, Model, OneOrMany, PlmnField
from shared.contents import PartModel
from shared.nas.messages import Instruction, Part, PartType
from shared.nas.octets import block

Upsc = Annotated[Int, Field(ge=0, le=0xFFFF)]

_OS_ID = UUID("7e57bed0-0000-4000-8000-000000000001").bytes
_ROUTES = bytes.fromhex("0005 01 0002 0803")  # One descriptor: an IPv4v6 PDU session.
_FRAME = 21  # The octets of an instruction with one rule, less its traffic components.
_APP = 18  # An "OS Id + OS App Id" component, less the App Id.
_SMALLEST, _LARGEST = _FRAME + _APP + 1, 65_000
_WLANSP = "01001e001c {0:02x} {0:02x} 800017010014010011110f01010c766973697465642d77696669"


class ScenarioSection(Model):
    """A number alone is the UPSC. `size` is in octets, or a share of the size limit: `40%`."""

    upsc: Upsc
    size: str | None = None
    parts: OneOrMany[PartModel] = ()
    delete: bool = False
    plmn: PlmnField | None = None  # For a scripted home that sends another network's section.

    @model_validator(mode="before")
    @classmethod
    def _from_number(cls, data: Any) -> Any:
        return {"upsc": data} if isinstance(data, str | int) else data

    @model_validator(mode="after")
    def _is_of_one_form(self) -> Self:
        if sum(map(bool, (self.size, self.parts, self.delete))) > 1:
            raise ValueError("a section has only one of size, parts and delete")
        if self.size and not re.fullmatch("[0-9]{1,5} ?%?", self.size):
            raise ValueError("size is a number of octets, or a share of the size limit such as 40%")
        return self

    def instruction(self, size_limit: int, *, visited: bool = False) -> Instruction:
        """Home's filler is URSP. A V-PCF may not originate that, so its filler is ANDSP."""
        if self.parts or self.delete:
            return Instruction(self.upsc, tuple(part.to_part() for part in self.parts))
        rank = (self.upsc - 1) % 254 + 1
        if visited:
            part = Part(PartType.ANDSP, bytes.fromhex(_WLANSP.format(rank)))
        else:
            size = int((self.size or "0").rstrip(" %"))
            size = size * size_limit // 100 if "%" in (self.size or "") else size
            part = Part(PartType.URSP, _ursp_rule(rank, min(max(size, _SMALLEST), _LARGEST)))
        return Instruction(self.upsc, (part,))


def _ursp_rule(precedence: int, instruction_size: int) -> bytes:
    """TS 24.526 5.2: as many applications, with names as long, as give that size."""
    room = instruction_size - _FRAME
    count = -(-room // (_APP + 255))
    lengths = ((room + place) // count - _APP for place in range(count))
    traffic = b"".join(b"\x08" + _OS_ID + block(b"x" * n, 1, "OS App Id") for n in lengths)
    rule = bytes([precedence]) + block(traffic, 2, "traffic") + block(_ROUTES, 2, "routes")
    return block(rule, 2, "URSP rule")
