"""Which URSP rule a UE takes for an application's traffic (TS 24.526 4.2.2.2)."""

import re
from collections import defaultdict
from collections.abc import Iterable
from ipaddress import IPv4Address, IPv6Address
from typing import Any, NamedTuple
from uuid import UUID

from shared.contents import PartModel, Route, UrspRule
from shared.contents.checks import is_default
from shared.contents.ip import PortRange
from shared.contents.traffic import IGNORED_BESIDE_A_GROUP
from shared.nas.messages import Part

_POSIX_CLASSES = {
    "[:alpha:]": "a-zA-Z", "[:digit:]": "0-9", "[:alnum:]": "a-zA-Z0-9", "[:lower:]": "a-z",
    "[:upper:]": "A-Z", "[:xdigit:]": "0-9a-fA-F", "[:space:]": r"\s",
}  # fmt: skip


class Application(NamedTuple):
    """What the upper layers say of their traffic. What they leave out matches no component."""

    app: str | None = None  # The OS App Id.
    os_ids: tuple[UUID, ...] = ()  # Without one, the app is taken to be of any OS.
    fqdn: str | None = None
    address: IPv4Address | IPv6Address | None = None
    protocol: int | None = None
    port: int | None = None
    dnn: str | None = None
    capabilities: tuple[int, ...] = ()
    pin_id: str | None = None
    connectivity_group_id: str | None = None


def ursp_rules(parts: Iterable[Part]) -> list[UrspRule]:
    """The rules that can be read in the parts that a UE holds."""
    rules = (rule for part in parts for rule in PartModel.from_part(part).ursp)
    return [rule for rule in rules if isinstance(rule, UrspRule)]


def matching_rules(rules: Iterable[UrspRule], application: Application) -> list[UrspRule]:
    """In the order in which the UE tries them. It takes the first that has a usable route.

    The default rule counts only if no other matches (step c).
    """
    ordered = sorted(rules, key=lambda rule: rule.precedence)
    specific = [rule for rule in ordered if not is_default(rule) and _matches(rule, application)]
    return specific or [rule for rule in ordered if is_default(rule)]


def routes_in_order(rule: UrspRule) -> list[Route]:
    routes = (route for route in rule.routes if isinstance(route, Route))
    return sorted(routes, key=lambda route: route.precedence)


def _matches(rule: UrspRule, application: Application) -> bool:
    """Every type of component must match, and of each type any one value (step a)."""
    by_type = defaultdict(list)
    for group in rule.traffic:
        for key, value in group.present():
            by_type[key].append(value)
    if "pin_id" in by_type:  # Table 5.2.1, note 8.
        return application.pin_id in by_type["pin_id"]
    ignored = IGNORED_BESIDE_A_GROUP if "connectivity_group_id" in by_type else ()  # Note 13.
    return bool(by_type) and all(
        any(_component_matches(key, value, application) for value in values)
        for key, values in by_type.items()
        if key not in ignored
    )


def _component_matches(key: str, value: Any, given: Application) -> bool:
    match key:
        case "app":
            return value.id == given.app and (not given.os_ids or value.os in given.os_ids)
        case "app_id":
            return bool(value == given.app)
        case "dnn" | "fqdn":
            return bool(value.lower() == (getattr(given, key) or "").lower().removesuffix("."))
        case "regex":
            return given.fqdn is not None and _expression_matches(value, given.fqdn)
        case "remote":
            return given.address is not None and value.holds(given.address)
        case "port" if isinstance(value, PortRange):
            return given.port is not None and value.low <= given.port <= value.high
        case "port" | "protocol" | "connectivity_group_id":
            return bool(value == getattr(given, key))
        case "capabilities":
            return not set(value).isdisjoint(given.capabilities)
        case "ip_3_tuple":
            return all(_component_matches(name, each, given) for name, each in value.present())
    return False


def _expression_matches(expression: str, fqdn: str) -> bool:
    for posix, python in _POSIX_CLASSES.items():
        expression = expression.replace(posix, python)
    try:
        return re.search(expression, fqdn.removesuffix("."), re.IGNORECASE) is not None
    except re.error:
        return False
