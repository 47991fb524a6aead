"""What is wrong with a document, and where."""

from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches

KeyPath = tuple[str | int, ...]

MOST_SHOWN = 20
MOST_FAULTS = 100  # A check stops here: aliases can repeat one slip a million times.
_LONGEST_LINE = 600


@dataclass(frozen=True, slots=True)
class Fault:
    name: str
    line: int | None
    path: KeyPath
    cause: str

    @property
    def place(self) -> str:
        return self.name if self.line is None else f"{self.name}:{self.line}"

    def __str__(self) -> str:
        steps = (f"[{key}]" if isinstance(key, int) else f".{key[:60]}" for key in self.path)
        keys = "".join(steps).removeprefix(".")
        text = ": ".join(filter(None, (self.place, keys, self.cause[:_LONGEST_LINE])))
        # Keys and values are the user's text: they must not break the line or drive a terminal.
        return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


class DocumentError(ValueError):
    """Prints as one `file:line: key.path: cause` for each fault."""

    def __init__(self, *faults: Fault) -> None:
        self.faults = tuple(sorted(dict.fromkeys(faults), key=lambda fault: fault.line or 0))
        super().__init__(*self.faults)

    def __str__(self) -> str:
        lines = [str(fault) for fault in self.faults[:MOST_SHOWN]]
        if len(self.faults) > MOST_SHOWN:
            more = f"and {len(self.faults) - MOST_SHOWN} more faults"
            stopped = "; the check stopped there" if len(self.faults) >= MOST_FAULTS else ""
            lines.append(f"{self.faults[0].name}: {more}{stopped}")
        return "\n".join(lines)

    @classmethod
    def raise_all(cls, errors: Iterable["DocumentError"]) -> None:
        """Raise the errors as one, if there are any."""
        if faults := [fault for error in errors for fault in error.faults]:
            raise cls(*faults)


def closest(word: str, known: Iterable[str]) -> str | None:
    by_lower_case = {each.lower(): each for each in known}
    matches = get_close_matches(word.lower()[:100], by_lower_case, n=1, cutoff=0.65)
    return by_lower_case[matches[0]] if matches else None


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of a sentence about a word that is not among the known ones."""
    known = list(known)
    if match := closest(word, known):
        return f"did you mean '{match}'?"
    return f"choose from {', '.join(known)}" if known else "there is none to choose from"
