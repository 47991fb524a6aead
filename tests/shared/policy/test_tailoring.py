from uuid import UUID

import pytest

from tests.shared.policy.policies import ROUTE, compiled, rule, section, sections, sent, ue, ursp

ANDROID = UUID("97a498e3-fc92-5c94-8986-0333d06e4e47")
OTHER_OS, THIRD_OS = UUID(int=2), UUID(int=3)
OFFLOAD = {"precedence": 0, "non_seamless_offload": True}
MIXED = section(1, *({"type": kind, "hex": "aa"} for kind in ("ursp", 0x12, "v2xp", "prosep")))


def ursp_part(traffic):
    """Precedence 1, the traffic descriptor, and one route of type IPv4v6."""
    octets = len(traffic) // 2
    return {1: [(1, f"{octets + 12:04x}01{octets:04x}{traffic}000700050100020803")]}


@pytest.mark.parametrize(
    ("facts", "types"),
    [
        ({}, [1, 0x12]),
        ({"andsp": False}, [1]),
        ({"andsp": True, "rat_type": "WIRELINE_BBF"}, [1]),
        ({"v2x": True}, [1, 0x12, 3]),
        ({"prose": True}, [1, 0x12, 4]),
    ],
)
def test_a_ue_gets_only_the_parts_that_it_can_use(facts, types):
    assert sent(compiled(sections(MIXED)).decide(ue(**facts))) == {1: [(t, "aa") for t in types]}


def test_a_section_that_is_left_empty_is_neither_sent_nor_watched():
    policy = compiled(sections(section(1, {"type": "andsp", "hex": "aa"}, roaming=False)))
    decision = policy.decide(ue(andsp=False))
    assert (decision.sections, decision.triggers) == ({}, set())


def test_n2_pc5_policy_needs_the_service_and_its_conditions():
    v2x = {"type": "V2X", "when": {"pc5_capability": "NR_PC5"}, "hex": "01"}
    policy = compiled({"n2_pc5": [v2x, {"type": "prose", "hex": "02"}]})
    assert policy.decide(ue(v2x=True, pc5_capab="NR_PC5")).n2_pc5 == {"V2X": b"\x01"}
    assert policy.decide(ue(v2x=True, prose=True)).n2_pc5 == {"PROSE": b"\x02"}
    assert policy.decide(ue(pc5_capab="NR_PC5")).n2_pc5 == {}


def test_wireline_access_gets_no_offload_route_nor_a_rule_without_routes():
    """TS 29.525 annex B."""
    rules = ursp(rule(1, routes=[OFFLOAD, ROUTE]), rule(2, routes=OFFLOAD))
    policy = compiled(sections(section(1, rules)))
    assert sent(policy.decide(ue(rat_type="WIRELINE"))) == ursp_part("88020161")
    assert sent(policy.decide(ue(rat_type="NR")))[1][0][1].count("000400000120") == 2


@pytest.mark.parametrize(
    ("os_ids", "expected"),
    [
        ((OTHER_OS,), ursp_part("a00161")),
        ((OTHER_OS, THIRD_OS), ursp_part(f"08{OTHER_OS.hex}016108{THIRD_OS.hex}0161")),
        ((), {}),
    ],
)
def test_a_bare_app_id_goes_only_to_a_ue_with_one_os(os_ids, expected):
    """TS 29.525 4.2.2.2.3 a) to c)."""
    policy = compiled(sections(section(1, ursp(rule(1, {"app_id": "a"})))))
    assert sent(policy.decide(ue(os_ids=os_ids))) == expected


@pytest.mark.parametrize(
    ("os_ids", "expected"),
    [
        ((), ursp_part(f"08{ANDROID.hex}016108{OTHER_OS.hex}01623006")),
        ((ANDROID, THIRD_OS), ursp_part(f"08{ANDROID.hex}01613006")),
        ((THIRD_OS,), {}),
    ],
)
def test_a_ue_that_names_its_os_gets_only_the_apps_of_that_os(os_ids, expected):
    """TS 29.525 4.2.2.2.3 b) and d). Without its apps, the rule would catch all TCP."""
    apps = [{"os": "android", "id": "a"}, {"os": str(OTHER_OS), "id": "b"}]
    policy = compiled(sections(section(1, ursp(rule(1, {"app": apps, "protocol": "tcp"})))))
    assert sent(policy.decide(ue(os_ids=os_ids))) == expected


@pytest.mark.parametrize("count", range(1, 16))
def test_the_limit_holds_however_many_os_ids_a_ue_has(count):
    rules = [rule(precedence, {"app_id": "a" * 20}) for precedence in range(4)]
    policy = compiled(sections(section(1, ursp(*rules))), section_limit=200)
    decision = policy.decide(ue(os_ids=tuple(UUID(int=n) for n in range(count))))
    assert max(each.instruction.size for each in decision.sections.values()) <= 200
    assert str(sent(decision)).count("61" * 20) == 4 * min(count, 4)
