"""From what the rules say to the policy that the AMF should hold (TS 29.507 4.2.2.1, 4.2.2.3)."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from shared.policy.am_model import ANY_DNN, Rates, SliceValues, present, snssai
from shared.policy.am_rules import MatchedRules
from shared.procedures.am_policy import facts, features, flavors
from shared.procedures.am_policy.facts import AmInputs
from shared.procedures.am_policy.state import AmAssociation, AmStep
from shared.procedures.association import triggers
from shared.procedures.association.state import Subscriptions
from shared.sbi.am_policy import (
    Ambr,
    Feature,
    PolicyAssociationRequest,
    SmfSelectionData,
    Trigger,
    UeSliceMbr,
)
from shared.sbi.common import ApiModel, Json, snssai_of

DEFAULT_TARGET_RFSP = 1

_NO_RULE = SliceValues()
_NOT_OVER_WIRELINE = frozenset({"servAreaRes", "rfsp", "rfspValTime", "targetRfsp", "ueAmbr"})
_WIRELINE_TRIGGERS = {Trigger.ALLOWED_NSSAI_CH, Trigger.ACCESS_TYPE_CH, Trigger.SMF_SELECT_CH}
_OPERATOR_ID = re.compile(r"\.mnc[0-9]{3}\.mcc[0-9]{3}\.gprs$", re.IGNORECASE)  # TS 23.003 9.1.2


class AmDecision(NamedTuple):
    policy: Json  # Attributes of a PolicyUpdate, each complete.
    subscriptions: Subscriptions
    matched: MatchedRules


def decide(
    step: AmStep, association: AmAssociation, *, asks_for_target: bool = False
) -> AmDecision:
    inputs, request = facts.gather(step, association), association.request
    matched, barred = inputs.matched, features.barred(association.features)
    policy = _authorised(request, matched) | _for_slices(association, inputs)
    policy |= _on_behalf_of_others(matched, association.features)
    wanted = _triggers(inputs) | ({Trigger.SMF_SELECT_CH} if "smfSelInfo" in policy else set())
    if facts.is_wireline(request):  # TS 29.507 B.3.2.2.1, B.3.4.2
        barred |= _NOT_OVER_WIRELINE
        if wanted - _WIRELINE_TRIGGERS:  # They will apply once the UE has another access.
            wanted = wanted & _WIRELINE_TRIGGERS | {Trigger.ACCESS_TYPE_CH}
    wanted -= barred
    if Trigger.SMF_SELECT_CH in wanted:  # TS 29.507 4.2.3.2, note 3
        wanted.add(Trigger.ALLOWED_NSSAI_CH)
    # `targetRfsp` cannot be removed, so once we have given it we keep it up to date.
    has_target = asks_for_target or "targetRfsp" in association.provided
    if request.targetSnssais and (has_target or Trigger.TARGET_NSSAI in wanted):
        policy["targetRfsp"] = _target_rfsp(request, matched)
    policy = {name: value for name, value in policy.items() if name not in barred}
    wanted |= flavors.further_triggers(step.settings, policy)
    return AmDecision(policy, triggers.subscriptions(wanted, inputs.pras), matched)


def select_dnn(matched: MatchedRules, requested: SmfSelectionData) -> Json:
    """TS 29.507 4.2.2.3.4. A DNN that is no candidate comes here only if it is unsupported."""
    dnn = _OPERATOR_ID.sub("", requested.dnn)
    listed = matched.slices.get(requested.snssai.key, _NO_RULE).replace_dnns or {}
    selected = listed.get(dnn.lower()) or listed.get(ANY_DNN) or matched.values.unsupported_dnn
    return {"snssai": _plain(requested.snssai), "dnn": selected or dnn}


def _authorised(request: PolicyAssociationRequest, matched: MatchedRules) -> Json:
    """Only what the AMF has sent is authorised. With no rule, it stands as subscribed."""
    rules, policy = matched.values, Json()
    if area := request.servAreaRes:
        policy["servAreaRes"] = rules.service_area.wire() if rules.service_area else _plain(area)
    if lines := request.wlServAreaRes:
        ours = rules.wireline_area
        policy["wlServAreaRes"] = ours.wire() if ours else _plain(lines)
    if request.rfsp:
        policy["rfsp"] = rules.rfsp.index if rules.rfsp else request.rfsp
        if rules.rfsp and rules.rfsp.validity:
            policy["rfspValTime"] = int(rules.rfsp.validity)
    if request.ueAmbr:
        policy["ueAmbr"] = _rates(request.ueAmbr, rules.ue_ambr)
    if request.ueSliceMbrs:
        policy["ueSliceMbrs"] = [_slice_mbr(each, matched.slices) for each in request.ueSliceMbrs]
    return policy


def _target_rfsp(request: PolicyAssociationRequest, matched: MatchedRules) -> int:
    """It shall be present (TS 29.507 4.2.3.1 f), even if neither a rule nor the AMF has one."""
    rules = matched.values
    index = rules.rfsp.index if rules.rfsp else request.rfsp
    return rules.target_rfsp or index or DEFAULT_TARGET_RFSP


def _rates(subscribed: Ambr, rule: Rates | None) -> Json:
    return rule.authorise(subscribed.uplink, subscribed.downlink) if rule else _plain(subscribed)


def _slice_mbr(subscribed: UeSliceMbr, slices: Mapping[str, SliceValues]) -> Json:
    """The UeSliceMbr in the AMF's own form, and without the home S-NSSAI (TS 29.507 5.6.2.11)."""
    rule, mbr = slices.get(subscribed.servingSnssai.key, _NO_RULE).mbr, subscribed.sliceMbr
    if isinstance(mbr, Ambr):
        authorised = _rates(mbr, rule)
    else:
        authorised = {key: _rates(each, rule) for key, each in mbr.items()}
    return {"sliceMbr": authorised, "servingSnssai": _plain(subscribed.servingSnssai)}


