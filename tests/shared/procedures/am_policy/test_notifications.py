"""UpdateNotify, and the encoding of changes (TS 29.507 4.2.3.3, 4.2.4)."""

import random

import pytest

from pcf_testbed.virtual_time.tasks import now
from shared.sbi.message import NoAnswerError
from tests.builders import settle
from tests.shared.procedures.am_policy.stage import (
    AMBR,
    AREA,
    EMBB,
    HOME,
    at,
    given,
    is_notification,
    is_update,
    notified,
    report,
    rules,
    staged,
    tai,
)

IN_AREA_2 = {"tai": {"plmn": "001-01", "tac": "000002"}}


def area(pra_id, tac):
    return {"id": pra_id, "tais": {"plmn": "001-01", "tac": f"{tac:06x}"}}


def watching(**areas):
    return rules({"watch_areas": list(areas)}, presence_areas=areas)


def replacing(**keys):
    """A slice's replace_dnns by its SST, as in s1."""
    slices = [{"snssai": name[1:], "replace_dnns": dnns} for name, dnns in keys.items()]
    return {"slices": slices}


@staged
async def test_a_new_file_notifies_the_difference_alone(stage):
    await stage.start(rules({"rfsp": 2, "ue_ambr": {"max_uplink": "1 Mbps"}}))
    association = await stage.associate(rfsp=1, ueAmbr=AMBR, servAreaRes=AREA)
    untouched = await stage.associate("imsi-001010000000002", servAreaRes=AREA)

    await stage.change(rules({"rfsp": 3, "ue_ambr": {"max_uplink": "1 Mbps"}}))
    await stage.change(rules())

    assert notified(association) == [{"rfsp": 3}, {"rfsp": 1, "ueAmbr": AMBR}]
    assert notified(untouched) == []
    peer = next(filter(is_notification, stage.trace)).request.peer
    assert peer.callback == "Npcf_AMPolicyControl_policyUpdateNotification"  # TS 29.500 annex B


@staged
async def test_areas_change_entry_by_entry_and_go_with_their_trigger(stage):
    await stage.start(watching(a=area(1, 1), b=area(2, 2), c=area(3, 3)))
    association = await stage.associate()

    await stage.change(watching(a=area(1, 1), b=area(2, 9), d={"id": 8388608}))
    await stage.change(rules())

    moved = {"praId": "2", "trackingAreaList": [tai(9)]}
    assert notified(association) == [
        {"pras": {"2": moved, "3": None, "8388608": {"praId": "8388608"}}},
        {"pras": None, "triggers": None},
    ]


@staged
async def test_an_area_that_loses_a_list_is_removed_and_added_again(stage):
    """The AMF merges a changed entry, and its lists have no null."""
    await stage.start(watching(a=area(1, 1), b=area(2, 2)))
    association = await stage.associate()

    cells = {"id": 2, "nr_cells": {"plmn": "001-01", "id": "000000001"}}
    await stage.change(watching(a=area(1, 1), b=cells))

    added = {"praId": "2", "ncgiList": [{"plmnId": HOME, "nrCellId": "000000001"}]}
    assert notified(association) == [{"pras": {"2": None}}, {"pras": {"2": added}}]


@staged
async def test_smf_selection_changes_member_by_member_and_goes_with_its_trigger(stage):
    await stage.start(rules(replacing(s1={"a": "b"}, s2={"a": "b"}) | {"unsupported_dnn": "x"}))
    association = await stage.associate(suppFeat="8", allowedSnssais=[EMBB, {"sst": 2}])

    for rule in (replacing(s1={"*": "b"}), {"unsupported_dnn": "x"}, {"rfsp": 1}):
        await stage.change(rules(rule))

    assert notified(association) == [
        {
            "smfSelInfo": {
                "unsuppDnn": False,
                "candidates": {"1": {"snssai": EMBB, "dnns": None}, "2": None},
            }
        },
        {"smfSelInfo": {"unsuppDnn": True, "candidates": None}},
        {"smfSelInfo": None, "triggers": None},
    ]


@staged
async def test_the_time_of_day_notifies_at_its_start_and_stop(stage):
    """Virtual time starts at 08:00 UTC, which is 09:00 in Berlin."""
    night = {"start_time": "22:00", "stop_time": "06:00", "zone": "Europe/Berlin"}
    await stage.start(rules({"when": {"time": night}, "rfsp": 5}))
    start = now()
    association = await stage.associate(rfsp=1)

    await settle(38 * 3600)

    hours = [
        round((each.sent_at - start) / 3600, 3) for each in stage.trace if is_notification(each)
    ]
    assert (given(association), hours) == ({"rfsp": 1}, [13, 21, 37])
    assert notified(association) == [{"rfsp": 5}, {"rfsp": 1}, {"rfsp": 5}]


@staged
async def test_an_alternate_address_takes_over_from_a_dead_amf(stage):
    await stage.start()
    association = await stage.associate(rfsp=1, altNotifFqdns=["spare.example"])
    stage.net.detach("http://amf")
    stage.net.attach("spare AMF", "http://spare.example", stage.consumer.routes)

    await stage.change(rules({"rfsp": 5}))
    await stage.change(rules({"rfsp": 6}))

    assert notified(association) == [{"rfsp": 5}, {"rfsp": 6}]
    assert [each.target for each in stage.trace if is_notification(each)] == [
        "AMF",
        "spare AMF",
        "spare AMF",
    ]


