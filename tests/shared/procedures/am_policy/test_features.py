"""Each feature of TS 29.507 table 5.8-1, by its number, with and without it."""

import pytest

from pcf_testbed.virtual_time.loop import in_virtual_time
from shared.sbi.message import Response
from tests.builders import settle
from tests.shared.procedures.am_policy.stage import (
    AMBR,
    AREA,
    EMBB,
    IOT,
    IOT_AS_SENT,
    IOT_KEY,
    SPARE,
    VISITED,
    Stage,
    at,
    body,
    features,
    given,
    is_notification,
    notified,
    refusal,
    report,
    rules,
    staged,
    tai,
)

NWDAF = [{"nwdafInstanceId": "3fa85f64-5717-4562-b3fc-2c963f66afa6"}]
LINES = {"restrictionType": "ALLOWED_AREAS", "areas": [{"globalLineIds": ["AQI="]}]}


async def with_and_without(stage, number, *beside, **attributes):
    return (
        await stage.associate(suppFeat=features(number, *beside), **attributes),
        await stage.associate(suppFeat=features(*beside), **attributes),
    )


@pytest.mark.parametrize(
    ("visited", "offered", "agreed"),
    [
        (False, "FFFFFFFF", "1fffff"),
        (True, "FFFFFFFF", features(*set(range(1, 22)) - {6, 18})),
        (False, "", "0"),
        (False, features(17), "0"),
        (False, features(18), "0"),
        (False, features(4, 18), features(4, 18)),
    ],
)
@staged
async def test_a_feature_is_agreed_only_where_it_can_work(stage, visited, offered, agreed):
    await stage.start(visited=visited)

    assert body((await stage.associate(suppFeat=offered)).created) == {"suppFeat": agreed}


@staged
async def test_1_policy_follows_the_allowed_nssai(stage):
    await stage.start(rules({"when": {"slice": IOT_KEY}, "rfsp": 20}))
    able, plain = await with_and_without(stage, 1, rfsp=1, allowedSnssais=[EMBB])

    assert (given(able), given(plain)) == (
        {"rfsp": 1, "triggers": ["ALLOWED_NSSAI_CH"]},
        {"rfsp": 1},
    )
    assert await report(able, "ALLOWED_NSSAI_CH", allowedSnssais=[EMBB, IOT]) == {"rfsp": 20}


@staged
async def test_2_an_update_that_crosses_a_notification_is_refused_until_that_is_answered(stage):
    await stage.start()
    able, plain = await with_and_without(stage, 2, rfsp=1)
    held = stage.faults.hold_answer(is_notification, times=2)
    await stage.change(rules({"rfsp": 5}))

    assert refusal(await able.update(rfsp=2)) == (400, "PENDING_TRANSACTION")
    assert await report(plain, rfsp=2) == {"rfsp": 5}
    held.release()
    await settle()
    assert await report(able, rfsp=2) == {"rfsp": 5}


@staged
async def test_2_a_notification_that_has_failed_before_does_not_keep_the_amf_out(stage):
    """TS 29.507 5.7.3. The update crosses the second attempt."""
    await stage.start()
    association = await stage.associate(suppFeat=features(2), rfsp=1)
    stage.faults.answer(is_notification, 503)
    stage.faults.hold_request(is_notification)
    await stage.change(rules({"rfsp": 5}))
    assert [each.status for each in stage.trace if is_notification(each)] == [503, None]

    assert await report(association, rfsp=2) == {"rfsp": 5}


@staged
async def test_2_a_notification_that_met_a_pending_transaction_is_sent_again(stage):
    await stage.start()
    association = await stage.associate(suppFeat=features(2), rfsp=1)
    stage.faults.answer(is_notification, 400, "PENDING_TRANSACTION")

    await stage.change(rules({"rfsp": 5}))

    assert [each.status for each in stage.trace if is_notification(each)] == [400, 204]
    assert association.policy == {"rfsp": 5}


