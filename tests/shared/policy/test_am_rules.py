from datetime import datetime

import pytest

from shared.policy.times import Period
from tests.shared.policy.policies import faults


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("when: {supi: imsi-001010000000001}", "am_policy[0]: this rule gives nothing"),
        ("rfps: 1", "rfps: unknown key; did you mean 'rfsp'?"),
        ("rfsp: 257", "rfsp"),
        ("rfsp:", "rfsp"),
        ("rfsp: {index: 1, validity: 500ms}", "whole number of seconds"),
        ("ue_ambr: {uplink: 5 MBps}", "uplink: expected a rate such as 50 Mbps"),
        ("ue_ambr: {uplink: 5}", "uplink: expected a rate such as 50 Mbps"),
        ("ue_ambr: {uplink: 5 Mbps, max_uplink: 6 Mbps}", "give uplink or max_uplink, not both"),
        ("ue_ambr: {}", "give uplink, downlink"),
        ("service_area: {allowed: 000001, not_allowed: 000002}", "not both"),
        ("service_area: {allowed: [], max_tas: 2}", "max_tas cannot go with an empty list"),
        ("service_area: {allowed: }", "allowed"),
        ("service_area: {allowed: 1}", "expected 6 hex digits"),
        ("service_area: everywhere", "expected unlimited"),
        (
            "wireline_area: {allowed: {line_ids: '01', hfc_nodes: a}}",
            "either line_ids or hfc_nodes",
        ),
        ("slices: {snssai: 1}", "give one of mbr"),
        ("slices: {snssai: 1, alternative: 1-ffffff}", "its own alternative"),
        ("slices: [{snssai: 1, alternative: 2}, {snssai: 1, alternative: 3}]", "slice 1 twice"),
        ("slices: {snssai: 1, replace_dnns: {a: b, A: c}}", "differ only in letter case"),
        ("slices: {snssai: 1, replace_dnns: {a: '*'}}", "not a DNN to select"),
        ("time_distribution: {clock_quality: accept_indication}", "need each other"),
        ("chf: {primary: chf.example}", "expected a URL"),
        ("watch_areas: campus", "watch_areas: 'campus' is not under presence_areas"),
        ("triggers: RFSP_CH", "'RFSP_CH' is not known"),
        ("{rfsp: 1, when: {presence_area: campus}}", "'campus' is not under presence_areas"),
        ("{rfsp: 1, when: {os: android}}", "when.os: unknown key"),
        ("{rfsp: 1, when: {not: {}}}", "'not' needs a condition"),
        ("{rfsp: 1, when: {time: {start_time: '25:00'}}}", "expected a time of day"),
        ("{rfsp: 1, when: {time: {zone: UTC}}}", "give weekdays, or a start_time"),
        ("{rfsp: 1, when: {time: {weekdays: sun, zone: Europe}}}", "expected a time zone"),
        ("{rfsp: 1, when: {time: {weekdays: sun, zone: ../x}}}", "expected a time zone"),
    ],
)
def test_a_bad_rule_gets_file_line_and_cause(rule, message):
    [fault] = faults(f"am_policy:\n  - {rule}\n")

    assert fault.startswith("policy.yaml:2: am_policy[0]")
    assert message in fault


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("slices: {snssai: 1, inactivity_timer: 1m}", "no slice usage control for roamers"),
        ("wireline_area: unlimited", "no roaming over wireline"),
        ("{rfsp: 1, when: {not: {subscriber_category: gold}}}", "in the UDR at home"),
    ],
)
def test_a_visited_policy_cannot_have_what_only_home_can(rule, message):
    [fault] = faults(f"am_policy:\n  - {rule}\n", visited=True)

    assert message in fault


FRIDAY_NIGHT = {"start_time": "22:00", "stop_time": "6:00", "weekdays": "fri"}
BERLIN_NIGHT = {"start_time": "22:00", "stop_time": "06:00", "zone": "Europe/Berlin"}


@pytest.mark.parametrize(
    ("written", "now", "holds", "change"),
    [
        (FRIDAY_NIGHT, "2027-01-15T05:00", False, "2027-01-15T22:00"),
        (FRIDAY_NIGHT, "2027-01-15T22:00", True, "2027-01-16T06:00"),
        (FRIDAY_NIGHT, "2027-01-16T06:00", False, "2027-01-22T22:00"),
        (
            {"weekdays": "sun", "zone": "Pacific/Auckland"},
            "2027-01-16T11:00",
            True,
            "2027-01-17T11:00",
        ),
        (
            {"start_time": "18:00", "stop_time": "24:00"},
            "2027-01-15T23:59",
            True,
            "2027-01-16T00:00",
        ),
        (BERLIN_NIGHT, "2027-03-27T21:00", True, "2027-03-28T04:00"),  # Summer time begins.
    ],
)
def test_a_period_follows_the_clock_of_its_zone(written, now, holds, change):
    now, change = (datetime.fromisoformat(f"{each}Z").timestamp() for each in (now, change))
    period = Period.model_validate(written)

    assert (period.holds(now), period.next_change(now)) == (holds, change)
