"""What the rules judge: one UE's messages, facts that the wire hides, and words for both."""

import json
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

from pcf_testbed.nfs.ue import Upsi
from pcf_testbed.wire.exchange import Exchange
from pcf_testbed.wire.json_body import read_or_empty
from pcf_testbed.wire.trace import Trace, http_messages
from pcf_testbed.wire.tracker import (
    N24Command,
    SbiMessage,
    Section,
    Tracker,
    Transmission,
    sections_of,
)
from shared.nas.messages import (
    COMMAND_HEADER,
    SUBLIST_HEADER,
    ManageUePolicyCommand,
    ManageUePolicyCommandReject,
    Message,
    UePolicyProvisioningRequest,
    UeStateIndication,
)
from shared.plmn import Plmn
from shared.sbi.message import Response


class Evidence(Enum):
    """What a trial always has, and a capture may lack."""

    HISTORY = "every message since the association was created"
    N24 = "N24 in both directions"
    NAMF = "the V-PCF's transfers and the UE's results"
    END = "what followed the first transfer"
    KIT = "peers that are known to be right"


@dataclass(frozen=True, slots=True, kw_only=True)
class KnownFacts:
    """A rule that needs a fact which is not known finds nothing."""

    judged: tuple[str, ...] = ("V-PCF", "H-PCF")
    home: Plmn | None = None
    visited: Plmn | None = None
    size_limits: Mapping[str, int] = field(default_factory=dict)  # By NF.
    t3501: float = 0.0  # Zero if it is not known.
    lacking: frozenset[Evidence] = frozenset()

    def in_words(self) -> dict[str, str]:
        limits = {f"{party} size limit": f"{n} octets" for party, n in self.size_limits.items()}
        timer = self.t3501 and f"{self.t3501:g} s"
        facts = {"home PLMN": self.home, "visited PLMN": self.visited, **limits, "T3501": timer}
        return {name: str(fact) for name, fact in facts.items() if fact}


class CallFlow(Tracker):
    """Of UE policy or, with `is_am`, of AM policy. Neither is judged by the other's rules."""

    def __init__(self, trace: Trace, facts: KnownFacts, *, is_am: bool = False) -> None:
        super().__init__()
        self.is_am, self.facts, self.judged = is_am, facts, facts.judged
        self.exchanges = [each for each in trace if each.is_am == is_am]
        self.messages: list[SbiMessage] = []
        self.indications: dict[Transmission, UeStateIndication | None] = {}  # The last before it.
        self.requested: set[Transmission] = set()  # Those under the PTI of a request of the UE's.
        indication, requested_ptis = None, set()
        for place, (exchange, http, at) in enumerate(http_messages(trace.events)):
            # A 404 from an NF that is not judged is about an association that has ended, maybe
            # in an earlier case with this SUPI.
            is_unknown = exchange.given is not None and exchange.given.status == 404
            if exchange.is_am != is_am or (is_unknown and exchange.target not in self.judged):
                continue
            self.messages.append(message := SbiMessage(exchange, http, at, place))
            if isinstance(message.decoded, UeStateIndication):
                indication = message.decoded
            elif isinstance(message.decoded, UePolicyProvisioningRequest):
                requested_ptis.add(message.decoded.pti)
            if (sent := self._track(message)) and sent.place == place:
                self.indications[sent] = indication
                if sent.command.pti in requested_ptis:
                    self.requested.add(sent)
        # The transmissions of the PCFs that are judged, with those on N24 first.
        own = (each for each in self.indications if each.sender in self.judged)
        self.commands = sorted(own, key=lambda each: not each.exchange.name.startswith("N24"))
        # Home's commands, if it is a V-PCF's work that we judge.
        self.relayed = self.home_commands if "V-PCF" in self.judged else []

    @property
    def room(self) -> int:
        """For home's sections, in one command of the V-PCF's."""
        return self.facts.size_limits["V-PCF"] - COMMAND_HEADER - SUBLIST_HEADER

    def is_foreign(self, plmn: Plmn) -> bool:
        """Whether it is surely not home. An IMSI can show that, whatever the length of its MNC."""
        if self.facts.home:
            return plmn != self.facts.home
        supi = self.exchanges[0].supi or ""
        return supi.startswith("imsi-") and not plmn.issued(supi)

    def deliverable(self, home: N24Command) -> list[Section]:
        """The specification does not say what becomes of oversized sections or of foreign ones."""
        sections = [each for each in home.first.sections if not self.is_foreign(each[0])]
        if not (self.facts.home and "V-PCF" in self.facts.size_limits):
            return [each for each in sections if each not in home.unsent]
        return [each for each in sections if each[1].size <= self.room]

    def originated(self, sent: Transmission) -> list[Section]:
        """The sections that are the sender's own work, as home has not sent them."""
        if sent.sender == "V-PCF" and self.facts.lacking & {Evidence.HISTORY, Evidence.N24}:
            return []
        return [s for s in sent.sections if sent.sender != "V-PCF" or s not in self.holders]

    def pairs_with_one_pti(
        self, within: float = math.inf
    ) -> list[tuple[Transmission, Transmission]]:
        """An earlier and a later command of the same PCF, less than so many seconds apart."""
        recent = defaultdict[tuple[str, int], list[Transmission]](list)
        pairs: list[tuple[Transmission, Transmission]] = []
        for later in sorted(self.commands, key=lambda each: each.place):
            group = recent[later.sender, later.command.pti]
            group[:] = (each for each in group if later.at - each.at < within)
            pairs += ((earlier, later) for earlier in group)
            group.append(later)
        return sorted(pairs, key=lambda pair: pair[0].place)


