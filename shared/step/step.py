"""One step: a private copy of a record, the time and a seed go in; effects come out."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from hashlib import blake2b
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from shared.config.settings import Settings
from shared.plmn import Caller, Foreign, Plmn
from shared.policy.policy import Policy
from shared.sbi.common import Json
from shared.sbi.message import Peer, Response
from shared.sbi.problem import ProblemError
from shared.step.record import Held, Outgoing, Record

R_co = TypeVar("R_co", bound=Record, covariant=True)
S_co = TypeVar("S_co", bound=Settings, covariant=True)


class Note(NamedTuple):
    """A log line, and a tick of the counter of that name."""

    event: str
    warning: bool
    fields: Json


class PeerGate(Protocol):
    """What the replica knows of its peers' health and load. No record holds it."""

    def is_unavailable(self, peer: Peer) -> bool:
        """Whether a partner or the UDR is down, or has asked us to wait."""

    def is_worth_awaiting(self, request: Outgoing) -> bool:
        """Whether the first request of a queue is likely to be answered soon."""

    def on_asked_for(self, request: Outgoing) -> None:
        """The peer has just asked for this request, so it goes even if others must wait."""

    def admit(self, request: Outgoing) -> float | None:
        """The seconds by which to put the request off: 0 sends it. None waits for its turn."""


@dataclass(slots=True)
class Effects:
    """What is to happen once the record is stored, and not before."""

    responses: list[tuple[str, Response]] = field(default_factory=list)  # By ticket; 1xx too.
    requests: list[Outgoing] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    due: float | None = None
    drawn: int = 0


@dataclass(slots=True)
class Step(Generic[R_co, S_co]):
    """A procedure changes `record` and adds to `effects`. It does no I/O and reads no clock.

    If it raises ProblemError, both are thrown away.
    """

    key: str
    record: R_co
    now: float
    seed: bytes
    settings: S_co
    policy: Policy
    ticket: str = ""  # Names the peer's request, if one caused this step.
    caller: Caller = None  # That peer's network, if it is proven.
    waited: float = 0.0  # Since that request arrived.
    requester: str = ""  # The NF type that the peer claims.
    priority: int | None = None  # The message priority of that request, if it has one.
    peers: PeerGate | None = None  # None where a step only describes its record.
    effects: Effects = field(default_factory=Effects)
    decided: str = ""  # An association whose policy this step has decided, so it need not again.

    def admits(self, network: Plmn) -> bool:
        """Whether the caller may act for that network."""
        if self.caller is Foreign.UNNAMED:
            return network not in self.settings.plmns
        return self.caller is None or self.caller in self.settings.ids_of(network)

    def is_unavailable(self, peer: Peer) -> bool:
        return self.peers is not None and self.peers.is_unavailable(peer)

    def refuse_if_late(self, what: str) -> None:
        """The peer may have given its request up, and have sent what replaces it."""
        if self.waited > self.settings.sbi.timeout:
            raise ProblemError(504, "TIMED_OUT_REQUEST", f"The {what} waited too long here.")

    def reply(self, response: Response) -> None:
        self.effects.responses.append((self.ticket, response))

    def hold(self, held: Held, wait: float | None = None) -> None:
        """Answer once `held.awaits` has been tried, or after `wait` (else sbi.answer_wait)."""
        held.ticket = self.ticket
        held.deadline = self.now + (self.settings.sbi.answer_wait if wait is None else wait)
        self.record.held.append(held)

    def wake_at(self, when: float) -> None:
        """Ask for a step at that time. Timers are not remembered: every step asks anew."""
        due = self.effects.due
        self.effects.due = when if due is None else min(due, when)

    def reached(self, when: float) -> bool:
        """Whether the time has come. If not, wake then."""
        if self.now < when:
            self.wake_at(when)
        return self.now >= when

    def note(self, event: str, **fields: Any) -> None:
        self.effects.notes.append(Note(event, False, fields))

    def warn(self, event: str, **fields: Any) -> None:
        self.effects.notes.append(Note(event, True, fields))

    def warn_dropped(self, dropped: Mapping[str, str]) -> None:
        """Log each malformed attribute that we have left out of a peer's message."""
        for pointer, reason in dropped.items():
            self.warn("attribute_dropped", attribute=pointer, reason=reason)

    def random(self, size: int) -> bytes:
        self.effects.drawn += 1
        return blake2b(self.effects.drawn.to_bytes(4), key=self.seed, digest_size=size).digest()

    def new_id(self) -> str:
        """An identifier that leads to this record, and that nobody can guess."""
        return self.key.partition(":")[2] + self.random(12).hex()

    def backoff(self, failures: int, first: float, longest: float) -> float:
        """A delay that doubles, with up to a quarter added so that UEs drift apart."""
        delay = min(first * 2.0 ** min(failures, 32), longest)
        return delay * (1 + self.random(1)[0] / 1024)


AnyStep = Step[Record, Settings]