@staged
async def test_3_the_ue_ambr_is_set_or_capped(stage):
    await stage.start(rules({"ue_ambr": {"uplink": "200Mbps", "max_downlink": "0.5 gbps"}}))
    able, plain = await with_and_without(stage, 3, ueAmbr=AMBR)

    assert (given(able), given(plain)) == (
        {"ueAmbr": {"uplink": "200 Mbps", "downlink": "0.5 Gbps"}},
        {},
    )
    lower = await report(able, "UE_AMBR_CH", ueAmbr=AMBR | {"downlink": "499999 Kbps"})
    assert lower == {"ueAmbr": {"uplink": "200 Mbps", "downlink": "499999 Kbps"}}


@staged
async def test_4_dnns_are_replaced_in_the_allowed_slices(stage):
    slices = [
        {"snssai": 1, "replace_dnns": {"Legacy": "internet"}},
        {"snssai": IOT_KEY, "replace_dnns": {"*": "iot"}},
    ]
    await stage.start(rules({"unsupported_dnn": "portal", "slices": slices}))
    able, plain = await with_and_without(stage, 4, allowedSnssais=[EMBB])

    assert given(plain) == {}
    assert given(able) == {
        "triggers": ["ALLOWED_NSSAI_CH", "SMF_SELECT_CH"],
        "smfSelInfo": {
            "unsuppDnn": True,
            "candidates": {"1": {"snssai": EMBB, "dnns": ["legacy"]}},
        },
    }
    assert await report(able, "ALLOWED_NSSAI_CH", allowedSnssais=[EMBB, IOT]) == {
        "smfSelInfo": {"candidates": {IOT_KEY: {"snssai": IOT_AS_SENT}}}
    }
    for snssai, requested, selected in [
        (EMBB, "LEGACY.mnc001.mcc001.gprs", "internet"),
        (EMBB, "unheard-of", "portal"),
        (IOT, "anything", "iot"),
    ]:
        answer = await report(
            able, "SMF_SELECT_CH", smfSelInfo={"snssai": snssai, "dnn": requested}
        )
        assert answer == {"smfSelInfo": {"snssai": snssai, "dnn": selected}}


@staged
async def test_4_a_dnn_with_no_rule_is_selected_as_requested(stage):
    await stage.start()
    requested = {"snssai": EMBB, "dnn": "ims"}

    answer = await report(await stage.associate(), "SMF_SELECT_CH", smfSelInfo=requested)

    assert answer == {"smfSelInfo": requested}


@staged
async def test_5_both_accesses_and_their_slices_count(stage):
    await stage.start(
        rules(
            {"when": {"slice": IOT_KEY}, "rfsp": 30},
            {"when": {"access_type": "NON_3GPP_ACCESS"}, "rfsp": 20},
        )
    )
    able, plain = await with_and_without(stage, 5, 1, rfsp=1, accessTypes=["3GPP_ACCESS"])
    both = {"accessTypes": ["3GPP_ACCESS", "NON_3GPP_ACCESS"], "ratTypes": ["NR", "WLAN"]}

    assert able.triggers - plain.triggers == {"ACCESS_TYPE_CH"}
    assert await report(able, "ACCESS_TYPE_CH", **both) == {"rfsp": 20}
    assert await report(able, "ALLOWED_NSSAI_CH", n3gAllowedSnssais=[IOT]) == {"rfsp": 30}
    assert await report(able, "ACCESS_TYPE_CH", accessTypes=["3GPP_ACCESS"], ratTypes=["NR"]) == {
        "rfsp": 1
    }


