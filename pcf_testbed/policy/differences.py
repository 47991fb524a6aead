"""What changes between two policies, and for whom."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import islice, zip_longest
from typing import Any, NamedTuple

from pcf_testbed.policy.comparison import ContentDifference, compare_named, readable_rules
from pcf_testbed.policy.explanation import Report, written
from pcf_testbed.policy.files import LoadedPolicy
from shared.policy.model import InList
from shared.policy.section import WrittenSection
from shared.policy.supi_list import SupiList

_EXAMPLES = 5
_EVERY_UE = "every UE"


class _Written(NamedTuple):
    when: dict[str, Any]  # Its meaning, in which no list has an order.
    shown: Any  # As the file has it.
    at: str
    rules: dict[str, Any]


def differences(old: LoadedPolicy, new: LoadedPolicy) -> list[Report]:
    return [*_lists(old, new), *_entries(old, new), *_other_keys(old, new)]


def _lists(old: LoadedPolicy, new: LoadedPolicy) -> Iterator[Report]:
    for name in {**old.policy.lists, **new.policy.lists}:
        before, after = old.policy.lists.get(name), new.policy.lists.get(name)
        joining, leaving = _only_in(after, before), _only_in(before, after)
        if joining["count"] or leaving["count"]:
            change = _change(before, after)
            yield {"what": f"list {name}", "change": change, "joining": joining, "leaving": leaving}


def _only_in(one: SupiList | None, other: SupiList | None) -> Report:
    supis = (supi for supi in one or () if other is None or supi not in other)
    examples = list(islice(supis, _EXAMPLES))
    count = len(examples) + sum(1 for _ in supis)
    return {"count": count} | ({"such_as": examples} if examples else {})


def _change(old: object, new: object) -> str:
    return "added" if old is None else "removed" if new is None else "changed"


def _entries(old: LoadedPolicy, new: LoadedPolicy) -> Iterator[Report]:
    before, after = _by_name(old), _by_name(new)
    for name in before | after:
        for was, now in _pairs(before.get(name, []), after.get(name, [])):
            rules = compare_named(was.rules if was else {}, now.rules if now else {})
            if was and now and was.when == now.when and not rules:
                continue
            latest = now or was
            assert latest
            report = {"what": name, "change": _change(was, now), "at": latest.at}
            if was and now and was.when != now.when:
                report["was_for"] = was.shown
            yield report | {"for": latest.shown, "rules": list(map(_report, rules))}


def _by_name(loaded: LoadedPolicy) -> dict[str, list[_Written]]:
    named, file = defaultdict(list), loaded.policy.file
    whens = [each.when for each in file.sections] + [each.when for each in file.n2_pc5]
    for entry, when in zip(loaded.policy.entries(None), whens, strict=True):
        if isinstance(entry.content, WrittenSection):
            name, rules = f"section {entry.key}", readable_rules(entry.content.parts())
        else:
            name, rules = f"n2_pc5 {entry.key}", {"PC5 policy": entry.content.octets.hex()}
        if isinstance(entry.content, WrittenSection) and entry.content.networks:
            rules = {**rules, "visited_networks": str(entry.content.networks)}
        shown = entry.source.child("when").data or _EVERY_UE
        named[name].append(_Written(_unordered(when), shown, entry.source.place(()), rules))
    for place, each in enumerate(file.ursp_guidance):
        source = loaded.document.child("ursp_guidance", place)
        rules = {f"guided rule {rule.precedence}": rule.request() for rule in each.ursp}
        shown = source.child("when").data or _EVERY_UE
        written = _Written(_unordered(each.when), shown, source.place(()), rules)
        named[f"ursp_guidance {each.name}"].append(written)
    return named


def _unordered(when: Any) -> dict[str, Any]:
    return {
        key: _unordered(each) if key == "unless" else set(each) if type(each) is tuple else each
        for key, each in when or ()
    }


def _pairs(
    old: list[_Written], new: list[_Written]
) -> Iterator[tuple[_Written | None, _Written | None]]:
    """Sections may share a UPSC. Those for the same UEs belong together, and the rest by order."""
    rest, unpaired = list(new), []
    for was in old:
        if now := next((each for each in rest if each.when == was.when), None):
            rest.remove(now)
            yield was, now
        else:
            unpaired.append(was)
    yield from zip_longest(unpaired, rest)


def _other_keys(old: LoadedPolicy, new: LoadedPolicy) -> Iterator[Report]:
    before, after = _others(old), _others(new)
    for name in before | after:
        (meant, was), (means, now) = before.get(name, (None, None)), after.get(name, (None, None))
        if meant != means:
            report = {"what": name, "change": _change(meant, means), "old": was, "new": now}
            yield {key: value for key, value in report.items() if value is not None}


def _others(loaded: LoadedPolicy) -> dict[str, tuple[Any, Any]]:
    """The meaning of each, and how it is written. The order of AM rules is part of the meaning."""
    file, at = loaded.policy.file, loaded.document.child
    others: dict[str, tuple[Any, Any]] = {
        "plmn": (loaded.settings.plmns, list(map(str, loaded.settings.plmns))),
        "delivery.section_limit": (loaded.settings.delivery.section_limit,) * 2,
        "triggers": (set(file.triggers), list(file.triggers)),
    }
    if file.subscribers is not None:
        known = {each.list if isinstance(each, InList) else each for each in file.subscribers}
        others["subscribers"] = known, at("subscribers").data
    for name, area in file.presence_areas.items():
        others[f"presence area {name}"] = area, written(area)
    for place, rule in enumerate(file.am_policy):
        meaning = dict(rule) | {"when": _unordered(rule.when)}
        others[f"AM rule {place + 1}"] = meaning, at("am_policy", place).data
    return others


def _report(difference: ContentDifference) -> Report:
    keys = ("what", "change", "old", "new")
    return {key: value for key in keys if (value := getattr(difference, key)) is not None}
