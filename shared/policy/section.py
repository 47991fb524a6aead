"""One section of a policy file, encoded once and then cut for each kind of UE."""

from shared.config.errors import KeyPath
from shared.policy.cutting import cut, piece_upscs
from shared.policy.decision import Section
from shared.policy.model import SectionModel
from shared.policy.tailoring import Audience, bare_app_ids, tailor
from shared.policy.units import size, units_of

_MOST_AUDIENCES = 32  # UEs choose their OS Ids, so there is no end of them.


class WrittenSection:
    def __init__(self, model: SectionModel, limit: int) -> None:
        self.upsc = model.upsc
        self.units = tuple(units_of(model.parts))
        self._limit = limit
        self._upscs = piece_upscs(self.upsc, self.units)
        self._pieces: dict[Audience, tuple[Section, ...]] = {}

    @property
    def further_upscs(self) -> dict[KeyPath, int]:
        """Those that its pieces may take, by the unit that would head the piece."""
        may_grow = any(map(bare_app_ids, self.units))
        return self._upscs if may_grow or size(self.units) > self._limit else {}

    def pieces(self, audience: Audience) -> tuple[Section, ...]:
        if audience not in self._pieces:
            if len(self._pieces) >= _MOST_AUDIENCES:
                self._pieces.clear()
            units = list(tailor(self.units, audience, self._limit))
            instructions = cut(self.upsc, units, self._limit, self._upscs)
            self._pieces[audience] = tuple(map(Section, instructions))
        return self._pieces[audience]