@staged
async def test_6_wireline_access_has_its_own_restriction_and_no_radio_policy(stage):
    """B.3.2.2.1, B.3.4.2."""
    await stage.start(rules({"when": {"tai": {"plmn": "001-01", "tac": "000001"}}, "rfsp": 2}))
    subscribed = {"wlServAreaRes": LINES, "rfsp": 1, "ueAmbr": AMBR, "servAreaRes": AREA}
    able, plain = await with_and_without(stage, 6, 3, 5, ratTypes=["WIRELINE_BBF"], **subscribed)
    assert given(able) == {"wlServAreaRes": LINES, "triggers": ["ACCESS_TYPE_CH"]}

    await stage.change(rules({"wireline_area": {"not_allowed": {"hfc_nodes": "n1"}}}))

    ours = {"restrictionType": "NOT_ALLOWED_AREAS", "areas": [{"hfcNIds": ["n1"]}]}
    assert (able.policy, plain.policy) == ({"wlServAreaRes": ours}, {})
    assert await report(able, "SERV_AREA_CH", wlServAreaRes={}) == {"wlServAreaRes": ours}


@staged
async def test_6_there_is_no_roaming_over_wireline(stage):
    await stage.start(visited=True)

    association = await stage.associate(ratType="WIRELINE")

    assert refusal(association.created) == (400, "ERROR_REQUEST_PARAMETERS")


@staged
async def test_7_the_values_in_a_notification_s_answer_are_acted_on(stage):
    await stage.start()
    able, plain = await with_and_without(stage, 7, rfsp=1, userLoc=at(1))
    able.current = plain.current = {"userLoc": at(2)}
    plain.features = able.features  # It reports without having agreed to.

    await stage.change(rules({"when": {"tai": {"plmn": "001-01", "tac": "000002"}}, "rfsp": 2}))

    assert notified(able) == [{"triggers": ["LOC_CH"]}, {"rfsp": 2}]
    assert notified(plain) == [{"triggers": ["LOC_CH"]}]


@pytest.mark.parametrize(
    ("status", "targets"), [(307, ["AMF", "AMF2", "AMF"]), (308, ["AMF", "AMF2", "AMF2"])]
)
@staged
async def test_8_only_a_permanent_redirect_holds_for_later_notifications(stage, status, targets):
    await stage.start()
    association = await stage.associate(suppFeat=features(8), rfsp=1)
    location = stage.add_consumer("AMF2").listen(association) + "/update"
    stage.faults.answer(is_notification, Response(status, {"location": location}))

    await stage.change(rules({"rfsp": 5}))
    await stage.change(rules({"rfsp": 6}))

    assert [each.target for each in stage.trace if is_notification(each)] == targets
    assert notified(association) == [{"rfsp": 5}, {"rfsp": 6}]


@staged
async def test_9_each_slice_mbr_is_authorised_without_the_home_snssai(stage):
    await stage.start(
        rules({"slices": {"snssai": IOT_KEY, "mbr": {"max_uplink": "1 Mbps"}}}), visited=True
    )
    mbrs = [{"servingSnssai": each, "sliceMbr": {"x": AMBR}} for each in (EMBB, IOT)]
    mapped = [each | {"mappedHomeSnssai": SPARE} for each in mbrs]
    able, plain = await with_and_without(stage, 9, ueSliceMbrs=mapped)

    capped = {"servingSnssai": IOT, "sliceMbr": {"x": AMBR | {"uplink": "1 Mbps"}}}
    assert (given(able), given(plain)) == ({"ueSliceMbrs": [mbrs[0], capped]}, {})
    assert await report(able, "UE_SLICE_MBR_CH", ueSliceMbrs=mapped[1:]) == {
        "ueSliceMbrs": [capped]
    }


@in_virtual_time
async def test_9_a_slice_mbr_in_the_form_of_the_text_is_answered_in_that_form():
    """Table 5.6.2.11-1 and the OpenAPI file disagree, so this one cannot validate."""
    stage = Stage()
    await stage.start(rules({"slices": {"snssai": 1, "mbr": {"downlink": "5 Mbps"}}}))

    association = await stage.associate(ueSliceMbrs=[{"servingSnssai": EMBB, "sliceMbr": AMBR}])

    assert given(association)["ueSliceMbrs"][0]["sliceMbr"] == AMBR | {"downlink": "5 Mbps"}


