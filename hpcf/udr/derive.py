"""A UE's sections, from the policy file and the UDR (TS 29.525 4.2.2.2.3, 4.2.4.4 to 4.2.4.7).

Each derived rule is a section of its own, and takes the lowest precedence that is free: what is
meant for this UE comes before what is meant for all.
"""

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache, partial
from math import inf
from typing import NamedTuple

from hpcf.state import HomeStep
from hpcf.udr import allowed_routes, data, encoded_ursp, rules
from shared.contents import UrspRule
from shared.contents.checks import ursp_breaches
from shared.nas.vps import Networks
from shared.plmn import Plmn
from shared.policy import visited_networks
from shared.policy.decision import Decision, EntryResult, Section, UeFacts, n2_pc5_for
from shared.policy.model import SectionModel
from shared.policy.section import WrittenSection
from shared.policy.tailoring import UeProfile
from shared.policy.visited_networks import VPS_UPSCS
from shared.procedures.delivery.own_sections import Change
from shared.procedures.delivery.state import DELETED
from shared.procedures.udr import sections
from shared.procedures.udr.malformed import WHOLE
from shared.procedures.ue_policy.state import UeAssociation
from shared.sbi.common import Json
from shared.sbi.nudr import BdtData, BdtPolicyData, ServiceParameterData, UrspRuleRequest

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


class Derivation(NamedTuple):
    """The sections, and what each UDR entry gave. Steps share one object, so do not change it."""

    sections: dict[int, Section]
    parameters: list[tuple[ServiceParameterData, EntryResult]]
    transfers: list[tuple[BdtPolicyData, BdtData, EntryResult]]
    faults: list[str]


@dataclass(frozen=True, slots=True, kw_only=True)
class Derived(Decision):
    """A decision that includes the sections derived from UDR data."""

    derivation: Derivation


def derive(step: HomeStep, association: UeAssociation, ue: UeFacts, local: Decision) -> Derived:
    known, room = data.of(step, association), sections.room(step.settings)
    written = tuple(local.sections.values())
    derivation = _derive(
        known, written, UeProfile.of(ue), ue.serving_plmn, ue.home_plmn, room, bool(ue.vps_ursp)
    )
    # The allowed routes are listed by serving network.
    triggers = {"PLMN_CH"} if known.policy_set.allowedRouteSelDescs else set()
    requests = (each for entry, _ in derivation.parameters for each in _requests(entry))
    if not ue.vps_ursp and any(each.visitedNetDescs for each in requests):
        triggers.add("PLMN_CH")
    return Derived(
        sections=derivation.sections,
        triggers=local.triggers | triggers,
        pras=local.pras,
        n2_pc5=n2_pc5_for(derivation.sections.values(), local.given_n2_pc5),
        given_n2_pc5=local.given_n2_pc5,
        derivation=derivation,
    )


def has_bounds(step: HomeStep) -> bool:
    """Whether we know what routes the subscription allows now."""
    is_read = step.record.udr.resources[data.policy_set_path(step)].read
    return is_read and not _has_malformed_bounds(step)


def safe_changes(step: HomeStep, changes: list[Change]) -> list[Change]:
    """The changes that need not wait until we know what routes the subscription allows."""
    if not changes or has_bounds(step):
        return changes
    if _has_malformed_bounds(step):
        return [c for c in changes if c.digest != DELETED and not encoded_ursp.is_in(c.instruction)]
    # The operator wrote the policy file's rules, so they do not wait for a UDR that is down.
    return [c for c in changes if not (c.instruction.parts and _is_rule(c.instruction.upsc))]


def _has_malformed_bounds(step: HomeStep) -> bool:
    flaws = step.record.udr.resources[data.policy_set_path(step)].flaws
    return WHOLE in flaws or "allowedRouteSelDescs" in flaws


def _is_rule(upsc: int) -> bool:
    return RULE_UPSCS < upsc <= RULE_UPSCS + 0xFF or upsc in VPS_UPSCS


@lru_cache(maxsize=1024)
def _derive(
    known: data.SubscriberData,
    written: tuple[Section, ...],
    profile: UeProfile,
    serving: Plmn,
    home: Plmn,
    room: int,
    vps_ursp: bool,
) -> Derivation:
    contents = sections.read(known.policy_set_text, home, room)
    given = _overlay(written, sections.tailor(contents, profile, ursp=True).values())
    allowed = allowed_routes.subscribed(known.policy_set, serving, home)
    builder = Builder(given, allowed, profile, room)
    parameters = [(entry, EntryResult()) for entry in known.service_parameters]
    for entry, result in parameters:
        for request in sorted(_requests(entry), key=rank):
            named = [each.networks for each in request.visitedNetDescs or ()]
            networks = Networks.union(named) if named else None
            if not networks or vps_ursp or (serving != home and serving in networks):
                describe = partial(rules.from_guidance, entry, request)
                builder.add_rule(describe, result, networks, named=vps_ursp)
        builder.add_infos(entry, result)
    transfers = [(policy, bdt, EntryResult()) for policy, bdt in known.transfers]
    for policy, bdt, result in transfers:
        builder.add_rule(partial(rules.from_transfer, policy, bdt), result)
    groups = EntryResult()
    for group in known.vn_groups:
        builder.add_rule(partial(rules.from_vn_group, group), groups)
    results = [groups, *(each[1] for each in parameters), *(each[2] for each in transfers)]
    faults = [*contents.faults, *(fault for each in results for fault in each.faults)]
    return Derivation(builder.sections, parameters, transfers, faults)


