"""What must not meet in one UE. It applies all its sections together (TS 24.501 D.3)."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from shared.config import Document, DocumentError
from shared.config.errors import KeyPath
from shared.contents import UrspRule
from shared.contents.checks import is_default
from shared.policy.index import SelectorIndex
from shared.policy.section import Entry, N2Pc5
from shared.policy.units import Kind

_DEFAULT_RULE = "match_all rule"


class _Place(NamedTuple):
    source: Document
    path: KeyPath

    def __str__(self) -> str:
        return self.source.place(self.path)

    def error(self, cause: str) -> DocumentError:
        return self.source.error(self.path, cause)


class _Rule(NamedTuple):
    precedence: int
    place: _Place


class _Reservations:
    """What an entry needs for itself alone, by the words that a message uses for it."""

    def __init__(self, entry: Entry) -> None:
        self.entry = entry
        self.upsc = None if isinstance(entry.content, N2Pc5) else entry.content.upsc
        self.places: dict[str, _Place] = {}
        self.pieces: dict[int, _Place] = {}
        self.errors: list[DocumentError] = []
        self.default: _Rule | None = None
        self.last: _Rule | None = None  # Of the other URSP rules, the one that is tried last.
        content = entry.content
        if isinstance(content, N2Pc5):
            self._reserve(f"N2 PC5 policy for {content.service.lower()}", "type")
            return
        self._reserve(f"upsc {content.upsc}", "upsc")
        further = content.further_upscs
        for unit in content.units:
            path = ("parts", *unit.path)
            if unit.kind is Kind.WLANSP_RULE and unit.number is not None:
                self._reserve(f"WLANSP rule id {unit.number}", *path, "id")
            elif unit.kind is Kind.URSP_RULE and unit.number is not None:
                place = self._reserve(f"precedence {unit.number}", *path, "precedence")
                rule = _Rule(unit.number, place)
                if isinstance(unit.model, UrspRule) and is_default(unit.model):
                    self._reserve(_DEFAULT_RULE, *path, "traffic")
                    self.default = rule
                elif not self.last or rule.precedence > self.last.precedence:
                    self.last = rule
            if unit.path in further:
                self.pieces[further[unit.path]] = _Place(entry.source, path)
                if unit.number is None:  # A rule's UPSC is as unique as its number.
                    self._reserve(f"UPSC {further[unit.path]} for a piece of a cut section", *path)

    def _reserve(self, what: str, *path: str | int) -> _Place:
        place = _Place(self.entry.source, path)
        if what in self.places:
            self.errors.append(
                place.error(f"duplicate {what}; the other is at {self.places[what]}")
            )
        self.places.setdefault(what, place)
        return place

    def hides(self, other: "_Reservations") -> bool:
        """Whether the other's rules would come after this one's default (TS 24.526 4.2.1)."""
        return bool(self.default and other.last and other.last.precedence > self.default.precedence)

    def clashes(self, other: "_Reservations") -> bool:
        return (
            not self.places.keys().isdisjoint(other.places)
            or self.hides(other)
            or other.hides(self)
            or self.upsc in other.pieces
            or other.upsc in self.pieces
        )


def check_conflicts(entries: Sequence[Entry], below: Sequence[Entry]) -> Iterator[DocumentError]:
    """`below` is the general policy, where `entries` are laid over one."""
    below = [low for low in below if not any(_replaces(entry, low) for entry in entries)]
    reserved = [_Reservations(entry) for entry in (*below, *entries)]
    for each in reserved[len(below) :]:
        yield from each.errors
        yield from _order(each, each)
    pairs = SelectorIndex([each.entry.selector for each in reserved]).meetings(since=len(below))
    for earlier, later in pairs:
        first, second = reserved[earlier], reserved[later]
        if not first.clashes(second) or first.entry.selector.excludes(second.entry.selector):
            continue
        if earlier < len(below) and first.entry.key == second.entry.key:
            continue
        for what, place in second.places.items():
            if what in first.places:
                cause = f"duplicate {what}; one UE could also get the one at {first.places[what]}"
                yield place.error(cause)
        yield from _order(first, second)
        yield from _order(second, first)


def _replaces(entry: Entry, low: Entry) -> bool:
    return entry.key == low.key and low.selector.implies(entry.selector)


def _order(one: _Reservations, other: _Reservations) -> Iterator[DocumentError]:
    if one.default and other.last and one.hides(other):
        yield one.default.place.error(
            "a match_all rule needs the highest precedence value, but the rule at "
            f"{other.last.place} has {other.last.precedence}"
        )
    if one.upsc in other.pieces:
        yield one.entry.source.error(
            ("upsc",),
            f"a piece of the section at {other.pieces[one.upsc]} may need UPSC {one.upsc}; "
            "choose one below 61440",
        )
