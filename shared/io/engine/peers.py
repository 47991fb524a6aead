"""Which of our requests may go now: each peer's health, its share, and its backlog.

A request that may not go stays in its record's outbox, and the record's key joins the backlog of
that address. When the peer has room, the key is given a turn, and its record is stepped.
"""

import asyncio
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from shared.config import uris
from shared.config.settings import Settings
from shared.io.engine.backlog import Rank
from shared.io.engine.health import State, loop_time
from shared.io.engine.peer_state import Destination, PeerState
from shared.io.engine.throttle import Throttle
from shared.plmn import Plmn
from shared.sbi.message import NoAnswerError, Peer, Response
from shared.sbi.overload import OCI, Oci, read_oci
from shared.step import bindings
from shared.step.record import Outgoing, Record
from shared.step.step import Note

OWN_SHARE = 256  # The share of an NF of our own network.
# Behind a proxy, partners that do not answer have about so many shares together.
PROXY_SHARES, SMALLEST_SHARE = 3, 2
RELEASE_RATE = 200  # Records per second, while the backlog of an outage drains.
RELEASE_BURST = 4
LONGEST_WITHHOLDING = 10.0  # Then a request that an overload has withheld is considered again.
MAX_PEERS = 4096  # Beyond it, idle ones are forgotten, but for those that `partners` lists.

_Name = tuple[str, Plmn | str]


