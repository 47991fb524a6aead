"""ProblemDetails, sent and received (TS 29.500 5.2.7)."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from email.utils import mktime_tz, parsedate_tz
from http import HTTPStatus
from typing import Any, Self

from shared.sbi.message import PROBLEM_JSON, Response

_MAX_CAUSE = 128
_MAX_RETRY_AFTER = 86400


class ProblemError(Exception):
    """The request is refused, and has changed nothing."""

    is_logged = False  # Under an event of its own, so not as `request_refused` too.

    def __init__(
        self,
        status: int,
        cause: str | None,
        detail: str,
        *,
        invalid_params: Mapping[str, str] | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__(detail)
        self.status = status
        self.cause = cause
        self.detail = detail
        self.invalid_params = invalid_params or {}  # JSON pointer: reason
        self.headers = headers or {}

    def logged(self) -> Self:
        self.is_logged = True
        return self

    def response(self) -> Response:
        problem: dict[str, Any] = {
            "title": HTTPStatus(self.status).phrase,
            "status": self.status,
            "detail": self.detail,
        }
        if self.cause:
            problem["cause"] = self.cause
        if self.invalid_params:
            problem["invalidParams"] = [
                {"param": param, "reason": reason} for param, reason in self.invalid_params.items()
            ]
        headers = {"content-type": PROBLEM_JSON, **self.headers}
        return Response(self.status, headers, json.dumps(problem).encode())


@dataclass(frozen=True, slots=True)
class Refusal:
    """What a peer's error response says, as far as it can be read."""

    cause: str | None = None
    retry_after: int | None = None


def read_refusal(response: Response, now: float | None = None) -> Refusal:
    """Read ProblemDetails, plain or wrapped in N1N2MessageTransferError (TS 29.518 6.1.6.2.31).

    `now` serves a `Retry-After` that is a date.
    """
    body = json_of(response.body)
    cause = member(body, "error", "cause") or member(body, "cause")
    delay = member(body, "errInfo", "retryAfter")
    if delay is None:
        delay = read_retry_after(response.headers, now)
    return Refusal(
        cause
        if isinstance(cause, str) and cause.isprintable() and len(cause) <= _MAX_CAUSE
        else None,
        min(delay, _MAX_RETRY_AFTER) if type(delay) is int and delay >= 0 else None,
    )


def read_retry_after(headers: Mapping[str, str], now: float | None) -> int | None:
    """Seconds or a date (RFC 9110 10.2.3). The peer's own `Date` rules out clock skew."""
    value = headers.get("retry-after", "").strip()
    if value.isascii() and value.isdigit():
        return int(value) if len(value) < 10 else _MAX_RETRY_AFTER
    until = _http_date(value)
    if until is None:
        return None
    since = _http_date(headers.get("date", "")) or now
    return None if since is None else max(0, math.ceil(until - since))


def _http_date(text: str) -> float | None:
    try:
        parsed = parsedate_tz(text)
        return mktime_tz(parsed) if parsed else None
    except (ValueError, OverflowError, IndexError):
        return None


def json_of(octets: bytes) -> object:
    """None if they are not JSON."""
    try:
        return json.loads(octets)
    except (ValueError, RecursionError):
        return None


def member(value: object, *path: str) -> object:
    for name in path:
        value = value.get(name) if isinstance(value, dict) else None
    return value