def upsis(sections: Iterable[Section]) -> set[Upsi]:
    return {(plmn, instruction.upsc) for plmn, instruction in sections}


def failed_upsis(result: Message | None) -> set[Upsi]:
    if not isinstance(result, ManageUePolicyCommandReject):
        return set()
    return {(each.plmn, one.upsc) for each in result.subresults for one in each.results}


# How findings name what was seen.


_MOST_LISTED = 12
_MOST_QUOTED = 160


class Mismatch(NamedTuple):
    """A finding, before it has its clause and level."""

    expected: str
    seen: str
    exchange: Exchange | None


def pti(value: object) -> str:
    return f"0x{value:02X}" if isinstance(value, int) and value >= 0 else quoted(value)


def sections(which: Iterable[Upsi]) -> str:
    by_plmn: dict[str, list[str]] = {}
    for plmn, upsc in sorted(which, key=lambda upsi: (str(upsi[0]), upsi[1])):
        by_plmn.setdefault(str(plmn), []).append(str(upsc))
    return " and ".join(
        f"{plmn} UPSC {', '.join(upscs[:_MOST_LISTED])}{', ...' * (len(upscs) > _MOST_LISTED)}"
        for plmn, upscs in by_plmn.items()
    )


def nas(message: Message | None) -> str:
    if message is None:
        return "no message of annex D"
    which = failed_upsis(message)
    if isinstance(message, ManageUePolicyCommand):
        which = upsis(sections_of(message))
    name = message.NAME.removeprefix("MANAGE UE POLICY ")
    return f"{name} under PTI {pti(message.pti)}" + (f" for {sections(which)}" if which else "")


def answer(exchange: Exchange) -> str:
    if not exchange.response:
        return f"no answer ({exchange.no_answer})" if exchange.no_answer else "no answer yet"
    return status_and_cause(exchange.response)


def status_and_cause(response: Response) -> str:
    """With the title of a ProblemDetails, which is all that some peers give."""
    body = read_or_empty(response)
    cause, title = body.get("cause") or body.get("error", "cause"), body.get("title")
    words = [str(response.status), str(cause or "")[:_MOST_QUOTED], title and quoted(title)]
    return " ".join(filter(None, words))


def lacks_the_api(response: Response) -> bool:
    """TS 29.500 5.2.7.2 has a cause for it. Open5GS gives only a title."""
    problem = read_or_empty(response)
    return bool(problem.get("cause") == "INVALID_API" or problem.get("title") == "Invalid API name")


def quoted(value: object) -> str:
    text = json.dumps(value)
    return text if len(text) <= _MOST_QUOTED else f"{text[:_MOST_QUOTED]}..."
