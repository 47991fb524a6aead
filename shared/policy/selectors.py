"""`when:`, the conditions under which something applies to a UE.

A UE is a set of traits, such as ("rat_type", "NR"). A condition lists traits, and holds if the UE
has one of them. So a fact that nobody has reported meets no condition.
"""

import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Collection, Container, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations, product
from typing import Annotated, Any, Literal, Self, TypeVar, cast

from pydantic import AfterValidator, Field, model_validator

from shared.config.causes import describe
from shared.config.fields import Choice, Model, OneOrMany, PlmnField
from shared.contents.apps import OsId
from shared.contents.fields import Text
from shared.contents.location import Tai
from shared.policy.areas import PresenceArea
from shared.policy.decision import UeFacts
from shared.policy.supi_list import SupiList
from shared.policy.supis import SupiIndex, SupiRange, Supis, SupiSet

T = TypeVar("T")
Trait = tuple[str, Hashable]

# TS 29.525 4.2.3.2. Groups and capabilities are reported unasked.
UE_POLICY_TRIGGERS = {
    "tai": "LOC_CH",
    "presence_area": "PRA_CH",
    "serving_plmn": "PLMN_CH",
    "roaming": "PLMN_CH",
    "access_type": "ACCESS_TYPE_CH",
    "rat_type": "ACCESS_TYPE_CH",
    "satellite_backhaul": "SAT_CATEGORY_CHG",
}
_SEVERAL_AT_ONCE = frozenset(
    {"list", "group", "subscriber_category", "presence_area", "os", "prose_capability"}
)

RatType = Literal[
    "NR", "EUTRA", "WLAN", "VIRTUAL", "NBIOT", "WIRELINE", "WIRELINE_CABLE", "WIRELINE_BBF",
    "LTE-M", "NR_U", "EUTRA_U", "TRUSTED_N3GA", "TRUSTED_WLAN", "UTRA", "GERA", "NR_LEO", "NR_MEO",
    "NR_GEO", "NR_OTHER_SAT", "NR_REDCAP", "WB_E_UTRAN_LEO", "WB_E_UTRAN_MEO", "WB_E_UTRAN_GEO",
    "WB_E_UTRAN_OTHERSAT", "NB_IOT_LEO", "NB_IOT_MEO", "NB_IOT_GEO", "NB_IOT_OTHERSAT",
    "LTE_M_LEO", "LTE_M_MEO", "LTE_M_GEO", "LTE_M_OTHERSAT",
]  # fmt: skip
ProseCapability = Literal[
    "PROSE_DD", "PROSE_DC", "PROSE_L2_U2N_RELAY", "PROSE_L3_U2N_RELAY", "PROSE_L2_REMOTE_UE",
    "PROSE_L3_REMOTE_UE", "PROSE_L2_U2U_RELAY", "PROSE_L3_U2U_RELAY", "PROSE_L2_END_UE",
    "PROSE_L3_END_UE",
]  # fmt: skip

SatelliteBackhaul = Literal[
    "GEO", "MEO", "LEO", "OTHER_SAT", "DYNAMIC_GEO", "DYNAMIC_MEO", "DYNAMIC_LEO",
    "DYNAMIC_OTHER_SAT", "NON_SATELLITE",
]  # fmt: skip


def _group_id(text: str) -> str:
    """TS 23.003 19.9."""
    if not re.fullmatch("[0-9a-f]{8}-[0-9]{3}-[0-9]{2,3}-([0-9a-f]{2}){1,10}", text.lower()):
        raise ValueError(f"expected a group ID such as 0000000a-001-01-01, found {describe(text)}")
    return text.lower()


AnyOf = Annotated[OneOrMany[T], Field(min_length=1)]


class CommonConditions(Model):
    """Those of UE policy and of AM policy alike."""

    supi: AnyOf[Supis] = ()
    list: AnyOf[str] = Field((), description="A name under `lists`.")
    group: AnyOf[Annotated[str, AfterValidator(_group_id)]] = ()
    subscriber_category: AnyOf[Text] = Field((), description="One of the UDR's subscCats.")
    home_plmn: AnyOf[PlmnField] = ()
    serving_plmn: AnyOf[PlmnField] = ()
    roaming: bool | None = None
    tai: AnyOf[Tai] = ()
    presence_area: AnyOf[str] = ()
    access_type: AnyOf[Choice[Literal["3GPP_ACCESS", "NON_3GPP_ACCESS"]]] = ()
    rat_type: AnyOf[Choice[RatType]] = ()

    @model_validator(mode="after")
    def _not_has_a_condition(self) -> Self:
        unless = getattr(self, "unless", None)
        if unless and not unless.model_fields_set:
            raise ValueError("'not' needs a condition")
        return self


