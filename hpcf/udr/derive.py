"""A subscriber's sections, from the policy file and the UDR together (4.2.2.2.3, 4.2.4.4 to 4.2.4.7).

Each derived rule is a section of its own, and takes the lowest precedence that is free: what is
meant for this UE comes before what is meant for all.
"""

import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial

from hpcf.state import HomeStep
from hpcf.udr import allowed_routes, data, rules
from shared.api.common import Json
from shared.api.nudr import BdtData, BdtPolicyData, ServiceParameterData
from shared.contents import PartModel, UrspRule
from shared.contents.checks import is_default, ursp_breaches
from shared.nas.messages import COMMAND_HEADER, SUBLIST_HEADER, PartType
from shared.policy.decision import Decision, Section, UeFacts
from shared.policy.model import SectionModel
from shared.policy.section import WrittenSection
from shared.policy.tailoring import Audience
from shared.udr import sections
from shared.ue_policy.state import UeAssociation

# UEs hold sections under these UPSCs, so they must not change between releases.
RULE_UPSCS = 0xE000  # Plus the precedence.
_INFOS = {  # The attribute: its UPSC, part and info type (TS 24.588 5.2, TS 24.555 5.2).
    "paramOverPc5": (0xE101, "v2xp", 1),
    "paramOverUu": (0xE102, "v2xp", 2),
    "paramForProSeDd": (0xE111, "prosep", 1),
    "paramForProSeDc": (0xE112, "prosep", 2),
    "paramForProSeU2NRelUe": (0xE113, "prosep", 3),
    "paramForProSeRemUe": (0xE114, "prosep", 4),
}


@dataclass(slots=True)
class Yield:
    """What became of one entry of application data."""

    upscs: list[int] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)


@dataclass(slots=True)
class Derived:
    decision: Decision
    parameters: list[tuple[ServiceParameterData, Yield]]
    transfers: list[tuple[BdtPolicyData, BdtData, Yield]]
    faults: list[str]


def derive(step: HomeStep, association: UeAssociation, ue: UeFacts, local: Decision) -> Derived:
    policy_set = data.policy_set(step)
    allowed = allowed_routes.subscribed(policy_set, ue.serving_plmn, ue.home_plmn)
    given = {**local.sections, **sections.provisioned(step, data.policy_set_path(step), ue)}
    room = step.settings.delivery.size_limit - COMMAND_HEADER - SUBLIST_HEADER
    builder = _Builder(given, allowed, Audience.of(ue), room)
    parameters = [(entry, Yield()) for entry in data.service_parameters(step, association)]
    for entry, result in parameters:
        for request in sorted(entry.urspGuidance or (), key=lambda r: r.relatPrecedence or 0):
            builder.add_rule(partial(rules.from_guidance, entry, request), result)
        builder.add_infos(entry, result)
    transfers = [(policy, bdt, Yield()) for policy, bdt in data.transfers(step, association)]
    for policy, bdt, result in transfers:
        builder.add_rule(partial(rules.from_transfer, policy, bdt), result)
    groups = Yield()
    for group in data.vn_groups(step, association):
        builder.add_rule(partial(rules.from_vn_group, group), groups)
    # The allowed routes are listed by serving network.
    triggers = local.triggers | ({"PLMN_CH"} if policy_set.allowedRouteSelDescs else set())
    decision = replace(local, sections=builder.sections, triggers=triggers)
    results = [groups, *(each[1] for each in parameters), *(each[2] for each in transfers)]
    faults = [fault for each in results for fault in each.faults]
    faults += sections.faults(step, data.policy_set_path(step))
    return Derived(decision, parameters, transfers, faults)


class _Builder:
    def __init__(
        self, given: Mapping[int, Section], allowed: allowed_routes.Subscribed, audience: Audience, room: int
    ) -> None:
        self._allowed = allowed
        self._audience = audience
        self._room = room
        restricted = {upsc: allowed_routes.restrict(each, allowed) for upsc, each in given.items()}
        self.sections = {upsc: section for upsc, section in restricted.items() if section}
        self._free = _free_precedences(given)

    def add_rule(self, describe: Callable[[], Json], result: Yield) -> None:
        try:
            rule = describe()
            for route in rule["routes"]:
                default = allowed_routes.session_type(self._allowed, route.get("snssai"), route.get("dnn"))
                route.setdefault("pdu_session_type", default)
            precedence = next(self._free, None)
            if precedence is None:
                raise ValueError("no precedence is free before the default rule's")
            self._add(RULE_UPSCS + precedence, {"ursp": rule | {"precedence": precedence}}, result)
        except ValueError as error:
            result.faults.append(str(error))

    def add_infos(self, entry: ServiceParameterData, result: Yield) -> None:
        for name, (upsc, part, info_type) in _INFOS.items():
            if (text := getattr(entry, name)) and upsc not in self.sections:
                try:
                    self._add(upsc, {part: {"type": info_type, "hex": rules.octets(text).hex()}}, result)
                except ValueError as error:
                    result.faults.append(f"{name}: {error}")

    def _add(self, upsc: int, part: Json, result: Yield) -> None:
        # There is no piece if the UE has another operating system, or lacks the capability.
        for piece in _written(upsc, json.dumps(part), self._room).pieces(self._audience):
            section = allowed_routes.restrict(piece, self._allowed)
            if not section:
                raise ValueError("the subscription allows none of its routes")
            if section.instruction.size > self._room:
                raise ValueError("it does not fit delivery.size_limit")
            self.sections[upsc] = section
            result.upscs.append(upsc)


@lru_cache(maxsize=4096)
def _written(upsc: int, part: str, room: int) -> WrittenSection:
    model = SectionModel.model_validate({"upsc": upsc, "parts": json.loads(part)})
    for rule in model.parts[0].ursp:
        if isinstance(rule, UrspRule) and (breaches := ursp_breaches(rule)):
            raise ValueError(breaches[0].cause)
    return WrittenSection(model, room)


def _free_precedences(given: Mapping[int, Section]) -> Iterator[int]:
    taken = dict(pair for section in given.values() for pair in _precedences(section))
    default = min((precedence for precedence, is_default in taken.items() if is_default), default=256)
    return (p for p in range(1, default) if p not in taken and RULE_UPSCS + p not in given)


@lru_cache(maxsize=4096)
def _precedences(section: Section) -> tuple[tuple[int, bool], ...]:
    """Each rule's, and whether it is the default rule."""
    parts = (part for part in section.instruction.parts if part.type == PartType.URSP)
    found = (rule for part in parts for rule in PartModel.from_part(part).ursp)
    return tuple((r.precedence, is_default(r)) for r in found if isinstance(r, UrspRule))
