"""The entries of a policy file. A section is encoded once, and then cut for each kind of UE.

A section that is too large is cut into pieces, each a section with a UPSC of its own. Filling each
piece completely would shift every later rule when an early one grows. So the range of precedences
is halved until each half fits, and an edit stays within its half. A piece is named for its lowest
precedence, which is unique in a UE's policy. The same holds for WLANSP rules and ids.

UEs hold sections under these UPSCs, so they must not change between releases.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

from shared.config import Document
from shared.config.errors import KeyPath
from shared.nas.messages import Instruction, Part
from shared.policy import visited_networks
from shared.policy.decision import Section
from shared.policy.model import SectionModel
from shared.policy.selectors import Selector
from shared.policy.tailoring import UeProfile, bare_app_ids, tailor
from shared.policy.units import Kind, Unit, assemble, size, units_of

_RULE_UPSCS = {Kind.URSP_RULE: 0xFF00, Kind.WLANSP_RULE: 0xFE00}
_INFO_UPSCS = range(0xF000, 0xFE00)
_INFOS_PER_SECTION = 16  # More are fine, unless another section needs the same UPSCs.
_MOST_PROFILES = 32  # UEs choose their OS Ids, so there is no end of them.


class WrittenSection:
    def __init__(self, model: SectionModel, limit: int) -> None:
        self.upsc = model.upsc
        self.units = tuple(units_of(model.parts))
        written = model.visited_networks
        self.networks = visited_networks.networks_of(written) if written else None
        self.limit = limit - (visited_networks.overhead(self.networks) if self.networks else 0)
        self._upscs = piece_upscs(self.upsc, self.units)
        self._pieces: dict[UeProfile, tuple[Section, ...]] = {}

    @property
    def further_upscs(self) -> dict[KeyPath, int]:
        """The UPSCs that the section's pieces may take, by the first unit of the piece."""
        may_grow = any(map(bare_app_ids, self.units))
        return self._upscs if may_grow or size(self.units) > self.limit else {}

    def parts(self) -> list[Part]:
        """One for each rule and info, as it is written and before any tailoring."""
        return [part for unit in self.units for part in assemble(self.upsc, [unit]).parts]

    def pieces(self, profile: UeProfile) -> tuple[Section, ...]:
        if profile not in self._pieces:
            if len(self._pieces) >= _MOST_PROFILES:
                self._pieces.clear()
            units = list(tailor(self.units, profile, self.limit))
            self._pieces[profile] = tuple(self._cut(units))
        return self._pieces[profile]

    def _cut(self, units: list[Unit]) -> Iterator[Section]:
        if not self.networks:
            yield from map(Section, cut(self.upsc, units, self.limit, self._upscs))
            return
        for piece in filter(None, _pieces(units, self.limit)):
            lowest = min(unit.number or 0 for unit in piece)
            yield visited_networks.specific(assemble(self.upsc, piece), lowest, self.networks)


class N2Pc5(NamedTuple):
    service: str  # Its N2InformationClass.
    octets: bytes


@dataclass(frozen=True, slots=True)
class Entry:
    """One thing that the policy file sends, with the UEs that get it."""

    selector: Selector
    content: WrittenSection | N2Pc5
    source: Document  # Its own subtree.

    @property
    def key(self) -> int | str:
        """A subscriber's own entry replaces the general one that has the same."""
        return self.content.service if isinstance(self.content, N2Pc5) else self.content.upsc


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