class Conditions(CommonConditions):
    """Every key must hold. A list holds if one of its items does."""

    andsp: bool | None = None
    eps_ursp: bool | None = None
    os: AnyOf[OsId] = ()
    pc5_capability: AnyOf[Choice[Literal["LTE_PC5", "NR_PC5", "LTE_NR_PC5"]]] = ()
    prose_capability: AnyOf[Choice[ProseCapability]] = ()
    satellite_backhaul: AnyOf[Choice[SatelliteBackhaul]] = ()


class When(Conditions):
    """Every key must hold, and what is under `not` must not."""

    unless: Conditions | None = Field(None, alias="not")


def fixed_conditions(ue: UeFacts) -> tuple[str, ...]:
    """Those that have a trigger, but whose feature this UE's consumer has not agreed."""
    access = () if ue.access_change else ("access_type", "rat_type")
    return access if ue.satellite_backhaul else (*access, "satellite_backhaul")


def traits_of(ue: UeFacts, supis: SupiIndex) -> list[Trait]:
    traits: list[Trait] = [
        ("home_plmn", ue.home_plmn),
        ("serving_plmn", ue.serving_plmn),
        ("roaming", ue.serving_plmn != ue.home_plmn and not ue.is_at_home),
        ("access_type", ue.access_type),
        ("rat_type", ue.rat_type),
        ("andsp", ue.andsp),
        ("eps_ursp", ue.eps_ursp),
        ("pc5_capability", ue.pc5_capab),
        ("satellite_backhaul", ue.satellite_backhaul),
    ]
    if ue.tai:
        traits.append(("tai", (ue.tai[0], ue.tai[1].zfill(6))))
    for name, values in (
        ("supi", supis.around(ue.supi)),
        ("group", map(str.lower, ue.group_ids)),
        ("subscriber_category", ue.categories),
        ("presence_area", ue.present_in),
        ("os", ue.os_ids),
        ("prose_capability", ue.prose_capab),
    ):
        for value in values:
            traits.append((name, value))
    return traits