@dataclass(frozen=True, slots=True)
class PeerView:
    """What this replica knows of a peer."""

    state: State = "unknown"
    last_error: str | None = None
    last_error_at: float | None = None  # Seconds since 1970.
    backlog: int = 0  # The UEs whose requests wait for it.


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
        self._busy: dict[PeerState, None] = {}  # Partners behind a proxy with requests open.
        self._is_stopped = False

    def partner(self, plmns: Iterable[Plmn]) -> PeerView:
        """The PCFs of the partner that has these PLMN IDs."""
        known = [self._peers[name] for plmn in plmns if (name := ("PCF", plmn)) in self._peers]
        if not known:
            return PeerView()
        states = {each.state for each in known}
        healths = (each.health for peer in known for each in peer.destinations.values())
        latest = max(healths, key=lambda each: each.last_error_at or 0, default=None)
        return PeerView(
            "down" if "down" in states else "up" if "up" in states else "unknown",
            latest.last_error if latest else None,
            latest.last_error_at if latest else None,
            sum(each.waiting for each in known),
        )

    def stop(self) -> None:
        """Give no more turns. What waits is taken over when its lease ends."""
        self._is_stopped = True
        for peer in self._peers.values():
            for each in peer.destinations.values():
                if each.timer:
                    each.timer.cancel()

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
                if each.open or each.waiting or self._is_listed(name[1])
            }
        about = {"peer": peer.nf_type}
        if where:
            about["plmn" if peer.plmn else "address"] = str(where)[:200]
        state = self._peers[peer.nf_type, where] = PeerState(about, self._report, self._clock)
        return state

    def destination(self, peer: Peer, uri: str) -> Destination:
        return self.find(peer, uri).at(uris.origin(uri) if peer.plmn else "")

    def share(self, peer: PeerState, now: float) -> float:
        """How many requests may be open. A peer that does not answer keeps only the least."""
        settings = self._settings()
        if "plmn" not in peer.about:
            return OWN_SHARE + peer.growth(now)
        least: float = settings.sbi.partner_share
        if settings.sepp.api_root or settings.scp.api_root:  # Then all use the same streams.
            self._busy = {each: None for each in self._busy if each.open}
            others = (each for each in self._busy if each is not peer)
            left = PROXY_SHARES * least - sum(max(0, o.open - o.growth(now)) for o in others)
            self._busy[peer] = None
            least = min(least, max(left / 2, SMALLEST_SHARE))
        return least + peer.growth(now)

    def withholds(self, peer: PeerState, request: Outgoing, now: float) -> float:
        """For how many seconds an overload of the peer or of a proxy puts this request off."""
        is_via_sepp = request.peer.plmn and self._settings().sepp.api_root
        proxy = self._sepp if is_via_sepp else self._scp
        seconds = peer.throttle.withholds(request, now) or proxy.withholds(request, now)
        return min(seconds, LONGEST_WITHHOLDING)

    def take(self, to: Destination, key: str, now: float, *, is_asked_for: bool) -> bool:
        """Count one more open request, if the peer has room or the key has a turn."""
        if key in to.turns:
            to.turns.remove(key)
            if is_asked_for or now >= to.health.held_until:
                return True
            to.peer.open -= 1
        if to.health.is_unavailable(now) and not is_asked_for:
            to.is_paced = True
            if to.backlog or now < to.health.next_attempt:
                return False
        if to.peer.open >= self.share(to.peer, now):
            return False
        to.health.on_attempt(now)
        to.peer.open += 1
        return True

    def give_back(self, peer: PeerState) -> None:
        """A request is no longer open, or a turn was not used."""
        peer.open -= 1
        for each in peer.destinations.values():
            if (each.backlog or each.is_paced) and not self._is_stopped:
                # Not from here: we may be being cancelled.
                self._release_at(each, max(loop_time(), each.health.next_attempt))

    def on_outcome(
        self,
        to: Destination,
        key: str,
        request: Outgoing,
        outcome: Response | NoAnswerError,
        sent_at: float,
    ) -> None:
        now = loop_time()
        to.health.on_outcome(key, outcome, now)
        if to.health.is_unavailable(now):
            to.is_paced = True
            to.peer.hold(to.health.held_until)
        elif isinstance(outcome, Response):
            to.peer.on_answer(now - sent_at, now)
        answer = outcome if isinstance(outcome, Response) else outcome.from_proxy
        if answer and (header := answer.headers.get(OCI)):
            self._learn(to.peer, request.peer, request.uri, read_oci(header))

    def on_request(self, sender: Peer, uri: str, header: str) -> None:
        """Take in the OCI of the peer that we call at that URI. We cannot tell whose a proxy is."""
        elements = (oci for oci in read_oci(header) if not oci.is_of_proxy)
        self._learn(self.find(sender, uri), sender, uri, elements)

    def release(self, to: Destination) -> None:
        """Give turns to as many of the backlog as the peer can take now."""
        if self._is_stopped or not (to.backlog or to.is_paced):
            return
        now = loop_time()
        while to.backlog and to.peer.open < self.share(to.peer, now):
            at = max(to.health.next_attempt, to.release_at if to.is_paced else 0.0)
            if now < at:
                self._release_at(to, at)
                return
            to.release_at = max(at, now - RELEASE_BURST / RELEASE_RATE) + 1 / RELEASE_RATE
            self._give_turn(to, to.backlog.pop(), now)
        if not to.backlog and not to.health.is_unavailable(now):
            to.is_paced = False

    def _give_turn(self, to: Destination, key: str, now: float) -> None:
        def end_turn() -> None:
            if key in to.turns:  # The record no longer had anything for this address.
                to.turns.remove(key)
                to.health.on_attempt_withdrawn()
                self.give_back(to.peer)

        if key not in to.turns:
            to.turns.add(key)
            to.peer.open += 1
            to.health.on_attempt(now)
            self._step(key, end_turn)

    def _release_at(self, to: Destination, at: float) -> None:
        def ring() -> None:
            to.timer = None
            self.release(to)

        if to.timer and to.timer.when() > at + 0.002:
            to.timer.cancel()
        elif to.timer:
            return
        # A loop may count whole milliseconds, and would then ring a little early, again and again.
        to.timer = asyncio.get_running_loop().call_at(at + 0.001, ring)

    def _learn(self, peer: PeerState, sender: Peer, uri: str, elements: Iterable[Oci]) -> None:
        origin, is_of_consumer, now = uris.origin(uri), not sender.service, loop_time()
        for oci in elements:
            throttle = {"sepp-fqdn": self._sepp, "scp-fqdn": self._scp}.get(oci.scope)
            if throttle and sender.plmn and not self._is_next_hop(oci.scope):
                throttle = None  # A partner's proxy speaks only for that partner.
            if (throttle or peer.throttle).learn(oci, origin, is_of_consumer, now):
                said = {"reduction": oci.reduction, "seconds": oci.validity, "scope": oci.scope}
                self._report(Note("peer_overloaded", True, peer.about | said))

    def _is_listed(self, where: Plmn | str) -> bool:
        return isinstance(where, Plmn) and self._settings().partner(where) is not None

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
        self.taken: list[Destination] = []  # For each of the step's requests.
        self.waits: dict[Destination, Rank] = {}

    def is_unavailable(self, peer: Peer) -> bool:
        destinations, now = self._peers.find(peer).destinations.values(), loop_time()
        return any(each.health.is_unavailable(now) for each in destinations)

    def is_worth_awaiting(self, request: Outgoing) -> bool:
        to, now = self._find(request), loop_time()
        if to.health.is_unavailable(now) or to.peer.state == "down":
            return False
        if request.attempt:
            return True
        if request.due > self._now:
            return False
        share = self._peers.share(to.peer, now)
        if to.peer.open < share:
            return True
        live = (each for each in to.peer.destinations.values() if each.health.state != "down")
        return sum(len(each.backlog) + each.joining for each in live) < share

    def on_asked_for(self, request: Outgoing) -> None:
        self._asked_for = request.id

    def admit(self, request: Outgoing) -> float | None:
        to, now = self._find(request), loop_time()
        if not self._peers.take(to, self._key, now, is_asked_for=request.id == self._asked_for):
            # A UE that has failed before is a poor probe. A request that expires must not wait.
            rank = to.health.has_failed(self._key), request.until is None, request.priority
            to.joining += to not in self.waits
            self.waits[to] = min(rank, self.waits.get(to, rank))
            return None
        if seconds := self._peers.withholds(to.peer, request, now):
            self._peers.give_back(to.peer)
            return seconds
        self.taken.append(to)
        return 0.0

    def abandon(self) -> None:
        """The attempt is over. Give back the room of requests that have not been started."""
        for each in self.waits:
            each.joining -= 1
        while self.taken:
            self._peers.give_back(self.taken.pop().peer)

    def _find(self, request: Outgoing) -> Destination:
        return self._peers.destination(request.peer, bindings.target(self._record, request))


def _address(peer: Peer, uri: str) -> str:
    """Its origin, or else the query that discovers it."""
    return uris.origin(uri) or " ".join(peer.discovery.values())
