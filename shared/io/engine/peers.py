"""Which of our requests may go now: each peer's health, its share, and its backlog.

A request that may not go stays in its record's outbox, and the record's key joins the peer's
backlog. When the peer has room, the key is given a turn, and its record is stepped.
"""

import asyncio
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from shared.config import uris
from shared.config.settings import Settings
from shared.io.engine.backlog import Backlog, Rank
from shared.io.engine.health import Health, State, loop_time
from shared.io.engine.throttle import Throttle
from shared.plmn import Plmn
from shared.sbi.message import NoAnswerError, Peer, Response
from shared.sbi.overload import OCI, read_oci
from shared.step import bindings
from shared.step.record import Outgoing, Record
from shared.step.step import Note

OWN_SHARE = 256  # The share of an NF of our own network.
RELEASE_RATE = 200  # Records per second, while the backlog of an outage drains.
RELEASE_BURST = 4
# A share grows by GROWTH times the mean number of open requests that the peer has answered
# within PROMPT. That mean is taken over about MEMORY seconds.
GROWTH, PROMPT, MEMORY = 3, 1.0, 0.5
LONGEST_WITHHOLDING = 10.0  # Then a request that an overload has withheld is considered again.
MAX_PEERS = 4096  # Beyond it, idle ones are forgotten.

_Name = tuple[str, Plmn | str]


@dataclass(frozen=True, slots=True)
class PeerView:
    """What this replica knows of a peer."""

    state: State = "unknown"
    last_error: str | None = None
    last_error_at: float | None = None  # Seconds since 1970.
    backlog: int = 0  # The UEs whose requests wait for it.


class PeerState:
    def __init__(self, about: dict[str, str], health: Health) -> None:
        self.about = about
        self.health = health
        self.backlog = Backlog()
        self.throttle = Throttle()
        self.open = 0  # Requests in flight, and turns that have been given.
        self.joining = 0  # Records that will be in the backlog once they are committed.
        self.turns: set[str] = set()
        self.is_paced = False
        self.release_at = 0.0
        self.timer: asyncio.TimerHandle | None = None
        self._prompt = self._prompt_at = 0.0

    def growth(self, now: float) -> float:
        return GROWTH * self._prompt * math.exp((self._prompt_at - now) / MEMORY)

    def on_answer(self, seconds: float, now: float) -> None:
        if seconds < PROMPT:
            self._prompt, self._prompt_at = self.growth(now) / GROWTH + seconds / MEMORY, now