@dataclass(frozen=True, slots=True)
class Selector:
    conditions: Mapping[str, frozenset[Trait]] = field(default_factory=dict)
    unless: "Selector | None" = None

    @classmethod
    def of(
        cls,
        when: CommonConditions,
        areas: Mapping[str, PresenceArea],
        lists: Mapping[str, SupiList],
    ) -> Self:
        values: dict[str, Any] = {name: value for name, value in when if value not in (None, ())}
        unless = values.pop("unless", None)
        if when.supi:
            values["supi"] = (frozenset(when.supi),)
        if when.list:
            values["list"] = tuple(lists[name] for name in when.list)
        if when.tai:
            values["tai"] = tuple((tai.plmn, tai.tac) for tai in when.tai)
        if when.presence_area:
            values["presence_area"] = tuple(areas[name].pra_id for name in when.presence_area)
        conditions = {
            name: frozenset(product([name], value if isinstance(value, tuple) else [value]))
            for name, value in values.items()
        }
        return cls(conditions, unless and cls.of(unless, areas, lists))

    @property
    def supis(self) -> SupiSet | None:
        """None if it is not limited to listed subscribers."""
        return next((cast(SupiSet, supis) for _, supis in self.conditions.get("supi", ())), None)

    @property
    def lists(self) -> list[SupiList]:
        """Empty if it is not limited to the subscribers of some lists."""
        return [cast(SupiList, each) for _, each in self.conditions.get("list", ())]

    @property
    def traits(self) -> frozenset[Trait]:
        """All that it asks about."""
        own = frozenset[Trait]().union(*self.conditions.values())
        return own | self.unless.traits if self.unless else own

    def matches(self, traits: frozenset[Trait]) -> bool:
        if any(map(traits.isdisjoint, self.conditions.values())):
            return False
        return not (self.unless and self.unless.matches(traits))

    def watched(
        self, traits: frozenset[Trait], changing: Container[str]
    ) -> Iterator[tuple[str, frozenset[Trait]]]:
        """Those of the `changing` conditions, by name, on which the match depends for this UE."""
        if self._within_reach(traits, changing):
            yield from ((name, each) for name, each in self.conditions.items() if name in changing)
            if self.unless:
                yield from self.unless.watched(traits, changing)

    def _within_reach(self, traits: frozenset[Trait], changing: Container[str]) -> bool:
        """Whether the UE could come to match."""
        fixed = (each for name, each in self.conditions.items() if name not in changing)
        if any(map(traits.isdisjoint, fixed)):
            return False
        unless = self.unless
        return not (unless and unless.matches(traits) and not any(unless.watched(traits, changing)))

    def excludes(self, other: "Selector") -> bool:
        """Whether no UE can match both. If we cannot tell, the answer is no."""
        if (self.unless and other.implies(self.unless)) or (
            other.unless and self.implies(other.unless)
        ):
            return True
        if self._lists_lack(other) or other._lists_lack(self):
            return True
        for name in (self.conditions.keys() & other.conditions.keys()) - _SEVERAL_AT_ONCE:
            if name == "supi":
                pairs = product(self.supis or (), other.supis or ())
                if not any(ours.meets(theirs) for ours, theirs in pairs):
                    return True
            elif self.conditions[name].isdisjoint(other.conditions[name]):
                return True
        return False

    def _lists_lack(self, other: "Selector") -> bool:
        """Whether our lists hold none of the subscribers to whom the other is limited."""
        if not (lists := self.lists):
            return False
        if other.supis and not any(each.reaches(supis) for each in lists for supis in other.supis):
            return True
        pairs = product(lists, other.lists)
        return bool(other.lists) and not any(ours.meets(theirs) for ours, theirs in pairs)

    def implies(self, other: "Selector") -> bool:
        """Whether every UE that matches this matches the other. If we cannot tell, no."""
        if other.unless and other.unless != self.unless and not self.excludes(other.unless):
            return False
        for name, theirs in other.conditions.items():
            if name not in self.conditions:
                return False
            if not self.conditions[name] <= theirs and not (
                name == "supi" and _covered(self.supis or (), other.supis or ())
            ):
                return False
        return True


def _covered(inner: Collection[SupiRange], outer: Collection[SupiRange]) -> bool:
    return all(each in outer or any(wide.covers(each) for wide in outer) for each in inner)


class SelectorIndex:
    """Finds the positions of a UE's selectors, without a look at other subscribers'."""

    def __init__(self, selectors: Sequence[Selector]) -> None:
        self._selectors = selectors
        self._by_supis: defaultdict[Hashable, list[int]] = defaultdict(list)
        for number, selector in enumerate(selectors):
            self._by_supis[selector.supis].append(number)
        self._general = self._by_supis.pop(None, [])
        self._asked = frozenset[Trait]().union(*(each.traits for each in selectors))
        self._supis = SupiIndex(cast(SupiSet, each) for name, each in self._asked if name == "supi")
        self._lists = [cast(SupiList, each) for name, each in self._asked if name == "list"]

    def traits(self, ue: UeFacts, further: Iterable[Trait] = ()) -> frozenset[Trait]:
        """The UE's traits that some selector asks about. UEs with the same ones share a result."""
        if not self._asked:
            return self._asked
        listed = self._lists_with(ue.supi)
        return self._asked.intersection([*traits_of(ue, self._supis), *listed, *further])

    def _lists_with(self, supi: str) -> list[Trait]:
        return [("list", each) for each in self._lists if supi in each]

    def candidates(self, traits: frozenset[Trait]) -> list[int]:
        """The selectors that the UE's SUPI does not rule out, in the order of the file."""
        return sorted(self._general + self._listing([v for name, v in traits if name == "supi"]))

    def for_subscriber(self, supi: str) -> list[int]:
        traits = frozenset(product(["supi"], self._supis.around(supi))).union(
            self._lists_with(supi)
        )
        return [
            number
            for number in self.candidates(traits)
            if not ((unless := self._selectors[number].unless) and unless.matches(traits))
            and not (
                (lists := self._selectors[number].conditions.get("list"))
                and traits.isdisjoint(lists)
            )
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
