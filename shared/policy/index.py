"""Finds the selectors that concern a UE, without a look at those of other subscribers."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from itertools import combinations, product
from typing import cast

from shared.policy.decision import UeFacts
from shared.policy.selectors import Selector, Trait, traits_of
from shared.policy.supis import SupiIndex, SupiSet


class SelectorIndex:
    """Answers with positions in the sequence of selectors."""

    def __init__(self, selectors: Sequence[Selector]) -> None:
        self._selectors = selectors
        self._by_supis: defaultdict[Hashable, list[int]] = defaultdict(list)
        for number, selector in enumerate(selectors):
            self._by_supis[selector.supis].append(number)
        self._general = self._by_supis.pop(None, [])
        self._asked = frozenset[Trait]().union(*(each.traits for each in selectors))
        self._supis = SupiIndex(cast(SupiSet, each) for name, each in self._asked if name == "supi")

    def traits(self, ue: UeFacts, further: Iterable[Trait] = ()) -> frozenset[Trait]:
        """Only those that some selector asks about, so that UEs that are alike look alike."""
        if not self._asked:
            return self._asked
        return self._asked.intersection([*traits_of(ue, self._supis), *further])

    def candidates(self, traits: frozenset[Trait]) -> list[int]:
        """In order."""
        return sorted(self._general + self._listing([v for name, v in traits if name == "supi"]))

    def for_subscriber(self, supi: str) -> list[int]:
        traits = frozenset(product(["supi"], self._supis.around(supi)))
        return [
            number
            for number in self.candidates(traits)
            if not (unless := self._selectors[number].unless) or not unless.matches(traits)
        ]

    def meetings(self, since: int) -> Iterator[tuple[int, int]]:
        """The pairs that their SUPIs do not keep apart: an earlier one, and one from `since` on."""
        general = set(self._general)
        for later in range(since, len(self._selectors)):
            if later in general:
                yield from product(range(later), [later])
            else:
                yield from product(self._general[: bisect_left(self._general, later)], [later])
        seen = set()
        for sets in self._supis:
            for pair in combinations(sorted(self._listing(sets)), 2):
                if pair[1] >= since and pair not in seen:
                    seen.add(pair)
                    yield pair

    def _listing(self, sets: Sequence[Hashable]) -> list[int]:
        return [number for each in sets for number in self._by_supis.get(each, ())]