@staged
async def test_10_pcf_for_the_ue_information_is_given_changed_and_removed(stage):
    info = {
        "callback_uri": "http://pcf/ue",
        "binding": "bl=nf-set",
        "sessions": {"snssai": 1, "dnn": "a"},
    }
    await stage.start(rules({"pcf_for_ue": info}))
    able, plain = await with_and_without(stage, 10)

    await stage.change(rules({"pcf_for_ue": info | {"sessions": {"snssai": 1, "dnn": "b"}}}))
    await stage.change(rules())

    assert given(able) == {
        "pcfUeInfo": {"callbackUri": "http://pcf/ue", "bindingInfo": "bl=nf-set"},
        "matchPdus": [{"snssai": EMBB, "dnn": "a"}],
    }
    assert notified(able) == [
        {"matchPdus": [{"snssai": EMBB, "dnn": "b"}]},
        {"matchPdus": None, "pcfUeInfo": None},
    ]
    assert (given(plain), notified(plain)) == ({}, [])


@pytest.mark.parametrize("nothing", [None, []])
@staged
async def test_11_nwdaf_data_is_kept_replaced_and_removed(stage, nothing):
    await stage.start()
    association = await stage.associate(suppFeat=features(11), nwdafDatas=NWDAF)
    assert body(await association.read())["request"]["nwdafDatas"] == NWDAF

    later = [NWDAF[0] | {"nwdafEvents": ["UE_MOBILITY"]}]
    await report(association, "NWDAF_DATA_CH", nwdafDatas=later)
    assert body(await association.read())["request"]["nwdafDatas"] == later

    await report(association, "NWDAF_DATA_CH", nwdafDatas=nothing)
    assert "nwdafDatas" not in body(await association.read())["request"]


@staged
async def test_12_a_target_nssai_gets_its_own_index_or_else_the_authorised_one(stage):
    await stage.start(rules({"when": {"target_slice": IOT_KEY}, "target_rfsp": 40}))
    able, plain = await with_and_without(stage, 12, rfsp=1, targetSnssais=[IOT])

    assert given(able) == {"triggers": ["TARGET_NSSAI"], "rfsp": 1, "targetRfsp": 40}
    assert given(plain) == {"rfsp": 1}
    assert await report(able, "TARGET_NSSAI", targetSnssais=[IOT, EMBB]) == {"targetRfsp": 40}
    assert await report(able, "TARGET_NSSAI", targetSnssais=[EMBB]) == {"targetRfsp": 1}


@staged
async def test_12_the_index_of_a_rule_that_has_gone_is_replaced(stage):
    """It has no null, so the PCF gives another value (4.2.3.3.2)."""
    await stage.start(rules({"target_rfsp": 40}))
    association = await stage.associate(rfsp=1, targetSnssais=[IOT])

    await stage.change(rules())

    assert notified(association) == [{"targetRfsp": 1, "triggers": None}]


@staged
async def test_12_an_index_that_was_given_for_lack_of_a_rule_follows_the_authorised_one(stage):
    await stage.start()
    association = await stage.associate(rfsp=1)
    assert await report(association, "TARGET_NSSAI", targetSnssais=[IOT]) == {"targetRfsp": 1}

    await stage.change(rules({"rfsp": 5}))

    assert notified(association) == [{"rfsp": 5, "targetRfsp": 5}]


@staged
async def test_12_a_target_nssai_gets_an_index_even_if_the_amf_sent_none(stage):
    """4.2.3.1 f), and tables 5.6.2.2-1 and 5.6.2.5-1: it shall be present."""
    await stage.start(
        rules(
            {"when": {"target_slice": IOT_KEY}, "target_rfsp": 40},
            {"when": {"target_slice": "1-000002"}, "rfsp": 6},
        )
    )
    association = await stage.associate(targetSnssais=[EMBB])

    assert given(association) == {"triggers": ["TARGET_NSSAI"], "targetRfsp": 1}
    assert await report(association, "TARGET_NSSAI", targetSnssais=[SPARE]) == {"targetRfsp": 6}


