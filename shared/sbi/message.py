"""Requests and responses as plain values, so that steps, sockets and simulators share them."""

import operator
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from typing import Protocol

import msgspec

from shared.plmn import Caller, Plmn
from shared.sbi.headers import forbids_retry
from shared.sbi.storable import Storable

JSON = "application/json"
PROBLEM_JSON = "application/problem+json"


class Peer(Storable, frozen=True):  # type: ignore[misc]
    """Whom a request of ours is for: what routing, discovery and tokens need beside its URI."""

    nf_type: str
    service: str = ""  # The API that we call. Empty for a notification.
    callback: str = ""  # The 3gpp-Sbi-Callback of a notification (TS 29.500 annex B).
    plmn: Plmn | None = None  # Set if it is not our own.
    # NRF query parameters. If the NRF finds a producer, its apiRoot replaces the URI's, if any.
    discovery: dict[str, str] = msgspec.field(default_factory=dict)
    # The query that finds who has a resource now, once the NRF no longer knows its instance.
    successor_query: dict[str, str] = msgspec.field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Request:
    """Header names are in lower case, here and in a Response."""

    method: str
    uri: str  # Absolute, unless `peer` is to be discovered.
    headers: Mapping[str, str] = field(default_factory=dict)
    body: bytes = b""
    peer: Peer | None = None
    repeats_if_unsent: bool = False  # The outbox will send it again after a NotSentError.


@dataclass(frozen=True, slots=True)
class Response:
    status: int
    headers: Mapping[str, str] = field(default_factory=dict)
    body: bytes = b""

    @property
    def ok(self) -> bool:
        return 200 <= self.status < 300


class StandInResponse(Response):
    """Made here, not by a peer: it tells a procedure of a failure that a quick retry won't fix."""

    __slots__ = ()


def status_sent(response: Response | None) -> int | None:
    """For the log, which gives no status that nobody sent."""
    return None if response is None or isinstance(response, StandInResponse) else response.status


class NoAnswerError(Exception):
    """The peer could not be reached, dropped the request, or did not answer in time."""

    is_logged = False

    def __init__(self, reason: str = "", from_proxy: Response | None = None) -> None:
        super().__init__(reason)
        self.from_proxy = from_proxy  # What an SCP or a SEPP answered in the peer's place.

    @property
    def forbids_retry(self) -> bool:
        return self.from_proxy is not None and forbids_retry(self.from_proxy.headers)


class NotSentError(NoAnswerError):
    """The peer has not seen the request, so it may safely go to another (TS 29.500 5.2.8)."""


class Transport(Protocol):
    async def send(self, request: Request, timeout: float) -> Response:
        """Return the final response, whatever its status. Raises only NoAnswerError."""


@dataclass(frozen=True, slots=True)
class Call:
    """A request as its handler gets it."""

    request: Request
    params: Mapping[str, str]  # The path's variables, percent-decoded.
    inform: Callable[[Response], None]  # Sends a 1xx ahead of the final response.
    caller: Caller = None  # The sender's network, if a token, certificate or SEPP shows it.
    certificates: tuple[bytes, ...] = ()  # The client's verified chain in DER, its own first.
    # Calls a function once the final response has been given to the connection, or cannot be.
    when_answered: Callable[[Callable[[], None]], None] = operator.call


@dataclass(frozen=True, slots=True)
class HttpRoute:
    """A handler may raise ProblemError in place of an error response."""

    method: str
    path: str  # With variables in braces.
    handler: Callable[[Call], Awaitable[Response]]


def media_type(headers: Mapping[str, str]) -> str:
    return headers.get("content-type", "").partition(";")[0].strip().lower()
