"""The framings in which UE policy is met, and what is read from one."""

from dataclasses import dataclass
from typing import Any

from pcf_testbed.codec.yaml_text import to_yaml

FRAMINGS = ("message", "nas", "registration-request", "n24", "ef-ursp", "ursp", "at", "at-vendor")


@dataclass(frozen=True, slots=True)
class Decoded:
    """One message, EF_URSP or list of URSP rules."""

    framing: str  # One of FRAMINGS.
    description: str  # Where it was found, in words for people.
    content: dict[str, Any]

    def to_yaml(self) -> str:
        return to_yaml(self.content)


def check_framing(framing: str | None) -> None:
    if framing is not None and framing not in FRAMINGS:
        raise ValueError(f"{framing!a} is not a framing; choose from {', '.join(FRAMINGS)}")
