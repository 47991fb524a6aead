"""Discovery, and fail-over within a set (TS 29.510 5.3.2.2, TS 29.500 6.5)."""

import asyncio
import json

import pytest

from pcf_testbed.nfs.core.profiles import nf_profile
from pcf_testbed.virtual_time.loop import in_virtual_time
from pcf_testbed.virtual_time.tasks import now
from pcf_testbed.wire.json_body import post
from shared.io.core.nrf.producers import SearchResult, read_producers
from shared.sbi.message import HttpRoute, NoAnswerError, Response
from shared.sbi.problem import read_refusal
from tests.shared.io.core.scene import DATA, NRF, TRANSFER, Scene, notification, to_amf, to_udr

SUPI = "imsi-001010000000001"
FIRST = "http://first.example.org:80"
GUAMI = {"plmnId": {"mcc": "999", "mnc": "70"}, "amfId": "020040"}
BY_GUAMI = {"guami": json.dumps(GUAMI)}


def amf_info(amf_id, amf_set="001"):
    return {"amfRegionId": "02", "amfSetId": amf_set, "guamiList": [GUAMI | {"amfId": amf_id}]}


def amf_set(scene, *answers):
    """The AMF of the GUAMI, another of its set, and one of another set."""
    return (
        scene.producer("AMF", "first", *answers, amfInfo=amf_info("020040")),
        scene.producer("AMF", "second", amfInfo=amf_info("020041")),
        scene.producer("AMF", "other", amfInfo=amf_info("020080", "002")),
    )


@in_virtual_time
async def test_result_is_shared_by_requests_and_kept_for_its_validity():
    scene = Scene(nrf=NRF)
    udr = scene.producer("UDR", "first")
    await asyncio.gather(*(scene.send(to_udr(supi=SUPI)) for _ in range(3)))
    await asyncio.sleep(59)
    await scene.send(to_udr(supi=SUPI))
    [asked] = scene.asked("GET", "")
    await asyncio.sleep(2)
    await scene.send(to_udr(supi=SUPI))

    assert asked.request.uri == (
        "http://nrf/nnrf-disc/v1/nf-instances?target-nf-type=UDR&requester-nf-type=PCF"
        f"&service-names=nudr-dr&supi={SUPI}"
    )
    assert len(scene.asked("GET", "")) == 2
    assert [request.uri for request in udr.requests] == [FIRST + DATA] * 5


@in_virtual_time
async def test_lowest_priority_wins_and_capacity_shares_the_subscribers():
    scene = Scene(nrf=NRF)
    spare = scene.producer("UDR", "spare", priority=2, capacity=1000)
    large = scene.producer("UDR", "large", priority=1, capacity=300)
    small = scene.producer("UDR", "small", priority=1, capacity=100)
    for number in range(200):
        await scene.send(to_udr(supi=f"imsi-00101{number:010}"))

    assert spare.requests == []
    assert 130 < len(large.requests) == 200 - len(small.requests) < 170


@in_virtual_time
async def test_udr_that_has_only_v1_is_asked_at_v1():
    scene = Scene(nrf=NRF)
    udr = scene.producer("UDR", "first", version="v1")
    await scene.send(to_udr(supi=SUPI))

    assert udr.requests[0].uri == FIRST + DATA.replace("/v2/", "/v1/")


@in_virtual_time
async def test_with_nobody_found_an_absolute_uri_is_used_and_a_relative_one_is_refused():
    scene = Scene(nrf=NRF)
    scene.listen("http://amf")

    assert (await scene.send(to_amf("http://amf", **BY_GUAMI))).status == 204
    refusal = await scene.send(to_udr(supi=SUPI))
    assert (refusal.status, read_refusal(refusal).cause) == (400, "NF_DISCOVERY_FAILURE")


@in_virtual_time
async def test_silent_nrf_neither_stops_nor_keeps_delaying_requests_to_known_peers():
    scene = Scene(nrf=NRF)
    udr = scene.producer("UDR", "first")
    await scene.send(to_udr(supi=SUPI))
    scene.net.faults.drop_request(lambda each: each.target == "NRF", times=None)
    await asyncio.sleep(100)
    await scene.send(to_udr(supi=SUPI))
    await asyncio.sleep(10)

    start = now()
    await scene.send(to_udr(supi="imsi-001010000000002"))
    assert now() - start < 0.01
    assert len(udr.requests) == 3
    with pytest.raises(NoAnswerError):
        await scene.send(to_amf(**BY_GUAMI))
    await scene.core.close()


@in_virtual_time
@pytest.mark.parametrize("failure", ["closed", "overloaded"])
@pytest.mark.parametrize(
    "sent", [to_amf(**BY_GUAMI), to_amf(FIRST), notification(FIRST + TRANSFER)]
)
async def test_request_that_an_amf_has_not_processed_goes_to_another_of_its_set(failure, sent):
    scene = Scene(nrf=NRF)
    _, second, other = amf_set(scene, Response(503))
    if failure == "closed":
        scene.net.detach(FIRST)

    assert (await scene.send(sent)).status == 204
    assert [request.uri for request in second.requests] == [
        "http://second.example.org:80" + TRANSFER
    ]
    assert other.requests == []


