"""What the AMF and the UDR say of one UE, and which AM policy rules match it."""

from collections.abc import Iterable, Mapping
from itertools import islice
from typing import NamedTuple

from shared.policy.am_rules import MatchedRules
from shared.policy.decision import UeFacts
from shared.policy.selectors import Trait
from shared.procedures.am_policy.state import AmAssociation, AmStep
from shared.procedures.association import triggers
from shared.procedures.association.subscriber_policy import subscriber_policy
from shared.procedures.udr import nudr_dr
from shared.sbi.am_policy import OfSlice, PolicyAssociationRequest
from shared.sbi.common import WIRELINE_RAT_TYPES, Json, Snssai
from shared.sbi.nudr import AmPolicyData, read_one

AM_DATA = "am-data"
_NOT_FOR_THE_AMF = ("presenceState", "additionalPraId")  # TS 29.507 5.6.2.2


class SubscriptionData(NamedTuple):
    categories: tuple[str, ...]
    presence_areas: dict[str, Json]
    chf_info: Json | None = None


def subscription_data(step: AmStep) -> SubscriptionData:
    """A home subscriber's AmPolicyData in the UDR (TS 29.519 5.2.3). Roamers have none here."""
    udr = step.record.udr
    read = udr.resources and read_one(udr.text(nudr_dr.ue_path(step, AM_DATA)), AmPolicyData)
    if not read:
        return SubscriptionData((), {})
    areas = {
        pra_id: {name: v for name, v in area.items() if v and name not in _NOT_FOR_THE_AMF}
        | {"praId": pra_id}
        for pra_id, area in islice((read.praInfos or {}).items(), triggers.MAX_PRAS)
    }
    chf = getattr(read, "chfInfo", None)
    has_chf = isinstance(chf, dict) and isinstance(chf.get("primaryChfAddress"), str)
    return SubscriptionData(tuple(read.subscCats or ()), areas, chf if has_chf else None)


class AmInputs(NamedTuple):
    matched: MatchedRules
    pras: dict[str, Json]  # The areas to watch.
    allowed: list[str]  # Slices.
    is_roaming: bool


def is_wireline(request: PolicyAssociationRequest) -> bool:
    """Whether the UE has no other access (annex B)."""
    return WIRELINE_RAT_TYPES.issuperset(request.ratTypes or [request.ratType])


def gather(step: AmStep, association: AmAssociation) -> AmInputs:
    request, data = association.request, subscription_data(step)
    # Some AMFs give a roamer's home as `servingPlmn`, so the GUAMI counts first.
    named = request.guami.plmnId if request.guami else request.servingPlmn
    home, ours = association.home_plmn, step.settings.plmns
    if home in ours:
        serving = named.plmn if named else home
    else:  # Only we can serve an inbound roamer.
        serving = named.plmn if named and named.plmn in ours else ours[0]
    is_at_home = home in ours and serving in ours
    ue = UeFacts(
        supi=step.record.supi,
        home_plmn=association.home_plmn,
        serving_plmn=serving,
        is_at_home=is_at_home,
        group_ids=tuple(request.groupIds or ()),
        categories=data.categories,
        tai=request.userLoc.tai if request.userLoc else None,
    )
    allowed = _keys(request.allowedSnssais, request.partAllowedNssai, request.n3gAllowedSnssais)
    traits = _traits(request, allowed)
    own = subscriber_policy(step)

    def rule(ue: UeFacts) -> MatchedRules:
        general = step.policy.am.rule(ue, traits, step.now)
        return own.am.rule(ue, traits, step.now).over(general) if own else general

    matched = rule(ue)  # Which areas matter does not depend on where the UE is.
    defined = step.policy.areas | own.areas if own else step.policy.areas
    pras = {pra_id: defined[pra_id] for pra_id in sorted(matched.pra_ids)} | data.presence_areas
    if pras and (inside := triggers.present_in(step, association, ue.tai, pras)):
        matched = rule(ue._replace(present_in=inside))
    return AmInputs(matched, pras, allowed, not is_at_home)


def _traits(request: PolicyAssociationRequest, allowed: list[str]) -> list[Trait]:
    values: dict[str, Iterable[str | None]] = {
        "access_type": request.accessTypes or [request.accessType],
        "rat_type": request.ratTypes or [request.ratType],
        "slice": allowed,
        "target_slice": _keys(request.targetSnssais),
        "rejected_slice": _keys(request.rejectedSnssais, request.snssaisPartRejected),
        "pending_slice": _keys(request.pendingNssai),
    }
    return [(name, value) for name, each in values.items() for value in each]


def _keys(*nssais: list[Snssai] | Mapping[str, OfSlice] | None) -> list[str]:
    keys: list[str] = []
    for nssai in filter(None, nssais):
        slices = nssai if isinstance(nssai, list) else [each.snssai for each in nssai.values()]
        keys += [each.key for each in slices]
    return keys
