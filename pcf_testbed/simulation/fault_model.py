"""The fault model: what goes wrong, how often, and within which bounds.

Annex D of TS 24.501 numbers no command, and TS 29.525 no request. A receiver cannot tell that one
is out of date, so the network keeps this one promise. A *stray* is a copy of a request, or a
request that arrives after its sender's time-out. A stray is lost if its sender has since sent
another command for one of its UPSIs, or the AMF another create or relocation for its UE.
An AMF's create is never copied: the copy would be a new registration, and the newest delivers.
In AM policy, a message is lost once a later one in the same direction has overtaken it; so is a
write to a UDR. A UDR never answers 400, 403 or 404 by mistake, since a PCF has to believe it.

Beyond that and the figures below: a store keeps what it has committed, except when home is made
to forget a roamer; clocks agree; no message is corrupted; and the faults stop in the end.
"""

import random
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from enum import StrEnum
from typing import TypeVar

from pcf_testbed.virtual_time.tasks import now

T = TypeVar("T")

# In windows, each of which is five T3501s: 10 s to 80 s. Senders time out after 2 s or 5 s.
LONGEST_DELAY = 1.0  # Of a request, an answer or a copy. The shorter of the PCFs' windows counts.
LONGEST_PAGING = 0.4
LONGEST_UE_DELAY = 2.0  # Before a UE sends its answer. It remembers a PTI for one window.

LONGEST_STORE_DELAY = 3.0  # Seconds before a load or a commit takes effect.
LONGEST_PAUSE = 10.0  # Seconds between a commit and its effects: longer than any lease.
LONGEST_OUTAGE = 60.0  # Seconds, of a store, a replica, a whole PCF, a peer or a UE's radio.

RECOVERY = 600.0  # Seconds for restarts, and for the AMFs' retries.
SETTLING = 4 * 3600.0  # Several of the longest back-off.
ABANDONMENT = 20 * 86400.0  # For associations whose DELETE never came.

HIGHEST_RATE = 0.12  # Of each kind of fault, for each message. A third of that for each commit.


class RandomFault(StrEnum):
    REQUEST_LOST = "request lost"
    ANSWER_LOST = "answer lost"
    REQUEST_DELAYED = "request delayed"
    ANSWER_DELAYED = "answer delayed"
    DUPLICATE = "request duplicated"
    CLIENT_ERROR = "4xx answer"
    SERVER_ERROR = "5xx answer"
    STORE_SLOW = "store slow"
    STORE_ERROR = "commit refused"
    REPLY_LOST = "commit's reply lost"
    PAUSE = "pause after a commit"
    CRASH_AFTER_COMMIT = "crash between commit and send"
    MOVED_FOR_NOW = "307 redirect"
    MOVED_FOR_GOOD = "308 redirect"


ON_THE_WIRE, AT_THE_STORE = tuple(RandomFault)[:7], tuple(RandomFault)[7:12]


class Chance:
    """All the randomness of one run, and the account of what it brought."""

    def __init__(self, seed: int) -> None:
        self.rng = random.Random(seed)
        self.faults: Counter[str] = Counter()
        self.journal: list[tuple[float, str]] = []
        self.faults_are_off = False
        # Each run has only some kinds, since one fault would often hide another.
        self._rates = {
            kind: self.rng.uniform(0, HIGHEST_RATE) / (3 if kind in AT_THE_STORE else 1)
            for kind in RandomFault
            if self.one_in(3 if kind in ON_THE_WIRE + AT_THE_STORE else 6)
        }

    @contextmanager
    def no_faults(self) -> Iterator[None]:
        were_off, self.faults_are_off = self.faults_are_off, True
        yield
        self.faults_are_off = were_off

    def make_common(self, kind: RandomFault) -> None:
        self._rates[kind] = 2 * HIGHEST_RATE

    def stop_faults(self) -> None:
        self.faults_are_off = True
        self.log("the faults stop")

    def pick(self, weights: Mapping[T, int]) -> T:
        return self.rng.choices(list(weights), list(weights.values()))[0]

    def one_in(self, many: int) -> bool:
        return self.rng.random() * many < 1

    def duration(self, longest: float) -> float:
        """Races are at every scale, from a round trip up."""
        return float(longest * (0.001 / longest) ** (self.rng.random() ** 2))

    def strike(self, kinds: tuple[RandomFault, ...]) -> RandomFault | None:
        draw = self.rng.random()
        for kind in () if self.faults_are_off else kinds:
            draw -= self._rates.get(kind, 0)
            if draw < 0:
                self.faults[kind] += 1
                return kind
        return None

    def happened(self, what: str, detail: str) -> None:
        self.faults[what] += 1
        self.log(f"{what}: {detail}")

    def log(self, text: str) -> None:
        self.journal.append((now(), text))
