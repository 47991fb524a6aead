"""One request and its answer, and what can be read from them alone."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property, lru_cache
from typing import NamedTuple

from pcf_testbed.wire.json_body import Json, JsonBody, read_or_empty
from shared.nas import codec
from shared.nas.messages import Message
from shared.nas.octets import DecodeError
from shared.sbi.message import Request, Response
from shared.sbi.problem import ProblemError


class Operation(StrEnum):
    CREATE = "create"
    READ = "read"
    UPDATE = "update"
    DELETE = "delete"
    NOTIFY = "notify"
    TERMINATE = "terminate"
    SUBSCRIBE = "N1N2MessageSubscribe"
    UNSUBSCRIBE = "N1N2MessageUnSubscribe"
    TRANSFER = "N1N2MessageTransfer"
    N1_NOTIFY = "N1MessageNotify"
    TRANSFER_FAILURE = "N1N2TransferFailureNotification"
    OTHER = "other"


_NPCF = tuple(Operation)[:6]
NAMES = {*Operation, *(f"{point} {each}" for point in ("N15", "N24", "AM") for each in _NPCF)}

POLICIES = "/npcf-ue-policy-control/v1/policies"
AM_POLICIES = "/npcf-am-policy-control/v1/policies"
AM_CALLBACK = "/callbacks/am-policy"  # At a simulated AMF.
_COLLECTION = f"({POLICIES}|{AM_POLICIES})"
_MESSAGES = "/namf-comm/v1/ue-contexts/[^/]+/n1-n2-messages"
_RESOURCES = [
    ("POST", re.compile(f"{_COLLECTION}$"), Operation.CREATE),
    ("GET", re.compile(f"{_COLLECTION}/[^/]+$"), Operation.READ),
    ("DELETE", re.compile(f"{_COLLECTION}/[^/]+$"), Operation.DELETE),
    ("POST", re.compile(f"{_COLLECTION}/[^/]+/update$"), Operation.UPDATE),
    ("POST", re.compile(f"{_MESSAGES}$"), Operation.TRANSFER),
    ("POST", re.compile(f"{_MESSAGES}/subscriptions$"), Operation.SUBSCRIBE),
    ("DELETE", re.compile(f"{_MESSAGES}/subscriptions/[^/]+$"), Operation.UNSUBSCRIBE),
]
_URI = re.compile(r"([^/?#]*//[^/?#]*)?([^?#]*)")


class Frame(NamedTuple):
    """A packet of a capture, numbered as in Wireshark."""

    number: int
    file: str = ""  # Empty if there is only one.

    def __str__(self) -> str:
        return f"frame {self.number}" + (f" of {self.file}" if self.file else "")


class Hop(NamedTuple):
    """One passage of a captured request, between two NFs or proxies."""

    frame: Frame
    source: str
    target: str
    status: int | None
    changes: tuple[str, ...]  # What the proxy at `source` has done to the request and its answer.


@dataclass(eq=False)
class Exchange:
    source: str
    target: str
    request: Request
    sent_at: float = 0.0
    supi: str | None = None  # A trace works it out.
    interim: list[Response] = field(default_factory=list)
    response: Response | None = None  # What the sender got.
    given: Response | None = None  # What the target answered, even if it was then lost.
    given_at: float | None = None  # A network that delays the way back sets it earlier.
    no_answer: str | None = None  # Why the sender got nothing.
    ended_at: float | None = None
    fault: str | None = None
    # The rest is known only of an exchange that was read from a capture.
    frame: Frame | None = None
    answer_frame: Frame | None = None
    hops: tuple[Hop, ...] = ()
    inferred: tuple[str, ...] = ()  # The headers that could not be read, and were worked out.

    def __repr__(self) -> str:
        return f"<{self.name} from {self.source} to {self.target}: {self.status or self.no_answer}>"

    @cached_property
    def operation(self) -> Operation:
        for method, pattern, operation in _RESOURCES:
            if method == self.request.method and pattern.search(self.path):
                return operation
        # The consumer chooses its callback URIs, so only bodies and suffixes tell them apart.
        if "n1MessageContainer" in self.json:
            return Operation.N1_NOTIFY
        if "n1n2MsgDataUri" in self.json:
            return Operation.TRANSFER_FAILURE
        suffixes = {"update": Operation.NOTIFY, "terminate": Operation.TERMINATE}
        return suffixes.get(self.path.rpartition("/")[2], Operation.OTHER)

    @cached_property
    def is_am(self) -> bool:
        """Whether it is of Npcf_AMPolicyControl, which has the same operations as UE policy."""
        uris = f"{self.path} {self.json.get('resourceUri')}"
        return AM_POLICIES in uris or AM_CALLBACK in self.path

    @cached_property
    def name(self) -> str:
        """Such as `N24 create` or `AM create`. N15 has an NF with AMF in its name."""
        if self.operation not in _NPCF:
            return self.operation.value
        if self.is_am:
            return f"AM {self.operation}"
        point = "N15" if "AMF" in f"{self.source} {self.target}".upper() else "N24"
        return f"{point} {self.operation}"

    @property
    def path(self) -> str:
        return split_uri(self.request.uri)[1]

    @property
    def status(self) -> int | None:
        return self.response.status if self.response else None

    @cached_property
    def body(self) -> JsonBody:
        return read_or_empty(self.request)

    @property
    def json(self) -> Json:
        """The request's JSON; empty if it has none that can be read."""
        return self.body.json

    @property
    def response_json(self) -> Json:
        return read_or_empty(self.response).json

    @property
    def nas(self) -> bytes | None:
        """The annex D message in the request."""
        return carried_nas(self.body)

    @property
    def response_nas(self) -> bytes | None:
        return carried_nas(read_or_empty(self.response))

    @property
    def message(self) -> Message | None:
        """`nas`, decoded; None if it is absent or malformed."""
        return decode_or_none(self.nas)

    @property
    def response_message(self) -> Message | None:
        return decode_or_none(self.response_nas)


@dataclass(frozen=True, slots=True)
class Match:
    """Selects exchanges. What is left out matches all."""

    name: str | None = None  # An exchange's name, or an Operation that is not of AM policy.
    source: str | None = None
    target: str | None = None
    supi: str | None = None
    having: str | None = None  # An attribute of the request's JSON.

    def __post_init__(self) -> None:
        if self.name is not None and self.name not in NAMES:
            raise ValueError(f"{self.name!r} is not one of: {', '.join(sorted(NAMES))}")

    def __call__(self, exchange: Exchange) -> bool:
        return (
            self.source in (None, exchange.source)
            and self.target in (None, exchange.target)
            and self.supi in (None, exchange.supi)
            and self.name in (None, exchange.name, None if exchange.is_am else exchange.operation)
            and (self.having is None or self.having in exchange.json)
        )


def split_uri(uri: str) -> tuple[str, str]:
    """Return the origin and the path. Any text will do."""
    match = _URI.match(uri)
    assert match is not None
    return match[1] or "", match[2]


def carried_nas(body: JsonBody) -> bytes | None:
    with suppress(ProblemError):
        if "n1MessageContainer" in body.json:
            return body.part("n1MessageContainer", "n1MessageContent")
        for name in ("uePolicy", "uePolDelResult", "uePolReq"):
            if name in body.json:
                return body.octets(name)
    return None


@lru_cache(maxsize=256)  # A trial reads each message many times.
def decode_or_none(octets: bytes | None) -> Message | None:
    try:
        return None if octets is None else codec.decode(octets)
    except DecodeError:
        return None
