"""Peers move, and the NRF's answers last an hour (TS 29.510 5.2.2.5, TS 29.500 6.5)."""

import asyncio
import json
from dataclasses import replace

import pytest

from pcf_testbed.nfs.core.profiles import nf_profile
from pcf_testbed.virtual_time.loop import in_virtual_time
from pcf_testbed.wire.json_body import post, respond
from pcf_testbed.wire.openapi import OpenApi
from shared.sbi.message import NoAnswerError, Response
from tests.needs import OPENAPI_DIR, needs_openapi
from tests.shared.io.core.scene import DATA, NRF, Scene, notification, to_amf, to_udr

OLD, NEW = "http://old.example.org:80", "http://new.example.org:80"
GUAMI = {"plmnId": {"mcc": "999", "mnc": "70"}, "amfId": "020040"}
BY_GUAMI = {"guami": json.dumps(GUAMI)}
INSTANCE = "54804518-4191-46b3-955c-ac631f953ed8"
ROUTING = "3gpp-sbi-routing-binding"


def core():
    scene = Scene(nrf=NRF)
    scene.nrf.validity = 3600
    return scene


def move(scene, nf_type, **attributes):
    scene.nrf.profiles.clear()
    return scene.producer(nf_type, "new", **attributes)


async def register_udr(scene):
    profile = nf_profile("UDR", "nudr-dr", NEW, "v2", nfInstanceId=INSTANCE)
    put = post(f"http://nrf/nnrf-nfm/v1/nf-instances/{INSTANCE}", profile)
    await scene.link("UDR").send(replace(put, method="PUT"), 5)


@in_virtual_time
async def test_one_question_finds_a_restarted_producer_for_every_subscriber():
    scene = core()
    scene.producer("UDR", "old")
    for supi in "123":
        await scene.send(to_udr(supi=supi))
    scene.net.detach(OLD)
    new = move(scene, "UDR")
    for supi in "123":
        assert (await scene.send(to_udr(supi=supi))).status == 204

    assert len(new.requests) == 3
    assert len(scene.events("failed_over")) == 1


@in_virtual_time
async def test_resource_follows_its_instance_to_a_new_address():
    scene = core()
    scene.producer("UDR", "old", nfInstanceId=INSTANCE)
    await scene.send(to_udr(supi="1"))
    scene.net.detach(OLD)
    new = move(scene, "UDR", nfInstanceId=INSTANCE)
    new.answers.append(Response(404))

    assert (await scene.send(to_udr(OLD))).status == 404
    assert [each.uri for each in new.requests] == [NEW + DATA]


@in_virtual_time
async def test_silent_old_address_costs_one_request():
    scene = core()
    scene.producer("AMF", "old")
    await scene.send(to_amf(**BY_GUAMI))
    scene.net.faults.drop_request(lambda each: each.target == OLD, times=None)
    new = move(scene, "AMF")
    with pytest.raises(NoAnswerError):
        await scene.send(to_amf(**BY_GUAMI))
    await asyncio.sleep(60)
    await scene.send(to_amf(**BY_GUAMI))

    assert len(new.requests) == 1


@in_virtual_time
async def test_producer_that_stays_away_does_not_flood_the_nrf():
    scene = core()
    scene.producer("UDR", "old")
    for supi in range(100):
        await scene.send(to_udr(supi=str(supi)))
    scene.net.detach(OLD)
    scene.net.trace.clear()
    for supi in range(100):
        with pytest.raises(NoAnswerError):
            await scene.send(to_udr(supi=str(supi)))
        await asyncio.sleep(0.1)

    assert 4 <= len(scene.asked("GET", "")) <= 6


@in_virtual_time
@pytest.mark.parametrize(
    ("fields", "questions"),
    [({"cache-control": "max-age=100", "age": "85"}, 2), ({"cache-control": "no-store"}, 3)],
)
async def test_cache_control_shortens_the_validity(fields, questions):
    scene = core()
    scene.producer("UDR", "old")
    result = respond(200, {"validityPeriod": 3600, "nfInstances": scene.nrf.available()}, **fields)
    scene.net.faults.answer(lambda each: each.target == "NRF", result, times=None)
    for _ in range(3):
        await scene.send(to_udr(supi="1"))
        await asyncio.sleep(10)

    assert len(scene.asked("GET", "")) == questions


@in_virtual_time
async def test_slow_nrf_is_waited_for_before_the_callback_host_is_used():
    scene = core()
    amf, callback_host = scene.producer("AMF", "new"), scene.listen("http://callbacks")
    scene.net.faults.delay_answer(lambda each: each.target == "NRF", 0.7)
    await scene.send(to_amf("http://callbacks", **BY_GUAMI))

    assert (len(amf.requests), callback_host.requests) == (1, [])