@pytest.mark.parametrize("old_amf", ["silent", "refusing"])
@staged
async def test_a_new_amf_is_told_what_the_old_one_did_not_take(stage, old_amf):
    await stage.start()
    association = await stage.associate(rfsp=1)
    if old_amf == "silent":
        stage.faults.drop_request(is_notification)
    association.forget()
    await stage.change(rules({"rfsp": 5}))

    uri = stage.add_consumer("AMF2").listen(association)
    assert await report(association, notificationUri=uri) == {"rfsp": 5}

    await stage.change(rules({"rfsp": 6}))
    await settle(60)
    assert [each.target for each in stage.trace if is_notification(each)] == ["AMF", "AMF2"]
    assert notified(association) == [{"rfsp": 6}]


@staged
async def test_what_was_refused_goes_with_the_next_change_and_not_before(stage):
    await stage.start()
    association = await stage.associate(rfsp=1)
    stage.faults.answer(is_notification, 400)
    await stage.change(rules({"rfsp": 5}))
    await settle(3600)
    assert (await stage.view())[0]["unconfirmed"] == ["rfsp"]

    await stage.change(rules({"rfsp": 5, "triggers": "LOC_CH"}))

    assert notified(association) == [{"rfsp": 5, "triggers": ["LOC_CH"]}]


@staged
async def test_a_null_that_was_refused_is_given_again(stage):
    await stage.start(rules({"time_distribution": {"error_budget_ns": 900}}))
    association = await stage.associate()
    stage.faults.answer(is_notification, 404)
    await stage.change(rules({"time_distribution": {}}))

    await report(association, "LOC_CH", userLoc=at(1))

    assert association.policy == {"asTimeDisParam": {"asTimeDistInd": True}}


def accepting(**criteria):
    return {"clock_quality": "accept_indication", "accept": criteria}


@pytest.mark.parametrize("attribute", ["asTimeDisParam", "pras"])
@staged
async def test_a_value_is_given_anew_only_once_its_removal_has_been_taken(stage, attribute):
    """The AMF merges, so it would otherwise keep the member that was to go."""
    cells = {"id": 2, "nr_cells": {"plmn": "001-01", "id": "000000001"}}
    before, after = {
        "asTimeDisParam": (
            rules({"time_distribution": accepting(state="locked", traceable_to_utc=True)}),
            rules({"time_distribution": accepting(state="locked", accuracy="2f")}),
        ),
        "pras": (watching(b=area(2, 2)), watching(b=cells)),
    }[attribute]
    await stage.start(before)
    association = await stage.associate()
    stage.faults.answer(is_notification, 400)
    await stage.change(after)
    await settle(60)
    assert notified(association) == []

    assert (await report(association, "LOC_CH", userLoc=at(1)))[attribute] is None
    await settle()

    assert [each[attribute] for each in notified(association)] == [
        None,  # The 200 might have been lost.
        given(await stage.associate())[attribute],
    ]


@pytest.mark.parametrize("between", [{}, accepting(state="locked")])
@staged
async def test_a_criterion_whose_removal_was_refused_does_not_stay_beside_a_new_one(stage, between):
    """The AMF merges `clockQuality`, and a traceability has no null."""
    await stage.start(rules({"time_distribution": accepting(traceable_to_utc=True)}))
    association = await stage.associate()
    stage.faults.answer(is_notification, 400)
    await stage.change(rules({"time_distribution": between}))

    await stage.change(rules({"time_distribution": accepting(traceable_to_gnss=True)}))
    await settle()

    criteria = association.policy["asTimeDisParam"]["clkQltAcptCri"]
    assert criteria == {"clockQuality": {"traceabilityToGnss": True}}


@staged
async def test_a_repeated_update_gets_the_answer_that_was_lost(stage):
    await stage.start(rules({"when": IN_AREA_2, "rfsp": 5}))
    association = await stage.associate(rfsp=1)
    stage.faults.lose_answer(is_update)
    with pytest.raises(NoAnswerError):
        await report(association, "LOC_CH", userLoc=at(2))

    assert await report(association, "LOC_CH", userLoc=at(2)) == {"rfsp": 5}


@staged
async def test_a_late_notification_does_not_undo_an_answer(stage):
    await stage.start()
    association = await stage.associate(suppFeat="", rfsp=1)
    late = stage.faults.hold_request(is_notification)
    await stage.change(rules({"when": IN_AREA_2, "rfsp": 6}, {"rfsp": 5}))

    assert (await report(association, "LOC_CH", userLoc=at(2)))["rfsp"] == 6
    late.release()
    await settle()

    assert [each["rfsp"] for each in notified(association)] == [5, 6]


@staged
async def test_a_notification_survives_a_crash(stage):
    await stage.start()
    association = await stage.associate(rfsp=1)
    stage.faults.drop_request(is_notification)
    await stage.change(rules({"rfsp": 5}))

    await stage.pcf.crash()
    await stage.pcf.restart()
    await settle(20)

    assert notified(association) == [{"rfsp": 5}]


