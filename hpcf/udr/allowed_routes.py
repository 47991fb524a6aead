"""URSP stays within the routes that the subscription allows (TS 29.525 4.2.2.2.3)."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from hpcf.udr import encoded_ursp
from shared.contents import Route, UrspRule
from shared.plmn import Plmn
from shared.policy.decision import Section
from shared.sbi.common import Json, slice_key
from shared.sbi.nudr import DnnRouteSelectionDescriptor, UePolicySet


class Allowed(NamedTuple):
    """One slice and data network. None allows any."""

    snssai: str
    dnn: str | None = None
    ssc_modes: tuple[str, ...] | None = None
    session_types: tuple[str, ...] | None = None
    multi_access: bool = True
    local_breakout: bool = True


Subscribed = tuple[Allowed, ...] | None  # None if the subscription sets no bounds.


def subscribed(policy_set: UePolicySet, serving: Plmn, home: Plmn) -> Subscribed:
    """With no entry for the serving network, the home network's entry applies."""
    entries = (policy_set.allowedRouteSelDescs or {}).values()
    by_plmn = {entry.servingPlmn.plmn: entry.snssaiRouteSelDescs for entry in entries}
    slices = by_plmn.get(serving, by_plmn.get(home))
    if not slices:
        return None
    allowed: list[Allowed] = []
    for each in slices:
        snssai = slice_key(each.snssai.sst, each.snssai.sd)
        dnns = [_allowed(snssai, dnn) for dnn in each.dnnRouteSelDescs or ()]
        allowed += dnns or [Allowed(snssai)]
    return tuple(allowed)


def with_local_breakout(allowed: Subscribed) -> Subscribed:
    """What a visited network's guidance may use (TS 29.525 4.2.2.2.3.2, note 1)."""
    return allowed and tuple(each for each in allowed if each.local_breakout)


def includes(wider: Subscribed, allowed: Subscribed) -> bool:
    return wider is None or (allowed is not None and set(allowed) <= set(wider))


def takes_traffic(allowed: Subscribed, route: Json, traffic: Json) -> bool:
    """A route without a DNN uses the one that the application asks for (TS 24.526 4.2.2.2)."""
    if allowed is None or "dnn" in route:
        return True
    snssai = _slice_key(route.get("snssai"))
    return all(any(_entries(allowed, snssai, dnn)) for dnn in traffic.get("dnn", ()))


def session_type(allowed: Subscribed, snssai: str | None, dnn: str | None) -> str:
    """For a route that names none: IPv4v6, unless the subscription wants another."""
    entry = next(_entries(allowed or (), _slice_key(snssai), dnn), None)
    types = entry.session_types if entry else None
    return types[0] if types and "ipv4v6" not in types else "ipv4v6"


@lru_cache(maxsize=4096)
def restrict(section: Section, allowed: Subscribed) -> Section | None:
    """The section without the routes that are not allowed, or the rules left with no route."""
    return (
        section
        if allowed is None
        else encoded_ursp.edit(section, lambda rule: _within(rule, allowed))
    )


def _slice_key(written: str | None) -> str | None:
    sst, _, sd = (written or "").partition("-")
    return slice_key(int(sst), sd) if written else None


def _allowed(snssai: str, dnn: DnnRouteSelectionDescriptor) -> Allowed:
    return Allowed(
        snssai,
        None if dnn.dnn == "*" else dnn.dnn.lower(),
        tuple(dnn.sscModes) if dnn.sscModes else None,
        tuple(map(str.lower, dnn.pduSessTypes)) if dnn.pduSessTypes else None,
        bool(dnn.atsssInfo),
        bool(dnn.lboRoamAllowed),
    )


def _within(rule: encoded_ursp.Rule, allowed: tuple[Allowed, ...]) -> UrspRule | None:
    """The rule with only its allowed routes. A rule or route that we cannot read is left out."""
    if not isinstance(rule, UrspRule):
        return None
    routes = tuple(each for each in rule.routes if isinstance(each, Route) and _fits(each, allowed))
    return rule.model_copy(update={"routes": routes}) if routes else None


def _fits(route: Route, allowed: tuple[Allowed, ...]) -> bool:
    groups = (route, *route.components)
    if any(group.hex for group in groups):  # It hides every component behind it.
        return False
    if any(group.non_seamless_offload or group.prose_relay_offload for group in groups):
        return True
    slices = [slice_key(each.sst, each.sd) for group in groups for each in group.snssai]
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


def _entries(
    allowed: tuple[Allowed, ...], snssai: str | None, dnn: str | None
) -> Iterator[Allowed]:
    for entry in allowed:
        if (not snssai or snssai == entry.snssai) and (not dnn or entry.dnn in (None, dnn.lower())):
            yield entry
