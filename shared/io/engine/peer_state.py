"""What a replica knows of one peer, and of each address at which it calls that peer."""

import asyncio
import math
from collections.abc import Callable

from shared.io.engine.backlog import Backlog
from shared.io.engine.health import Health, State, loop_time
from shared.io.engine.throttle import Throttle
from shared.step.step import Note

# A share grows by GROWTH times the mean number of open requests that the peer has answered
# within PROMPT. That mean is taken over about MEMORY seconds.
GROWTH, PROMPT, MEMORY = 3, 1.0, 0.5
MAX_ADDRESSES = 8  # Of one partner. Any further ones count as one, so that probes stay few.
UNUSED_AFTER = 600.0  # Then an address gives its place to a new one.


class Destination:
    """One address of a peer. It can be down, with a backlog, while the peer's others work."""

    def __init__(self, peer: "PeerState", health: Health) -> None:
        self.peer = peer
        self.health = health
        self.backlog = Backlog()
        self.joining = 0  # Records that will be in the backlog once they are committed.
        self.turns: set[str] = set()
        self.is_paced = False
        self.release_at = 0.0
        self.timer: asyncio.TimerHandle | None = None
        self.used_at = 0.0


class PeerState:
    """A share, a Retry-After and an OCI hold for all of its addresses. `about` is for the log."""

    def __init__(
        self, about: dict[str, str], report: Callable[[Note], None], clock: Callable[[], float]
    ) -> None:
        self.about = about
        self.destinations: dict[str, Destination] = {}
        self.throttle = Throttle()
        self.open = 0  # Requests in flight, and turns that have been given.
        self._report, self._clock = report, clock
        self._prompt = self._prompt_at = self._held_until = 0.0

    @property
    def state(self) -> State:
        """It is down if an address is, and no other has answered since."""
        healths = [each.health for each in self.destinations.values()]
        answered_at = max((each.answered_at for each in healths), default=-math.inf)
        if any(each.state == "down" and each.down_since >= answered_at for each in healths):
            return "down"
        return "up" if answered_at > -math.inf else "unknown"

    @property
    def waiting(self) -> int:
        return sum(len(each.backlog) for each in self.destinations.values())

    def at(self, origin: str) -> Destination:
        now = loop_time()
        if origin not in self.destinations and len(self.destinations) >= MAX_ADDRESSES:
            self.destinations = {
                name: each
                for name, each in self.destinations.items()
                if each.backlog or now < each.used_at + UNUSED_AFTER
            }
            if len(self.destinations) >= MAX_ADDRESSES:
                origin = ""
        if not (destination := self.destinations.get(origin)):
            about = self.about | ({"address": origin[:200]} if origin else {})
            destination = Destination(self, Health(about, self._report, self._clock))
            destination.health.held_until = self._held_until
            self.destinations[origin] = destination
        destination.used_at = now
        return destination

    def hold(self, until: float) -> None:
        self._held_until = max(self._held_until, until)
        for each in self.destinations.values():
            each.health.held_until = self._held_until

    def growth(self, now: float) -> float:
        return GROWTH * self._prompt * math.exp((self._prompt_at - now) / MEMORY)

    def on_answer(self, seconds: float, now: float) -> None:
        if seconds < PROMPT:
            self._prompt, self._prompt_at = self.growth(now) / GROWTH + seconds / MEMORY, now
