"""Keeping the consumer's triggers and presence areas as we want them (TS 29.525 4.2.3.3)."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from shared.plmn import Plmn
from shared.policy.areas import FIRST_PREDEFINED_PRA
from shared.procedures.association import notify, unconfirmed
from shared.procedures.association.state import Association, Path, Subscriptions
from shared.procedures.association.subscriber_policy import subscriber_policy
from shared.sbi.common import Json
from shared.step.step import AnyStep

PRA_CH = "PRA_CH"
MAX_PRAS = 256

_TRIGGERS = ("triggers",)


def subscriptions(triggers: Iterable[str], pras: Mapping[str, Mapping[str, Any]]) -> Subscriptions:
    """PRA_CH and its areas come together or not at all."""
    wanted = set(triggers)
    if PRA_CH not in wanted or not pras:
        return Subscriptions(sorted(wanted - {PRA_CH}))
    return Subscriptions(sorted(wanted), {pra_id: dict(area) for pra_id, area in pras.items()})


def tell(step: AnyStep, association: Association, wanted: Subscriptions) -> Json:
    """The attributes that take the consumer to `wanted`. The caller must answer with them."""
    # The update may be the copy of an earlier one, and then nobody reads the answer.
    has_news = association.told != wanted if association.restate else bool(association.unconfirmed)
    changes, paths = _changes(step, association, wanted)
    association.last_changes += paths
    if has_news:
        unconfirmed.add(association, paths)
    return changes


def provision(
    step: AnyStep, association: Association, wanted: Subscriptions, *, again: bool = False
) -> int | None:
    """Notify the consumer of what has changed. Return the notification under way, if any."""
    is_due = again or association.told != wanted or unconfirmed.need_notifying(association)
    if association.announced and not association.termination and is_due:
        changes, paths = _changes(step, association, wanted)
        if changes:
            association.notified = paths
            return notify.send(step, association, notify.TRIGGERS, changes)
    request = notify.pending(step, association, notify.TRIGGERS)
    return request.id if request else None


def _changes(
    step: AnyStep, association: Association, wanted: Subscriptions
) -> tuple[Json, list[Path]]:
    # A notification on its way could arrive later, and undo what we say now.
    if notify.pending(step, association, notify.TRIGGERS):
        return {}, []
    told, paths = association.told, unconfirmed.take(step, association)
    if told == wanted and not paths:
        return {}, []
    changed = [i for i in {**told.pras, **wanted.pras} if told.pras.get(i) != wanted.pras.get(i)]
    paths = sorted({*paths, *(("pras", pra_id) for pra_id in changed)})
    if told.triggers != wanted.triggers and _TRIGGERS not in paths:
        paths.append(_TRIGGERS)
    changes: Json = {"triggers": wanted.triggers or None} if _TRIGGERS in paths else {}
    if areas := {path[1]: wanted.pras.get(path[1]) for path in paths if path != _TRIGGERS}:
        changes["pras"] = areas if wanted.pras else None
        grown = [
            i
            for i in changed
            if i in association.presence and _still_holds(association, i, wanted.pras.get(i))
        ]
        if association.announced:
            association.assumed_in = [i for i in association.assumed_in if i not in changed] + grown
        kept = association.presence.items() if wanted.pras else ()
        association.presence = {pra_id: info for pra_id, info in kept if pra_id not in changed}
    association.told = wanted
    return changes, paths


def record_presence(association: Association, statuses: Mapping[str, Json]) -> None:
    """For a set of predefined areas, the AMF names its members (TS 29.525 4.2.3.1, note 4)."""
    for pra_id, info in statuses.items():
        has_room = len(association.presence) < 2 * MAX_PRAS or pra_id in association.presence
        if pra_id in association.told.pras or (is_predefined(pra_id) and has_room):
            association.presence[pra_id] = info
    association.assumed_in = [i for i in association.assumed_in if i not in statuses]


def present_in(
    step: AnyStep,
    association: Association,
    tai: tuple[Plmn, str] | None,
    areas: Mapping[str, Json] | None = None,
) -> frozenset[str]:
    """Until the AMF has reported on an area, a fresh location is the best guess."""
    if areas is None:
        own = subscriber_policy(step)
        areas = {**step.policy.areas, **own.areas} if own else step.policy.areas
    if not (areas or association.presence or association.assumed_in):
        return frozenset()
    states = {
        pra_id: info.get("presenceState")
        for pra_id, info in association.presence.items()
        # The identifier may have stood for another area when the AMF reported.
        if is_predefined(pra_id) or _still_holds(association, pra_id, areas.get(pra_id))
    }
    if tai and areas and (not association.announced or "LOC_CH" in association.told.triggers):
        here = tai[0].mcc, tai[0].mnc, tai[1].zfill(6)
        association.assumed_in = [i for i, area in areas.items() if here in _tais(area)]
    states = dict.fromkeys(association.assumed_in, "IN_AREA") | states
    return frozenset(pra_id for pra_id, state in states.items() if state == "IN_AREA")


def _still_holds(association: Association, pra_id: str, area: Mapping[str, Any] | None) -> bool:
    """Whether a status is of this area, or puts the UE inside an area that has only grown."""
    told = association.told.pras.get(pra_id)
    if not told or not area or told == area:
        return told == area
    tais = set(_tais(told))
    has_grown = bool(tais) and tais.issubset(_tais(area))
    return has_grown and association.presence[pra_id].get("presenceState") == "IN_AREA"


def _tais(area: Mapping[str, Any]) -> Iterator[tuple[str, str, str]]:
    """MCC, MNC and TAC. An area from home or the UDR is as they wrote it, and may be malformed."""
    listed = area.get("trackingAreaList")
    for tai in listed if isinstance(listed, list | tuple) else ():
        match tai:
            case {"plmnId": {"mcc": str(mcc), "mnc": str(mnc)}, "tac": str(tac)}:
                yield mcc, mnc, tac.lower().zfill(6)


def is_predefined(pra_id: str) -> bool:
    is_number = pra_id.isascii() and pra_id.isdigit() and len(pra_id) <= 8
    return is_number and int(pra_id) >= FIRST_PREDEFINED_PRA
