"""What one UE gets from a policy, and why it does not get the rest."""

from collections.abc import Iterator, Sequence
from typing import Any

from pydantic import BaseModel

from pcf_testbed.policy.comparison import readable_rules
from pcf_testbed.policy.files import LoadedPolicy
from pcf_testbed.policy.ursp_matching import (
    Application,
    matching_rules,
    routes_in_order,
    ursp_rules,
)
from shared.nas.codec import encode_instruction
from shared.policy.am_model import AmValues, SliceValues
from shared.policy.decision import Decision, UeFacts
from shared.policy.section import Entry, WrittenSection
from shared.policy.selectors import SelectorIndex, Trait
from shared.policy.tailoring import UeProfile, tailor
from shared.policy.visited_networks import as_ordinary

Report = dict[str, Any]

_UNSUITED = "it does not suit this UE's capabilities, access or operating system"


def explain(
    loaded: LoadedPolicy,
    ue: UeFacts,
    slices: Sequence[str],
    now: float,
    application: Application | None,
) -> Report:
    policy = loaded.policy
    decision = policy.decide(ue)
    entries = policy.entries(None)
    traits = SelectorIndex([entry.selector for entry in entries]).traits(ue)
    report: Report = {"supi": ue.supi, "sections": [], "left_out": []}
    for entry in entries:
        if not entry.selector.matches(traits):
            report["left_out"] += _failed_conditions(entry, traits)
        elif isinstance(entry.content, WrittenSection):
            networks = entry.content.networks
            if (
                networks
                and not ue.vps_ursp
                and not (ue.visited_plmn and ue.visited_plmn in networks)
            ):
                why = "the UE is in another network, and has no support for VPLMN-specific URSP"
                report["left_out"].append(_left_out(entry, ("visited_networks",), why))
                continue
            report["sections"] += _pieces(entry, entry.content, UeProfile.of(ue))
            report["left_out"] += _unsuited(entry, entry.content, UeProfile.of(ue))
        elif entry.content.service not in decision.n2_pc5:
            report["left_out"].append(_left_out(entry, (), _UNSUITED))
    report["triggers"] = sorted(decision.triggers)
    if decision.guidance:
        report["ursp_guidance"] = dict(decision.guidance)
    if decision.n2_pc5:
        report["n2_pc5"] = {name: octets.hex() for name, octets in decision.n2_pc5.items()}
    matched = policy.am.rule(ue, [("slice", each) for each in slices], now)
    report["am_policy"] = _values(matched.values, AmValues)
    if matched.slices:
        report["am_policy"]["slices"] = [
            {"snssai": key, **_values(each, SliceValues)} for key, each in matched.slices.items()
        ]
    if application:
        report["ursp_match"] = _match(decision, application, ue)
    return report


def _pieces(entry: Entry, section: WrittenSection, profile: UeProfile) -> Iterator[Report]:
    for piece in section.pieces(profile):
        yield {
            "upsc": piece.instruction.upsc,
            "at": entry.source.place(()),
            **({"visited_networks": str(piece.networks)} if piece.networks else {}),
            "octets": len(encode_instruction(piece.instruction)),
            "rules": readable_rules(piece.instruction.parts),
        }


def _unsuited(entry: Entry, section: WrittenSection, profile: UeProfile) -> Iterator[Report]:
    kept = {unit.path for unit in tailor(section.units, profile, section.limit)}
    for unit in section.units:
        if unit.path not in kept:
            yield _left_out(entry, ("parts", *unit.path), _UNSUITED)


def _failed_conditions(entry: Entry, traits: frozenset[Trait]) -> Iterator[Report]:
    selector = entry.selector
    for name, wanted in selector.conditions.items():
        if traits.isdisjoint(wanted):
            yield _left_out(entry, ("when", name), f"when.{name} does not hold")
    if selector.unless and selector.unless.matches(traits):
        yield _left_out(entry, ("when", "not"), "what is under when.not holds")


def _left_out(entry: Entry, path: tuple[str | int, ...], why: str) -> Report:
    key = "upsc" if isinstance(entry.content, WrittenSection) else "n2_pc5"
    return {key: entry.key, "at": entry.source.place(path), "why": why}


def _values(values: BaseModel, kind: type[BaseModel]) -> Report:
    return {key: value for key, value in written(values).items() if key in kind.model_fields}


def written(model: BaseModel) -> Report:
    return model.model_dump(mode="json", exclude_defaults=True, by_alias=True, warnings=False)


def _match(decision: Decision, application: Application, ue: UeFacts) -> list[Report]:
    here = as_ordinary(decision.sections, ue.visited_plmn)
    parts = (part for each in here.values() for part in each.instruction.parts)
    return [
        {"precedence": rule.precedence, "routes": list(map(written, routes_in_order(rule)))}
        for rule in matching_rules(ursp_rules(parts), application)
    ]
