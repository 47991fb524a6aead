"""Create, read, update and delete (TS 29.507 4.2.2, 4.2.3, 4.2.5, 5.7)."""

import json

import pytest

from pcf_testbed.wire.json_body import post
from shared.io.engine import admission
from shared.plmn import Plmn
from shared.procedures.am_policy.operations import MAX_ASSOCIATIONS
from shared.sbi.message import Call, Request
from shared.sbi.problem import ProblemError
from tests.builders import settle
from tests.needs import needs_openapi
from tests.shared.procedures.am_policy.stage import (
    AMBR,
    AREA,
    EMBB,
    POLICIES,
    SUPI,
    at,
    body,
    given,
    notified,
    refusal,
    report,
    rules,
    staged,
)

both_pcfs = pytest.mark.parametrize("visited", [False, True], ids=["hpcf", "vpcf"])
SUBSCRIBED = {"servAreaRes": AREA, "rfsp": 9, "ueAmbr": AMBR}
TRACE = {"traceRef": "00101-00000a", "traceDepth": "MINIMUM", "neTypeList": "01", "eventList": "03"}


@both_pcfs
@staged
async def test_with_no_rules_the_subscribed_values_are_authorised(stage, visited):
    await stage.start(visited=visited)

    association = await stage.associate(**SUBSCRIBED)
    await settle()

    assert given(association) == SUBSCRIBED
    assert association.uri.startswith(f"{stage.pcf.origin}{POLICIES}/")
    assert len(list(stage.trace)) == 1, "no N24, and no notification"


@staged
async def test_a_create_is_one_commit(stage, monkeypatch):
    await stage.start(rules({"rfsp": 3}))
    commits, commit = [], stage.pcf.store.commit
    monkeypatch.setattr(
        stage.pcf.store, "commit", lambda each: commits.append(each) or commit(each)
    )

    await stage.associate(**SUBSCRIBED)
    await settle(60)

    assert len(commits) == 1


@staged
async def test_read_shows_the_request_as_updated_and_the_policy(stage):
    await stage.start(rules({"rfsp": 3}))
    association = await stage.associate(rfsp=9, suppFeat="4", serviceName="namf-callback")
    await report(association, "RFSP_CH", rfsp=10)

    request = {"supi": SUPI, "notificationUri": association.notification_uri, "suppFeat": "4"}
    request |= {"rfsp": 10, "serviceName": "namf-callback"}
    assert body(await association.read()) == {"request": request, "rfsp": 3, "suppFeat": "4"}


@pytest.mark.parametrize(
    ("trigger", "name"),
    [("SERV_AREA_CH", "servAreaRes"), ("RFSP_CH", "rfsp"), ("UE_AMBR_CH", "ueAmbr")],
)
@staged
async def test_a_reported_value_is_answered_even_if_it_is_as_before(stage, trigger, name):
    await stage.start()
    association = await stage.associate(**SUBSCRIBED)

    assert await report(association, trigger, **{name: SUBSCRIBED[name]}) == {
        name: SUBSCRIBED[name]
    }
    assert await report(association, "LOC_CH", userLoc=at(2)) == {}


@staged
async def test_a_trace_request_is_kept_replaced_and_ended(stage):
    await stage.start()
    association = await stage.associate(traceReq=TRACE)
    assert (await stage.view())[0]["request"]["traceReq"] == TRACE

    await report(association, traceReq=TRACE | {"traceDepth": "MAXIMUM"})
    assert body(await association.read())["request"]["traceReq"]["traceDepth"] == "MAXIMUM"

    await report(association, traceReq=None)
    assert "traceReq" not in body(await association.read())["request"]


@both_pcfs
@staged
async def test_a_deleted_association_is_gone_and_leaves_no_record(stage, visited):
    await stage.start(visited=visited)
    association = await stage.associate()

    assert (await association.delete()).status == 204

    assert stage.records() == []
    for uri in (association.uri, f"{stage.pcf.origin}{POLICIES}/17"):
        association.uri = uri
        for answer in (association.read(), association.update(rfsp=1), association.delete()):
            assert refusal(await answer) == (404, "POLICY_ASSOCIATION_NOT_FOUND")


@both_pcfs
@staged
async def test_a_stranger_is_unknown(stage, visited):
    await stage.start(visited=visited)

    association = await stage.associate("imsi-262010000000001")

    assert refusal(association.created) == (400, "USER_UNKNOWN")
    assert stage.records() == []