def _for_slices(association: AmAssociation, inputs: AmInputs) -> Json:
    """SMF selection, slice usage and replacement (TS 29.507 4.2.2.3.4, 4.2.2.3.7, 4.2.2.3.8)."""
    slices, asks_about_unsupported = inputs.matched.slices, inputs.matched.values.unsupported_dnn
    if not (slices or association.unavailable or asks_about_unsupported):
        return {}
    allowed = {key: slices[key] for key in inputs.allowed if key in slices}
    candidates = {
        key: present(snssai=snssai_of(key), dnns=None if ANY_DNN in dnns else list(dnns))
        for key, rule in allowed.items()
        if (dnns := rule.replace_dnns)
    }
    timers = {
        key: {"snssai": snssai_of(key), "deregInactivTimer": int(rule.inactivity_timer)}
        for key, rule in allowed.items()
        if rule.inactivity_timer and not inputs.is_roaming
    }
    # To leave out a replaced slice would say that it is available again.
    given = association.provided.get("snssaiReplInfos", {})
    concerned = (*allowed, *given)
    unavailable = [key for key in concerned if slices.get(key, _NO_RULE).unavailable]
    replacements = {key: _replacement(key, slices[key]) for key in unavailable}
    # What the AMF reports is answered only with an alternative (TS 29.507 4.2.3.1 h).
    for key in association.unavailable:
        if slices.get(key, _NO_RULE).alternative:
            replacements[key] = _replacement(key, slices[key])
        elif key in given:
            replacements[key] = given[key]
    return present(
        smfSelInfo=present(unsuppDnn=bool(asks_about_unsupported) or None, candidates=candidates),
        sliceUsgCtrlInfoSets=timers,
        snssaiReplInfos=replacements,
    )


def _replacement(key: str, rule: SliceValues) -> Json:
    alternative = rule.alternative and snssai(rule.alternative)
    return present(snssai=snssai_of(key), status="UNAVAILABLE", altSnssai=alternative)


def _on_behalf_of_others(matched: MatchedRules, agreed: int) -> Json:
    """What an AF or a TSCTSF would ask for."""
    rules = matched.values
    policy = rules.pcf_for_ue.wire() if rules.pcf_for_ue else {}
    if rules.time_distribution:
        has_status = bool(agreed & Feature.NetTimeSyncStatus)
        policy["asTimeDisParam"] = rules.time_distribution.wire(with_clock_quality=has_status)
    return policy


def _triggers(inputs: AmInputs) -> set[str]:
    """The triggers that the rules' conditions need, and those that their values need."""
    matched, wanted = inputs.matched, set(inputs.matched.triggers)
    if inputs.pras:
        wanted.add(Trigger.PRA_CH)
    if matched.values.target_rfsp:
        wanted.add(Trigger.TARGET_NSSAI)
    for rule in matched.slices.values():
        if rule.replace_dnns or rule.unavailable or rule.inactivity_timer:
            wanted |= {Trigger.ALLOWED_NSSAI_CH, Trigger.PARTIALLY_ALLOWED_NSSAI_CH}
        if rule.alternative:
            wanted.add(Trigger.SLICE_REPLACE_MGMT)
    return wanted


def _plain(model: ApiModel) -> Json:
    return model.model_dump(mode="json", exclude_none=True)