@staged
async def test_a_subscriber_who_is_taken_off_the_list_is_terminated(stage):
    await stage.start()
    association = await stage.associate(rfsp=1)

    await stage.change(rules({"rfsp": 5}, subscribers="imsi-001010000000002"))

    assert (association.terminations, notified(association)) == (["UE_SUBSCRIPTION"], [])
    [request] = (each.request for each in stage.trace if each.path.endswith("/terminate"))
    assert request.peer.callback == (
        "Npcf_AMPolicyControl_policyAssocitionTerminationRequestNotification"
    )
    assert (await association.delete()).status == 204


@staged
async def test_an_idle_association_lasts_as_long_as_its_amf_knows_it(stage):
    await stage.start(associations={"idle_timeout": "1h"})
    association = await stage.associate()
    await settle(3700)
    assert (notified(association), len(stage.records())) == ([{}], 1)

    association.forget()
    await settle(3700)
    assert stage.records() == []


@pytest.mark.parametrize("seed", range(12))
@staged
async def test_once_faults_stop_the_amf_holds_what_a_new_association_would(stage, seed):
    draw = random.Random(seed)
    values = [
        {"rfsp": 5},
        {"rfsp": {"index": 6, "validity": 60}},
        {"ue_ambr": {"max_uplink": "1 Mbps"}},
        {"unsupported_dnn": "x"},
        replacing(s1={"a": "b"}),
        replacing(s1={"*": "b"}),
        {"watch_areas": "a"},
        {"watch_areas": "b"},
        {"time_distribution": {"error_budget_ns": 1}},
        {"time_distribution": {}},
        {"slices": {"snssai": 1, "unavailable": True}},
    ]
    faults = [
        lambda: stage.faults.lose_answer(is_notification),
        lambda: stage.faults.drop_request(is_notification),
        lambda: stage.faults.delay_request(is_notification, 3),
        lambda: stage.faults.answer(is_notification, draw.choice([400, 404, 503])),
    ]
    await stage.start()
    ue = {"suppFeat": "1ffffd", "rfsp": 1, "ueAmbr": AMBR, "allowedSnssais": [EMBB]}
    association = await stage.associate(**ue)

    for _ in range(10):
        draw.choice(faults)()
        chosen = [each | {"when": draw.choice([{}, IN_AREA_2])} for each in draw.sample(values, 4)]
        await stage.change(rules(*chosen, presence_areas={"a": area(1, 1), "b": area(2, 2)}))
        await report(association, "LOC_CH", userLoc=at(draw.choice([1, 2])))
    stage.faults.clear()
    await settle(60)
    await report(association, "LOC_CH", userLoc=at(2))
    fresh = await stage.associate(**ue, userLoc=at(2))
    await settle(60)

    selection = association.policy.get("smfSelInfo", {})
    if selection.get("unsuppDnn") is False:  # That is its default.
        del selection["unsuppDnn"]
    assert (association.policy, association.triggers, association.pras) == (
        fresh.policy,
        fresh.triggers,
        fresh.pras,
    )


@staged
async def test_a_removal_whose_200_is_lost_is_repeated(stage):
    """The AMF merges, so it would otherwise keep the clock quality."""
    with_quality = {"time_distribution": {"clock_quality": "CLOCK_QUALITY_METRICS"}}
    await stage.start(rules({"when": IN_AREA_2, "time_distribution": {}}, with_quality))
    association = await stage.associate()
    stage.faults.lose_answer(is_update)

    with pytest.raises(NoAnswerError):
        await report(association, "LOC_CH", userLoc=at(2))

    assert association.policy["asTimeDisParam"] == {"asTimeDistInd": True}


@staged
async def test_the_end_of_a_slice_replacement_whose_200_is_lost_is_repeated(stage):
    """That removal has no null: it is the status AVAILABLE (TS 29.507 4.2.4.2)."""
    replaced = {"snssai": 1, "alternative": "1-000002", "unavailable": True}
    await stage.start(rules({"when": IN_AREA_2, "slices": replaced}))
    association = await stage.associate(allowedSnssais=[{"sst": 1}], userLoc=at(2))
    await settle()
    assert association.policy["snssaiReplInfos"]
    stage.faults.lose_answer(is_update)

    with pytest.raises(NoAnswerError):
        await report(association, "LOC_CH", userLoc=at(1))

    assert not association.policy.get("snssaiReplInfos")


@staged
async def test_a_change_is_not_lost_in_the_answer_to_a_copy_of_an_update(stage):
    """The copy comes while the notification waits for its retry. Nobody reads its answer."""
    await stage.start()
    association = await stage.associate(rfsp=1)
    stage.faults.duplicate(is_update, after=5)
    await report(association, "LOC_CH", userLoc=at(2))
    outage = stage.faults.answer(is_notification, 503, times=None)
    await stage.change(rules({"rfsp": 5}))
    await settle(4)

    outage.release()
    await settle(60)

    assert association.policy["rfsp"] == 5