@in_virtual_time
async def test_nf_status_notification_to_one_replica_moves_the_traffic_of_all():
    scene = core()
    old, new = scene.producer("UDR", "old", nfInstanceId=INSTANCE), scene.listen(NEW)
    notified = scene.replica()
    running = [scene.start(), scene.start(notified)]
    await scene.send(to_udr(supi="1"))
    await asyncio.sleep(6)
    [subscription] = scene.nrf.subscriptions.by_id.values()
    unknown = post(subscription["nfStatusNotificationUri"] + "0", {})
    assert (await scene.link("NRF").send(unknown, 5)).status == 404
    await register_udr(scene)
    await asyncio.sleep(6)
    await scene.send(to_udr(supi="1"))
    for background, replica in zip(running, (scene.core, notified), strict=True):
        await background.stop()
        await replica.leave(1)

    assert subscription["subscrCond"] == {"nfType": "UDR"}
    assert (len(old.requests), len(new.requests)) == (1, 1)
    assert scene.nrf.subscriptions.by_id == {}


@in_virtual_time
async def test_nf_status_subscription_is_made_again_in_time_and_after_the_nrfs_restart():
    scene = core()
    scene.producer("UDR", "old")
    running = scene.start()
    await scene.send(to_udr(supi="1"))
    await asyncio.sleep(3590)
    assert list(scene.nrf.subscriptions.by_id) == ["2"]
    scene.nrf.profiles.clear()
    scene.nrf.subscriptions.by_id.clear()
    await asyncio.sleep(20)
    await running.stop()

    assert list(scene.nrf.subscriptions.by_id) == ["3"]


@needs_openapi
@in_virtual_time
async def test_nrf_that_offers_no_subscription_is_asked_once_with_a_valid_body():
    scene = core()
    scene.net.faults.answer(lambda each: "/subscriptions" in each.path, Response(501), times=None)
    running = scene.start()
    await scene.send(to_udr(supi="1"))
    await asyncio.sleep(600)
    await running.stop()

    [asked] = scene.asked("POST", "/subscriptions")
    assert OpenApi(OPENAPI_DIR / "Rel-18").faults(asked) == []


@in_virtual_time
async def test_notifications_go_to_the_backup_that_the_amf_has_named():
    scene = core()
    info = {"amfRegionId": "02", "amfSetId": "001", "guamiList": [GUAMI]}
    old = scene.producer("AMF", "old", Response(204), Response(201), amfInfo=info)
    new = scene.listen(NEW)
    running = scene.start()
    await scene.send(to_amf(**BY_GUAMI))
    await asyncio.sleep(1)
    gone = {"guamiList": [GUAMI], "statusChange": "AMF_UNAVAILABLE", "targetAmfFailure": None}
    change = {"amfStatusInfoList": [gone | {"targetAmfRemoval": "new.example.org"}]}
    await scene.link("AMF").send(post(json.loads(old.requests[1].body)["amfStatusUri"], change), 5)
    response = await scene.send(notification(OLD + "/callback"))
    await running.stop()

    assert [each.uri for each in new.requests] == [NEW + "/callback"]
    assert (len(old.requests), response.headers["3gpp-sbi-target-apiroot"]) == (2, NEW)


@in_virtual_time
@pytest.mark.parametrize(
    "binding",
    [
        f"bl=nf-instance; nfinst=0{INSTANCE[1:]}; backupamfinst={INSTANCE}",
        "bl=nf-set; nfset=set001-region02.amfset.5gc.mnc070.mcc999",
    ],
)
async def test_binding_finds_the_stand_in_of_an_amf_that_the_nrf_no_longer_knows(binding):
    """TS 29.500 6.12.1."""
    scene = core()
    other = scene.producer("AMF", "other")
    info = {"amfRegionId": "02", "amfSetId": "001"}
    new = scene.producer("AMF", "new", nfInstanceId=INSTANCE, amfInfo=info)
    await scene.send(notification(OLD + "/callback"), headers={ROUTING: binding})

    assert ([each.uri for each in new.requests], other.requests) == ([NEW + "/callback"], [])


@in_virtual_time
async def test_refusal_with_no_retry_goes_to_no_other_producer():
    """TS 29.500 6.10.8.1."""
    scene = core()
    refusal = Response(503, {"3gpp-sbi-response-info": "no-retry=true"})
    scene.producer("UDR", "old", refusal, priority=1)
    spare = scene.producer("UDR", "new", priority=2)

    assert (await scene.send(to_udr(supi="1")), spare.requests) == (refusal, [])


@in_virtual_time
async def test_nulls_and_wrong_attributes_cost_only_themselves_and_the_wrong_are_logged():
    scene = core()
    profile = nf_profile("UDR", "nudr-dr", "http://192.0.2.1:80", "v2", nfInstanceId=INSTANCE)
    profile |= {"fqdn": None, "udrInfo": None, "nfServices": None, "capacity": -1}
    profile["nfServiceList"]["nudr-dr"] |= {"apiPrefix": None, "ipEndPoints": [7, {"port": 81}]}
    profile["nfServiceList"]["other"] = {}
    result = respond(200, {"validityPeriod": None, "nfInstances": [None, profile]})
    scene.net.faults.answer(lambda each: each.target == "NRF", result)
    udr = scene.listen("http://192.0.2.1:81")
    await scene.send(to_udr(supi="1"))

    assert len(udr.requests) == 1
    [logged] = scene.events("profile_data_dropped")
    assert logged["dropped"].split("; ") == [
        "a profile without nfInstanceId",
        *(f"{name} of {INSTANCE}" for name in ("capacity", "ipEndPoints", "nfServiceList")),
    ]


