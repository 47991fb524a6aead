"""What the runtime keeps in every record. Names and defaults here are part of the store format."""

from enum import StrEnum
from hashlib import blake2b
from typing import Any, ClassVar

from msgspec import field

from shared.config.settings import Settings
from shared.sbi.message import Peer
from shared.sbi.storable import Storable
from shared.step.udr_state import Mirror

_DIGEST_DIGITS = 24


class Retry(StrEnum):
    """When a request is sent again. Redirects, alternates and PENDING_TRANSACTION always count."""

    PERSISTENT = "persistent"  # After no answer, 429 or 5xx, with back-off.
    AFTER_CRASH = "after crash"  # Only if the replica that sent it never stored the outcome.
    NEVER = "never"


class Outgoing(Storable, kw_only=True):
    """A request of ours. It stays in the outbox until it is answered."""

    id: int
    operation: str
    association: str
    lane: str  # The requests of one lane go in order, one at a time.
    peer: Peer
    method: str = "POST"
    uris: list[str]  # The one in use, then its alternates.
    content_type: str = ""
    body: bytes = b""
    retry: Retry
    until: float | None = None  # No retry after this.
    due: float = 0.0  # In flight, the end of the lease.
    flight: str = ""  # Names the attempt in flight.
    detour: str = ""  # The target of a 307.
    hops: int = 0  # Redirects and alternates since the last back-off.
    failures: int = 0
    unsent_retries: int = 0  # So many more times, it goes again if the peer has surely not seen it.

    @property
    def uri(self) -> str:
        return self.detour or self.uris[0]


class Held(Storable, tag_field="operation"):
    """A peer's request whose answer waits. Each operation that can wait has a subclass."""

    association: str
    awaits: int | None = None  # The request of ours that it waits for, if any.
    ticket: str = ""
    deadline: float = 0.0


class Bindings(Storable):
    """What the peers of one association have said of who holds its contexts."""

    indications: dict[str, str] = field(default_factory=dict)  # Routing bindings, by service.
    successors: dict[str, str] = field(default_factory=dict)  # By origin, the apiRoot in its place.


class Record(Storable, kw_only=True):
    """All that one service knows of one subscriber."""

    KIND: ClassVar[str]  # The prefix of its keys.
    FORMAT: ClassVar[int] = 1

    supi: str = ""
    policy: str = ""  # This subscriber's own policy, as JSON.
    serial: int = 0
    outbox: list[Outgoing] = field(default_factory=list)
    held: list[Any] = field(default_factory=list)  # Each service lists its kinds of Held.
    bindings: dict[str, Bindings] = field(default_factory=dict)  # By association.
    udr: Mirror = field(default_factory=Mirror)

    @property
    def association_id(self) -> str:
        """The one in force, if any."""
        return ""

    def keep_for(self, settings: Settings) -> float | None:
        """How long it is worth keeping once it has no timer. None is for ever."""
        raise NotImplementedError


def key_for_supi(kind: str, supi: str) -> str:
    return f"{kind}:{blake2b(supi.encode(), digest_size=_DIGEST_DIGITS // 2).hexdigest()}"


def key_for_id(kind: str, identifier: str) -> str | None:
    """Every identifier that we hand out starts with its record's digest."""
    digest = identifier[:_DIGEST_DIGITS]
    is_ours = len(digest) == _DIGEST_DIGITS and not digest.strip("0123456789abcdef")
    return f"{kind}:{digest}" if is_ours else None


def kind_of(key: str) -> str:
    return key.partition(":")[0]