@pytest.mark.parametrize(
    ("attributes", "cause"),
    [
        ({"suppFeat": None}, "MANDATORY_IE_MISSING"),
        ({"suppFeat": "xyz"}, "MANDATORY_IE_INCORRECT"),
        ({"rfsp": 257}, "OPTIONAL_IE_INCORRECT"),
        ({"ueAmbr": {"uplink": "1 MBps", "downlink": "1 Mbps"}}, "OPTIONAL_IE_INCORRECT"),
        ({"allowedSnssais": [{"sst": 256}]}, "OPTIONAL_IE_INCORRECT"),
        ({"servAreaRes": {"restrictionType": "ALLOWED_AREAS"}}, "OPTIONAL_IE_INCORRECT"),
        ({"servAreaRes": AREA | {"areas": [{}]}}, "OPTIONAL_IE_INCORRECT"),
        ({"servAreaRes": AREA | {"restrictionType": "NOT_ALLOWED_AREAS"}}, "OPTIONAL_IE_INCORRECT"),
        ({"servAreaRes": AREA | {"maxNumOfTAsForNotAllowedAreas": 1}}, "OPTIONAL_IE_INCORRECT"),
        ({"wlServAreaRes": {"restrictionType": "ALLOWED_AREAS"}}, "OPTIONAL_IE_INCORRECT"),
    ],
)
@staged
async def test_a_bad_create_names_the_attribute_and_stores_nothing(stage, attributes, cause):
    await stage.start()

    created = (await stage.associate(**attributes)).created

    assert refusal(created) == (400, cause)
    assert body(created)["invalidParams"][0]["param"].startswith(f"/{next(iter(attributes))}")
    assert stage.records() == []


@pytest.mark.parametrize(
    "update",
    [
        {},
        {"triggers": ["LOC_CH"], "rfsp": 1},
        {"triggers": ["RFSP_CH"]},
        {"triggers": ["SMF_SELECT_CH"]},
        {"triggers": ["FEAT_RENEG"], "notificationUri": "http://elsewhere/x"},
    ],
)
@staged
async def test_an_incomplete_update_changes_nothing(stage, update):
    await stage.start()
    association = await stage.associate(**SUBSCRIBED)
    before = body(await association.read())

    assert refusal(await association.update(**update)) == (400, "ERROR_REQUEST_PARAMETERS")
    assert body(await association.read()) == before


@staged
async def test_an_unknown_trigger_is_no_error(stage):
    await stage.start()

    assert await report(await stage.associate(), "OF_A_LATER_RELEASE") == {}


@both_pcfs
@staged
async def test_another_network_s_amf_is_kept_out(stage, visited):
    await stage.start(visited=visited)
    association = await stage.associate()
    create = json.loads(next(iter(stage.trace)).request.body)
    params = {"id": association.uri.rpartition("/")[2]}
    routes = [each for each in stage.pcf.replica.pcf.routes if POLICIES in each.path]

    assert len(routes) == 6
    for route in routes:
        request = Request(route.method, "") if route.path.endswith("{id}") else post("", create)
        with pytest.raises(ProblemError) as caught:
            await route.handler(Call(request, params, print, Plmn("262", "01")))
        assert caught.value.status == 403
    assert len(await stage.view()) == 1


@staged
async def test_under_overload_creates_are_shed_and_the_rest_goes_on(stage, monkeypatch):
    await stage.start()
    association = await stage.associate()
    monkeypatch.setattr(admission, "MAX_WAITING", 0)

    assert refusal((await stage.associate()).created) == (503, "NF_CONGESTION")
    assert (await association.delete()).status == 204


@staged
async def test_each_association_of_a_subscriber_keeps_working(stage):
    await stage.start()
    first, second = await stage.associate(rfsp=1), await stage.associate(rfsp=2)

    await stage.change(rules({"rfsp": 7}))
    assert notified(first) == notified(second) == [{"rfsp": 7}]

    await second.delete()
    await stage.change(rules())
    assert first.policy == {"rfsp": 1}


@staged
async def test_one_association_too_many_displaces_the_longest_unused(stage):
    await stage.start()
    first, second, *_ = [await stage.associate() for _ in range(MAX_ASSOCIATIONS)]
    await report(first, rfsp=1)

    await stage.associate()

    assert [(await each.read()).status for each in (first, second)] == [200, 404]
    assert len(await stage.view()) == MAX_ASSOCIATIONS


@needs_openapi
@staged
async def test_a_rel_16_amf_gets_only_what_rel_16_has(stage):
    every_value = {
        "when": {"rat_type": "NR", "not": {"pending_slice": 9, "rejected_slice": 9}},
        "rfsp": {"index": 2, "validity": "1m"},
        "target_rfsp": 3,
        "time_distribution": {},
        "chf": {"primary": "http://chf"},
        "pcf_for_ue": {"callback_uri": "http://pcf", "sessions": {"snssai": 1, "dnn": "a"}},
        "slices": {
            "snssai": 1,
            "unavailable": True,
            "alternative": 2,
            "inactivity_timer": 5,
            "replace_dnns": {"a": "b"},
        },
    }
    await stage.start(rules(every_value))
    association = await stage.associate(
        suppFeat="ff", ratType="NR", allowedSnssais=[EMBB], **SUBSCRIBED
    )
    await association.read()
    await stage.change(rules())
    await stage.pcf.admin("DELETE", f"/ues/{SUPI}/association")
    await settle()

    assert stage.schema_faults("Rel-16") == []
    names = {name for _, sent in stage.ours() for name in sent}
    assert names == {
        *SUBSCRIBED,
        "triggers",
        "smfSelInfo",
        "suppFeat",
        "request",
        "resourceUri",
        "cause",
    }
    assert given(association)["triggers"] == ["ACCESS_TYPE_CH", "ALLOWED_NSSAI_CH", "SMF_SELECT_CH"]