@staged
async def test_13_time_distribution_is_given_changed_and_removed(stage):
    await stage.start(rules({"time_distribution": {"error_budget_ns": 900}}))
    able, plain = await with_and_without(stage, 13)

    await stage.change(rules({"time_distribution": {"enabled": False}}))
    await stage.change(rules())

    assert given(able) == {"asTimeDisParam": {"asTimeDistInd": True, "uuErrorBudget": 900}}
    assert notified(able) == [
        {"asTimeDisParam": {"asTimeDistInd": False, "uuErrorBudget": None}},
        {"asTimeDisParam": None},
    ]
    assert (given(plain), notified(plain)) == ({}, [])


@staged
async def test_14_a_new_amf_gets_the_whole_policy_for_its_own_features(stage):
    rule = {
        "rfsp": 5,
        "time_distribution": {},
        "ue_ambr": {"uplink": "1 Mbps"},
        "triggers": "LOC_CH",
    }
    await stage.start(rules(rule | {"chf": {"primary": "http://chf"}}))
    association = await stage.associate(suppFeat=features(13, 14), rfsp=1)
    new = {"notificationUri": stage.add_consumer("AMF2").listen(association), "ueAmbr": AMBR}

    answer = await report(association, "FEAT_RENEG", suppFeat=features(3, 14, 20, 30), **new)
    await settle()

    whole = {"triggers": ["LOC_CH"], "rfsp": 5, "ueAmbr": AMBR | {"uplink": "1 Mbps"}}
    assert answer == whole | {"suppFeat": features(3, 14, 20)}
    assert notified(association) == []


@staged
async def test_14_slices_that_the_new_amf_cannot_report_no_longer_count(stage):
    """Else a slice would be pending for ever, and a candidate need a feature (5.6.2.8)."""
    replacing = {"slices": {"snssai": IOT_KEY, "replace_dnns": {"a": "b"}}}
    await stage.start(rules({"when": {"pending_slice": 1}, "rfsp": 5}, replacing))
    slices = {"pendingNssai": [EMBB], "partAllowedNssai": {IOT_KEY: {"snssai": IOT}}}
    association = await stage.associate(rfsp=1, **slices)
    assert (association.policy["rfsp"], "smfSelInfo" in association.policy) == (5, True)

    await report(association, "FEAT_RENEG", suppFeat=features(4, 14))

    assert association.policy == {"rfsp": 1}


@staged
async def test_14_without_it_the_features_stay(stage):
    await stage.start()
    association = await stage.associate(suppFeat=features(1), rfsp=1)

    assert await report(association, "FEAT_RENEG", suppFeat=features(3)) == {"suppFeat": "1"}


@staged
async def test_15_the_amf_is_given_the_alternative_that_it_asks_for(stage):
    await stage.start(rules({"slices": {"snssai": 1, "alternative": "1-000002"}}))
    able, plain = await with_and_without(stage, 15, allowedSnssais=[EMBB, IOT])
    assert (given(able), given(plain)) == ({"triggers": ["SLICE_REPLACE_MGMT"]}, {})

    assert await report(able, "SLICE_REPLACE_MGMT", unavailSnssais=[EMBB, IOT]) == {
        "snssaiReplInfos": {"1": {"snssai": EMBB, "status": "UNAVAILABLE", "altSnssai": SPARE}}
    }
    own = [{"snssai": EMBB, "status": "AVAILABLE"}, {"snssai": IOT, "altSnssai": SPARE}]
    await report(able, "SLICE_REPLACE_MGMT", snssaiReplInfos=own)
    assert not able.policy.get("snssaiReplInfos")
    assert (await stage.view())[0]["replaced_by_amf"] == {IOT_KEY: "1-000002"}


