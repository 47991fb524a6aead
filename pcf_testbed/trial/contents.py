"""What a UE and its AMF end up with, against a scenario's expectation or an agreement."""

import time
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from pcf_testbed.policy.comparison import compare_parts
from pcf_testbed.policy.facts import Facts
from pcf_testbed.policy.files import LoadedPolicy
from pcf_testbed.policy.ursp_matching import (
    Application,
    matching_rules,
    routes_in_order,
    ursp_rules,
)
from pcf_testbed.trial.call_flow import Mismatch, quoted
from pcf_testbed.trial.scenario.exchange_filter import as_written, fits
from pcf_testbed.trial.scenario.steps import AppTraffic
from pcf_testbed.trial.scenario.subscriber import Subscriber
from pcf_testbed.trial.scenario.terms import NotPossibleError, NotReachedError, Role
from pcf_testbed.wire.exchange import Exchange
from pcf_testbed.wire.json_body import Json
from shared.contents.routes import RouteComponents
from shared.nas.messages import ManageUePolicyCommand, Part
from shared.plmn import Plmn
from shared.policy.decision import UeFacts


def wrong_route(traffic: AppTraffic, wanted: RouteComponents, of: Subscriber) -> list[Mismatch]:
    """By the route that the UE tries first (TS 24.526 4.2.2.2)."""
    given = dict(traffic)
    given |= {"os_ids": given.pop("os"), "capabilities": given.pop("capability")}
    rules = matching_rules(ursp_rules(_held(of, of.ue.home)), Application(**given))
    expected = f"a first route with {_written(wanted)} for {_written(traffic)}"
    if not (rules and (routes := routes_in_order(rules[0]))):
        return [Mismatch(expected, "no URSP rule with a route for it", _last_command(of))]
    held = _components([routes[0], *routes[0].components])
    if all(held[key] == values for key, values in _components([wanted]).items()):
        return []
    seen = f"URSP rule {rules[0].precedence}, whose first route is {_written(routes[0])}"
    return [Mismatch(expected, seen, _last_command(of))]


def wrong_am_policy(wanted: Json, of: Subscriber) -> list[Mismatch]:
    policy = of.am.policy
    return [
        _am_mismatch(name, as_written(value), of)
        for name, value in wanted.items()
        if not fits(value, policy.get(name))
    ]


def against_agreement(of: Subscriber) -> list[Mismatch]:
    """Of the sections of the network under test."""
    agreement, facts = _agreement(of)
    sections = agreement.policy.decide(facts).sections.values()
    agreed = [part for section in sections for part in section.instruction.parts]
    if not agreed:
        raise NotPossibleError("the agreement has no UE policy for this subscriber")
    profile = of.setup.profile
    held = _held(of, profile.visited if of.setup.role is Role.VPCF else profile.home)
    return [
        Mismatch(
            f"no {each.what}" if each.old is None else f"{each.what}: {_shortened(each.old)}",
            f"no {each.what}" if each.new is None else f"{each.what}: {_shortened(each.new)}",
            _last_command(of),
        )
        for each in compare_parts(agreed, held)
    ]


def against_am_agreement(of: Subscriber) -> list[Mismatch]:
    """The RFSP index, the UE-AMBR and the service area, as far as the agreement gives them."""
    agreement, facts = _agreement(of)
    slices = [("slice", str(each["sst"])) for each in of.am.current["allowedSnssais"]]
    agreed = agreement.policy.am.rule(facts, slices, time.time()).values
    wanted: Json = {"rfsp": str(agreed.rfsp.index)} if agreed.rfsp else {}
    if agreed.ue_ambr:
        wanted["ueAmbr"] = {
            key.removeprefix("max_"): f"at most {rate}" if key.startswith("max_") else rate
            for key, rate in agreed.ue_ambr
            if rate
        }
    if not (wanted or agreed.service_area):
        raise NotPossibleError(
            "the agreement has no RFSP index, UE-AMBR or service area for this subscriber"
        )
    mismatches = wrong_am_policy(wanted, of)
    area = agreed.service_area and agreed.service_area.wire()
    if area and _area(area) != _area(of.am.policy.get("servAreaRes")):
        mismatches.append(_am_mismatch("servAreaRes", quoted(area), of))
    return mismatches


def _agreement(of: Subscriber) -> tuple[LoadedPolicy, UeFacts]:
    """With what the kit has told the PCF of this UE."""
    agreement, profile = of.setup.agreement, of.setup.profile
    if not agreement:
        raise NotPossibleError("the profile names no agreement")
    serving = profile.visited if of.is_roaming else profile.home
    told = {"supi": of.supi, "home_plmn": str(profile.home), "serving_plmn": str(serving)}
    told |= {"tac": "000001", "access_type": "3GPP_ACCESS", "rat_type": "NR"}
    classmark = {"andsp": of.ue.andsp, "eps_ursp": of.ue.eps_ursp}
    try:
        return agreement, Facts.model_validate({**told, **classmark}).of_ue(agreement)
    except ValueError:
        raise NotReachedError(f"the agreement does not cover {of.supi}; see --supis") from None


def _area(restriction: Any) -> Any:
    """The order and grouping of TACs mean nothing, and nor does an empty list of barred ones."""
    try:
        rest = dict(restriction or {})
        areas = rest.pop("areas", ())
        places = {tac.lower() for each in areas for tac in each.get("tacs") or [quoted(each)]}
    except (TypeError, ValueError, AttributeError):
        return restriction
    if not places and rest.get("restrictionType") == "NOT_ALLOWED_AREAS":
        del rest["restrictionType"]
    return rest, places


def _am_mismatch(name: str, expected: str, of: Subscriber) -> Mismatch:
    seen = f"{name} {quoted(of.am.policy[name])}" if name in of.am.policy else f"no {name}"
    giving = [
        each
        for each in of.trace
        if each.is_am and name in (each.json if each.name == "AM notify" else each.response_json)
    ]
    exchanges = giving or of.trace.find("AM create")
    return Mismatch(f"{name} {expected} at the AMF", seen, exchanges[-1])


def _held(of: Subscriber, plmn: Plmn) -> list[Part]:
    return [part for (owner, _), parts in of.ue.sections.items() if owner == plmn for part in parts]


def _components(groups: Iterable[RouteComponents]) -> dict[str, set[str]]:
    by_type = defaultdict[str, set[str]](set)
    for key, value in (each for group in groups for each in group.present()):
        by_type[key].add(repr(value).lower())
    return by_type


def _last_command(of: Subscriber) -> Exchange | None:
    exchanges = list(of.trace)
    commands = [
        each
        for each in exchanges
        if isinstance(each.message or each.response_message, ManageUePolicyCommand)
    ]
    return next(reversed(commands or exchanges), None)


def _written(model: AppTraffic | RouteComponents) -> str:
    return _shortened(model.model_dump(mode="json", exclude_defaults=True))


def _shortened(written: Any) -> str:
    text = as_written(written)
    return text if len(text) <= 600 else f"{text[:600]}..."
