"""VPLMN-specific rules at random. Each rule's DNN says for which network it was written."""

import re

from pcf_testbed.env.environment import Config
from pcf_testbed.simulation.fault_model import Chance
from shared.nas.messages import Part
from shared.plmn import Plmn

FEATURES = 0x88000  # NssaiChange and VPLMNSpecificURSP
LBO_INFO = [{"dnn": "*", "snssai": {"sst": 1}, "lboRoamAllowed": True}]
UPSCS = range(0xE200, 0xE300)

_DNN = re.compile(rb"mnc(7[01])-[0-9]+z")
_PRECEDENCES = (2, 3, 4)


def dnn_in(parts: tuple[Part, ...]) -> str | None:
    found = _DNN.search(b"".join(part.contents for part in parts))
    return found[0].decode() if found else None


def network_of(dnn: str) -> Plmn:
    return Plmn("999", dnn[3:5])


def command_size(dnn: str, *, named: bool) -> int:
    """Of a command with just that rule, and with its tuple if it is `named`."""
    return 33 + len(dnn) + 15 * named


class RandomVpsRules:
    """Home's sections with `visited_networks`, or the visited network's guidance."""

    def __init__(self, chance: Chance, *, visited: bool) -> None:
        self._chance = chance
        self._visited = visited
        self.dnns: dict[int, str] = {}  # By precedence.
        self.change()

    def change(self) -> None:
        rng = self._chance.rng
        for precedence in rng.sample(_PRECEDENCES, rng.randint(1, 3)):
            if precedence in self.dnns and self._chance.one_in(3):
                del self.dnns[precedence]
            else:
                mnc = "70" if self._visited else rng.choice(("70", "71"))
                self.dnns[precedence] = f"mnc{mnc}-{rng.getrandbits(rng.choice((3, 20, 50)))}z"

    def add_to(self, policy: Config) -> Config:
        route = {"precedence": 1, "pdu_session_type": "ipv4"}
        rules = {
            precedence: {"precedence": precedence, "traffic": {"dnn": dnn}, "routes": route}
            for precedence, dnn in self.dnns.items()
        }
        if self._visited:
            return policy | {"ursp_guidance": [{"name": f"g{n}", "ursp": rules[n]} for n in rules]}
        sections = [
            {"upsc": 200 + n, "visited_networks": str(network_of(dnn)), "parts": {"ursp": rules[n]}}
            for n, dnn in self.dnns.items()
        ]
        return policy | {"sections": [*policy["sections"], *sections]}
