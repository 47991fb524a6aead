"""A policy file, checked and compiled, and what it decides for a UE."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import chain, islice
from typing import Any, NamedTuple

from shared.config import Document, DocumentError
from shared.config.errors import MOST_FAULTS
from shared.nas.messages import room_in_command
from shared.plmn import Plmn
from shared.policy.am_rules import AmRules, check_am_rules
from shared.policy.decision import Decision, Section, UeFacts, n2_pc5_for
from shared.policy.guidance import Guidance, check_guidance
from shared.policy.lists import unpack_lists
from shared.policy.model import InList, PolicyFile
from shared.policy.section import Entry, N2Pc5, WrittenSection
from shared.policy.selectors import (
    UE_POLICY_TRIGGERS,
    Selector,
    SelectorIndex,
    Trait,
    fixed_conditions,
)
from shared.policy.supi_list import SupiList
from shared.policy.supis import SupiIndex, SupiRange
from shared.policy.tailoring import PC5_PARTS, UeProfile
from shared.policy.validation import (
    check_areas,
    check_conflicts,
    check_list_names,
    check_section,
    check_subscribers,
)
from shared.policy.visited_networks import as_ordinary

_REMEMBERED = 4096  # Outcomes, each of which serves all UEs that are alike.


class _Outcome(NamedTuple):
    decision: Decision
    pieces: Mapping[int, tuple[Section, ...]]  # By the written UPSC.


class Policy:
    def __init__(
        self,
        file: PolicyFile,
        entries: Sequence[Entry],
        lists: Mapping[str, SupiList],
        *,
        visited: bool = False,
    ) -> None:
        self._visited = visited
        self.file = file
        self.lists = lists
        self._entries = entries
        self._index = SelectorIndex([entry.selector for entry in entries])
        known = file.subscribers or ()
        self._known = SupiIndex([frozenset(each for each in known if isinstance(each, SupiRange))])
        self._known_lists = [lists[each.list] for each in known if isinstance(each, InList)]
        self.lists_subscribers = file.subscribers is not None
        self._triggers = file.triggers
        self.areas = {area.pra_id: area.presence_info() for area in file.presence_areas.values()}
        self.am = AmRules(file.am_policy, file.presence_areas, lists)
        self._guidance = Guidance(file.ursp_guidance, file.presence_areas, lists)
        self._has_vps = any(section.visited_networks for section in file.sections)
        self._outcome = lru_cache(_REMEMBERED)(self._work_out)

    def knows(self, supi: str) -> bool:
        """With no `subscribers` list, it knows everybody."""
        if not self.lists_subscribers or self._known.around(supi):
            return True
        return any(supi in each for each in self._known_lists)

    def decide(self, ue: UeFacts, extra: "Policy | None" = None) -> Decision:
        """`extra` is the subscriber's own policy. Decisions are shared, so do not change one."""
        decision = self._decide_sections(ue, extra)
        for policy in filter(None, (self, extra)):
            if policy._guidance:
                decision = policy._with_guidance(decision, ue)
            if policy._has_vps and not ue.vps_ursp:
                decision = _without_vps(decision, ue)
        return decision

    def _with_guidance(self, decision: Decision, ue: UeFacts) -> Decision:
        requests, triggers, pra_ids = self._guidance.decide(ue)
        return replace(
            decision,
            guidance={**decision.guidance, **requests},
            triggers=decision.triggers | triggers,
            pras={**decision.pras, **{i: area for i, area in self.areas.items() if i in pra_ids}},
        )

    def _decide_sections(self, ue: UeFacts, extra: "Policy | None") -> Decision:
        profile, fixed = UeProfile.of(ue), fixed_conditions(ue)
        general = self._outcome(self._index.traits(ue), profile, fixed)
        if extra is None:
            return general.decision
        own = extra._outcome(extra._index.traits(ue), profile, fixed)
        sections = _by_upsc({**general.pieces, **own.pieces})
        given = {**general.decision.given_n2_pc5, **own.decision.given_n2_pc5}
        return Decision(
            sections=sections,
            triggers=general.decision.triggers | own.decision.triggers,
            pras={**general.decision.pras, **own.decision.pras},
            n2_pc5=self._n2_pc5(sections, given),
            given_n2_pc5=given,
        )

    def entries(self, supi: str | None) -> Sequence[Entry]:
        """Those that could apply to the subscriber, or all."""
        if supi is None:
            return self._entries
        return [self._entries[place] for place in self._index.for_subscriber(supi)]

    def _work_out(
        self, traits: frozenset[Trait], profile: UeProfile, fixed: tuple[str, ...]
    ) -> _Outcome:
        may_change = UE_POLICY_TRIGGERS.keys() - fixed
        pieces: dict[int, tuple[Section, ...]] = {}
        n2_pc5: dict[str, bytes] = {}
        triggers: set[str] = set(self._triggers)
        pra_ids: set[Any] = set(self.areas) if "PRA_CH" in triggers else set()
        for place in self._index.candidates(traits):
            selector, content = self._entries[place].selector, self._entries[place].content
            if isinstance(content, N2Pc5):
                if not profile.supports(PC5_PARTS[content.service]):
                    continue
                if selector.matches(traits):
                    n2_pc5[content.service] = content.octets
            else:
                if selector.matches(traits):
                    pieces[content.upsc] = content.pieces(profile)
                if content.units and not content.pieces(profile):
                    continue
            for changing, condition in selector.watched(traits, may_change):
                triggers.add(UE_POLICY_TRIGGERS[changing])
                pra_ids.update(value for name, value in condition if name == "presence_area")
        pras = {pra_id: area for pra_id, area in self.areas.items() if pra_id in pra_ids}
        sections = _by_upsc(pieces)
        decision = Decision(
            sections=sections,
            triggers=frozenset(triggers),
            pras=pras,
            n2_pc5=self._n2_pc5(sections, n2_pc5),
            given_n2_pc5=n2_pc5,
        )
        return _Outcome(decision, pieces)

    def _n2_pc5(self, sections: Mapping[int, Section], given: dict[str, bytes]) -> dict[str, bytes]:
        """A roamer's comes from home (TS 29.525 4.2.2.3)."""
        return {} if self._visited else n2_pc5_for(sections.values(), given)


