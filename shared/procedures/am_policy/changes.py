"""The PolicyUpdate that takes the AMF from what it holds to what we want (TS 29.507 4.2.3.3)."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from shared.procedures.am_policy import features
from shared.procedures.am_policy.decision import AmDecision
from shared.procedures.am_policy.state import AmAssociation
from shared.procedures.association import triggers
from shared.procedures.association.state import Path, Subscriptions
from shared.sbi.common import Json, snssai_of

# These change member by member. All else is given whole.
_CONTAINERS = frozenset(
    {"pras", "smfSelInfo", "candidates", "snssaiReplInfos", "sliceUsgCtrlInfoSets"}
)
# These have no null. The AMF drops them itself when the UDM does (TS 29.507 4.2.3.1).
_NOT_REMOVABLE = frozenset(
    {"servAreaRes", "wlServAreaRes", "rfsp", "rfspValTime", "targetRfsp", "ueAmbr", "ueSliceMbrs"}
)
# The AMF merges the members of these. Those listed here can be removed with a null.
_MERGED = {
    "asTimeDisParam": ("uuErrorBudget", "clkQltDetLvl", "clkQltAcptCri"),
    "clkQltAcptCri": ("synchronizationState", "clockQuality", "parentTimeSource"),
    "clockQuality": ("frequencyStability", "clockAccuracyIndex"),
    "smfSelInfo": ("dnns",),
}
# An AMF that keeps these only reports more than we need.
_ONLY_REPORTED = frozenset({"triggers", "pras", "smfSelInfo"})
_GIVEN_ANEW = (("asTimeDisParam",), ("pcfUeInfo", "matchPdus"))
_RFSP: set[Path] = {("rfsp",), ("rfspValTime",)}


class Changes(NamedTuple):
    attributes: Json
    paths: list[Path]


def paths_of(policy: Json) -> list[Path]:
    return [path for path, _ in _items(policy)]


def is_held(association: AmAssociation, decision: AmDecision) -> bool:
    """Whether the AMF holds all of the decision that we can give it now."""
    held = association.provided, association.told
    return held == _next(association, decision, association.unconfirmed)


def removals(association: AmAssociation, decision: AmDecision, told: Changes) -> set[Path]:
    """What the AMF would keep for good if it missed this update, since it merges later ones."""
    wanted = paths_of(decision.subscriptions.attributes | decision.policy)
    to_be_given_anew = set(wanted).difference(paths_of(association.policy))
    nulled = {name for name, value in told.attributes.items() if _has_null(value)} - _ONLY_REPORTED
    available = {p for p in told.paths if p[0] == "snssaiReplInfos" and p not in wanted}  # No null.
    return available | {p for p in told.paths if p[0] in nulled or p in to_be_given_anew}


def tell(association: AmAssociation, decision: AmDecision, unconfirmed: list[Path]) -> Changes:
    """The changed and unconfirmed attributes, which the caller must send. More may follow."""
    before = dict(_items(association.policy))
    _move_to(association, *_next(association, decision, unconfirmed))
    policy = association.policy
    after = dict(_items(policy))
    paths = {path for path in before | after if before.get(path) != after.get(path)}
    paths.update(unconfirmed)
    if paths & _RFSP:  # A validity time is that of the index beside it.
        paths |= _RFSP & after.keys()
    attributes: Json = {}
    barred = features.barred(association.features)
    for path in sorted(paths):
        if path in after:
            is_unconfirmed = path in unconfirmed
            value = _with_nulls(path[0], before.get(path), after[path], is_unconfirmed, barred)
            _put(attributes, path, value)
        elif path[0] not in _NOT_REMOVABLE:
            _put(attributes, *_removal(path, policy))
    return Changes(attributes, sorted(paths))


def _has_null(value: Any) -> bool:
    return any(map(_has_null, value.values())) if isinstance(value, dict) else value is None


def _next(
    association: AmAssociation, decision: AmDecision, unconfirmed: list[Path]
) -> tuple[Json, Subscriptions]:
    """A member with no null is removed in two updates: its parent goes, and is then given anew."""
    uncertain = {*unconfirmed, *association.notified}

    def must_go(path: Path, old: Any, new: Any) -> bool:
        # The AMF may have missed a removal, and would merge the new value with what it has kept.
        is_absent = old is None or (_has_clock_quality(new) and not _has_clock_quality(old))
        return (is_absent and path in uncertain) or _needs_removal(path[0], old, new)

    held, wanted = association.provided, decision.subscriptions
    going = {
        name
        for first, *others in _GIVEN_ANEW
        if must_go((first,), held.get(first), decision.policy.get(first))
        for name in (first, *others)
    }
    policy = {name: value for name, value in decision.policy.items() if name not in going}
    old = association.told.pras
    pras = {
        i: area for i, area in wanted.pras.items() if not must_go(("pras", i), old.get(i), area)
    }
    return policy, triggers.subscriptions(wanted.triggers, pras)


def _has_clock_quality(value: Json | None) -> bool:
    return "clockQuality" in (value or {}).get("clkQltAcptCri", ())


def _move_to(association: AmAssociation, policy: Json, told: Subscriptions) -> None:
    association.presence = {
        pra_id: status
        for pra_id, status in association.presence.items()
        if told.pras and association.told.pras.get(pra_id) == told.pras.get(pra_id)
    }
    association.assumed_in = [i for i in association.assumed_in if i in told.pras]
    association.provided, association.told = policy, told


def _needs_removal(attribute: str, old: Any, new: Any) -> bool:
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return False
    return any(
        _needs_removal(name, value, new[name])
        if name in new
        else name not in _MERGED.get(attribute, ())
        for name, value in old.items()
    )


def _with_nulls(
    attribute: str, old: Any, new: Any, is_unconfirmed: bool, barred: frozenset[str]
) -> Any:
    if not isinstance(new, dict) or attribute not in _MERGED:
        return new
    old = old or {}
    removable = (name for name in _MERGED[attribute] if name not in barred)
    return {name: None for name in removable if is_unconfirmed or name in old} | {
        name: _with_nulls(name, old.get(name), value, is_unconfirmed, barred)
        for name, value in new.items()
    }


def _removal(path: Path, policy: Json) -> tuple[Path, Any]:
    match path:
        case ("snssaiReplInfos", key):  # TS 29.507 4.2.4.2
            return path, {"snssai": snssai_of(key), "status": "AVAILABLE"}
        case ("sliceUsgCtrlInfoSets", key):  # The entry has no null, but its timer has.
            return path, {"snssai": snssai_of(key), "deregInactivTimer": None}
        case ("smfSelInfo", "unsuppDnn") if "smfSelInfo" in policy:
            return path, False
    depth = 0  # A container that is left empty goes as a whole.
    while path[depth] in policy:
        policy, depth = policy[path[depth]], depth + 1
    return path[: depth + 1], None


def _items(policy: Json, at: Path = ()) -> Iterator[tuple[Path, Any]]:
    for name, value in policy.items():
        if name in _CONTAINERS and at in ((), ("smfSelInfo",)):
            yield from _items(value, (*at, name))
        else:
            yield (*at, name), value


def _put(attributes: Json, path: Path, value: Any) -> None:
    for name in path[:-1]:
        attributes = attributes.setdefault(name, {})
    attributes[path[-1]] = value
