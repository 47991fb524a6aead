"""The entries of a policy file. A section is encoded once, and then cut for each kind of UE."""

from dataclasses import dataclass
from typing import NamedTuple

from shared.config import Document
from shared.config.errors import KeyPath
from shared.policy.cutting import cut, piece_upscs
from shared.policy.decision import Section
from shared.policy.model import SectionModel
from shared.policy.selectors import Selector
from shared.policy.tailoring import UeProfile, bare_app_ids, tailor
from shared.policy.units import size, units_of

_MOST_PROFILES = 32  # UEs choose their OS Ids, so there is no end of them.


class WrittenSection:
    def __init__(self, model: SectionModel, limit: int) -> None:
        self.upsc = model.upsc
        self.units = tuple(units_of(model.parts))
        self._limit = limit
        self._upscs = piece_upscs(self.upsc, self.units)
        self._pieces: dict[UeProfile, tuple[Section, ...]] = {}

    @property
    def further_upscs(self) -> dict[KeyPath, int]:
        """Those that its pieces may take, by the unit that would head the piece."""
        may_grow = any(map(bare_app_ids, self.units))
        return self._upscs if may_grow or size(self.units) > self._limit else {}

    def pieces(self, profile: UeProfile) -> tuple[Section, ...]:
        if profile not in self._pieces:
            if len(self._pieces) >= _MOST_PROFILES:
                self._pieces.clear()
            units = list(tailor(self.units, profile, self._limit))
            instructions = cut(self.upsc, units, self._limit, self._upscs)
            self._pieces[profile] = tuple(map(Section, instructions))
        return self._pieces[profile]


class N2Pc5(NamedTuple):
    service: str  # V2X or PROSE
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
