"""Requests and responses as plain values, so that steps, sockets and simulators share them."""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from typing import Protocol

JSON = "application/json"
PROBLEM_JSON = "application/problem+json"


@dataclass(frozen=True, slots=True)
class Request:
    """Header names are in lower case, here and in a Response."""

    method: str
    uri: str  # Absolute.
    headers: Mapping[str, str] = field(default_factory=dict)
    body: bytes = b""


@dataclass(frozen=True, slots=True)
class Response:
    status: int
    headers: Mapping[str, str] = field(default_factory=dict)
    body: bytes = b""

    @property
    def ok(self) -> bool:
        return 200 <= self.status < 300


class NoAnswerError(Exception):
    """The peer could not be reached, dropped the request, or did not answer in time."""


class Transport(Protocol):
    async def send(self, request: Request, timeout: float) -> Response:
        """Return the final response, whatever its status. Raises only NoAnswerError."""


@dataclass(frozen=True, slots=True)
class Call:
    """A request as its handler gets it."""

    request: Request
    params: Mapping[str, str]  # The path's variables, percent-decoded.
    inform: Callable[[Response], None]  # Sends a 1xx ahead of the final response.


@dataclass(frozen=True, slots=True)
class Route:
    """A handler may raise ProblemError in place of an error response."""

    method: str
    path: str  # With variables in braces.
    handler: Callable[[Call], Awaitable[Response]]


def media_type(headers: Mapping[str, str]) -> str:
    return headers.get("content-type", "").partition(";")[0].strip().lower()
