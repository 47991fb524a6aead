"""The AMF gets our triggers and home's. Home gets reports only of its own (TS 29.525 4.2.3.1)."""

from collections.abc import Collection, Mapping

from shared.policy.areas import FIRST_PREDEFINED_PRA
from shared.procedures.association import triggers
from shared.procedures.association.state import Subscriptions
from shared.procedures.association.triggers import MAX_PRAS, is_predefined
from shared.procedures.ue_policy.facts import satellite_backhaul
from shared.procedures.ue_policy.state import UeAssociation
from shared.sbi.common import Json
from shared.sbi.problem import ProblemError
from shared.sbi.ue_policy import (
    AMF_TRIGGERS,
    Feature,
    PolicyAssociationUpdateRequest,
    Trigger,
    subscribable,
)
from vpcf import attributes
from vpcf.state import HomeLeg, Provision

_VALUE_OF = {
    Trigger.LOC_CH: "userLoc",
    Trigger.PRA_CH: "praStatuses",
    Trigger.PLMN_CH: "plmnId",
    Trigger.CON_STATE_CH: "connectState",
    Trigger.GROUP_ID_LIST_CHG: "groupIds",
    Trigger.UE_CAP_CH: "proSeCapab",
    Trigger.SAT_CATEGORY_CHG: "satBackhaulCategory",
    Trigger.ACCESS_TYPE_CH: "accessTypes",
}
_UNSUBSCRIBED = {
    Trigger.GROUP_ID_LIST_CHG: Feature.GroupIdListChange,
    Trigger.UE_CAP_CH: Feature.ProSe,
}


def apply(home: HomeLeg, provision: Provision) -> set[str]:
    """Take home's changes (TS 29.525 4.2.3.3). Return its newly provisioned triggers."""
    before = home.wants
    wanted = before.triggers if provision.triggers is None else provision.triggers
    merged = {} if provision.pras == {} else before.pras | (provision.pras or {})
    pras = {pra_id: area for pra_id, area in merged.items() if area is not None}
    if len(pras) > MAX_PRAS:
        detail = f"A UE can have {MAX_PRAS} presence reporting areas at most."
        raise ProblemError(400, "OPTIONAL_IE_INCORRECT", detail)
    allowed = subscribable(home.features) - AMF_TRIGGERS
    home.wants = Subscriptions(sorted(allowed.intersection(wanted)), pras)
    new = set(home.wants.triggers).difference(before.triggers)
    if Trigger.PRA_CH in home.wants.triggers and any((provision.pras or {}).values()):
        new.add(Trigger.PRA_CH)
    return new


def union(home: HomeLeg, ours: Subscriptions) -> Subscriptions:
    """Each network numbers its UE-dedicated areas itself, so home's may need other numbers."""
    if not home.wants.triggers and not home.pra_aliases:
        return ours
    theirs = home.wants.pras if Trigger.PRA_CH in home.wants.triggers else {}
    aliases = {
        pra_id: alias
        for pra_id, alias in home.pra_aliases.items()
        if pra_id in theirs and alias not in ours.pras
    }
    taken = {*ours.pras, *aliases.values()}
    spare = (str(number) for number in reversed(range(FIRST_PREDEFINED_PRA)))
    for pra_id in theirs:
        if is_predefined(pra_id):
            aliases[pra_id] = pra_id
        elif pra_id not in aliases:
            free = (other for other in spare if other not in taken and other not in theirs)
            aliases[pra_id] = next(free) if pra_id in taken else pra_id
            taken.add(aliases[pra_id])
    home.pra_aliases = aliases
    pras = {aliases[pra_id]: area | {"praId": aliases[pra_id]} for pra_id, area in theirs.items()}
    return triggers.subscriptions({*ours.triggers, *home.wants.triggers}, pras | ours.pras)


def for_home(
    home: HomeLeg,
    association: UeAssociation,
    update: PolicyAssociationUpdateRequest,
    met: Collection[str],
) -> Json:
    """The part of the AMF's update that home has subscribed to. It may be empty."""
    wanted = {*home.wants.triggers, *(t for t, f in _UNSUBSCRIBED.items() if home.features & f)}
    reported: list[str] = []
    values: Json = {}
    for trigger, name in _VALUE_OF.items():
        if trigger in met and trigger in wanted:
            value = getattr(update, name)
            if trigger is Trigger.PRA_CH:
                value = _statuses_for_home(home, association, value or {})
            elif trigger is Trigger.UE_CAP_CH:
                value = attributes.prose_capabilities(value, home.features)
            if value:
                values[name] = value
            if value or trigger in _UNSUBSCRIBED:
                reported.append(trigger)
    if Trigger.ACCESS_TYPE_CH in reported and update.ratTypes:
        values["ratTypes"] = update.ratTypes
    if update.rangSlCapab and home.features & Feature.Ranging_SL:  # It has no trigger.
        values["rangSlCapab"] = update.rangSlCapab
    report = {"triggers": reported, **values} if reported else values
    return attributes.unknown(update) | report if report else {}


def current_values(home: HomeLeg, association: UeAssociation, wanted: Collection[str]) -> Json:
    """A UeRequestedValueRep, with what we know of the given triggers."""
    request = association.request
    # Unless the AMF reports CON_STATE_CH, the connection state that we hold may be out of date.
    is_watched = Trigger.CON_STATE_CH in association.told.triggers
    known = {
        Trigger.LOC_CH: request.userLoc,
        Trigger.PRA_CH: _statuses_for_home(home, association, association.presence),
        Trigger.PLMN_CH: attributes.serving_network(association),
        Trigger.CON_STATE_CH: association.connect_state if is_watched else None,
        Trigger.SAT_CATEGORY_CHG: satellite_backhaul(association),
        Trigger.ACCESS_TYPE_CH: request.accessTypes
        or (request.accessType and [request.accessType]),
    }
    values: Json = {_VALUE_OF[t]: value for t, value in known.items() if value and t in wanted}
    rat_types = request.ratTypes if request.accessTypes else request.ratType and [request.ratType]
    return values | {"ratTypes": rat_types} if "accessTypes" in values and rat_types else values


def _statuses_for_home(
    home: HomeLeg, association: UeAssociation, statuses: Mapping[str, Json]
) -> Json:
    ids = {alias: pra_id for pra_id, alias in home.pra_aliases.items()}
    if any(map(is_predefined, ids)):  # It may be a set, whose members we cannot know.
        ids |= {
            pra_id: pra_id
            for pra_id in statuses.keys() - association.told.pras
            if is_predefined(pra_id)
        }
    return {
        ids[alias]: info | {"praId": ids[alias]} if info.get("praId") == alias else info
        for alias, info in statuses.items()
        if alias in ids
    }
