"""What a UE may be sent of a section, by its capabilities and its access."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, Self
from uuid import UUID

from shared.contents import App, Route, Traffic, UrspRule
from shared.nas.messages import PartType
from shared.policy import slice_andsp
from shared.policy.decision import UeFacts
from shared.policy.units import Kind, Unit, size
from shared.sbi.common import WIRELINE_RAT_TYPES

# The policy for the UE that goes with each class of N2 PC5 policy.
PC5_PARTS = {
    "V2X": PartType.V2XP,
    "PROSE": PartType.PROSEP,
    "A2X": PartType.A2XP,
    "RSPP": PartType.RSLPP,
}

_OS_ID_SIZE = 16
_UE_TO_UE_INFOS = (6, 7)  # Of a relay UE and of an end UE (TS 24.555 5.2).


class UeProfile(NamedTuple):
    """UEs that are alike in this get the same octets for a section."""

    andsp: bool
    v2x: bool
    prose: bool
    wireline: bool
    os_ids: tuple[UUID, ...]
    prose_ph2: bool = False
    a2x: bool = False
    ranging: bool = False
    slice_nodes: frozenset[str] = frozenset()
    configured_slices: frozenset[str] | None = None
    before_release_18: bool = False

    @classmethod
    def of(cls, ue: UeFacts) -> Self:
        """TS 29.525 4.2.2.2.2 and annex B."""
        wireline = ue.rat_type in WIRELINE_RAT_TYPES
        return cls(
            andsp=ue.andsp is not False and not wireline,
            v2x=ue.v2x,
            prose=ue.prose,
            wireline=wireline,
            os_ids=ue.os_ids,
            prose_ph2=ue.prose_ph2 or ue.before_release_18,
            a2x=ue.a2x,
            ranging=ue.ranging,
            slice_nodes=ue.slice_nodes,
            configured_slices=ue.configured_slices if ue.slice_nodes else None,
            before_release_18=ue.before_release_18,
        )

    def takes(self, part_type: int) -> bool:
        """An earlier release can say nothing of A2X or ranging, so there the policy decides."""
        is_new = part_type & 0x0F in (PartType.A2XP, PartType.RSLPP)
        return (is_new and self.before_release_18) or self.supports(part_type)

    def supports(self, part_type: int) -> bool:
        supported: dict[int, bool] = {
            PartType.ANDSP: self.andsp,
            PartType.V2XP: self.v2x,
            PartType.PROSEP: self.prose,
            PartType.A2XP: self.a2x,
            PartType.RSLPP: self.ranging,
        }
        return supported.get(part_type & 0x0F, True)  # The other bits are spare.


def tailor(units: Sequence[Unit], profile: UeProfile, limit: int) -> Iterator[Unit]:
    for unit in units:
        if not profile.takes(unit.part_type) or (_is_ue_to_ue(unit) and not profile.prose_ph2):
            continue
        if unit.is_in(PartType.ANDSP):
            yield from slice_andsp.tailor(unit, profile.slice_nodes, profile.configured_slices)
        elif not isinstance(unit.model, UrspRule):
            yield unit
        elif rule := _tailor_rule(unit, unit.model, profile, limit):
            yield unit if rule is unit.model else replace(unit, octets=rule.encode(), model=rule)


def _is_ue_to_ue(unit: Unit) -> bool:
    is_prose_info = unit.kind is Kind.INFO and unit.is_in(PartType.PROSEP)
    return is_prose_info and unit.octets[0] in _UE_TO_UE_INFOS


def bare_app_ids(unit: Unit) -> list[str]:
    traffic = unit.model.traffic if isinstance(unit.model, UrspRule) else ()
    return [app_id for group in traffic for app_id in group.app_id]


def size_with_os_ids(unit: Unit, count: int) -> int:
    """The size of the unit's own section, once its bare app ids are named for so many systems."""
    bare = [2 + len(app_id.encode()) for app_id in bare_app_ids(unit)]
    return size([unit]) + sum(count * (_OS_ID_SIZE + each) - each for each in bare)


def _tailor_rule(unit: Unit, rule: UrspRule, profile: UeProfile, limit: int) -> UrspRule | None:
    traffic, routes = rule.traffic, rule.routes
    if _names_apps(traffic):
        os_ids = list(dict.fromkeys(profile.os_ids))
        fitting = [os for n, os in enumerate(os_ids, 1) if size_with_os_ids(unit, n) <= limit]
        traffic = tuple(_for_systems(group, os_ids, fitting) for group in traffic)
        if not _names_apps(traffic):
            return None  # What is left of it would match every app.
    if profile.wireline:
        routes = tuple(each for each in routes if not (isinstance(each, Route) and _offloads(each)))
    if (traffic, routes) == (rule.traffic, rule.routes):
        return rule
    return rule.model_copy(update={"traffic": traffic, "routes": routes}) if routes else None


def _names_apps(traffic: Sequence[Traffic]) -> bool:
    return any(group.app or group.app_id for group in traffic)


def _for_systems(traffic: Traffic, os_ids: list[UUID], fitting: list[UUID]) -> Traffic:
    """TS 29.525 4.2.2.2.3 a) to d). We derive no OS from the PEI, so the UE's word counts."""
    apps = tuple(app for app in traffic.app if not os_ids or app.os in os_ids)
    if len(os_ids) == 1:
        return traffic.model_copy(update={"app": apps})
    named = tuple(App(os=os, id=app_id) for os in fitting for app_id in traffic.app_id)
    return traffic.model_copy(update={"app": apps + named, "app_id": ()})


def _offloads(route: Route) -> bool:
    return any(each.non_seamless_offload for each in (route, *route.components))
