"""A PCF's policy as random octets, and what a UE should hold of it."""

import json

from pcf_testbed.env.environment import policy_of
from pcf_testbed.simulation.fault_model import Chance
from pcf_testbed.simulation.random_vps import RandomVpsRules
from shared.config import Document
from shared.nas.messages import Part, PartType

V2X_UPSC = 9

_UPSCS = range(1, 7)
_MORE_THAN_PTIS = range(10, 145)


class RandomPolicy:
    """No part has more than `largest` octets of contents."""

    def __init__(self, chance: Chance, part_type: PartType, largest: int) -> None:
        self._chance = chance
        self._part_type = part_type
        self._largest = largest
        self._triggers = ["LOC_CH"] if chance.one_in(3) else []
        self.vps: RandomVpsRules | None = None
        self._earlier: dict[int, Part] = {}
        upscs = chance.rng.sample(_UPSCS, chance.rng.randint(0, 4))
        self.sections = {upsc: self._part(upsc) for upsc in upscs}

    def __str__(self) -> str:
        return f"{len(self.sections)} sections"

    def add_v2x(self) -> None:
        self.sections[V2X_UPSC] = self._part(V2X_UPSC)

    def outnumber_the_ptis(self, size: int) -> None:
        self.sections |= {upsc: Part(self._part_type, bytes(size)) for upsc in _MORE_THAN_PTIS}

    def change(self) -> None:
        """Add, replace or remove some sections, or go back to the policy before."""
        rng, before = self._chance.rng, dict(self.sections)
        if self._chance.one_in(6):
            self.sections = self._earlier
        else:
            for upsc in rng.sample(sorted({*_UPSCS[:3], *before}), rng.randint(1, 3)):
                if upsc in before and self._chance.one_in(3):
                    del self.sections[upsc]
                else:
                    self.sections[upsc] = self._part(upsc)
        self._earlier = before
        if self.vps:
            self.vps.change()
        if self._chance.one_in(6):
            self._triggers = [] if self._triggers else ["LOC_CH"]

    def document(self) -> Document:
        triggers = {"triggers": self._triggers}
        policy = policy_of(self.sections) | triggers
        return Document.parse(json.dumps(self.vps.add_to(policy) if self.vps else policy), "policy")

    def _part(self, upsc: int) -> Part:
        rng = self._chance.rng
        part_type = PartType.V2XP if upsc == V2X_UPSC else self._part_type
        return Part(part_type, rng.randbytes(rng.randint(4, self._largest)))