class Peers:
    """`step` starts a step for a key, and calls its second argument when that step is over."""

    def __init__(
        self,
        settings: Callable[[], Settings],
        step: Callable[[str, Callable[[], None]], None],
        report: Callable[[Note], None],
        clock: Callable[[], float],
    ) -> None:
        self._settings, self._step, self._report, self._clock = settings, step, report, clock
        self._peers: dict[_Name, PeerState] = {}
        self._sepp, self._scp = Throttle(), Throttle()
        self._is_stopped = False

    def partner(self, plmns: Iterable[Plmn]) -> PeerView:
        """The PCFs of the partner that has these PLMN IDs."""
        known = [self._peers[name] for plmn in plmns if (name := ("PCF", plmn)) in self._peers]
        if not known:
            return PeerView()
        states = {each.health.state for each in known}
        latest = max((each.health for each in known), key=lambda each: each.last_error_at or 0)
        return PeerView(
            "down" if "down" in states else "up" if "up" in states else "unknown",
            latest.last_error,
            latest.last_error_at,
            sum(len(each.backlog) for each in known),
        )

    def stop(self) -> None:
        """Give no more turns. What waits is taken over when its lease ends."""
        self._is_stopped = True
        for peer in self._peers.values():
            if peer.timer:
                peer.timer.cancel()

    def find(self, peer: Peer, uri: str = "") -> PeerState:
        """A partner is one peer, and so are the UDRs. Any other is known by its address."""
        where: Plmn | str = ""
        if peer.plmn:
            where = self._settings().ids_of(peer.plmn)[0]
        elif peer.nf_type != "UDR":
            where = _address(peer, uri)
        if known := self._peers.get((peer.nf_type, where)):
            return known
        if len(self._peers) >= MAX_PEERS:
            self._peers = {
                name: each
                for name, each in self._peers.items()
                if each.open or each.backlog or "plmn" in each.about
            }
        about = {"peer": peer.nf_type}
        if where:
            about["plmn" if peer.plmn else "address"] = str(where)[:200]
        state = PeerState(about, Health(about, self._report, self._clock))
        self._peers[peer.nf_type, where] = state
        return state

    def share(self, peer: PeerState, now: float) -> float:
        """How many requests may be open. A peer that does not answer keeps only the least."""
        least = self._settings().sbi.partner_share if "plmn" in peer.about else OWN_SHARE
        return least + peer.growth(now)

    def withholds(self, peer: PeerState, request: Outgoing, now: float) -> float:
        """For how many seconds an overload of the peer or of a proxy puts this request off."""
        is_via_sepp = request.peer.plmn and self._settings().sepp.api_root
        proxy = self._sepp if is_via_sepp else self._scp
        seconds = peer.throttle.withholds(request, now) or proxy.withholds(request, now)
        return min(seconds, LONGEST_WITHHOLDING)

    def take(self, peer: PeerState, key: str, now: float, *, is_asked_for: bool) -> bool:
        """Count one more open request, if the peer has room or the key has a turn."""
        if key in peer.turns:
            peer.turns.remove(key)
            if is_asked_for or now >= peer.health.held_until:
                return True
            peer.open -= 1
        if peer.health.is_unavailable(now) and not is_asked_for:
            peer.is_paced = True
            if peer.backlog or now < peer.health.next_attempt:
                return False
        if peer.open >= self.share(peer, now):
            return False
        peer.health.on_attempt(now)
        peer.open += 1
        return True

    def give_back(self, peer: PeerState) -> None:
        """A request is no longer open, or a turn was not used."""
        peer.open -= 1
        if (peer.backlog or peer.is_paced) and not self._is_stopped:
            self._release_at(peer, loop_time())  # Not from here: we may be being cancelled.

    def on_outcome(
        self,
        peer: PeerState,
        key: str,
        request: Outgoing,
        outcome: Response | NoAnswerError,
        sent_at: float,
    ) -> None:
        now = loop_time()
        peer.health.on_outcome(key, outcome, now)
        if peer.health.is_unavailable(now):
            peer.is_paced = True
        elif isinstance(outcome, Response):
            peer.on_answer(now - sent_at, now)
        answer = outcome if isinstance(outcome, Response) else outcome.from_proxy
        if answer and (header := answer.headers.get(OCI)):
            self._learn(peer, request, header, now)

    def release(self, peer: PeerState) -> None:
        """Give turns to as many of the backlog as the peer can take now."""
        if self._is_stopped or not (peer.backlog or peer.is_paced):
            return
        now = loop_time()
        while peer.backlog and peer.open < self.share(peer, now):
            at = max(peer.health.next_attempt, peer.release_at if peer.is_paced else 0.0)
            if now < at:
                self._release_at(peer, at)
                return
            peer.release_at = max(at, now - RELEASE_BURST / RELEASE_RATE) + 1 / RELEASE_RATE
            self._give_turn(peer, peer.backlog.pop(), now)
        if not peer.backlog and not peer.health.is_unavailable(now):
            peer.is_paced = False

    def _give_turn(self, peer: PeerState, key: str, now: float) -> None:
        def end_turn() -> None:
            if key in peer.turns:  # The record no longer had anything for this peer.
                peer.turns.remove(key)
                peer.health.on_attempt_withdrawn()
                self.give_back(peer)

        if key not in peer.turns:
            peer.turns.add(key)
            peer.open += 1
            peer.health.on_attempt(now)
            self._step(key, end_turn)

    def _release_at(self, peer: PeerState, at: float) -> None:
        def ring() -> None:
            peer.timer = None
            self.release(peer)

        if peer.timer and peer.timer.when() > at + 0.002:
            peer.timer.cancel()
        elif peer.timer:
            return
        # A loop may count whole milliseconds, and would then ring a little early, again and again.
        peer.timer = asyncio.get_running_loop().call_at(at + 0.001, ring)

    def _learn(self, peer: PeerState, request: Outgoing, header: str, now: float) -> None:
        for oci in read_oci(header):
            throttle = {"sepp-fqdn": self._sepp, "scp-fqdn": self._scp}.get(oci.scope)
            if throttle and request.peer.plmn and not self._is_next_hop(oci.scope):
                throttle = None  # A partner's proxy speaks only for that partner.
            origin, is_of_consumer = uris.origin(request.uri), not request.peer.service
            if (throttle or peer.throttle).learn(oci, origin, is_of_consumer, now):
                said = {"reduction": oci.reduction, "seconds": oci.validity, "scope": oci.scope}
                self._report(Note("peer_overloaded", True, peer.about | said))

    def _is_next_hop(self, scope: str) -> bool:
        """On the way to a partner. A proxy's element goes only one hop (TS 29.500 6.4.3.3)."""
        settings = self._settings()
        if settings.sepp.api_root:
            return scope == "sepp-fqdn"
        return scope == "scp-fqdn" and bool(settings.scp.api_root)


class Gate:
    """The `PeerGate` of one attempt at one step. It notes what the step has taken and left."""

    __slots__ = ("_asked_for", "_key", "_now", "_peers", "_record", "taken", "waits")

    def __init__(self, peers: Peers, key: str, record: Record, now: float) -> None:
        self._peers, self._key, self._record, self._now = peers, key, record, now
        self._asked_for = 0
        self.taken: list[PeerState] = []  # For each of the step's requests.
        self.waits: dict[PeerState, Rank] = {}

    def is_unavailable(self, peer: Peer) -> bool:
        return self._peers.find(peer).health.is_unavailable(loop_time())

    def is_worth_awaiting(self, request: Outgoing) -> bool:
        peer, now = self._find(request), loop_time()
        if peer.health.is_unavailable(now):
            return False
        if request.attempt:
            return True
        if request.due > self._now:
            return False
        share = self._peers.share(peer, now)
        return peer.open < share or len(peer.backlog) + peer.joining < share

    def on_asked_for(self, request: Outgoing) -> None:
        self._asked_for = request.id

    def admit(self, request: Outgoing) -> float | None:
        peer, now = self._find(request), loop_time()
        if not self._peers.take(peer, self._key, now, is_asked_for=request.id == self._asked_for):
            # A UE that has failed before is a poor probe. A request that expires must not wait.
            rank = peer.health.has_failed(self._key), request.until is None, request.priority
            peer.joining += peer not in self.waits
            self.waits[peer] = min(rank, self.waits.get(peer, rank))
            return None
        if seconds := self._peers.withholds(peer, request, now):
            self._peers.give_back(peer)
            return seconds
        self.taken.append(peer)
        return 0.0

    def abandon(self) -> None:
        """The attempt is over. Give back the room of requests that have not been started."""
        for peer in self.waits:
            peer.joining -= 1
        while self.taken:
            self._peers.give_back(self.taken.pop())

    def _find(self, request: Outgoing) -> PeerState:
        return self._peers.find(request.peer, bindings.target(self._record, request))


def _address(peer: Peer, uri: str) -> str:
    """Its origin, or else the query that discovers it."""
    return uris.origin(uri) or " ".join(peer.discovery.values())
