"""Asking home for VPLMN-specific URSP rules (TS 29.525 4.2.2.2.3.2). We never write URSP."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from hashlib import blake2b
from urllib.parse import quote

from shared.policy.decision import Decision
from shared.procedures.association.subscriber_policy import subscriber_policy
from shared.procedures.delivery import history
from shared.procedures.delivery.backoff import LONGEST_SLOW_RETRY
from shared.procedures.delivery.state import Ended, Outcome
from shared.procedures.delivery.supervision import partner_field
from shared.procedures.udr import af_events, nudr_dr
from shared.procedures.udr.af_events import FAILURE, SUCCESS
from shared.procedures.ue_policy.facts import facts
from shared.procedures.ue_policy.state import UeAssociation
from shared.sbi.common import Json, slice_key
from shared.sbi.headers import plmn_id
from shared.sbi.nudr import ServiceParameterData, read_many
from shared.sbi.ue_policy import AMF_TRIGGERS, Feature, PolicyAssociationRequest
from shared.step import outbox
from shared.step.record import Outgoing
from vpcf import reports
from vpcf.state import VisitedStep

_FAILURES = ("UNSPECIFIED", "UE_NOT_REACHABLE", "UNKNOWN", "UE_TEMP_UNREACHABLE")  # TS 29.522


def udr_needs(association: UeAssociation) -> nudr_dr.Needs:
    """Service parameters for all roamers of the UE's home network (TS 29.519)."""
    if not association.features & Feature.VPLMNSpecificURSP:
        return nudr_dr.Needs()
    subscription = {"dataFilters": [{"dataInd": "SVC_PARAM"}]}
    return nudr_dr.Needs([_udr_path(association)], {"application-data": subscription})


def with_triggers(step: VisitedStep, association: UeAssociation, decision: Decision) -> Decision:
    """Guidance rests on the UE's slices and on where it may break out, so we follow both."""
    if not association.features & Feature.VPLMNSpecificURSP:
        return decision
    if not decision.guidance and not _from_udr(step, association):
        return decision
    return replace(decision, triggers=decision.triggers | AMF_TRIGGERS)


def for_create(step: VisitedStep, association: UeAssociation) -> Json:
    """The attribute for our create at home, if there is any guidance."""
    if not association.features & Feature.VPLMNSpecificURSP:
        return {}
    decision = step.policy.decide(facts(step, association), subscriber_policy(step))
    changes = _take_changes(step, association, decision)
    return {"vpsUePolGuidance": changes} if changes else {}


def update_home(step: VisitedStep, association: UeAssociation, decision: Decision) -> None:
    """Send what is new, changed or deleted (TS 29.525 4.2.3.1). No trigger is defined for it."""
    home = step.record.home
    is_agreed = home.features & Feature.VPLMNSpecificURSP
    if not is_agreed or association.termination or outbox.find(step, home.guidance_update):
        return
    if changes := _take_changes(step, association, decision):
        home.guidance_update = reports.update(step, {"vpsUePolGuidance": changes})


def on_update_answer(step: VisitedStep, request: Outgoing, *, is_taken: bool) -> None:
    """Later updates hold only changes, so home would never get what it has refused once."""
    home = step.record.home
    if is_taken:
        home.guidance_refusals = 0
        return
    home.guidance_refused = list(json.loads(request.body)["vpsUePolGuidance"])
    first = step.settings.delivery.slow_retry
    pause = step.backoff(home.guidance_refusals, first, LONGEST_SLOW_RETRY)
    home.guidance_retry_at = step.now + pause
    home.guidance_refusals += 1


def report_refusal(step: VisitedStep, association: UeAssociation) -> None:
    """No `delivReport` will come for what home has refused. A success may follow."""
    home = step.record.home
    for name in home.guidance_refused:
        if name in home.guidance:  # Else it is a deletion.
            _on_outcome(step, association, name, "UNSPECIFIED")


def on_report(
    step: VisitedStep, association: UeAssociation, report: Mapping[str, list[Json]]
) -> None:
    """Home's `delivReport` goes into the history, and to the AF (TS 29.525 4.2.4.7)."""
    home = step.record.home
    for name in sorted(report.keys() & home.guidance.keys()):
        for event in report[name][-2:]:
            if event.get("event") not in (SUCCESS, FAILURE):
                continue
            cause = event.get("delivFailure")
            failure = str(cause) if cause in _FAILURES else "UNSPECIFIED"
            _on_outcome(step, association, name, SUCCESS if event["event"] == SUCCESS else failure)


