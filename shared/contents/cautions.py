"""What a UE would refuse, ignore or never match, though files that hold it have always loaded.

These are warnings, where those of `checks` are errors. Clauses are those of TS 24.526.
"""

import unicodedata
from collections.abc import Iterator

from shared.config.causes import describe
from shared.config.errors import KeyPath, suggest
from shared.contents.apps import ANDROID, ANDROID_CATEGORIES
from shared.contents.checks import MOST_IN_SSID, Breach, Found, components_in
from shared.contents.criteria import Criterion
from shared.contents.n3an import ANY_PLMN, N3an, NodeSelection
from shared.contents.routes import Route
from shared.contents.traffic import IGNORED_BESIDE_A_GROUP
from shared.contents.ursp import UrspRule
from shared.contents.validity import PlmnPlace, WlanPlace
from shared.contents.wlansp import WlanspRule
from shared.plmn import Plmn

_AT_MOST_ONCE = ("ctag_vid", "stag_vid", "ctag_pcp_dei", "stag_pcp_dei")
_REDUNDANCY = ("pdu_session_pair_id", "rsn")
_NOT_FOR_A_PIN = ("non_seamless_offload", "prose_relay_offload", *_REDUNDANCY)
_CELL_OCTETS = {"eutra_cells": 4, "nr_cells": 5}


def traffic_of(rule: UrspRule) -> list[Found]:
    groups = enumerate(rule.traffic)
    return [found for index, group in groups for found in components_in(group, ("traffic", index))]


def ursp_cautions(rule: UrspRule) -> Iterator[Breach]:
    """The notes are those of table 5.2.1."""
    traffic = traffic_of(rule)
    keys = [found.key for found in traffic]
    for place, (path, key, value) in enumerate(traffic):
        if key in _AT_MOST_ONCE and key in keys[:place]:
            yield Breach(path, f"a rule can have only one {key} (TS 24.526 5.2, note 4)")
        if key in IGNORED_BESIDE_A_GROUP and "connectivity_group_id" in keys:
            cause = f"the UE ignores {key} beside connectivity_group_id (TS 24.526 5.2, note 13)"
            yield Breach(path, cause)
        if key == "app" and value.os == ANDROID:
            yield from _android_id(value.id, path)
        if key in ("app", "app_id", "regex"):
            yield from _invisible(value.id if key == "app" else value, path)
    if rule.report_enforcement and "capabilities" not in keys:
        cause = "this needs capabilities in the traffic descriptor (TS 24.526 5.2, note 12)"
        yield Breach(("report_enforcement",), cause)
    for index, route in enumerate(rule.routes):
        if isinstance(route, Route):
            yield from _route(list(components_in(route, ("routes", index))), "pin_id" in keys)


def _android_id(app_id: str, path: KeyPath) -> Iterator[Breach]:
    if app_id not in (*ANDROID_CATEGORIES, *(f"ENTERPRISE{number}" for number in range(2, 6))):
        hint = suggest("" if "." in app_id else app_id, ANDROID_CATEGORIES)
        kind = "a package name" if "." in app_id else describe(app_id)
        yield Breach(path, f"Android matches its own categories, and not {kind}; {hint}")


def _route(found: list[Found], is_for_a_pin: bool) -> Iterator[Breach]:
    is_non_3gpp = any((key, value) == ("preferred_access", "non_3gpp") for _, key, value in found)
    for path, key, _ in found:
        if key in _REDUNDANCY and is_non_3gpp:
            cause = f"the UE ignores a route with {key} and non_3gpp (TS 24.526 5.2, note 5)"
            yield Breach(path, cause)
        if key in _NOT_FOR_A_PIN and is_for_a_pin:
            yield Breach(path, f"{key} does not apply to PIN traffic (TS 24.526 5.2, note 9)")


def wlansp_cautions(rule: WlanspRule, *, visited: bool) -> Iterator[Breach]:
    if visited and not rule.roaming:
        cause = "this counts only from home, so it limits nothing here (TS 24.526 5.3.2, note 1)"
        yield Breach(("roaming",), cause)
    for index, criterion in enumerate(rule.criteria):
        if isinstance(criterion, Criterion):
            yield from _criterion(criterion, ("criteria", index), visited)
    for index, area in enumerate(rule.validity_area):
        for key in ("networks", "wlans"):
            for number, place in enumerate(getattr(area, key)):
                if isinstance(place, PlmnPlace | WlanPlace):
                    yield from _place(place, ("validity_area", index, key, number))


def _criterion(criterion: Criterion, at: KeyPath, visited: bool) -> Iterator[Breach]:
    if visited and criterion.home_network_only:
        cause = "only the home PCF may set this (TS 24.526 5.3.2, note 3)"
        yield Breach((*at, "home_network_only"), cause)
    for path, key, value in components_in(criterion, at):
        if criterion.home_network_only and key in ("preferred_ssids", "roaming_partners"):
            cause = f"{key} cannot be combined with home_network_only"
            yield Breach(path, f"{cause} (TS 24.526 5.3.2, notes 4 and 5)")
        if visited and key == "roaming_partners":
            yield Breach(path, "only the home PCF may provide these (TS 24.526 5.3.2, note 5)")
        for index, wlan in enumerate(value if key.endswith("_ssids") else ()):
            yield from _invisible(wlan if isinstance(wlan, str) else wlan.ssid, (*path, index))
        for index, partner in enumerate(value if key == "roaming_partners" else ()):
            yield from _invisible(partner.fqdn_match, (*path, index, "fqdn_match"))


def _place(place: PlmnPlace | WlanPlace, at: KeyPath) -> Iterator[Breach]:
    for path, key, value in components_in(place, at):
        if key in _CELL_OCTETS and len(value) != _CELL_OCTETS[key]:
            cause = f"such a cell has {_CELL_OCTETS[key]} octets, not {len(value)}"
            yield Breach(path, f"{cause} (TS 24.526 5.3.2)")
        if key == "ssid":
            yield from _invisible(value, path)
            if not 0 < len(value.encode()) <= MOST_IN_SSID:
                yield Breach(path, f"an SSID has 1 to {MOST_IN_SSID} octets")


def n3an_cautions(n3an: N3an, home: list[Plmn] | None) -> Iterator[Breach]:
    """`home` has the home network's PLMN IDs, or is None in a visited policy."""
    if home is None:
        allowed = ("hex", "n3iwf_prefixes")
        paths = [found.path for found in components_in(n3an, ()) if found.key not in allowed]
        for path in [("selection",)] * bool(n3an.selection) + paths:
            yield Breach(path, "only the home PCF may provide this (TS 24.526 4.3.3.1)")
        return
    named = [entry.plmn for entry in n3an.selection if isinstance(entry, NodeSelection)]
    for plmns, name in ((home, str(home[0])), ([ANY_PLMN], "any")):
        if len(named) == len(n3an.selection) and set(plmns).isdisjoint(named):
            cause = f"the UE refuses this without an entry for plmn: {name} (TS 24.526 5.3.3.2)"
            yield Breach(("selection",), cause)


def _invisible(text: str | None, path: KeyPath) -> Iterator[Breach]:
    """A DNN or an FQDN with such a character is already an error."""
    if char := next((char for char in text or "" if not char.isprintable()), None):
        name = f"U+{ord(char):04X} {unicodedata.name(char, '')}".strip()
        yield Breach(path, f"this holds the invisible character {name}")
    elif text and text != text.strip():
        yield Breach(path, f"{describe(text)} begins or ends with a space")
