"""Cuts a section that is too large into pieces, each a section with a UPSC of its own.

Filling each piece to the brim would shift every later rule when an early one grows. So the range of
precedences is halved until each half fits, and an edit stays within its half. A piece is named for
its lowest precedence, which is unique in a UE's policy. The same holds for WLANSP rules and ids.

UEs hold sections under these UPSCs, so they must not change between releases.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import count

from shared.config.errors import KeyPath
from shared.nas.messages import Instruction
from shared.policy.units import Kind, Unit, assemble, size

_RULE_UPSCS = {Kind.URSP_RULE: 0xFF00, Kind.WLANSP_RULE: 0xFE00}
_INFO_UPSCS = range(0xF000, 0xFE00)
_INFOS_PER_SECTION = 16  # More are fine, unless another section needs the same UPSCs.


def piece_upscs(upsc: int, units: Sequence[Unit]) -> dict[KeyPath, int]:
    """For each unit, the UPSC of a piece that it heads."""
    infos = count(upsc * _INFOS_PER_SECTION)
    return {
        unit.path: _INFO_UPSCS[next(infos) % len(_INFO_UPSCS)]
        if unit.number is None
        else _RULE_UPSCS[unit.kind] + unit.number
        for unit in units
        if unit.kind is not Kind.HEX_PART
    }


def cut(
    upsc: int, units: Sequence[Unit], limit: int, upscs: Mapping[KeyPath, int]
) -> list[Instruction]:
    """The first piece keeps the written UPSC. Hex parts stay together in it, at any size."""
    return [
        assemble(min(upscs[unit.path] for unit in piece) if place else upsc, piece)
        for place, piece in enumerate(filter(None, _pieces(units, limit)))
    ]


def _pieces(units: Sequence[Unit], limit: int) -> Iterator[Sequence[Unit]]:
    if size(units) <= limit:
        yield units
        return
    yield [unit for unit in units if unit.kind is Kind.HEX_PART]
    for kind in _RULE_UPSCS:
        rules = [unit for unit in units if unit.kind is kind and unit.number is not None]
        yield from _halves(rules, limit, 0x80)
    yield from ([unit] for unit in units if unit.number is None and unit.kind is not Kind.HEX_PART)


def _halves(rules: list[Unit], limit: int, bit: int) -> Iterator[list[Unit]]:
    if len(rules) <= 1 or size(rules) <= limit:
        yield rules
        return
    for half in (0, bit):
        inside = [rule for rule in rules if (rule.number or 0) & bit == half]
        yield from _halves(inside, limit, bit >> 1)
