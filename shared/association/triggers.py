"""Keeping the consumer's triggers and presence areas as we want them (TS 29.525 4.2.3.3)."""

from collections.abc import Iterable, Mapping
from typing import Any

from shared.api.common import Json
from shared.association import notify
from shared.association.state import Association, Subscriptions
from shared.runtime.step import AnyStep

PRA_CH = "PRA_CH"
MAX_PRAS = 256
FIRST_PREDEFINED_PRA = 0x800000  # TS 23.003 28.10


def subscriptions(triggers: Iterable[str], pras: Mapping[str, Mapping[str, Any]]) -> Subscriptions:
    """PRA_CH and its areas come together or not at all."""
    wanted = set(triggers)
    if PRA_CH not in wanted or not pras:
        return Subscriptions(sorted(wanted - {PRA_CH}))
    return Subscriptions(sorted(wanted), {pra_id: dict(area) for pra_id, area in pras.items()})


def tell(step: AnyStep, association: Association, wanted: Subscriptions) -> Json:
    """The attributes that take the consumer to `wanted`. The caller must send them."""
    told = association.told
    # A notification on its way could arrive later, and undo what we say now.
    if told == wanted or notify.pending(step, association, notify.TRIGGERS):
        return {}
    changes: Json = {}
    if told.triggers != wanted.triggers:
        changes["triggers"] = wanted.triggers or None
    areas = {
        pra_id: wanted.pras.get(pra_id)
        for pra_id in (*told.pras, *wanted.pras)
        if told.pras.get(pra_id) != wanted.pras.get(pra_id)
    }
    if areas:
        changes["pras"] = areas if wanted.pras else None
        kept = association.presence.items() if wanted.pras else ()
        association.presence = {pra_id: info for pra_id, info in kept if pra_id not in areas}
    association.told = wanted
    return changes


def provision(step: AnyStep, association: Association, wanted: Subscriptions) -> int | None:
    """Notify the consumer of what has changed. Return the notification under way, if any."""
    if association.announced and not association.termination:
        changes = tell(step, association, wanted)
        if changes:
            return notify.send(step, association, notify.TRIGGERS, changes)
    request = notify.pending(step, association, notify.TRIGGERS)
    return request.id if request else None


def record_presence(association: Association, statuses: Mapping[str, Json]) -> None:
    """For a set of predefined areas, the AMF names its members (4.2.3.1, note 4)."""
    for pra_id, info in statuses.items():
        has_room = len(association.presence) < 2 * MAX_PRAS or pra_id in association.presence
        if pra_id in association.told.pras or (is_predefined(pra_id) and has_room):
            association.presence[pra_id] = info


def is_predefined(pra_id: str) -> bool:
    is_number = pra_id.isascii() and pra_id.isdigit() and len(pra_id) <= 8
    return is_number and int(pra_id) >= FIRST_PREDEFINED_PRA