def _on_outcome(step: VisitedStep, association: UeAssociation, name: str, outcome: str) -> None:
    outcomes = step.record.home.guidance_outcomes
    if outcomes.get(name) == outcome:  # Home has repeated itself.
        return
    outcomes[name] = outcome
    if outcome == SUCCESS:
        step.note("guidance_delivered", **partner_field(step), guidance=name)
        history.add(step, Ended(Outcome.GUIDANCE_DELIVERED, guidance=name))
    else:
        step.warn("guidance_failed", **partner_field(step), guidance=name, cause=outcome)
        history.add(step, Ended(Outcome.GUIDANCE_FAILED, cause=outcome, guidance=name))
    if (entry := _from_udr(step, association).get(name)) and af_events.has_room(step):
        af_events.notify(step, entry, outcome)


def _take_changes(step: VisitedStep, association: UeAssociation, decision: Decision) -> Json:
    """The entries that take home from what it was told to what applies now. Null deletes one."""
    home = step.record.home
    wanted = dict(_applicable(step, association, decision))
    digests = {name: _digest(json.dumps(each)) for name, each in wanted.items()}
    told = home.guidance
    if home.guidance_refused and (told != digests or step.reached(home.guidance_retry_at)):
        told, home.guidance_refused = told | dict.fromkeys(home.guidance_refused, ""), []
    changes: Json = dict.fromkeys(sorted(told.keys() - wanted.keys()))
    for name, requests in wanted.items():
        if told.get(name) != digests[name]:
            # The history shows the outcome, so we ask for it even where no AF does.
            changes[name] = {"urspGuidance": requests, "deliveryEvents": [SUCCESS, FAILURE]}
    home.guidance_outcomes = {
        n: o for n, o in home.guidance_outcomes.items() if home.guidance.get(n) == digests.get(n)
    }
    home.guidance = digests
    if changes:
        step.note("guidance_sent", **partner_field(step), guidance=list(changes))
    return changes


def _applicable(
    step: VisitedStep, association: UeAssociation, decision: Decision
) -> Iterator[tuple[str, list[Json]]]:
    """The guidance in home's terms, without the routes that this UE cannot take here."""
    given = dict(decision.guidance)
    for name, entry in _from_udr(step, association).items():
        rules = entry.vpsUrspGuidance or ()
        given[name] = [each.model_dump(mode="json", exclude_none=True) for each in rules]
    ours = [{"plmnId": plmn_id(plmn)} for plmn in step.settings.plmns]
    for name, requests in given.items():
        usable = []
        for request in requests:
            asked = request.get("routeSelParamSets", ())
            dnns = request.get("trafficDesc", {}).get("dnns", ())
            if routes := [r for each in asked if (r := _for_home(each, dnns, association.request))]:
                usable.append({"visitedNetDescs": ours, **request, "routeSelParamSets": routes})
        if usable:
            yield name, usable


def _for_home(
    route: Json, traffic_dnns: Sequence[str], ue: PolicyAssociationRequest
) -> Json | None:
    """None unless the UE has the route's slice, and may use local breakout for it."""
    allowed = [each for each in ue.lboRoamInfo or () if each.lboRoamAllowed]
    if snssai := route.get("snssai"):
        ours = slice_key(snssai["sst"], snssai.get("sd"))
        entry = next((e for e in ue.confSnssais or () if e.configuredSnssai.key == ours), None)
        if not entry:
            return None
        theirs = entry.mappedHomeSnssai or entry.configuredSnssai
        route = route | {"snssai": theirs.model_dump(include={"sst", "sd"}, exclude_none=True)}
        # The text does not say whose S-NSSAI `lboRoamInfo` has. The subscription has home's.
        listed = {each.snssai.key for each in ue.lboRoamInfo or ()}
        key = theirs.key if theirs.key in listed else ours
        allowed = [each for each in allowed if each.snssai.key == key]
    # A route without a DNN uses the one that the application asks for (TS 24.526 4.2.2.2).
    dnns = [route["dnn"]] if route.get("dnn") else traffic_dnns
    usable = {each.dnn.lower() for each in allowed}
    return route if usable and all(usable & {"*", dnn.lower()} for dnn in dnns) else None


def _from_udr(step: VisitedStep, association: UeAssociation) -> dict[str, ServiceParameterData]:
    """By a name for N24. An entry has no identifier, so one that changes gets a new name."""
    if not step.record.udr.resources:
        return {}
    entries = read_many(step.record.udr.text(_udr_path(association)), ServiceParameterData)
    return {
        f"af-{_digest(entry.model_dump_json())}": entry
        for entry in entries
        if entry.vpsUrspGuidance
        and any(association.home_plmn in each.networks for each in entry.roamUeNetDescs or ())
    }


def _udr_path(association: UeAssociation) -> str:
    networks = json.dumps([{"plmnId": plmn_id(association.home_plmn)}], separators=(",", ":"))
    return f"/application-data/serviceParamData?roam-ue-net-descs={quote(networks, safe='')}"


def _digest(text: str) -> str:
    return blake2b(text.encode(), digest_size=6).hexdigest()
