"""What the rules decide, and from what (TS 29.507 4.2.2.3)."""

import json

import pytest

from pcf_testbed.nfs.core.simulated_udr import Udr
from pcf_testbed.virtual_time.loop import EPOCH
from pcf_testbed.virtual_time.tasks import now
from tests.builders import settle
from tests.shared.procedures.am_policy.stage import (
    AMBR,
    AREA,
    EMBB,
    SUPI,
    at,
    given,
    notified,
    report,
    rules,
    staged,
    tai,
)

AM_DATA = f"/policy-data/ues/{SUPI}/am-data"
CAMPUS = {"campus": {"id": 1, "tais": {"plmn": "001-01", "tac": "000002"}}}
ALLOWED, NOT_ALLOWED = ({"restrictionType": f"{each}ALLOWED_AREAS"} for each in ("", "NOT_"))
TACS = {"areas": [{"tacs": ["00000a"]}]}
GOLD = rules({"when": {"subscriber_category": "gold"}, "rfsp": 5})


def presence(state):
    return {"1": {"praId": "1", "presenceState": state}}


async def with_udr(stage, policy, **options):
    udr = Udr(stage.net.transport("UDR"), "http://udr")
    stage.net.attach("UDR", udr.origin, udr.routes)
    await stage.start(policy, udr={"api_root": udr.origin}, **options)
    return udr


@pytest.mark.parametrize(
    ("written", "sent"),
    [
        ({"max_tas": 4}, {"maxNumOfTAs": 4}),
        ({"allowed": "00000A"}, ALLOWED | TACS),
        ({"allowed": "00000a", "max_tas": 4}, ALLOWED | TACS | {"maxNumOfTAs": 4}),
        ({"not_allowed": "00000a"}, NOT_ALLOWED | TACS),
        (
            {"not_allowed": "00000a", "max_tas": 4},
            NOT_ALLOWED | TACS | {"maxNumOfTAsForNotAllowedAreas": 4},
        ),
        ("unlimited", NOT_ALLOWED | {"areas": []}),
        ({"allowed": []}, ALLOWED | {"areas": []}),
    ],
)
@staged
async def test_a_service_area_has_each_form_of_4_2_2_3_1(stage, written, sent):
    await stage.start(rules({"service_area": written}))

    assert given(await stage.associate(servAreaRes=AREA)) == {"servAreaRes": sent}


@staged
async def test_a_value_that_the_amf_has_not_sent_is_not_authorised(stage):
    """4.2.2.1, items a to d."""
    await stage.start(rules({"rfsp": 5, "service_area": {"max_tas": 1}, "ue_ambr": AMBR}))
    association = await stage.associate()

    assert given(association) == {}
    assert await report(association, "RFSP_CH", rfsp=1) == {"rfsp": 5}


@staged
async def test_each_value_comes_from_the_first_rule_that_applies_and_has_it(stage):
    await stage.start(
        rules(
            {"when": {"supi": "imsi-001010000000002"}, "rfsp": 2},
            {"when": {"home_plmn": "001-01"}, "rfsp": 3, "slices": {"snssai": 1, "alternative": 2}},
            {
                "rfsp": 4,
                "service_area": {"max_tas": 1},
                "slices": {"snssai": 1, "alternative": 3, "unavailable": True},
            },
        ),
        visited=True,
    )

    association = await stage.associate(rfsp=1, servAreaRes=AREA, allowedSnssais=[EMBB])
    await settle()

    assert association.policy == {
        "rfsp": 3,
        "servAreaRes": {"maxNumOfTAs": 1},
        "snssaiReplInfos": {
            "1": {"snssai": EMBB, "status": "UNAVAILABLE", "altSnssai": {"sst": 2}}
        },
    }


@staged
async def test_only_the_ues_that_a_rule_could_reach_get_its_triggers(stage):
    when = {"supi": SUPI, "not": {"tai": {"plmn": "001-01", "tac": "000002"}}}
    await stage.start(rules({"when": when, "rfsp": 5}))

    ours = await stage.associate(rfsp=1, userLoc=at(1))
    other = await stage.associate("imsi-001010000000002", rfsp=1, userLoc=at(1))

    assert (given(ours), given(other)) == ({"rfsp": 5, "triggers": ["LOC_CH"]}, {"rfsp": 1})
    assert await report(ours, "LOC_CH", userLoc=at(2)) == {"rfsp": 1}


@staged
async def test_presence_follows_the_tracking_area_until_the_amf_reports_it(stage):
    await stage.start(
        rules({"when": {"presence_area": "campus"}, "rfsp": 5}, presence_areas=CAMPUS)
    )

    association = await stage.associate(rfsp=1, userLoc=at(2))

    pras = {"1": {"praId": "1", "trackingAreaList": [tai(2)]}}
    assert given(association) == {"rfsp": 5, "triggers": ["PRA_CH"], "pras": pras}
    assert await report(association, "PRA_CH", praStatuses=presence("OUT_OF_AREA")) == {"rfsp": 1}
    assert await report(association, "PRA_CH", praStatuses=presence("IN_AREA")) == {"rfsp": 5}