@staged
async def test_15_a_request_for_an_alternative_that_no_rule_has_is_refused(stage):
    """4.2.3.1 h): the answer would have to name one."""
    await stage.start(rules({"slices": {"snssai": 1, "alternative": "1-000002"}}))
    association = await stage.associate(allowedSnssais=[EMBB, IOT])

    answer = await association.update(triggers=["SLICE_REPLACE_MGMT"], unavailSnssais=[IOT])

    assert refusal(answer) == (400, "ERROR_REQUEST_PARAMETERS")


@staged
async def test_15_a_slice_that_the_amf_calls_unavailable_keeps_its_alternative(stage):
    await stage.start(rules({"slices": {"snssai": 1, "alternative": "1-000002"}}))
    association = await stage.associate(allowedSnssais=[EMBB])
    await report(association, "SLICE_REPLACE_MGMT", unavailSnssais=[EMBB])

    await stage.change(rules())

    assert notified(association) == [{"triggers": None}]


@staged
async def test_15_an_unavailable_slice_is_notified_until_the_rule_goes(stage):
    """A PolicyAssociation has no snssaiReplInfos, so the 201 cannot say it."""
    await stage.start(
        rules({"slices": {"snssai": 1, "alternative": "1-000002", "unavailable": True}})
    )
    association = await stage.associate(allowedSnssais=[EMBB])
    elsewhere = await stage.associate(allowedSnssais=[IOT])
    await settle()
    assert await report(association, "ALLOWED_NSSAI_CH", allowedSnssais=[SPARE]) == {}

    await stage.change(rules())

    assert "snssaiReplInfos" not in given(association)
    assert [each["snssaiReplInfos"] for each in notified(association)] == [
        {"1": {"snssai": EMBB, "status": "UNAVAILABLE", "altSnssai": SPARE}},
        {"1": {"snssai": EMBB, "status": "AVAILABLE"}},
    ]
    assert notified(elsewhere) == [{"triggers": None}]


@staged
async def test_16_a_validity_time_always_stands_beside_its_index(stage):
    await stage.start(rules({"rfsp": {"index": 5, "validity": "10m"}}))
    able, plain = await with_and_without(stage, 16, rfsp=1)

    for rfsp in ({"index": 6, "validity": "10m"}, {"index": 6, "validity": 60}, 6):
        await stage.change(rules({"rfsp": rfsp}))

    assert (given(able), given(plain)) == ({"rfsp": 5, "rfspValTime": 600}, {"rfsp": 5})
    assert notified(able) == [
        {"rfsp": 6, "rfspValTime": 600},
        {"rfsp": 6, "rfspValTime": 60},
        {"rfsp": 6},
    ]
    assert notified(plain) == [{"rfsp": 6}]


@staged
async def test_17_clock_quality_goes_with_time_distribution(stage):
    accept = {"state": "locked", "source": "gnss", "traceable_to_utc": False, "accuracy": "2f"}
    await stage.start(
        rules({"time_distribution": {"clock_quality": "accept_indication", "accept": accept}})
    )
    able, plain = await with_and_without(stage, 17, 13)

    await stage.change(rules({"time_distribution": {}}))

    enabled = {"asTimeDistInd": True}
    assert given(plain) == {"asTimeDisParam": enabled}
    assert given(able)["asTimeDisParam"] == enabled | {
        "clkQltDetLvl": "ACCEPT_INDICATION",
        "clkQltAcptCri": {
            "synchronizationState": ["LOCKED"],
            "parentTimeSource": ["GNSS"],
            "clockQuality": {"traceabilityToUtc": False, "clockAccuracyIndex": "2f"},
        },
    }
    assert notified(able) == [
        {"asTimeDisParam": enabled | {"clkQltDetLvl": None, "clkQltAcptCri": None}}
    ]


