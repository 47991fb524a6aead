"""What the plugin's API returns and raises. They are copies, so the kit is free to change."""

from dataclasses import dataclass
from typing import Any, Literal


class RoamingError(Exception):
    """A step could not be taken, or what was awaited did not come in time."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Result:
    """What home has been told of a command."""

    outcome: Literal["complete", "reject", "failure"]
    ptis: list[int]  # H-PTIs. Only a failure can have several.
    rejected: list[int]  # UPSCs.
    cause: str | None  # Of a failure.


@dataclass(frozen=True, slots=True, kw_only=True)
class Exchange:
    """One request and its answer. NAS messages are as `pcf-testbed decode` prints them."""

    name: str
    source: str
    target: str
    method: str
    uri: str
    headers: dict[str, str]
    json: dict[str, Any]
    nas: dict[str, Any] | None
    status: int | None  # None if there is no answer, or none yet.
    answer_headers: dict[str, str]
    answer_json: dict[str, Any]
    answer_nas: dict[str, Any] | None
