"""What is wrong in a policy file: within a section, between sections, or in the other keys."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from shared.config import Document, DocumentError
from shared.config.causes import describe
from shared.config.errors import KeyPath, suggest
from shared.contents import N3an, Route, UrspRule, WlanspRule
from shared.contents.checks import Breach, is_default, n3an_breaches, ursp_breaches, wlansp_breaches
from shared.nas.messages import PartType, room_in_command
from shared.plmn import Plmn
from shared.policy.model import InList, PolicyFile
from shared.policy.section import Entry, N2Pc5, WrittenSection
from shared.policy.selectors import SelectorIndex
from shared.policy.tailoring import bare_app_ids, size_with_os_ids
from shared.policy.units import Kind, Unit, size
from shared.policy.visited_networks import VPS_UPSCS


def check_areas(document: Document, file: PolicyFile) -> Iterator[DocumentError]:
    names: dict[int, str] = {}
    for name, area in file.presence_areas.items():
        if (first := names.setdefault(area.id, name)) != name:
            cause = f"duplicate id {area.id}; the area {describe(first)} has it too"
            yield document.error(("presence_areas", name, "id"), cause)
    if "PRA_CH" in file.triggers and not file.presence_areas:
        yield document.error(("triggers",), "PRA_CH needs an area under presence_areas")
    uses = {(*path, "presence_area"): when.presence_area for path, when in file.conditions()}
    for place, rule in enumerate(file.am_policy):
        uses["am_policy", place, "watch_areas"] = rule.watch_areas
    for path, used in uses.items():
        for index, name in enumerate(used):
            if name not in file.presence_areas:
                hint = suggest(name, file.presence_areas)
                cause = f"{describe(name)} is not under presence_areas; {hint}"
                yield document.error((*path, index), cause)


def check_list_names(document: Document, file: PolicyFile) -> Iterator[DocumentError]:
    uses: dict[KeyPath, str] = {
        (*path, "list", index): name
        for path, when in file.conditions()
        for index, name in enumerate(when.list)
    }
    for index, each in enumerate(file.subscribers or ()):
        if isinstance(each, InList):
            uses["subscribers", index, "list"] = each.list
    for path, name in uses.items():
        if name not in file.lists:
            cause = f"{describe(name)} is not under lists; {suggest(name, file.lists)}"
            yield document.error(path, cause)


def check_subscribers(
    document: Document, file: PolicyFile, plmns: Plmn | Sequence[Plmn]
) -> Iterator[DocumentError]:
    home = [plmns] if isinstance(plmns, Plmn) else plmns
    for index, supis in enumerate(file.subscribers or ()):
        for supi in () if isinstance(supis, InList) else supis:
            if supi.startswith("imsi-") and not any(plmn.issued(supi) for plmn in home):
                cause = f"{supi} is not an IMSI of {' or '.join(map(str, home))}"
                yield document.error(("subscribers", index), cause)


def check_section(
    source: Document, section: WrittenSection, *, visited: bool, size_limit: int, section_limit: int
) -> Iterator[DocumentError]:
    room = room_in_command(size_limit)
    in_command = f"delivery.size_limit ({size_limit}) leaves {room} beside a command's headers"
    limit = in_command if room < section_limit else f"delivery.section_limit is {section_limit}"
    if section.networks:
        yield from _check_vplmn_specific(source, section)
    captured = [unit for unit in section.units if unit.kind is Kind.HEX_PART]
    if captured and size(captured) > room:
        cause = f"hex parts are never cut, and this section has {size(captured)} octets of them"
        yield source.error(("parts", *captured[-1].path), f"{cause} with headers; {in_command}")
    for unit in section.units:
        if visited and unit.is_in(PartType.URSP):
            cause = "a visited policy cannot hold URSP; only the home PCF may provide it"
            yield source.error(("parts", *unit.path[:2]), cause)  # TS 29.525 4.2.2.2.3
        needed = size_with_os_ids(unit, 1)
        if unit.kind is not Kind.HEX_PART and needed > min(room, section_limit):
            cause = f"this {unit.kind.value} needs a section of {needed} octets, but {limit}"
            yield source.error(("parts", *unit.path), cause)
        for path, cause in _breaches(unit):
            yield source.error(("parts", *unit.path, *path), cause)


def _check_vplmn_specific(source: Document, section: WrittenSection) -> Iterator[DocumentError]:
    for unit in section.units:
        if unit.kind is not Kind.URSP_RULE or unit.number is None:  # TS 24.501 D.3
            cause = "a section with visited_networks can hold only URSP rules, under ursp"
            yield source.error(("parts", *unit.path), cause)
        elif (needed := size_with_os_ids(unit, 1)) > section.limit:
            cause = (
                f"this URSP rule needs {needed} octets, and visited_networks leaves {section.limit}"
            )
            yield source.error(("parts", *unit.path), cause)


def _breaches(unit: Unit) -> list[Breach]:
    match unit.model:
        case UrspRule() as rule:
            breaches = [*_empty_lists(rule), *ursp_breaches(rule)]
            if bare_app_ids(unit) and any(group.app for group in rule.traffic):
                # For some UEs an app_id becomes an app, which would turn "and" into "or".
                breaches.append(Breach(("traffic",), "app_id cannot be combined with app"))
            return breaches
        case WlanspRule() as wlansp:
            return wlansp_breaches(wlansp)
        case N3an() as n3an:
            return n3an_breaches(n3an)
    return []


def _empty_lists(rule: UrspRule) -> Iterator[Breach]:
    """`fqdn: []` reads as "no name", but it sends no component, and so every name would match."""
    for key, groups in (("traffic", rule.traffic), ("routes", rule.routes)):
        for index, group in enumerate(groups):
            limits = ("location", "time_window") if isinstance(group, Route) else dict(group)
            for name in sorted(group.model_fields_set.intersection(limits)):
                if getattr(group, name) == ():
                    cause = "an empty list would limit nothing; fill it, or remove the key"
                    yield Breach((key, index, name), cause)


# Conflicts between sections: a UE applies all of its sections together (TS 24.501 D.3).


_DEFAULT_RULE = "match_all rule"


class _Place(NamedTuple):
    source: Document
    path: KeyPath

    def __str__(self) -> str:
        return self.source.place(self.path)

    def error(self, cause: str) -> DocumentError:
        return self.source.error(self.path, cause)


class _Rule(NamedTuple):
    precedence: int
    place: _Place


class _Reservations:
    """What an entry needs for itself alone, by the words that a message uses for it."""

    def __init__(self, entry: Entry) -> None:
        self.entry = entry
        self.upsc = None if isinstance(entry.content, N2Pc5) else entry.content.upsc
        self.places: dict[str, _Place] = {}
        self.pieces: dict[int, _Place] = {}
        self.errors: list[DocumentError] = []
        self.default: _Rule | None = None
        self.last: _Rule | None = None  # Of the other URSP rules, the one that is tried last.
        content = entry.content
        if isinstance(content, N2Pc5):
            self._reserve(f"N2 PC5 policy for {content.service.lower()}", "type")
            return
        self._reserve(f"upsc {content.upsc}", "upsc")
        further = {} if content.networks else content.further_upscs
        for unit in content.units:
            path = ("parts", *unit.path)
            if unit.kind is Kind.WLANSP_RULE and unit.number is not None:
                self._reserve(f"WLANSP rule id {unit.number}", *path, "id")
            elif unit.kind is Kind.URSP_RULE and unit.number is not None:
                place = self._reserve(f"precedence {unit.number}", *path, "precedence")
                rule = _Rule(unit.number, place)
                if isinstance(unit.model, UrspRule) and is_default(unit.model):
                    self._reserve(_DEFAULT_RULE, *path, "traffic")
                    self.default = rule
                elif not self.last or rule.precedence > self.last.precedence:
                    self.last = rule
                if content.networks:
                    self.pieces[VPS_UPSCS[unit.number]] = _Place(entry.source, path)
            if unit.path in further:
                self.pieces[further[unit.path]] = _Place(entry.source, path)
                if unit.number is None:  # A rule's UPSC is as unique as its number.
                    self._reserve(f"UPSC {further[unit.path]} for a piece of a cut section", *path)

    def _reserve(self, what: str, *path: str | int) -> _Place:
        place = _Place(self.entry.source, path)
        if what in self.places:
            self.errors.append(
                place.error(f"duplicate {what}; the other is at {self.places[what]}")
            )
        self.places.setdefault(what, place)
        return place

    def hides(self, other: "_Reservations") -> bool:
        """Whether the other's rules would come after this one's default (TS 24.526 4.2.1)."""
        return bool(self.default and other.last and other.last.precedence > self.default.precedence)

    def clashes(self, other: "_Reservations") -> bool:
        return (
            not self.places.keys().isdisjoint(other.places)
            or self.hides(other)
            or other.hides(self)
            or self.upsc in other.pieces
            or other.upsc in self.pieces
        )


def check_conflicts(entries: Sequence[Entry], below: Sequence[Entry]) -> Iterator[DocumentError]:
    """`below` is the general policy, where `entries` are laid over one."""
    below = [low for low in below if not any(_replaces(entry, low) for entry in entries)]
    reserved = [_Reservations(entry) for entry in (*below, *entries)]
    for each in reserved[len(below) :]:
        yield from each.errors
        yield from _order(each, each)
    pairs = SelectorIndex([each.entry.selector for each in reserved]).meetings(since=len(below))
    for earlier, later in pairs:
        first, second = reserved[earlier], reserved[later]
        if not first.clashes(second) or first.entry.selector.excludes(second.entry.selector):
            continue
        if earlier < len(below) and first.entry.key == second.entry.key:
            continue
        for what, place in second.places.items():
            if what in first.places:
                cause = f"duplicate {what}; one UE could also get the one at {first.places[what]}"
                yield place.error(cause)
        yield from _order(first, second)
        yield from _order(second, first)


def _replaces(entry: Entry, low: Entry) -> bool:
    return entry.key == low.key and low.selector.implies(entry.selector)


def _order(one: _Reservations, other: _Reservations) -> Iterator[DocumentError]:
    if one.default and other.last and one.hides(other):
        yield one.default.place.error(
            "a match_all rule needs the highest precedence value, but the rule at "
            f"{other.last.place} has {other.last.precedence}"
        )
    if one.upsc in other.pieces:
        yield one.entry.source.error(
            ("upsc",),
            f"a piece of the section at {other.pieces[one.upsc]} may need UPSC {one.upsc}; "
            f"choose one below {0xE000 if one.upsc in VPS_UPSCS else 0xF000}",
        )
