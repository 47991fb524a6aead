"""What the runtime keeps in every record. Names and defaults here are part of the store format."""

from enum import StrEnum
from hashlib import blake2b
from typing import Any, ClassVar

from msgspec import field

from shared.config.settings import Settings
from shared.sbi.message import Peer
from shared.sbi.overload import FOLLOW_UP_PRIORITY
from shared.sbi.storable import Storable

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
    queue: str = field(name="lane")  # The requests of one queue go in order, one at a time.
    peer: Peer
    method: str = "POST"
    uris: list[str]  # The one in use, then its alternates.
    content_type: str = ""
    body: bytes = b""
    retry: Retry
    until: float | None = None  # No retry after this.
    is_extended: bool = False  # `until` has been put off, because the partner was down.
    due: float = 0.0  # In flight, the end of the lease.
    attempt: str = field(default="", name="flight")  # Names the attempt in flight.
    redirect: str = field(default="", name="detour")  # The target of a 307.
    hops: int = 0  # Redirects and alternates since the last back-off.
    failures: int = 0
    unsent_retries: int = 0  # So many more times, it goes again if the peer has surely not seen it.
    priority: int = FOLLOW_UP_PRIORITY

    @property
    def uri(self) -> str:
        return self.redirect or self.uris[0]


class Held(Storable, tag_field="operation"):
    """A peer's request whose answer waits. Each operation that can wait has a subclass."""

    association: str
    awaits: int | None = None  # The request of ours that it waits for, if any.
    ticket: str = ""
    deadline: float = 0.0


class Bindings(Storable):
    """What the peers of one association have said of who holds its contexts."""

    indications: dict[str, str] = field(default_factory=dict)  # Routing bindings, by service.
    # By "<service> <origin>", the apiRoot in that origin's place.
    successors: dict[str, str] = field(default_factory=dict)


class Resource(Storable, kw_only=True):
    text: str = ""  # The last valid JSON that we read. Empty if the UDR lacks the resource.
    flaws: list[str] = field(default_factory=list)  # Where that answer was malformed.
    unsupported: bool = False  # The UDR does not serve such resources at all.
    unknown_user: bool = False  # The UDR has said that it has no such subscriber.
    read: bool = False  # Since the association began.
    read_at: float | None = None  # None if we have written since.
    stale: bool = True
    request: int | None = None  # A read or a write. There is one at a time, so none cross.
    failures: int = 0
    failed_writes: int = 0
    retry_at: float = 0.0


class UdrSubscription(Storable, kw_only=True):
    digest: str  # Of what it asks for.
    request: int | None = None
    uri: str = ""
    failures: int = 0
    renew_at: float | None = None  # Also the time to try again.


class UdrCache(Storable, kw_only=True):
    """Our copy of UDR data. It outlives the association, so a UDR outage changes no policy."""

    callback_id: str = ""
    resources: dict[str, Resource] = field(default_factory=dict)  # By path.
    subscriptions: dict[str, UdrSubscription] = field(default_factory=dict)  # By data set.

    @property
    def is_complete(self) -> bool:
        """Whether we know all that the UDR holds for the UE."""
        return all(each.read and not each.flaws for each in self.resources.values())

    def text(self, path: str) -> str:
        return self.resources[path].text if path in self.resources else ""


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
    udr: UdrCache = field(default_factory=UdrCache)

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
