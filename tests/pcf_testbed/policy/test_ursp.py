"""TS 24.526 4.2.2.2, and rules compared by their meaning."""

from ipaddress import ip_address

import pytest

from pcf_testbed.policy.comparison import compare_parts
from pcf_testbed.policy.ursp_matching import Application, matching_rules, ursp_rules
from shared.contents import PartModel
from shared.contents.apps import IOS
from tests.shared.policy.policies import ROUTE, rule, ursp


def part(*rules):
    return PartModel.model_validate(ursp(*rules)).to_part()


RULES = part(
    rule(255, "match_all"),
    rule(30, {"dnn": ["ims", "sos"]}),
    rule(20, {"remote": ["192.0.2.0/24", "2001:db8::/32"], "port": "5060-5070"}),
    rule(10, {"app": {"os": "android", "id": "CBS"}}),
    rule(40, {"regex": r"^[[:alpha:]]+\.example\.org$"}),
    rule(50, {"ip_3_tuple": {"protocol": "udp", "port": "53"}}),
)


@pytest.mark.parametrize(
    ("given", "precedences"),
    [
        ({"dnn": "SOS"}, [30]),
        ({"dnn": "ims", "app": "CBS"}, [10, 30]),
        ({"app": "CBS", "os_ids": (IOS,)}, [255]),
        ({"address": ip_address("192.0.2.9"), "port": 5070}, [20]),
        ({"address": ip_address("2001:db8:1::1"), "port": 5060}, [20]),
        ({"address": ip_address("2001:db9::1"), "port": 5060}, [255]),
        ({"address": ip_address("192.0.3.9"), "port": 5060}, [255]),
        ({"address": ip_address("192.0.2.9")}, [255]),
        ({"fqdn": "www.example.org."}, [40]),
        ({"protocol": 17, "port": 53}, [50]),
        ({"protocol": 6, "port": 53}, [255]),
    ],
)
def test_every_type_must_match_and_the_default_rule_is_the_last_resort(given, precedences):
    matched = matching_rules(ursp_rules([RULES]), Application(**given))
    assert [each.precedence for each in matched] == precedences


def test_order_and_cuts_make_no_difference():
    second = ROUTE | {"precedence": 2}
    old = [part(rule(1, {"dnn": ["a", "b"], "protocol": "tcp"}, [ROUTE, second]), rule(2))]
    new = [part(rule(2)), part(rule(1, [{"dnn": ["B", "a"]}, {"protocol": 6}], [second, ROUTE]))]
    assert compare_parts(old, new) == []


def test_rules_are_added_changed_and_removed():
    differences = compare_parts([part(rule(1), rule(2))], [part(rule(2, {"dnn": "b"}), rule(3))])
    assert list(map(str, differences)) == [
        "URSP rule 1 is removed",
        "URSP rule 2 is changed",
        "URSP rule 3 is added",
    ]
