"""Two sets of UE policy parts, compared by what they mean to a UE.

It makes no difference whether a rule is written as hex, which part holds it, or in which order its
routes and traffic components stand.
"""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, Literal, NamedTuple

from shared.contents import PartModel
from shared.nas.messages import Part

Change = Literal["added", "removed", "changed"]


class ContentDifference(NamedTuple):
    change: Change
    what: str  # Such as "URSP rule 10".
    old: Any  # As it would be written in a policy file, or None.
    new: Any

    def __str__(self) -> str:
        return f"{self.what} is {self.change}"


def readable_rules(parts: Iterable[Part]) -> dict[str, Any]:
    """Each rule and info by its name, as it would be written in a policy file."""
    rules: dict[str, Any] = {}
    for part in parts:
        written = PartModel.from_part(part).model_dump(mode="json", exclude_defaults=True)
        for name, rule in _named(written):
            repeats = sum(each.partition(" (")[0] == name for each in rules) if name in rules else 0
            rules[f"{name} ({repeats + 1})" if repeats else name] = rule
    return rules


def compare_parts(old: Iterable[Part], new: Iterable[Part]) -> list[ContentDifference]:
    return compare_named(readable_rules(old), readable_rules(new))


def compare_named(old: dict[str, Any], new: dict[str, Any]) -> list[ContentDifference]:
    differences = []
    for name in old | new:
        if name not in old or name not in new:
            change: Change = "added" if name in new else "removed"
            differences.append(ContentDifference(change, name, old.get(name), new.get(name)))
        elif _meaning(name, old[name]) != _meaning(name, new[name]):
            differences.append(ContentDifference("changed", name, old[name], new[name]))
    return differences


def _named(part: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    if "hex" in part:
        yield f"part of type {part['type']}", {"hex": part["hex"]}
    for rule in part.get("ursp", ()):
        yield f"URSP rule {rule.get('precedence', 'in hex')}", rule
    for info in _items(part.get("andsp", [])):
        for rule in info.get("wlansp", ()):
            yield f"WLANSP rule {rule.get('id', 'in hex')}", rule
        if "n3an" in info:
            yield "N3AN info", info["n3an"]
        if "hex" in info:
            yield "ANDSP info in hex", {"hex": info["hex"]}
    for key, name in (("v2xp", "V2XP"), ("prosep", "ProSeP")):
        for info in part.get(key, ()):
            yield f"{name} info {info['type']}", info


def _items(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _meaning(name: str, rule: Any) -> Any:
    if not name.startswith("URSP rule") or "hex" in rule:
        return rule
    traffic = _components(_items(rule["traffic"]))
    routes = sorted(
        json.dumps(_components([route, *route.get("components", ())]), sort_keys=True)
        for route in rule["routes"]
    )
    return {key: set(each) for key, each in traffic.items()}, routes, rule.get("report_enforcement")


def _components(groups: list[dict[str, Any]]) -> dict[str, list[str]]:
    by_type = defaultdict(list)
    for group in groups:
        for key in group.keys() - {"components"}:
            for value in _items(group[key]):
                text = json.dumps(value, sort_keys=True)
                by_type[key].append(text.lower() if key in ("dnn", "fqdn") else text)
    return by_type
