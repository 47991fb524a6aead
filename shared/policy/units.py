"""The rules and infos of a section: the smallest things that are encoded, left out or moved."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum
from itertools import groupby

from shared.config.errors import KeyPath
from shared.contents import Andsp, N3an, PartModel, UrspRule, WlanspRule
from shared.contents.ursp import URSP_RULE
from shared.contents.wlansp import WLANSP_RULE
from shared.nas.messages import Instruction, Part, PartType
from shared.nas.octets import block

_WLANSP_INFO = b"\x01"
_INSTRUCTION_HEADER = 4
_PART_HEADER = _INFO_HEADER = 3


class Kind(Enum):
    HEX_PART = "part"
    URSP_RULE = "URSP rule"
    WLANSP_RULE = "WLANSP rule"
    INFO = "info"


@dataclass(frozen=True, slots=True)
class Unit:
    kind: Kind
    path: KeyPath  # Within the section's `parts`, so it starts with the part's position.
    part_type: int
    octets: bytes
    model: UrspRule | WlanspRule | N3an | None = None  # None for what is written as hex.

    def is_in(self, part_type: PartType) -> bool:
        return self.part_type & 0x0F == part_type  # The other bits are spare.

    @property
    def number(self) -> int | None:
        """A URSP rule's precedence or a WLANSP rule's id: no other rule of a UE has the same."""
        is_rule = self.kind in (Kind.URSP_RULE, Kind.WLANSP_RULE)
        return self.octets[2] if is_rule and len(self.octets) > 2 else None


def units_of(parts: Sequence[PartModel]) -> Iterator[Unit]:
    for place, part in enumerate(parts):
        if part.type is not None and part.hex is not None:
            yield Unit(Kind.HEX_PART, (place,), part.type, part.hex)
        for index, rule in enumerate(part.ursp):
            model = rule if isinstance(rule, UrspRule) else None
            path = (place, "ursp", index)
            yield Unit(Kind.URSP_RULE, path, PartType.URSP, URSP_RULE.write(rule), model)
        for index, andsp in enumerate(part.andsp):
            yield from _andsp_units(andsp, (place, "andsp", index))
        for index, v2x in enumerate(part.v2xp):
            yield Unit(Kind.INFO, (place, "v2xp", index), PartType.V2XP, v2x.encode())
        for index, prose in enumerate(part.prosep):
            yield Unit(Kind.INFO, (place, "prosep", index), PartType.PROSEP, prose.encode())


def _andsp_units(andsp: Andsp, path: KeyPath) -> Iterator[Unit]:
    for index, rule in enumerate(andsp.wlansp):
        model = rule if isinstance(rule, WlanspRule) else None
        octets = WLANSP_RULE.write(rule)
        yield Unit(Kind.WLANSP_RULE, (*path, "wlansp", index), PartType.ANDSP, octets, model)
    if andsp.n3an:
        yield Unit(Kind.INFO, (*path, "n3an"), PartType.ANDSP, andsp.n3an.encode(), andsp.n3an)
    if andsp.hex:
        yield Unit(Kind.INFO, (*path, "hex"), PartType.ANDSP, andsp.hex)


def _wlansp_info(unit: Unit) -> KeyPath:
    return unit.path[:-1] if unit.kind is Kind.WLANSP_RULE else ()


def size(units: Sequence[Unit]) -> int:
    """That of their instruction, even if it is too large to encode."""
    parts = {unit.path[0] for unit in units}
    infos = set(map(_wlansp_info, units)) - {()}
    headers = _INSTRUCTION_HEADER + _PART_HEADER * len(parts) + _INFO_HEADER * len(infos)
    return headers + sum(len(unit.octets) for unit in units)


def assemble(upsc: int, units: Sequence[Unit]) -> Instruction:
    """Units that were written in one part, or in one WLANSP info, are sent in one."""
    parts = []
    for (_, part_type), in_part in groupby(units, lambda unit: (unit.path[0], unit.part_type)):
        contents = b""
        for info, in_info in groupby(in_part, _wlansp_info):
            octets = b"".join(unit.octets for unit in in_info)
            contents += _WLANSP_INFO + block(octets, 2, "WLANSP info") if info else octets
        parts.append(Part(part_type, contents))
    return Instruction(upsc, tuple(parts))
