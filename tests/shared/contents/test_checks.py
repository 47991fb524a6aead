import pytest

from shared.config import Document
from shared.contents import N3an, PartModel, UrspRule, WlanspRule
from shared.contents.checks import is_default, n3an_breaches, ursp_breaches, wlansp_breaches
from shared.nas.codec import decode
from tests.vectors import MESSAGES

ROUTE = "{precedence: 1, pdu_session_type: ipv4}"
MAC = "'02:00:00:00:00:01'"
CRITERIA = "criteria: {priority: 1}"
NOON = "'2026-01-01T12:00Z'"


def read(model, yaml):
    return Document.parse(yaml, "rule.yaml").validate(model)


def rule(traffic="match_all", routes=ROUTE):
    return read(UrspRule, f"{{precedence: 1, traffic: {traffic}, routes: {routes}}}")


def assert_only(breaches, path, cause):
    assert [".".join(map(str, breach.path)) for breach in breaches] == [path]
    assert cause in breaches[0].cause


@pytest.mark.parametrize("name", [name for name in MESSAGES if name.startswith(("ursp", "andsp"))])
def test_the_vectors_break_no_rule(name):
    part = PartModel.from_part(decode(MESSAGES[name]).sublists[0].instructions[0].parts[0])

    found = [ursp_breaches(each) for each in part.ursp]
    found += [wlansp_breaches(each) for info in part.andsp for each in info.wlansp]
    found += [n3an_breaches(info.n3an) for info in part.andsp if info.n3an]

    assert found
    assert not any(found)


@pytest.mark.parametrize(
    ("traffic", "path", "cause"),
    [
        ("{}", "", "needs a traffic descriptor"),
        ("{match_all: true, dnn: a}", ".0.match_all", "alone, but here is also dnn"),
        ("[{dnn: a}, match_all]", ".1.match_all", "alone"),
        ("[match_all, match_all]", ".1.match_all", "repeated"),
        ("{pin_id: a, port: 1}", ".0.pin_id.0", "alone"),
        ("{port: [80, 81-82]}", ".0.port.1", "single port cannot be combined"),
        ("{port: 9-1}", ".0.port.0", "ends before it starts"),
        (f"{{mac: {MAC}, mac_range: {{low: {MAC}, high: {MAC}}}}}", ".0.mac_range.0", "with mac"),
        (f"{{mac_range: {{low: {MAC}, high: '000000000000'}}}}", ".0.mac_range.0", "ends before"),
        ("{ip_3_tuple: {}}", ".0.ip_3_tuple.0", "needs remote, protocol or port"),
        ("{ip_3_tuple: {remote: [192.0.2.1, '::1']}}", ".0.ip_3_tuple.0.remote", "both"),
        ("{ip_3_tuple: {port: [1, 2-3]}}", ".0.ip_3_tuple.0.port.1", "single port"),
        ("{fqdn: " + "a" * 64 + ".org}", ".0.fqdn.0", "at most 63"),
        ("{fqdn: 'https://example.org'}", ".0.fqdn.0", "not one name"),
        ("{dnn: 'ims,internet'}", ".0.dnn.0", "not one name"),
        ("{dnn: " + "a." * 49 + "bc}", ".0.dnn.0", "at most 99"),
        ("{app: {os: android, id: enterprise2}}", ".0.app.0", "upper case: ENTERPRISE2"),
    ],
)
def test_breach_in_the_traffic_descriptor_is_found(traffic, path, cause):
    assert_only(ursp_breaches(rule(traffic)), f"traffic{path}", cause)


@pytest.mark.parametrize(
    ("more", "path", "cause"),
    [
        ("non_seamless_offload: true", "non_seamless_offload", "alone"),
        ("prose_relay_offload: true", "prose_relay_offload", "alone"),
        ("multi_access: true, preferred_access: 3gpp", "multi_access", "with preferred_access"),
        ("multi_access: true, pdu_session_pair_id: 0", "pdu_session_pair_id", "with multi_access"),
        ("multi_access: true, rsn: v1", "rsn", "with multi_access"),
        ("components: [{pdu_session_type: ipv6}]", "components.0.pdu_session_type", "only one"),
        (f"time_window: {{start: {NOON}, stop: {NOON}}}", "time_window.0", "stop after"),
        ("location: {}", "location", "at least one area"),
    ],
)
def test_breach_in_a_route_is_found(more, path, cause):
    assert_only(ursp_breaches(rule(routes=f"{ROUTE[:-1]}, {more}}}")), f"routes.0.{path}", cause)


@pytest.mark.parametrize(
    ("routes", "path", "cause"),
    [
        ("[]", "routes", "at least one route"),
        ("{precedence: 1, dnn: a}", "routes.0", "needs a pdu_session_type"),
        (f"[{ROUTE}, {ROUTE}]", "routes.1.precedence", "duplicate precedence 1"),
    ],
)
def test_breach_among_the_routes_is_found(routes, path, cause):
    assert_only(ursp_breaches(rule(routes=routes)), path, cause)


def test_hex_is_taken_on_trust():
    assert ursp_breaches(rule("{hex: fe}", "[{precedence: 1, hex: 08f3}, {hex: 00}]")) == []


def test_the_default_rule_is_the_one_with_match_all():
    assert is_default(rule())
    assert not is_default(rule("{dnn: a}"))


@pytest.mark.parametrize(
    ("more", "path", "cause"),
    [
        ("criteria: []", "criteria", "at least one"),
        (f"{CRITERIA}, time_of_day: {{stop_time: 8:00}}", "time_of_day.0.stop_time", "08:00:00"),
        (f"{CRITERIA}, time_of_day: {{stop_date: 1/2/2027}}", "time_of_day.0.stop_date", "ISO"),
        (
            "criteria: {priority: 1, preferred_ssids: {priority: 1}}",
            "criteria.0.preferred_ssids.0",
            "needs an ssid or a hessid",
        ),
        (
            "criteria: {priority: 1, excluded_ssids: [a, " + "é" * 17 + "]}",
            "criteria.0.excluded_ssids.1",
            "1 to 32 octets",
        ),
        ("criteria: {priority: 1}, validity_area: {}", "validity_area.0", "at least one place"),
    ],
)
def test_breach_in_a_wlansp_rule_is_found(more, path, cause):
    wlan_rule = read(WlanspRule, f"{{id: 1, priority: 1, roaming: true, {more}}}")

    assert_only(wlansp_breaches(wlan_rule), path, cause)


@pytest.mark.parametrize(
    "more",
    [
        "criteria: [{priority: 1, preferred_ssids: a}, {priority: 1, preferred_ssids: b}]",
        f"{CRITERIA}, time_of_day: {{start_time: 08:00+01:00, stop_time: 24:00:00}}",
        f"{CRITERIA}, time_of_day: {{start_date: 20260101, stop_date: 2026-12-31}}",
    ],
)
def test_wlansp_that_the_format_allows_is_not_refused(more):
    assert wlansp_breaches(read(WlanspRule, f"{{id: 1, priority: 1, roaming: true, {more}}}")) == []


def test_n3an_may_name_a_network_twice():
    entry = "{plmn: 001-01, priority: 1, prefer: epdg, fqdn_format: tracking_area}"
    other = "{plmn: 001-01, priority: 2, prefer: n3iwf, fqdn_format: tracking_area}"

    assert n3an_breaches(read(N3an, f"selection: [{entry}, {other}]")) == []


def test_breach_in_n3an_is_found():
    snpn = read(N3an, "home_epdg: {snpn_fqdn: a}")

    assert_only(n3an_breaches(snpn), "home_epdg.0.snpn_fqdn", "only an N3IWF")
