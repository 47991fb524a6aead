"""What is well-formed but against the rules, within one rule (TS 24.526 4.2.1, 5.2 and 5.3).

A path leads through the model. Where a user left out the brackets around a single item, the
document has no such index. Nothing is said about what is written as hex.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import datetime, time
from typing import Any, NamedTuple

from shared.config.causes import describe
from shared.config.errors import KeyPath
from shared.contents.apps import ANDROID, ANDROID_CATEGORIES
from shared.contents.components import Components
from shared.contents.criteria import Criterion
from shared.contents.ip import PortRange
from shared.contents.n3an import N3an
from shared.contents.routes import Route
from shared.contents.traffic import IpTuple
from shared.contents.ursp import UrspRule
from shared.contents.validity import TimeOfDay
from shared.contents.wlansp import WlanspRule

MOST_IN_SSID = 32  # IEEE 802.11
_MOST_IN_LABEL = 63  # RFC 1035 2.3.4
_MOST_IN_DNN = 100  # TS 23.003 9.1, as it is encoded

_TRAFFIC_ALONE = ("match_all", "pin_id")
_TRAFFIC_APART = (("mac", "mac_range"),)
_ROUTE_ALONE = ("non_seamless_offload", "prose_relay_offload")
_ROUTE_APART = (
    ("preferred_access", "multi_access"),
    ("multi_access", "pdu_session_pair_id"),
    ("multi_access", "rsn"),
)
_ROUTE_REPEATABLE = ("snssai", "dnn", "hex")


class Breach(NamedTuple):
    path: KeyPath
    cause: str


class Found(NamedTuple):
    path: KeyPath
    key: str
    value: Any


def is_default(rule: UrspRule) -> bool:
    return any(traffic.match_all for traffic in rule.traffic)


def ursp_breaches(rule: UrspRule) -> list[Breach]:
    traffic = [
        found
        for index, group in enumerate(rule.traffic)
        for found in components_in(group, ("traffic", index))
    ]
    breaches = list(_traffic(traffic))
    if not rule.routes:
        breaches.append(Breach(("routes",), "a rule needs at least one route"))
    for index, route in enumerate(rule.routes):
        if isinstance(route, Route):
            breaches += _route(route, ("routes", index))
    breaches += _shared_precedences(rule)
    return list(dict.fromkeys(breaches))


def wlansp_breaches(rule: WlanspRule) -> list[Breach]:
    breaches = []
    if not rule.criteria:
        breaches.append(Breach(("criteria",), "a rule needs at least one entry of criteria"))
    for index, criterion in enumerate(rule.criteria):
        if isinstance(criterion, Criterion):
            for found in components_in(criterion, ("criteria", index)):
                breaches += _ssids(found)
    for index, area in enumerate(rule.validity_area):
        if not any(area.present()):
            breaches.append(Breach(("validity_area", index), "an area needs at least one place"))
    for index, period in enumerate(rule.time_of_day):
        if isinstance(period, TimeOfDay):
            breaches += _times(period, ("time_of_day", index))
    return breaches


def n3an_breaches(n3an: N3an) -> list[Breach]:
    return [
        Breach((*path, index, "snpn_fqdn"), "only an N3IWF can have an SNPN FQDN")
        for path, key, nodes in components_in(n3an, ())
        if key == "home_epdg"
        for index, node in enumerate(nodes)
        if node.snpn_fqdn
    ]


def components_in(group: Components, path: KeyPath) -> Iterator[Found]:
    seen = Counter[str]()
    for key, value in group.present():
        repeats = key != "hex" and group.WIRE[key].repeats
        yield Found((*path, key, seen[key]) if repeats else (*path, key), key, value)
        seen[key] += 1
    for index, further in enumerate(getattr(group, "components", ())):
        yield from components_in(further, (*path, "components", index))


def _shared_precedences(rule: UrspRule) -> Iterator[Breach]:
    seen = set()
    for index, route in enumerate(rule.routes):
        if isinstance(route, Route):
            if route.precedence in seen:
                cause = f"duplicate precedence {route.precedence} among the routes"
                yield Breach(("routes", index, "precedence"), cause)
            seen.add(route.precedence)


def _combinations(
    found: list[Found], alone: Sequence[str], apart: Sequence[tuple[str, str]]
) -> Iterator[Breach]:
    paths = {each.key: each.path for each in reversed(found)}
    for key in alone:
        if key in paths and (others := [other for other in paths if other != key]):
            yield Breach(paths[key], f"{key} must stand alone, but here is also {others[-1]}")
    for first, second in apart:
        if first in paths and second in paths:
            yield Breach(paths[second], f"{second} cannot be combined with {first}")


def _traffic(found: list[Found]) -> Iterator[Breach]:
    if not found:
        yield Breach(("traffic",), "a rule needs a traffic descriptor; for all, write match_all")
    yield from _combinations(found, _TRAFFIC_ALONE, _TRAFFIC_APART)
    for again in [each for each in found if each.key == "match_all"][1:]:
        yield Breach(again.path, "match_all must stand alone, but here it is repeated")
    yield from _ports(found)
    for path, key, value in found:
        if isinstance(value, IpTuple):
            yield from _ip_tuple(value, path)
        elif cause := _value(key, value):
            yield Breach(path, cause)


def _ports(found: list[Found]) -> Iterator[Breach]:
    ports = [each for each in found if each.key == "port"]
    ranges = [each for each in ports if isinstance(each.value, PortRange)]
    if 0 < len(ranges) < len(ports):
        cause = "a single port cannot be combined with a port range; write 80 as 80-80"
        yield Breach(ranges[0].path, cause)
    for path, _, ends in ranges:
        if ends.low > ends.high:
            yield Breach(path, f"the range {ends} ends before it starts")


def _ip_tuple(ip_tuple: IpTuple, path: KeyPath) -> Iterator[Breach]:
    found = list(components_in(ip_tuple, path))
    if not found:
        yield Breach(path, "an IP 3 tuple needs remote, protocol or port")
    if len(ip_tuple.remote) > 1:
        yield Breach((*path, "remote"), "an IP 3 tuple cannot have both IPv4 and IPv6")
    yield from _ports(found)


def _route(route: Route, path: KeyPath) -> Iterator[Breach]:
    found = list(components_in(route, path))
    yield from _combinations(found, _ROUTE_ALONE, _ROUTE_APART)
    seen = set()
    for each in found:
        if each.key in seen and each.key not in _ROUTE_REPEATABLE:
            yield Breach(each.path, f"a route can have only one {each.key}")
        seen.add(each.key)
        if cause := _value(each.key, each.value):
            yield Breach(each.path, cause)
    if seen.isdisjoint({"pdu_session_type", "hex", *_ROUTE_ALONE}):
        yield Breach(path, "a route needs a pdu_session_type, unless it is an offload")


def _value(key: str, value: Any) -> str | None:
    match key:
        case "dnn" | "fqdn" if re.search("[,/:]", value):
            return f"{describe(value)} is not one name; it takes no scheme, port, path or comma"
        case "dnn" | "fqdn" if max(map(len, value.split("."))) > _MOST_IN_LABEL:
            return f"a label has at most {_MOST_IN_LABEL} characters"
        case "dnn" if len(value) >= _MOST_IN_DNN:
            return f"a DNN has at most {_MOST_IN_DNN - 1} characters"
        case "mac_range" if value.low > value.high:
            return "the range ends before it starts"
        case "time_window" if value.stop <= value.start:
            return "the time window must stop after it starts"
        case "location" if not any(any(area.present()) for area in value):
            return "a location needs at least one area"
        case "app" if value.os == ANDROID and _is_miswritten_category(value.id):
            return f"Android matches this category only in upper case: {value.id.upper()}"
    return None


def _is_miswritten_category(app_id: str) -> bool:
    return not app_id.isupper() and app_id.upper().rstrip("0123456789") in ANDROID_CATEGORIES


def _ssids(found: Found) -> Iterator[Breach]:
    if found.key not in ("preferred_ssids", "excluded_ssids"):
        return
    for index, wlan in enumerate(found.value):
        ssid = wlan if isinstance(wlan, str) else wlan.ssid
        if ssid is None and wlan.hessid is None:
            yield Breach((*found.path, index), "a preferred WLAN needs an ssid or a hessid")
        elif ssid is not None and not 0 < len(ssid.encode()) <= MOST_IN_SSID:
            yield Breach((*found.path, index), f"an SSID has 1 to {MOST_IN_SSID} octets")


def _times(period: TimeOfDay, path: KeyPath) -> Iterator[Breach]:
    for at, key, text in components_in(period, path):
        try:
            if key.endswith("_time"):
                time.fromisoformat(re.sub("^24", "00", text))
            elif key.endswith("_date"):
                datetime.fromisoformat(text)
        except ValueError:
            example = "08:00:00" if key.endswith("_time") else "2026-12-31"
            yield Breach(at, f"expected ISO 8601, such as {example}, found {describe(text)}")
