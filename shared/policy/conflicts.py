"""What must not meet in one UE. It applies all its sections together (TS 24.501 D.3)."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from shared.config import Document, DocumentError
from shared.config.errors import KeyPath
from shared.contents import UrspRule
from shared.contents.checks import is_default
from shared.policy.entries import Entry, N2Pc5
from shared.policy.index import SelectorIndex
from shared.policy.units import Kind

_DEFAULT_RULE = "match_all rule"


class _Spot(NamedTuple):
    source: Document
    path: KeyPath

    def __str__(self) -> str:
        return self.source.place(self.path)

    def error(self, cause: str) -> DocumentError:
        return self.source.error(self.path, cause)


class _Rule(NamedTuple):
    precedence: int
    spot: _Spot


class _Claims:
    """What an entry needs for itself alone, by the words that a message uses for it."""

    def __init__(self, entry: Entry) -> None:
        self.entry = entry
        self.upsc = None if isinstance(entry.content, N2Pc5) else entry.content.upsc
        self.spots: dict[str, _Spot] = {}
        self.pieces: dict[int, _Spot] = {}
        self.errors: list[DocumentError] = []
        self.default: _Rule | None = None
        self.last: _Rule | None = None  # Of the other URSP rules, the one that is tried last.
        content = entry.content
        if isinstance(content, N2Pc5):
            self._claim(f"N2 PC5 policy for {content.service.lower()}", "type")
            return
        self._claim(f"upsc {content.upsc}", "upsc")
        further = content.further_upscs
        for unit in content.units:
            path = ("parts", *unit.path)
            if unit.kind is Kind.WLANSP_RULE and unit.number is not None:
                self._claim(f"WLANSP rule id {unit.number}", *path, "id")
            elif unit.kind is Kind.URSP_RULE and unit.number is not None:
                spot = self._claim(f"precedence {unit.number}", *path, "precedence")
                rule = _Rule(unit.number, spot)
                if isinstance(unit.model, UrspRule) and is_default(unit.model):
                    self._claim(_DEFAULT_RULE, *path, "traffic")
                    self.default = rule
                elif not self.last or rule.precedence > self.last.precedence:
                    self.last = rule
            if unit.path in further:
                self.pieces[further[unit.path]] = _Spot(entry.source, path)
                if unit.number is None:  # A rule's UPSC is as unique as its number.
                    self._claim(f"UPSC {further[unit.path]} for a piece of a cut section", *path)

    def _claim(self, what: str, *path: str | int) -> _Spot:
        spot = _Spot(self.entry.source, path)
        if what in self.spots:
            self.errors.append(spot.error(f"duplicate {what}; the other is at {self.spots[what]}"))
        self.spots.setdefault(what, spot)
        return spot

    def hides(self, other: "_Claims") -> bool:
        """Whether the other's rules would come after this one's default (TS 24.526 4.2.1)."""
        return bool(self.default and other.last and other.last.precedence > self.default.precedence)

    def clashes(self, other: "_Claims") -> bool:
        return (
            not self.spots.keys().isdisjoint(other.spots)
            or self.hides(other)
            or other.hides(self)
            or self.upsc in other.pieces
            or other.upsc in self.pieces
        )


def check_conflicts(entries: Sequence[Entry], below: Sequence[Entry]) -> Iterator[DocumentError]:
    """`below` is the general policy, where `entries` are laid over one."""
    below = [low for low in below if not any(_replaces(entry, low) for entry in entries)]
    claims = [_Claims(entry) for entry in (*below, *entries)]
    for each in claims[len(below) :]:
        yield from each.errors
        yield from _order(each, each)
    pairs = SelectorIndex([each.entry.selector for each in claims]).meetings(since=len(below))
    for earlier, later in pairs:
        first, second = claims[earlier], claims[later]
        if not first.clashes(second) or first.entry.selector.excludes(second.entry.selector):
            continue
        if earlier < len(below) and first.entry.key == second.entry.key:
            continue
        for what, spot in second.spots.items():
            if what in first.spots:
                cause = f"duplicate {what}; one UE could also get the one at {first.spots[what]}"
                yield spot.error(cause)
        yield from _order(first, second)
        yield from _order(second, first)


def _replaces(entry: Entry, low: Entry) -> bool:
    return entry.key == low.key and low.selector.implies(entry.selector)


def _order(one: _Claims, other: _Claims) -> Iterator[DocumentError]:
    if one.default and other.last and one.hides(other):
        yield one.default.spot.error(
            "a match_all rule needs the highest precedence value, but the rule at "
            f"{other.last.spot} has {other.last.precedence}"
        )
    if one.upsc in other.pieces:
        yield one.entry.source.error(
            ("upsc",),
            f"a piece of the section at {other.pieces[one.upsc]} may need UPSC {one.upsc}; "
            "choose one below 61440",
        )