@in_virtual_time
async def test_post_that_may_have_been_processed_is_not_repeated_but_the_next_goes_elsewhere():
    scene = Scene(nrf=NRF)
    first, second, _ = amf_set(scene)
    scene.net.faults.lose_answer(lambda each: each.target == FIRST)
    with pytest.raises(NoAnswerError):
        await scene.send(to_amf(**BY_GUAMI))
    assert second.requests == []

    await scene.send(to_amf(**BY_GUAMI))
    await asyncio.sleep(11)
    await scene.send(to_amf(**BY_GUAMI))

    assert (len(first.requests), len(second.requests)) == (2, 1)


@in_virtual_time
async def test_404_of_a_stand_in_is_not_taken_for_the_answer_of_the_amf_that_is_away():
    scene = Scene(nrf=NRF)
    _, second, _ = amf_set(scene)
    second.answers.append(Response(404))
    scene.net.detach(FIRST)

    with pytest.raises(NoAnswerError):
        await scene.send(notification(FIRST + "/callback"))
    assert len(second.requests) == 1


@in_virtual_time
@pytest.mark.parametrize(("answer", "status"), [(204, 204), (404, 404), (503, 404)])
async def test_notification_that_gets_404_is_offered_to_the_amfs_set(answer, status):
    """TS 29.525 4.2.4.2."""
    scene = Scene(nrf=NRF)
    _, second, other = amf_set(scene, Response(404))
    second.answers.append(Response(answer))

    assert (await scene.send(notification(FIRST + "/callback"))).status == status
    assert [each.uri for each in second.requests] == ["http://second.example.org:80/callback"]
    assert other.requests == []


@in_virtual_time
async def test_redirect_from_a_discovered_producer_is_not_discovered_back_to_it():
    scene = Scene(nrf=NRF)
    scene.producer("UDR", "first", Response(307, {"location": "http://new" + DATA}))
    scene.listen("http://new", Response(201, {"location": "/made"}))

    response = await scene.send(to_udr(supi=SUPI))

    assert (response.status, response.headers["location"]) == (201, "http://new/made")


@in_virtual_time
async def test_amf_status_change_told_to_one_replica_moves_the_traffic_of_all():
    """TS 29.518 5.2.2.5. The subscription is made once, and ends with the last replica."""
    scene = Scene(nrf=NRF)
    first, _, other = amf_set(scene, Response(204), Response(201, {"location": FIRST + "/s/1"}))
    notified = scene.replica()
    running = [scene.start(), scene.start(notified)]
    await scene.send(to_amf(**BY_GUAMI))
    await asyncio.sleep(1)
    callback = json.loads(first.requests[1].body)["amfStatusUri"]
    info = {"guamiList": [GUAMI], "statusChange": "AMF_UNAVAILABLE"}
    change = {"amfStatusInfoList": [info | {"targetAmfRemoval": "other.example.org"}]}

    amf = scene.link("AMF")
    assert (await amf.send(post(callback[:-1] + "x", change), 5)).status == 404
    assert (await amf.send(post(callback, change), 5)).status == 204
    await asyncio.sleep(6)
    await scene.send(to_amf(**BY_GUAMI))
    for background, core in zip(running, (scene.core, notified), strict=True):
        await background.stop()
        await core.leave(1)

    assert [request.uri for request in other.requests] == ["http://other.example.org:80" + TRANSFER]
    assert [(each.method, each.uri) for each in first.requests[1:]] == [
        ("POST", FIRST + "/namf-comm/v1/subscriptions"),
        ("DELETE", FIRST + "/s/1"),
    ]


@in_virtual_time
async def test_amf_status_subscription_names_the_guamis_and_is_ended_at_free5gcs_amf():
    scene = Scene(nrf=NRF)
    scene.nrf.add(nf_profile("AMF", "namf-comm", FIRST, amfInfo=amf_info("020040")))

    async def subscribe(call):
        return Response(201, {"location": json.loads(call.request.body)["amfStatusUri"] + "/1"})

    scene.net.attach("AMF", FIRST, [HttpRoute("POST", "/namf-comm/v1/subscriptions", subscribe)])
    running = scene.start()
    await scene.send(to_amf(**BY_GUAMI))
    await asyncio.sleep(1)
    await running.stop()
    await scene.core.leave(1)

    _, made, ended = (each.request for each in scene.net.trace if each.target == "AMF")
    assert json.loads(made.body)["guamiList"] == [GUAMI]
    assert (ended.method, ended.uri) == ("DELETE", FIRST + "/namf-comm/v1/subscriptions/1")


@pytest.mark.parametrize(
    ("profile", "offer", "is_foreign", "roots"),
    [
        ({}, {}, False, ["http://udr.example.org:7"]),
        ({}, {"ipEndPoints": [{"ipv6Address": "2001:db8::1"}]}, False, ["http://[2001:db8::1]"]),
        ({}, {"apiPrefix": "/a/"}, False, ["http://udr.example.org:7/a"]),
        ({}, {"apiPrefix": "http://192.0.2.1:8000"}, False, ["http://192.0.2.1:8000"]),
        ({"interPlmnFqdn": "out.example.org"}, {}, True, ["http://out.example.org:7"]),
        ({"nfStatus": "SUSPENDED"}, {}, False, []),
        ({"fqdn": "bad host"}, {}, False, []),
    ],
)
def test_api_root_is_read_from_a_profile_whatever_its_neighbours(profile, offer, is_foreign, roots):
    written = nf_profile("UDR", "nudr-dr", "http://udr.example.org:7") | profile
    written["nfServices"] = [written.pop("nfServiceList")["nudr-dr"] | offer]
    result = SearchResult(nfInstances=[{"nfInstanceId": 1}, written])

    assert [each.root for each in read_producers(result, "nudr-dr", is_foreign)] == roots
