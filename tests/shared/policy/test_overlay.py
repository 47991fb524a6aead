"""A subscriber's own policy, laid over the general one."""

from tests.shared.policy.policies import (
    SUPI,
    compiled,
    faults,
    rule,
    section,
    sections,
    sent,
    ue,
    ursp,
)

OWN = {"type": "ursp", "hex": "aa"}


def test_an_own_section_replaces_all_pieces_of_the_general_one():
    base = compiled(sections(section(1, ursp(rule(1), rule(2))), section(2)), section_limit=30)
    extra = compiled(sections(section(1, OWN), section(3, OWN, roaming=False)), base=base)
    assert list(base.decide(ue()).sections) == [1, 0xFF02, 2]
    decision = base.decide(ue(), extra)
    assert list(decision.sections) == [1, 2, 3]
    assert sent(decision)[1] == [(1, "aa")]
    assert decision.triggers == {"PLMN_CH"}


def test_an_own_section_without_parts_withholds_the_general_one_where_it_applies():
    base = compiled(sections(section(1)))
    extra = compiled(sections({"upsc": 1, "parts": [], "when": {"rat_type": "NR"}}), base=base)
    assert list(base.decide(ue(rat_type="NR"), extra).sections) == []
    assert list(base.decide(ue(rat_type="WLAN"), extra).sections) == [1]


def test_a_precedence_of_the_general_policy_is_taken_unless_its_section_is_replaced():
    base = compiled(sections(section(1, ursp(rule(7)))), name="general.yaml")
    [fault] = faults(sections(section(2, ursp(rule(7)))), base=base)
    assert "duplicate precedence 7; one UE could also get the one at general.yaml:" in fault
    extra = compiled(sections(section(1, OWN), section(2, ursp(rule(7)))), base=base)
    assert list(base.decide(ue(), extra).sections) == [1, 2]


def test_sections_of_other_subscribers_are_no_obstacle():
    other = "imsi-001010000000002"
    base = compiled(sections(section(1, ursp(rule(7)), supi=other)))
    own = sections(section(2, ursp(rule(7))))
    assert list(base.decide(ue(), compiled(own, base=base, supi=SUPI)).sections) == [2]
    assert "duplicate precedence 7" in faults(own, base=base, supi=other)[0]


def test_an_area_id_cannot_mean_two_areas():
    def area(tac):
        return {"presence_areas": {"a": {"id": 1, "tais": {"plmn": "001-01", "tac": tac}}}}

    [fault] = faults(area("000002"), base=compiled(area("000001")))
    assert fault.endswith("the general policy has another area with the id 1")
