"""What is wrong within one section, or in the keys around the sections."""

from collections.abc import Iterator

from shared.config import Document, DocumentError
from shared.config.causes import describe
from shared.config.errors import suggest
from shared.contents import N3an, Route, UrspRule, WlanspRule
from shared.contents.checks import Breach, n3an_breaches, ursp_breaches, wlansp_breaches
from shared.nas.messages import (
    PartType,
    room_in_command,
)
from shared.plmn import Plmn
from shared.policy.model import PolicyFile
from shared.policy.section import WrittenSection
from shared.policy.tailoring import bare_app_ids, size_with_os_ids
from shared.policy.units import Kind, Unit, size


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


def check_subscribers(document: Document, file: PolicyFile, home: Plmn) -> Iterator[DocumentError]:
    for index, supis in enumerate(file.subscribers or ()):
        for supi in supis:
            if supi.startswith("imsi-") and not home.issued(supi):
                yield document.error(("subscribers", index), f"{supi} is not an IMSI of {home}")


def check_section(
    source: Document, section: WrittenSection, *, visited: bool, size_limit: int, section_limit: int
) -> Iterator[DocumentError]:
    room = room_in_command(size_limit)
    in_command = f"delivery.size_limit ({size_limit}) leaves {room} beside a command's headers"
    limit = in_command if room < section_limit else f"delivery.section_limit is {section_limit}"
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
