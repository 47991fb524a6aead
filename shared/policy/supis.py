"""SUPIs and ranges of them, and an index that finds the ranges around a SUPI."""

import re
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import Annotated, Any, NamedTuple

from pydantic import PlainValidator, WithJsonSchema

from shared.config.causes import describe

_IMSI = re.compile(r"(?:imsi-)?([0-9]{6,15})", re.IGNORECASE)
_OTHER = re.compile(r"(nai|gci|gli)-(\S+)", re.IGNORECASE)

_Key = tuple[int, str]


def _key(supi: str) -> _Key:
    """A range holds only IMSIs of its own length."""
    return len(supi), supi


class SupiRange(NamedTuple):
    first: str
    last: str

    def meets(self, other: "SupiRange") -> bool:
        return _key(self.first) <= _key(other.last) and _key(other.first) <= _key(self.last)

    def covers(self, other: "SupiRange") -> bool:
        return _key(self.first) <= _key(other.first) and _key(other.last) <= _key(self.last)


def read_supis(value: Any) -> SupiRange:
    text = str(value).strip()
    if other := _OTHER.fullmatch(text):
        supi = f"{other[1].lower()}-{other[2]}"
        return SupiRange(supi, supi)
    ends = [_IMSI.fullmatch(end.strip()) for end in text.split("..", 1)]
    if not all(ends):
        raise ValueError(
            "expected a SUPI such as imsi-001010000000001, or a range such as "
            f"imsi-001010000000001..imsi-001010000000099, found {describe(value)}"
        )
    supis = [f"imsi-{end[1]}" for end in ends if end]
    first, last = supis[0], supis[-1]
    if len(first) != len(last):
        raise ValueError("both ends of a range need the same number of digits")
    if first > last:
        raise ValueError("the range ends before it starts")
    return SupiRange(first, last)


Supis = Annotated[
    SupiRange, PlainValidator(read_supis), WithJsonSchema({"type": ["string", "integer"]})
]
SupiSet = frozenset[SupiRange]


class SupiIndex:
    """Cuts the SUPIs into stretches that lie in the same sets. A look-up is a binary search."""

    def __init__(self, sets: Iterable[SupiSet]) -> None:
        edges: defaultdict[_Key, Counter[SupiSet]] = defaultdict(Counter)
        for each in set(sets):
            for first, last in each:
                edges[_key(first)][each] += 1
                edges[len(last), last + "\0"][each] -= 1
        self._starts = sorted(edges)
        self._stretches: list[tuple[SupiSet, ...]] = [()]
        inside: Counter[SupiSet] = Counter()
        for start in self._starts:
            inside += edges[start]  # This drops what has fallen to 0.
            self._stretches.append(tuple(inside))

    def __iter__(self) -> Iterator[tuple[SupiSet, ...]]:
        """Each combination of sets that some SUPI is in."""
        return iter(dict.fromkeys(self._stretches))

    def around(self, supi: str) -> tuple[SupiSet, ...]:
        return self._stretches[bisect_right(self._starts, _key(supi))]
