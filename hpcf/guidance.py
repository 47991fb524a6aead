"""A visited network's guidance on VPLMN-specific URSP rules (TS 29.525 4.2.2.2.3.2)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from hashlib import blake2b
from typing import NamedTuple

from pydantic import ValidationError
from pydantic_core import to_json

from hpcf.state import HomeStep
from hpcf.udr import allowed_routes, data, outcomes, rules
from hpcf.udr.derive import Builder, rank
from shared.nas.vps import Networks
from shared.plmn import Plmn
from shared.policy.decision import Decision, EntryResult, Section, UeFacts
from shared.policy.tailoring import UeProfile
from shared.procedures.association import notify
from shared.procedures.delivery.supervision import partner_field
from shared.procedures.udr import af_events, sections
from shared.procedures.ue_policy.state import UeAssociation
from shared.sbi.common import Json
from shared.sbi.nudr import ServiceParameterData, UrspRuleRequest
from shared.sbi.problem import ProblemError
from shared.sbi.ue_policy import (
    Feature,
    PolicyAssociationRequest,
    PolicyAssociationUpdateRequest,
    UePolicyParameters,
)

# For one UE. They keep a partner from taking every precedence, or filling the record.
MAX_RULES = 32
MAX_OCTETS = 64 * 1024

_NO_DEFAULTS = ServiceParameterData()


class _Written(NamedTuple):
    sections: dict[int, Section]
    results: dict[str, EntryResult]  # By the V-PCF's key.


@dataclass(frozen=True, slots=True)
class _Guided:
    """What the rules depend on, besides the guidance itself."""

    given: tuple[Section, ...]
    allowed: allowed_routes.Subscribed
    profile: UeProfile
    room: int
    serving: Plmn
    plmns: tuple[Plmn, ...]  # The partner's. Empty if it may give no guidance.
    vps_ursp: bool


def without_excess(step: HomeStep, request: PolicyAssociationRequest) -> PolicyAssociationRequest:
    """An update with as much is refused. To refuse a create would cost the UE all our policy."""
    given = request.vpsUePolGuidance
    if not given or len(to_json(given)) <= MAX_OCTETS:
        return request
    step.warn_dropped({"/vpsUePolGuidance": f"more than {MAX_OCTETS} octets"})
    return request.model_copy(update={"vpsUePolGuidance": None})


def on_update(association: UeAssociation, update: PolicyAssociationUpdateRequest) -> None:
    """Null deletes the map or an entry. A member that an entry leaves out stays as it is."""
    if "vpsUePolGuidance" not in update.model_fields_set or not _is_agreed(association):
        return
    merged = {} if update.vpsUePolGuidance is None else _entries(association)
    for name, entry in (update.vpsUePolGuidance or {}).items():
        if entry is None:
            merged.pop(name, None)
        else:
            given = {member: getattr(entry, member) for member in entry.model_fields_set}
            merged[name] = merged.get(name, entry).model_copy(update=given)
    if len(to_json(merged)) > MAX_OCTETS:
        detail = f"The guidance for one UE can have {MAX_OCTETS} octets at most."
        raise ProblemError(400, "OPTIONAL_IE_INCORRECT", detail)
    association.request = association.request.model_copy(
        update={"vpsUePolGuidance": merged or None}
    )


def extend(step: HomeStep, association: UeAssociation, ue: UeFacts, ours: Decision) -> Decision:
    """Add a section for each rule that the visited network may have, and has asked for."""
    entries = _entries(association)
    if not entries:
        return ours
    serving = association.serving_plmn
    partner = next(
        (p for p in step.settings.partners if association.consumer_plmn in p.plmns), None
    )
    plmns = tuple(partner.plmns) if partner and partner.ursp_guidance else ()
    allowed, plmns = _bounds(step, association, plmns)
    guided = _Guided(
        tuple(ours.sections.values()),
        allowed,
        UeProfile.of(ue),
        sections.room(step.settings),
        serving,
        plmns,
        bool(ue.vps_ursp),
    )
    asked = tuple((name, tuple(map(to_json, e.urspGuidance or ()))) for name, e in entries.items())
    written = _write(asked, guided)
    return replace(
        ours,
        sections={**ours.sections, **written.sections},
        triggers=ours.triggers if ue.vps_ursp else ours.triggers | {"PLMN_CH"},
        guided=written.results,
    )


def report(step: HomeStep, association: UeAssociation, decision: Decision) -> None:
    """Tell the V-PCF each outcome once, in `delivReport` (TS 29.525 4.2.4.7)."""
    record = step.record
    if not (decision.guided or record.guidance_outcomes):
        return
    if association.termination or notify.pending(step, association, notify.REPORT):
        return
    earlier, record.guidance_outcomes = record.guidance_outcomes, {}
    events: Json = {}
    for name, entry in _entries(association).items():
        result = decision.guided[name]
        version = to_json([association.id, name, entry])
        digest = blake2b(version, digest_size=8).hexdigest()
        told = record.guidance_outcomes[digest] = earlier.get(digest, [])
        is_done = af_events.SUCCESS in told
        outcome = None if is_done else outcomes.of(step, decision.sections, result)
        if not outcome or outcome in told:
            continue
        told.append(outcome)
        for fault in result.faults[:1]:
            step.warn("guidance_refused", **partner_field(step), guidance=name[:64], reason=fault)
        event = af_events.event(step, outcome)
        if event["event"] in (entry.deliveryEvents or ()):
            events[name] = {"eventNotifs": [event]}
    if events:
        notify.send(step, association, notify.REPORT, {"delivReport": events})


def _bounds(
    step: HomeStep, association: UeAssociation, plmns: tuple[Plmn, ...]
) -> tuple[allowed_routes.Subscribed, tuple[Plmn, ...]]:
    """The routes that guidance may use, and those of the partner's `plmns` that allow them all.

    The subscription lists routes by network, and it is the partner that says which one serves.
    """
    if not (step.settings.has_udr and plmns):
        return None, plmns
    policy_set, home = data.of(step, association).policy_set, association.home_plmn
    by_plmn = {
        plmn: allowed_routes.with_local_breakout(allowed_routes.subscribed(policy_set, plmn, home))
        for plmn in plmns
    }
    allowed = by_plmn.get(association.serving_plmn, by_plmn[plmns[0]])
    return allowed, tuple(each for each in plmns if allowed_routes.includes(by_plmn[each], allowed))


def _is_agreed(association: UeAssociation) -> bool:
    return association.over_n24 and bool(association.features & Feature.VPLMNSpecificURSP)


def _entries(association: UeAssociation) -> dict[str, UePolicyParameters]:
    given: Mapping[str, UePolicyParameters | None] = association.request.vpsUePolGuidance or {}
    return {name: e for name, e in given.items() if e} if given and _is_agreed(association) else {}


@lru_cache(maxsize=256)
def _write(asked: tuple[tuple[str, tuple[bytes, ...]], ...], guided: _Guided) -> _Written:
    given = {each.instruction.upsc: each for each in guided.given}
    builder = Builder(given, guided.allowed, guided.profile, guided.room)
    results = {name: EntryResult() for name, _ in asked}
    left = MAX_RULES
    for name, texts in asked:
        result = results[name]
        if not guided.plmns:
            result.faults.append("this partner does not have ursp_guidance: true")
            continue
        if len(texts) > left:
            result.faults.append(f"a UE can have {MAX_RULES} rules from guidance at most")
            continue
        left -= len(texts)
        for request in sorted(_requests(texts, result), key=rank):
            networks = _networks(request, guided)
            if not networks.plmns:
                result.faults.append("visitedNetDescs names no network of this partner")
            elif guided.vps_ursp or guided.serving in networks:
                describe = partial(rules.from_guidance, _NO_DEFAULTS, request)
                builder.add_rule(describe, result, networks, named=guided.vps_ursp)
    upscs = (upsc for result in results.values() for upsc in result.upscs)
    return _Written({upsc: builder.sections[upsc] for upsc in upscs}, results)


def _requests(texts: tuple[bytes, ...], result: EntryResult) -> list[UrspRuleRequest]:
    requests = []
    for text in texts:
        try:
            requests.append(UrspRuleRequest.model_validate_json(text))
        except ValidationError:
            result.faults.append("a UrspRuleRequest is malformed")
    return requests


def _networks(request: UrspRuleRequest, guided: _Guided) -> Networks:
    """Whatever a partner names, it gets rules for its own PLMN IDs alone."""
    named = [each.networks for each in request.visitedNetDescs or ()]
    named = named or [Networks((guided.serving,))]
    return Networks(tuple(plmn for plmn in guided.plmns if any(plmn in each for each in named)))