def _without_vps(decision: Decision, ue: UeFacts) -> Decision:
    if not any(section.networks for section in decision.sections.values()):
        return decision
    sections = as_ordinary(decision.sections, ue.visited_plmn)
    return replace(decision, sections=sections, triggers=decision.triggers | {"PLMN_CH"})


def _by_upsc(pieces: Mapping[int, tuple[Section, ...]]) -> dict[int, Section]:
    return {piece.instruction.upsc: piece for piece in chain.from_iterable(pieces.values())}


def compile_policy(
    document: Document,
    *,
    plmn: Plmn | Sequence[Plmn],
    visited: bool,
    size_limit: int,
    section_limit: int,
    base: Policy | None = None,
    supi: str | None = None,
) -> Policy:
    """Raises DocumentError.

    For a subscriber's own policy, `base` is the general one, and `supi` keeps the sections of other
    subscribers out of the checks. Neither has any effect on the policy that is returned.
    """
    file = document.validate(PolicyFile)
    if base and file.lists:
        raise document.error(("lists",), "only the general policy can have lists")
    names = chain(check_areas(document, file), check_list_names(document, file))
    DocumentError.raise_all(islice(names, MOST_FAULTS))  # Selectors are built from these.
    lists = unpack_lists(document, file.lists)
    limit = min(section_limit, room_in_command(size_limit))
    entries = list(_entries(document, file, lists, limit))
    policy = Policy(file, entries, lists, visited=visited)

    def errors() -> Iterator[DocumentError]:
        for entry in entries:
            if isinstance(entry.content, WrittenSection):
                yield from check_section(
                    entry.source,
                    entry.content,
                    visited=visited,
                    size_limit=size_limit,
                    section_limit=section_limit,
                )
        yield from check_conflicts(entries, base.entries(supi) if base else ())
        yield from check_guidance(document, file.ursp_guidance, visited=visited)
        yield from check_am_rules(document, file.am_policy, visited=visited)
        if visited:
            yield from _check_visited(document, file)
        if base:
            yield from _check_overlay(document, file, base)
        elif not visited:
            yield from check_subscribers(document, file, plmn)

    DocumentError.raise_all(islice(errors(), MOST_FAULTS))
    return policy


def _entries(
    document: Document, file: PolicyFile, lists: Mapping[str, SupiList], limit: int
) -> Iterator[Entry]:
    for place, section in enumerate(file.sections):
        selector = Selector.of(section.when, file.presence_areas, lists)
        yield Entry(selector, WrittenSection(section, limit), document.child("sections", place))
    for place, n2 in enumerate(file.n2_pc5):
        selector = Selector.of(n2.when, file.presence_areas, lists)
        yield Entry(selector, N2Pc5(n2.information_class, n2.hex), document.child("n2_pc5", place))


def _check_visited(document: Document, file: PolicyFile) -> Iterator[DocumentError]:
    if file.subscribers is not None:
        yield document.error(("subscribers",), "a roamer's home decides who is known")
    if file.n2_pc5:
        yield document.error(("n2_pc5",), "N2 PC5 policy comes from home (TS 29.525 4.2.2.3)")
    for path, conditions in file.conditions():
        if conditions.subscriber_category:
            cause = "a roamer's categories are in the UDR at home"
            yield document.error((*path, "subscriber_category"), cause)


def _check_overlay(document: Document, file: PolicyFile, base: Policy) -> Iterator[DocumentError]:
    if file.subscribers is not None:
        yield document.error(("subscribers",), "only the general policy can list subscribers")
    for name, area in file.presence_areas.items():
        if base.areas.get(area.pra_id) not in (None, area.presence_info()):
            cause = f"the general policy has another area with the id {area.id}"
            yield document.error(("presence_areas", name, "id"), cause)
