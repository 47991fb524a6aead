import pytest

from tests.shared.policy.policies import compiled, faults, section, sections, ue

ROUTE = "routes: {precedence: 1, pdu_session_type: ipv4}"


def rules(*each):
    """Section n is on line 2n, and its rule on the next."""
    return "sections:\n" + "".join(
        f"- upsc: {upsc}\n"
        f"  parts: {{ursp: {{precedence: {precedence}, traffic: {traffic}, {ROUTE}}}}}\n"
        for upsc, (precedence, traffic) in enumerate(each, 1)
    )


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        (
            rules((1, "{dnn: a}"), (1, "{dnn: b}")),
            "5: sections[1].parts.ursp.precedence: duplicate precedence 1; "
            "one UE could also get the one at policy.yaml:3",
        ),
        (
            rules((1, "match_all"), (2, "{dnn: b}")),
            "3: sections[0].parts.ursp.precedence: a match_all rule needs the highest precedence "
            "value, but the rule at policy.yaml:5 has 2",
        ),
        (
            rules((1, "match_all"), (2, "match_all")),
            "5: sections[1].parts.ursp.traffic: duplicate match_all",
        ),
        (
            rules((1, "{match_all: true, dnn: a}")),
            "3: sections[0].parts.ursp.traffic.match_all: match_all must stand alone",
        ),
        (
            rules((1, "{fqdn: [], protocol: tcp}")),
            "3: sections[0].parts.ursp.traffic.fqdn: an empty list would limit nothing",
        ),
        (
            rules((1, "{dnn: a}")).replace("ipv4}", "ipv4, location: []}"),
            "3: sections[0].parts.ursp.routes.location: an empty list would limit nothing",
        ),
        (
            rules((1, "{app_id: a, app: {os: ios, id: b}}")),
            "3: sections[0].parts.ursp.traffic: app_id cannot be combined with app",
        ),
        (
            rules((1, f"{{regex: [{', '.join(['x' * 250] * 4)}]}}")),
            "3: sections[0].parts.ursp: this URSP rule needs a section of 1029 octets, "
            "but delivery.section_limit is 900",
        ),
        (
            "sections:\n- upsc: 1\n  parts:\n  - ursp:\n"
            + f"    - {{precedence: 1, traffic: {{dnn: a}}, {ROUTE}}}\n" * 2,
            "6: sections[0].parts[0].ursp[1].precedence: duplicate precedence 1; "
            "the other is at policy.yaml:5",
        ),
        (
            rules((1, "{dnm: a}")),
            "3: sections[0].parts.ursp.traffic.dnm: unknown key; did you mean 'dnn'?",
        ),
        ("sections:\n- upsc: 65536\n  parts: []", "2: sections[0].upsc: must be at most 65535"),
        ("sections:\n- upsc: 1\n  parts:", "3: sections[0].parts: has no value"),
        (
            "sections:\n- upsc: 1\n  parts: []\n  when:\n    supi:",
            "5: sections[0].when.supi: has no value",
        ),
        (
            "sections:\n- {upsc: 1, parts: [], when: {supi: []}}",
            "2: sections[0].when.supi: needs at least 1",
        ),
        (
            "presence_areas: {port: {id: 8388608}}\n"
            "sections:\n- {upsc: 1, parts: [], when: {not: {presence_area: prot}}}",
            "3: sections[0].when.not.presence_area: 'prot' is not under presence_areas; "
            "did you mean 'port'?",
        ),
        ("presence_areas:\n  a: {id: 1}", "2: presence_areas.a: an area with an id below 8388608"),
        (
            "presence_areas:\n  a: {id: 8388608}\n  b: {id: 8388608}",
            "3: presence_areas.b.id: duplicate id",
        ),
        ("triggers: PRA_CH", "1: triggers: PRA_CH needs an area"),
        (
            "subscribers: 999700000000001",
            "1: subscribers: imsi-999700000000001 is not an IMSI of 001-01",
        ),
        ("subscribers: 001019..001011", "1: subscribers: the range ends before it starts"),
        ("subscribers: 001011..0010199", "1: subscribers: both ends of a range need the same"),
        (
            "n2_pc5:\n" + "- {type: v2x, hex: 00}\n" * 2,
            "3: n2_pc5[1].type: duplicate N2 PC5 policy",
        ),
    ],
    ids=lambda value: value[-30:],
)
def test_a_mistake_is_named_with_file_line_and_cause(text, fault):
    [found] = faults(text)
    assert found.startswith(f"policy.yaml:{fault}")


@pytest.mark.parametrize("policy", [rules((1, "match_all")), sections(section(1))])
def test_a_visited_policy_holds_no_ursp_even_as_hex(policy):
    """TS 29.525 4.2.2.2.3."""
    [fault] = faults(policy, visited=True)
    assert "a visited policy cannot hold URSP" in fault


def test_a_hex_part_must_fit_one_command():
    policy = sections(section(1, {"type": "ursp", "hex": "00" * 1984}))
    assert compiled(policy, size_limit=2000).decide(ue()).sections[1].instruction.size == 1991
    [fault] = faults(policy, size_limit=1999)
    assert "1991 octets of them with headers; delivery.size_limit (1999) leaves 1990" in fault