@in_virtual_time
@pytest.mark.parametrize(("named", "successor"), [(OLD, None), (NEW, NEW)])
async def test_scp_that_only_repeats_our_target_has_named_no_successor(named, successor):
    scene = Scene(nrf=NRF, scp={"api_root": "http://scp"})
    scene.producer("AMF", "old")
    scene.listen("http://scp", Response(204, {"3gpp-sbi-target-apiroot": named}))
    response = await scene.send(to_amf("http://callbacks", **BY_GUAMI))

    assert response.headers.get("3gpp-sbi-target-apiroot") == successor


@in_virtual_time
async def test_proxys_refusal_with_no_retry_goes_to_no_other_producer():
    scene = Scene(nrf=NRF, scp={"api_root": "http://scp"})
    scene.producer("UDR", "old"), scene.producer("UDR", "new")
    fields = {"3gpp-sbi-response-info": "no-retry=true"}
    scp = scene.listen("http://scp", respond(504, {"cause": "TARGET_NF_NOT_REACHABLE"}, **fields))
    with pytest.raises(NoAnswerError):
        await scene.send(to_udr(supi="1"))

    assert len(scp.requests) == 1


@in_virtual_time
async def test_entity_of_the_binding_level_comes_before_the_backup():
    """TS 29.500 6.12.1."""
    scene, backup = core(), f"0{INSTANCE[1:]}"
    scene.producer("AMF", "backup", nfInstanceId=backup)
    new = scene.producer("AMF", "new", nfInstanceId=INSTANCE)
    bound = f"bl=nf-instance; nfinst={INSTANCE}; backupnf={backup}"
    await scene.send(notification(OLD + "/callback"), headers={ROUTING: bound})

    assert len(new.requests) == 1


@in_virtual_time
async def test_unreadable_search_result_is_logged_and_leaves_the_last_one_in_use():
    scene = core()
    udr = scene.producer("UDR", "old")
    for result in (
        {"validityPeriod": "long", "nfInstances": scene.nrf.available()},
        {"nfInstances": "none"},
    ):
        scene.net.faults.answer(lambda each: each.target == "NRF", respond(200, result))
        await scene.send(to_udr(supi="1"))
        await asyncio.sleep(100)

    assert len(udr.requests) == 2
    assert [each["dropped"] for each in scene.events("profile_data_dropped")] == ["validityPeriod"]
    assert len(scene.events("discovery_failed")) == 1


@in_virtual_time
@pytest.mark.parametrize(
    "wrong", [{"scheme": None}, {"ipEndPoints": [{"ipv4Address": "192.0.2.1", "port": 70000}]}]
)
async def test_scheme_or_port_that_is_wrong_is_not_guessed(wrong):
    scene = core()
    profile = nf_profile("UDR", "nudr-dr", "http://192.0.2.1:80", "v2")
    profile["nfServiceList"]["nudr-dr"] |= wrong
    profile.pop("nfServices", None)
    result = respond(200, {"nfInstances": [profile]})
    scene.net.faults.answer(lambda each: each.target == "NRF", result)
    udr = scene.listen("http://192.0.2.1:80"), scene.listen("http://192.0.2.1")
    await scene.send(to_udr(supi="1"))

    assert [each.requests for each in udr] == [[], []]
    assert scene.events("profile_data_dropped")


@in_virtual_time
async def test_answer_that_a_notification_has_overtaken_is_not_kept():
    scene = core()
    scene.producer("UDR", "old", nfInstanceId=INSTANCE)
    new, running = scene.listen(NEW), scene.start()
    await scene.send(to_udr(supi="1"))
    await asyncio.sleep(6)
    scene.net.faults.delay_answer(lambda each: "nnrf-disc" in each.path, 2)
    overtaken = asyncio.create_task(scene.send(to_udr(supi="2")))
    await asyncio.sleep(0.1)
    await register_udr(scene)
    await overtaken
    await asyncio.sleep(6)
    await scene.send(to_udr(supi="2"))
    await running.stop()

    assert len(new.requests) == 1


@in_virtual_time
async def test_discovery_waits_for_as_long_as_the_nrf_asks():
    """TS 29.500 6.4.2.2."""
    scene = core()
    udr = scene.producer("UDR", "old")
    scene.net.faults.answer(lambda each: each.target == "NRF", Response(503, {"retry-after": "20"}))
    for pause in (19, 1.1):
        with pytest.raises(NoAnswerError):
            await scene.send(to_udr(supi="1"))
        await asyncio.sleep(pause)

    await scene.send(to_udr(supi="1"))

    assert (len(scene.net.trace.find(target="NRF")), len(udr.requests)) == (2, 1)
