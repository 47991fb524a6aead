"""VPLMN-specific sections: home's URSP for given visited networks (TS 29.525 4.2.2.2.3.2).

Each has a tuple of its own in the VPS URSP configuration, which travels in the same command. The
tuple ID is the section's lowest precedence, and its UPSC follows from that. So a tuple only ever
names one UPSC, and no general section has such a UPSC: neither a lost command nor a lost record
can leave a section without its tuple. UEs hold these, so they must not change between releases.
"""

import re
from collections.abc import Iterable, Mapping
from typing import Annotated

from shared.config.causes import describe
from shared.contents.fields import Written
from shared.nas.messages import Instruction
from shared.nas.vps import IE_HEADER, Networks, VpsTuple
from shared.plmn import Plmn
from shared.policy.decision import Section

VPS_UPSCS = range(0xE200, 0xE300)


def _network(text: str) -> str:
    if text.lower() == "any" or re.fullmatch("[0-9]{3}", text):
        return text.lower()
    try:
        return str(Plmn.parse(text))
    except ValueError:
        found = describe(text)
        raise ValueError(
            f"expected a PLMN ID such as 999-70, an MCC, or any, found {found}"
        ) from None


VisitedNetwork = Annotated[str, Written(_network)]


def networks_of(written: Iterable[str]) -> Networks:
    names = list(dict.fromkeys(written))
    plmns = tuple(Plmn.parse(name) for name in names if "-" in name)
    return Networks(plmns, tuple(filter(str.isdigit, names)), "any" in names)


def specific(instruction: Instruction, precedence: int, networks: Networks) -> Section:
    return Section(Instruction(VPS_UPSCS[precedence], instruction.parts), networks)


def tuple_for(upsc: int, networks: Networks) -> VpsTuple:
    return VpsTuple(VPS_UPSCS.index(upsc), networks, (upsc,))


def overhead(networks: Networks) -> int:
    """The octets that the IE adds to a command with one such section."""
    return IE_HEADER + len(tuple_for(VPS_UPSCS[0], networks).encode())


def as_ordinary(sections: Mapping[int, Section], visited: Plmn | None) -> dict[int, Section]:
    """For a UE without support: it has a network's rules only while it is registered there."""
    return {
        upsc: Section(each.instruction) if each.networks else each
        for upsc, each in sections.items()
        if not each.networks or (visited and visited in each.networks)
    }
