from uuid import UUID

import pytest
from hypothesis import given
from hypothesis import strategies as st

from shared.config import DocumentError
from tests.shared.policy.policies import (
    HOME,
    SUPI,
    VISITED,
    compiled,
    faults,
    section,
    sections,
    ue,
)

GROUP = "0000000a-001-01-01"
OTHER = "imsi-001010000000002"
TAI = {"plmn": "001-01", "tac": "00000A"}
AREAS = {"campus": {"id": 7, "tais": TAI}, "port": {"id": 8388608}}
ANDROID = UUID("97a498e3-fc92-5c94-8986-0333d06e4e47")


@pytest.mark.parametrize(
    ("when", "inside", "outside", "triggers"),
    [
        ({"supi": SUPI}, {}, {"supi": OTHER}, []),
        ({"supi": f"001010000000000..{SUPI}"}, {}, {"supi": OTHER}, []),
        ({"supi": f"{SUPI}..imsi-001010000000099"}, {}, {"supi": "imsi-00101000000005"}, []),
        ({"supi": "nai-a..b@example.org"}, {"supi": "nai-a..b@example.org"}, {}, []),
        ({"group": GROUP}, {"group_ids": ("x", GROUP.upper())}, {}, []),
        ({"home_plmn": ["001/01", "001-02"]}, {}, {"home_plmn": VISITED}, []),
        ({"serving_plmn": "999-70"}, {"serving_plmn": VISITED}, {}, ["PLMN_CH"]),
        ({"roaming": False}, {}, {"serving_plmn": VISITED}, ["PLMN_CH"]),
        ({"tai": TAI}, {"tai": (HOME, "00000a")}, {"tai": (VISITED, "00000a")}, ["LOC_CH"]),
        ({"tai": TAI}, {"tai": (HOME, "000a")}, {}, ["LOC_CH"]),
        ({"presence_area": "campus"}, {"present_in": frozenset("7")}, {}, ["PRA_CH"]),
        ({"access_type": "3gpp_access"}, {"access_type": "3GPP_ACCESS"}, {}, []),
        ({"rat_type": "lte_m"}, {"rat_type": "LTE-M"}, {"rat_type": "NR"}, []),
        ({"andsp": False}, {"andsp": False}, {}, []),
        ({"eps_ursp": True}, {"eps_ursp": True}, {"eps_ursp": False}, []),
        ({"os": "Android"}, {"os_ids": (ANDROID,)}, {}, []),
        ({"pc5_capability": "NR_PC5"}, {"pc5_capab": "NR_PC5"}, {"pc5_capab": "LTE_PC5"}, []),
        ({"prose_capability": "PROSE_DD"}, {"prose_capab": ("PROSE_DD",)}, {}, []),
        ({"supi": SUPI, "rat_type": "NR"}, {"rat_type": "NR"}, {"rat_type": "WLAN"}, []),
        ({"not": {"supi": OTHER}}, {}, {"supi": OTHER}, []),
        ({"not": {"tai": TAI}}, {}, {"tai": (HOME, "00000a")}, ["LOC_CH"]),
    ],
)
def test_a_section_goes_to_the_ues_that_meet_its_conditions(when, inside, outside, triggers):
    policy = compiled(sections(section(1, **when), presence_areas=AREAS))
    met, unmet = policy.decide(ue(**inside)), policy.decide(ue(**outside))
    assert (list(met.sections), list(unmet.sections)) == ([1], [])
    assert met.triggers == unmet.triggers == set(triggers)


def test_sections_are_sent_in_the_order_of_the_file():
    policy = compiled(sections(section(3), section(1, supi=SUPI), section(2)))
    assert list(policy.decide(ue()).sections) == [3, 1, 2]


def test_only_subscribers_whom_an_area_concerns_are_watched():
    policy = compiled(sections(section(1, supi=SUPI, presence_area="campus"), presence_areas=AREAS))
    tai = {"plmnId": {"mcc": "001", "mnc": "01"}, "tac": "00000a"}
    assert policy.decide(ue()).pras == {"7": {"praId": "7", "trackingAreaList": [tai]}}
    other = policy.decide(ue(supi=OTHER))
    assert (other.triggers, other.pras) == (set(), {})


def test_listed_triggers_are_always_subscribed_with_all_areas():
    decision = compiled({"triggers": ["pra_ch", "CON_STATE_CH"], "presence_areas": AREAS}).decide(
        ue()
    )
    assert decision.triggers == {"PRA_CH", "CON_STATE_CH"}
    assert list(decision.pras) == ["7", "8388608"]


def test_a_subscriber_list_limits_who_is_known():
    policy = compiled({"subscribers": [f"{SUPI}..{OTHER}", "gli-line7"]})
    supis = [SUPI, OTHER, "gli-line7", "imsi-001010000000003", "imsi-001010000000000"]
    assert [policy.knows(supi) for supi in supis] == [True, True, True, False, False]
    assert compiled("").knows(SUPI)
    assert not compiled("subscribers: []").knows(SUPI)


def test_ues_that_are_alike_share_one_decision():
    policy = compiled(sections(section(1), section(2, supi="imsi-001010000000009")))
    assert policy.decide(ue(tai=(HOME, "000001"))) is policy.decide(ue(supi=OTHER))


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ({"supi": SUPI}, {"supi": OTHER}),
        ({"serving_plmn": "001-01"}, {"serving_plmn": "999-70"}),
        ({"group": GROUP, "rat_type": "NR"}, {"not": {"group": GROUP}}),
        ({"supi": SUPI}, {"not": {"supi": f"{SUPI}..{OTHER}"}}),
    ],
)
def test_sections_that_no_ue_gets_together_may_share_a_upsc(one, other):
    decision = compiled(sections(section(1, **one), section(1, **other))).decide(ue())
    assert list(decision.sections) == [1]


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ({}, {"supi": SUPI}),
        ({"supi": f"{SUPI}..{OTHER}"}, {"supi": OTHER}),
        ({"group": GROUP}, {"group": "0000000b-001-01-01"}),
        ({"group": GROUP}, {"not": {"group": GROUP, "rat_type": "NR"}}),
    ],
)
def test_sections_that_one_ue_could_get_may_not(one, other):
    [fault] = faults(sections(section(1, **one), section(1, **other)))
    assert "sections[1].upsc: duplicate upsc 1" in fault


SUPIS = [f"imsi-00101000000000{digit}" for digit in range(3)]
CONDITIONS = st.fixed_dictionaries(
    {},
    optional={
        "supi": st.sampled_from([*SUPIS, "..".join(SUPIS[:2]), "..".join(SUPIS[1:])]),
        "rat_type": st.sampled_from(["NR", "WLAN", ["NR", "WLAN"]]),
        "presence_area": st.sampled_from(["campus", "port"]),
    },
)
WHEN = st.builds(lambda own, unless: own | ({"not": unless} if unless else {}), *[CONDITIONS] * 2)


@given(WHEN, WHEN)
def test_a_shared_upsc_is_refused_whenever_some_ue_would_get_both(one, other):
    apart = compiled(sections(section(1, **one), section(2, **other), presence_areas=AREAS))
    everybody = [
        ue(supi=supi, rat_type=rat, present_in=frozenset(areas))
        for supi in SUPIS
        for rat in ("NR", "WLAN", None)
        for areas in ([], ["7"], ["8388608"], ["7", "8388608"])
    ]
    if any(len(apart.decide(each).sections) == 2 for each in everybody):
        with pytest.raises(DocumentError, match="duplicate upsc"):
            compiled(sections(section(1, **one), section(1, **other), presence_areas=AREAS))
