"""URSP stays within the subscription's allowed route selection descriptors (TS 29.525 4.2.2.2.3)."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from shared.api.nudr import DnnRouteSelectionDescriptor, UePolicySet
from shared.contents import PartModel, Raw, Route, UrspRule
from shared.nas.messages import Instruction, Part, PartType
from shared.plmn import Plmn
from shared.policy.decision import Section


class Allowed(NamedTuple):
    """One slice and data network. None allows any."""

    snssai: str
    dnn: str | None = None
    ssc_modes: tuple[str, ...] | None = None
    session_types: tuple[str, ...] | None = None
    multi_access: bool = True


Subscribed = tuple[Allowed, ...] | None  # None if the subscription sets no bounds.


def subscribed(policy_set: UePolicySet, serving: Plmn, home: Plmn) -> Subscribed:
    """With no entry for the serving network, the home network's holds."""
    entries = (policy_set.allowedRouteSelDescs or {}).values()
    by_plmn = {entry.servingPlmn.plmn: entry.snssaiRouteSelDescs for entry in entries}
    slices = by_plmn.get(serving, by_plmn.get(home))
    if not slices:
        return None
    return tuple(
        entry
        for each in slices
        for entry in [_allowed(str(each.snssai), dnn) for dnn in each.dnnRouteSelDescs or ()]
        or [Allowed(str(each.snssai))]
    )


def session_type(allowed: Subscribed, snssai: str | None, dnn: str | None) -> str:
    """For a route that names none: IPv4v6, unless the subscription wants another."""
    entry = next(_entries(allowed or (), snssai, dnn), None)
    types = entry.session_types if entry else None
    return types[0] if types and "ipv4v6" not in types else "ipv4v6"


@lru_cache(maxsize=4096)
def restrict(section: Section, allowed: Subscribed) -> Section | None:
    """Without the routes that are not allowed, and the rules that are left with none."""
    if allowed is None:
        return section
    parts = tuple(filter(None, (_part(part, allowed) for part in section.instruction.parts)))
    return Section(Instruction(section.instruction.upsc, parts)) if parts else None


def _allowed(snssai: str, dnn: DnnRouteSelectionDescriptor) -> Allowed:
    return Allowed(
        snssai,
        None if dnn.dnn == "*" else dnn.dnn.lower(),
        tuple(dnn.sscModes) if dnn.sscModes else None,
        tuple(map(str.lower, dnn.pduSessTypes)) if dnn.pduSessTypes else None,
        bool(dnn.atsssInfo),
    )


def _part(part: Part, allowed: tuple[Allowed, ...]) -> Part | None:
    rules = PartModel.from_part(part).ursp if part.type == PartType.URSP else ()
    kept: list[UrspRule | Raw] = []
    for rule in rules:
        if not isinstance(rule, UrspRule):  # We cannot read it, so we cannot judge it.
            kept.append(rule)
        elif routes := [r for r in rule.routes if not isinstance(r, Route) or _fits(r, allowed)]:
            kept.append(rule.model_copy(update={"routes": tuple(routes)}))
    if tuple(kept) == rules:
        return part
    return PartModel(ursp=tuple(kept)).to_part() if kept else None


def _fits(route: Route, allowed: tuple[Allowed, ...]) -> bool:
    groups = (route, *route.components)
    if any(group.non_seamless_offload or group.prose_relay_offload for group in groups):
        return True
    slices = [f"{s.sst}-{s.sd}".lower() if s.sd else str(s.sst) for g in groups for s in g.snssai]
    dnns = [dnn for group in groups for dnn in group.dnn]
    modes = {f"SSC_MODE_{group.ssc_mode}" for group in groups if group.ssc_mode}
    types = {group.pdu_session_type for group in groups if group.pdu_session_type}
    multi_access = any(group.multi_access for group in groups)
    return all(
        any(
            modes.issubset(entry.ssc_modes or modes)
            and types.issubset(entry.session_types or types)
            and multi_access <= entry.multi_access
            for entry in _entries(allowed, snssai, dnn)
        )
        for snssai in slices or [""]
        for dnn in dnns or [""]
    )


def _entries(allowed: tuple[Allowed, ...], snssai: str | None, dnn: str | None) -> Iterator[Allowed]:
    for entry in allowed:
        if (not snssai or snssai == entry.snssai) and (not dnn or entry.dnn in (None, dnn.lower())):
            yield entry