def _requests(entry: ServiceParameterData) -> list[UrspRuleRequest]:
    specific = (each for each in entry.vpsUrspGuidance or () if each.visitedNetDescs)
    return [*(entry.urspGuidance or ()), *specific]


def rank(request: UrspRuleRequest) -> float:
    return inf if request.relatPrecedence is None else request.relatPrecedence


def _overlay(written: Iterable[Section], provisioned: Iterable[Section]) -> dict[int, Section]:
    """The UDR's sections displace the file's of the same UPSC, and its rules those that clash."""
    given = {each.instruction.upsc: each for each in written}
    for section in provisioned:
        upsc, its_rules = section.instruction.upsc, encoded_ursp.rules_of([section])
        others = {other: encoded_ursp.beside(each, its_rules) for other, each in given.items()}
        given = {other: each for other, each in others.items() if each} | {upsc: section}
    return given


class Builder:
    """Adds derived rules to the given sections, within the subscription."""

    def __init__(
        self,
        given: dict[int, Section],
        allowed: allowed_routes.Subscribed,
        profile: UeProfile,
        room: int,
    ) -> None:
        self._allowed = allowed
        self._profile = profile
        self._room = room
        restricted = {upsc: allowed_routes.restrict(each, allowed) for upsc, each in given.items()}
        self.sections = {upsc: section for upsc, section in restricted.items() if section}
        given_rules = encoded_ursp.rules_of(given.values())
        self._taken = set(map(encoded_ursp.precedence, given_rules))
        self._default = min(
            map(encoded_ursp.precedence, filter(encoded_ursp.matches_all, given_rules)), default=256
        )

    def add_rule(
        self,
        describe: Callable[[], Json],
        result: EntryResult,
        networks: Networks | None = None,
        *,
        named: bool = False,
    ) -> None:
        """With `networks` it is VPLMN-specific, and if `named` the UE is told so in a tuple."""
        try:
            precedence, rule = self._free_precedence(), describe()
            if networks:
                takes = partial(
                    allowed_routes.takes_traffic, self._allowed, traffic=rule["traffic"]
                )
                rule["routes"] = list(filter(takes, rule["routes"]))
                if not rule["routes"]:
                    raise ValueError("the subscription does not allow the DNNs of its traffic")
            for route in rule["routes"]:
                route.setdefault("pdu_session_type", self._session_type(rule, route))
            upsc = VPS_UPSCS[precedence] if networks else RULE_UPSCS + precedence
            part = {"ursp": rule | {"precedence": precedence}}
            self._add(upsc, part, result, networks if named else None)
        except ValueError as error:
            result.faults.append(str(error))

    def add_infos(self, entry: ServiceParameterData, result: EntryResult) -> None:
        for name, (upsc, part, info_type) in _INFOS.items():
            if (text := getattr(entry, name)) and upsc not in self.sections:
                try:
                    self._add(
                        upsc, {part: {"type": info_type, "hex": rules.octets(text).hex()}}, result
                    )
                except ValueError as error:
                    result.faults.append(f"{name}: {error}")

    def _free_precedence(self) -> int:
        for precedence in range(1, self._default):
            upscs = RULE_UPSCS + precedence, VPS_UPSCS[precedence]
            if precedence not in self._taken and self.sections.keys().isdisjoint(upscs):
                return precedence
        raise ValueError("no precedence is free before the default rule's")

    def _session_type(self, rule: Json, route: Json) -> str:
        if "ethertype" in rule["traffic"]:
            return "ethernet"
        return allowed_routes.session_type(self._allowed, route.get("snssai"), route.get("dnn"))

    def _add(
        self, upsc: int, part: Json, result: EntryResult, networks: Networks | None = None
    ) -> None:
        room = self._room - (visited_networks.overhead(networks) if networks else 0)
        # There is no piece if the UE has another operating system, or lacks the capability.
        for piece in _written(upsc, json.dumps(part), self._room).pieces(self._profile):
            if any(map(encoded_ursp.matches_all, encoded_ursp.rules_of([piece]))):
                raise ValueError("it must not make the default rule")
            section = allowed_routes.restrict(piece, self._allowed)
            if not section:
                raise ValueError("the subscription allows none of its routes")
            if section.instruction.size > room:
                raise ValueError("it does not fit delivery.size_limit")
            self.sections[upsc] = Section(section.instruction, networks) if networks else section
            result.upscs.append(upsc)


@lru_cache(maxsize=4096)
def _written(upsc: int, part: str, room: int) -> WrittenSection:
    model = SectionModel.model_validate({"upsc": upsc, "parts": json.loads(part)})
    for rule in model.parts[0].ursp:
        if isinstance(rule, UrspRule) and (breaches := ursp_breaches(rule)):
            raise ValueError(breaches[0].cause)
    return WrittenSection(model, room)