@staged
async def test_a_subscriber_s_own_rules_come_before_the_general_ones(stage):
    await stage.start(rules({"rfsp": 2, "service_area": {"max_tas": 1}}))
    path = f"/ues/{SUPI}/policy"
    assert (await stage.pcf.admin("PUT", path, json.dumps(rules({"rfsp": 3})))).status == 204
    association = await stage.associate(rfsp=1, servAreaRes=AREA)

    for method, text, status in [
        ("PUT", "am_policy: [{rfsp: 300}]", 400),
        ("PUT", "am_policy: [{rfsp: 4}]", 204),
        ("GET", "", 200),
        ("DELETE", "", 204),
    ]:
        assert (await stage.pcf.admin(method, path, text)).status == status
        await settle()

    assert given(association) == {"rfsp": 3, "servAreaRes": {"maxNumOfTAs": 1}}
    assert notified(association) == [{"rfsp": 4}, {"rfsp": 2}]
    await association.delete()
    assert stage.records() == []


@staged
async def test_the_admin_api_shows_and_ends_every_association(stage):
    await stage.start()
    both = [await stage.associate(rfsp=each, suppFeat="") for each in (1, 2)]
    assert [(each["uri"], each["policy"]["rfsp"]) for each in await stage.view()] == [
        (both[0].uri, 1),
        (both[1].uri, 2),
    ]

    assert (await stage.pcf.admin("DELETE", f"/ues/{SUPI}/association")).status == 202
    await settle(120)

    assert [each.terminations for each in both] == [["UNSPECIFIED"]] * 2
    assert (await stage.pcf.admin("GET", f"/ues/{SUPI}")).status == 404
    assert (await stage.pcf.admin("DELETE", f"/ues/{SUPI}/association")).status == 404


@staged
async def test_the_udr_s_data_is_in_the_201_and_its_changes_are_notified(stage):
    udr = await with_udr(stage, GOLD)
    udr.put(AM_DATA, {"subscCats": ["silver", "gold"]})
    association = await stage.associate(rfsp=1)
    assert (given(association), now() - EPOCH < 0.1) == ({"rfsp": 5}, True)

    area = {"praId": "7", "trackingAreaList": [tai(7)]}
    udr.put(AM_DATA, {"praInfos": {"7": area | {"presenceState": "UNKNOWN"}}})
    await settle()
    assert notified(association) == [{"rfsp": 1, "triggers": ["PRA_CH"], "pras": {"7": area}}]

    await association.delete()
    await settle()
    assert udr.subscriptions == {}


@staged
async def test_the_udr_s_area_replaces_the_file_s_of_the_same_id(stage):
    rule = {"when": {"presence_area": "campus"}, "rfsp": 5}
    udr = await with_udr(stage, rules(rule, presence_areas=CAMPUS))
    pras = {"1": {"praId": "1", "trackingAreaList": [tai(7)]}}
    udr.put(AM_DATA, {"praInfos": pras})

    association = await stage.associate(rfsp=1, userLoc=at(7))

    assert given(association) == {"rfsp": 5, "triggers": ["PRA_CH"], "pras": pras}


@pytest.mark.parametrize(("tais", "rfsp"), [([tai(7) | {"tac": "00AB"}], 5), (7, 1), ([7], 1)])
@staged
async def test_the_udr_s_area_counts_in_any_spelling_and_is_logged_if_malformed(stage, tais, rfsp):
    rule = {"when": {"presence_area": "campus"}, "rfsp": 5}
    udr = await with_udr(stage, rules(rule, presence_areas=CAMPUS))
    udr.put(AM_DATA, {"praInfos": {"1": {"praId": "1", "trackingAreaList": tais}}})
    location = {"nrLocation": {"tai": tai(7) | {"tac": "0000ab"}}}

    association = await stage.associate(rfsp=1, userLoc=location)

    assert given(association)["rfsp"] == rfsp
    assert bool(stage.pcf.events("udr_data_unusable")) == (rfsp == 1)


@staged
async def test_the_udr_s_chf_comes_before_the_file_s(stage):
    udr = await with_udr(stage, rules({"chf": {"primary": "http://chf"}}))
    data = {"chfInfo": {"primaryChfAddress": "http://own-chf"}}
    udr.put(AM_DATA, data)

    assert given(await stage.associate()) == data


@staged
async def test_a_silent_udr_delays_the_201_only_so_long_and_its_data_follows(stage):
    udr = await with_udr(stage, GOLD)
    udr.put(AM_DATA, {"subscCats": ["gold"]})
    stage.faults.drop_request(lambda each: each.target == "UDR", times=2)

    association = await stage.associate(rfsp=1)
    assert now() - EPOCH < 2.1
    await settle(60)

    assert (given(association), notified(association)) == ({"rfsp": 1}, [{"rfsp": 5}])


@staged
async def test_no_udr_is_asked_about_a_roamer(stage):
    await with_udr(stage, "", visited=True)

    await stage.associate()
    await settle()

    assert stage.trace.find(target="UDR") == []