@staged
async def test_17_a_criterion_is_removed_without_interrupting_time_distribution(stage):
    def accepting(**accept):
        time = {"clock_quality": "accept_indication", "accept": accept}
        return rules({"time_distribution": time})

    await stage.start(
        accepting(state="locked", source="gnss", accuracy="2f", frequency_stability=7)
    )
    association = await stage.associate()

    await stage.change(accepting(state="locked", accuracy="2f"))

    [update] = notified(association)
    assert update["asTimeDisParam"]["clkQltAcptCri"] == {
        "synchronizationState": ["LOCKED"],
        "parentTimeSource": None,
        "clockQuality": {"clockAccuracyIndex": "2f", "frequencyStability": None},
    }


@staged
async def test_18_an_on_demand_slice_has_a_timer_but_not_for_a_roamer(stage):
    await stage.start(rules({"slices": {"snssai": 1, "inactivity_timer": "5m"}}))
    able, plain = await with_and_without(stage, 18, 1, allowedSnssais=[EMBB])
    roamer = await stage.associate(
        allowedSnssais=[EMBB], guami={"plmnId": VISITED, "amfId": "cafe00"}
    )

    assert able.policy == {
        "sliceUsgCtrlInfoSets": {"1": {"snssai": EMBB, "deregInactivTimer": 300}}
    }
    assert plain.policy == roamer.policy == {}
    assert await report(able, "ALLOWED_NSSAI_CH", allowedSnssais=[IOT]) == {
        "sliceUsgCtrlInfoSets": {"1": {"snssai": EMBB, "deregInactivTimer": None}}
    }


IN_PART = {"1": {"snssai": EMBB, "allowedTaiList": [tai(1)]}}


@pytest.mark.parametrize(
    ("condition", "trigger", "attribute"),
    [
        ("slice", "PARTIALLY_ALLOWED_NSSAI_CH", {"partAllowedNssai": IN_PART}),
        ("rejected_slice", "SNSSAIS_PARTIALLY_REJECTED_CH", {"snssaisPartRejected": IN_PART}),
        ("rejected_slice", "REJECTED_SNSSAIS_CH", {"rejectedSnssais": [EMBB]}),
        ("pending_slice", "PENDING_NSSAI_CH", {"pendingNssai": [EMBB]}),
    ],
)
@staged
async def test_19_partial_rejected_and_pending_slices_count(stage, condition, trigger, attribute):
    await stage.start(rules({"when": {condition: 1}, "rfsp": 20}))
    able, plain = await with_and_without(stage, 19, rfsp=1)

    assert trigger in able.triggers - plain.triggers
    assert await report(able, trigger, **attribute) == {"rfsp": 20}
    assert await report(able, trigger) == {"rfsp": 1}, "the trigger alone means an empty set"


@staged
async def test_20_the_chf_is_given_at_the_create_and_never_changed(stage):
    instance = NWDAF[0]["nwdafInstanceId"]
    chf = {"primary": {"uri": "http://chf1", "instance_id": instance}, "secondary": "http://chf2"}
    await stage.start(rules({"chf": chf}))
    able, plain = await with_and_without(stage, 20)

    await stage.change(rules({"chf": {"primary": "http://chf3"}}))

    info = {
        "primaryChfAddress": "http://chf1",
        "primaryChfInstanceId": instance,
        "secondaryChfAddress": "http://chf2",
    }
    assert (given(able), given(plain), notified(able)) == ({"chfInfo": info}, {}, [])
    assert body(await able.read())["chfInfo"] == info


@staged
async def test_21_policy_follows_the_rat_type(stage):
    await stage.start(rules({"when": {"rat_type": "EUTRA"}, "rfsp": 20}))
    able, plain = await with_and_without(stage, 21, rfsp=1, ratType="EUTRA")

    assert (given(able), given(plain)) == ({"rfsp": 20, "triggers": ["RAT_TYPE_CH"]}, {"rfsp": 20})
    assert await report(able, "RAT_TYPE_CH", ratTypes=["NR"]) == {"rfsp": 1}
