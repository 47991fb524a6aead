"""The policies of a chaos run. No two sections ever have the same contents."""

import random

from pcf_testbed.env.environment import policy_of
from pcf_testbed.nfs.ue import HOME, VISITED, Upsi
from pcf_testbed.wire.json_body import Json
from shared.nas.messages import Part, PartType
from shared.plmn import Plmn

HOMES = HOME, Plmn(HOME.mcc, "02")

_GENERAL_UPSC = 1
_OWN_UPSCS = range(2, 6)
_OCTETS = 50, 700


def home_of(supi: str) -> Plmn:
    return next(home for home in HOMES if home.issued(supi))


class ChaosPolicies:
    """Each network has a general policy. At home, each subscriber has one of its own too."""

    def __init__(self, rng: random.Random) -> None:
        self._rng = rng
        self._sections: dict[Plmn | str, dict[int, Part]] = {}
        for network in (*HOMES, VISITED):
            self.change(network)

    def change(self, whose: Plmn | str) -> None:
        """That of a network or of a SUPI. Some sections are new, and others stay or go."""
        rng = self._rng
        if isinstance(whose, Plmn):
            kind = PartType.URSP if whose in HOMES else PartType.ANDSP
            self._sections[whose] = {_GENERAL_UPSC: Part(kind, rng.randbytes(_OCTETS[0]))}
            return
        old = self._sections.get(whose, {})
        self._sections[whose] = {upsc: part for upsc, part in old.items() if rng.random() < 0.7} | {
            upsc: Part(PartType.URSP, rng.randbytes(rng.randint(*_OCTETS)))
            for upsc in rng.sample(_OWN_UPSCS, rng.randint(1, len(_OWN_UPSCS)))
        }

    def document(self, whose: Plmn | str) -> Json:
        return policy_of(self._sections[whose])

    def wanted(self, supi: str) -> dict[Upsi, tuple[Part, ...]]:
        """What that UE should hold."""
        home = home_of(supi)
        layers = (VISITED, VISITED), (home, home), (home, supi)
        return {
            (plmn, upsc): (part,)
            for plmn, whose in layers
            for upsc, part in self._sections.get(whose, {}).items()
        }
