"""The rules under `am_policy`, compiled, and what they say for one UE."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, TypeVar

from shared.config import Document, DocumentError
from shared.config.fields import Model
from shared.policy.am_model import AmRule, AmValues, SliceValues
from shared.policy.areas import PresenceArea
from shared.policy.decision import UeFacts
from shared.policy.selectors import Selector, SelectorIndex, Trait
from shared.policy.supi_list import SupiList
from shared.policy.times import Period
from shared.sbi.am_policy import Trigger

V = TypeVar("V", AmValues, SliceValues)

_REMEMBERED = 4096  # Results, each of which serves all UEs that are alike.

# The conditions that can change during an association, and how we hear of it (TS 29.507 4.2.3.2).
_TRIGGERS: dict[str, tuple[str, ...]] = {
    "tai": (Trigger.LOC_CH,),
    "presence_area": (Trigger.PRA_CH,),
    "access_type": (Trigger.ACCESS_TYPE_CH,),
    "rat_type": (Trigger.ACCESS_TYPE_CH, Trigger.RAT_TYPE_CH),
    "slice": (Trigger.ALLOWED_NSSAI_CH, Trigger.PARTIALLY_ALLOWED_NSSAI_CH),
    "target_slice": (Trigger.TARGET_NSSAI,),
    "rejected_slice": (Trigger.REJECTED_SNSSAIS_CH, Trigger.SNSSAIS_PARTIALLY_REJECTED_CH),
    "pending_slice": (Trigger.PENDING_NSSAI_CH,),
    "time": (),
}


@dataclass(frozen=True, slots=True, kw_only=True)
class MatchedRules:
    """What the rules that match a UE give. UEs that are alike share it, so do not change it."""

    values: AmValues = field(default_factory=AmValues)
    slices: Mapping[str, SliceValues] = field(default_factory=dict)  # By S-NSSAI as text.
    triggers: frozenset[str] = frozenset()  # The changes that could make other rules match.
    pra_ids: frozenset[str] = frozenset()
    periods: frozenset[Period] = frozenset()  # Their starts and stops could, too.

    def over(self, lower: "MatchedRules") -> "MatchedRules":
        """What this one leaves open comes from the other."""
        slices = {**lower.slices, **self.slices}
        for key in self.slices.keys() & lower.slices.keys():
            slices[key] = _first(SliceValues, self.slices[key], lower.slices[key])
        return MatchedRules(
            values=_first(AmValues, self.values, lower.values),
            slices=slices,
            triggers=self.triggers | lower.triggers,
            pra_ids=self.pra_ids | lower.pra_ids,
            periods=self.periods | lower.periods,
        )


def _first(kind: type[V], *models: Model) -> V:
    values: dict[str, Any] = {
        name: value
        for model in reversed(models)
        for name in kind.model_fields
        if (value := getattr(model, name)) is not None
    }
    return kind.model_construct(**values)


class AmRules:
    def __init__(
        self,
        rules: Sequence[AmRule],
        areas: Mapping[str, PresenceArea],
        lists: Mapping[str, SupiList],
    ) -> None:
        self._selectors = [Selector.of(rule.when, areas, lists) for rule in rules]
        self._by_rule = [
            MatchedRules(
                values=rule,
                slices={each.key: each for each in rule.slices},
                triggers=frozenset(rule.triggers),
                pra_ids=frozenset(areas[name].pra_id for name in rule.watch_areas),
            )
            for rule in rules
        ]
        self._index = SelectorIndex(self._selectors)
        self._periods = _named("time", (t for each in self._selectors for t in each.traits))
        self._matched = lru_cache(_REMEMBERED)(self._work_out)

    def rule(self, ue: UeFacts, further: Iterable[Trait], now: float) -> MatchedRules:
        """`further` is what only AM policy knows of the UE, such as ("slice", "1-000010")."""
        times = [("time", period) for period in self._periods if period.holds(now)]
        return self._matched(self._index.traits(ue, [*further, *times]))

    def _work_out(self, traits: frozenset[Trait]) -> MatchedRules:
        matched, watched = MatchedRules(), set[Trait]()
        for place in self._index.candidates(traits):
            selector = self._selectors[place]
            if selector.matches(traits):
                matched = matched.over(self._by_rule[place])
            watched.update(*(each for _, each in selector.watched(traits, _TRIGGERS)))
        dependencies = MatchedRules(
            triggers=frozenset(trigger for name, _ in watched for trigger in _TRIGGERS[name]),
            pra_ids=_named("presence_area", watched),
            periods=_named("time", watched),
        )
        return matched.over(dependencies)


def _named(name: str, traits: Iterable[Trait]) -> frozenset[Any]:
    return frozenset(value for each, value in traits if each == name)


def check_am_rules(
    document: Document, rules: Sequence[AmRule], *, visited: bool
) -> Iterator[DocumentError]:
    for place, rule in enumerate(rules):
        if visited and rule.wireline_area:
            cause = "there is no roaming over wireline access (TS 29.507 B.2.1.2)"
            yield document.error(("am_policy", place, "wireline_area"), cause)
        keys = [each.key for each in rule.slices]
        for index, each in enumerate(rule.slices):
            path = ("am_policy", place, "slices", index)
            if keys.index(each.key) < index:
                yield document.error((*path, "snssai"), f"this rule has slice {each.key} twice")
            if visited and each.inactivity_timer:
                cause = "there is no slice usage control for roamers (TS 29.507 4.2.2.3.7)"
                yield document.error((*path, "inactivity_timer"), cause)
