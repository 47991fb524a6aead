"""What has one clear meaning is used, and what has to be dropped is logged."""

import json
from base64 import b64encode
from dataclasses import replace

import pytest

from pcf_testbed.env.world import World
from pcf_testbed.virtual_time.loop import in_virtual_time
from pcf_testbed.wire.json_body import post, respond
from shared.sbi.message import Response
from shared.sbi.operation_names import operation_of
from tests.builders import SUPI, command, complete, section, settle
from tests.shared.sbi.deliveries import AtHome, AtVisited
from tests.vpcf.visit import SUBSCRIBE, TRANSFER, Visit

UE, AM = "/npcf-ue-policy-control/v1/policies", "/npcf-am-policy-control/v1/policies"
CREATE = {"notificationUri": "http://amf/n", "supi": SUPI, "suppFeat": "0"}
HOME_ID = {"mcc": "001", "mnc": "01"}
NR = {"nrLocation": {"tai": {"plmnId": HOME_ID, "tac": "000001"}}}
ONE = command(0x80, section(1))

# What is sent, what is kept of it, and what is logged.
OF_BOTH = [
    ({"altNotifIpv6Addrs": "::1"}, {}, "/altNotifIpv6Addrs"),
    ({"altNotifFqdns": ["a b"]}, {}, "/altNotifFqdns/0"),
    (
        {"altNotifIpv4Addrs": ["", "127.0.0.2"]},
        {"altNotifIpv4Addrs": ["127.0.0.2"]},
        "/altNotifIpv4Addrs/0",
    ),
    ({"userLoc": NR | {"n3gaLocation": 0}}, {"userLoc": NR}, "/userLoc/n3gaLocation"),
    ({"userLoc": [NR]}, {}, "/userLoc"),
]
OF_AM_POLICY = [
    ({"traceReq": "off"}, {}, "/traceReq"),
    ({"nwdafDatas": [{}]}, {}, "/nwdafDatas/0/nwdafInstanceId"),
    ({"mappingSnssais": {"sst": 1}}, {}, "/mappingSnssais"),
]


def dropped(pcf):
    return [line["attribute"] for line in pcf.events("attribute_dropped")]


async def start(visited):
    world = World()
    pcf = await (world.vpcf() if visited else world.hpcf())
    return pcf, world.amf(at_home=not visited)


@pytest.mark.parametrize("visited", [False, True])
@pytest.mark.parametrize("path", [UE, AM])
@in_virtual_time
async def test_the_collection_may_end_in_a_slash(path, visited):
    """TS 29.525 4.2.2.1 of Rel-16."""
    pcf, amf = await start(visited)

    created = await amf.send(post(f"{pcf.origin}{path}/", CREATE))

    assert created.status == 201
    assert operation_of("POST", f"{path}/") == operation_of("POST", path) != "other"
    assert created.headers["location"].rpartition("/")[0] == pcf.origin + path


@pytest.mark.parametrize(
    ("path", "sent", "kept", "pointer"),
    [(path, *case) for path in (UE, AM) for case in OF_BOTH]
    + [(AM, *case) for case in OF_AM_POLICY],
)
@in_virtual_time
async def test_a_dispensable_attribute_fails_no_create_and_no_update(path, sent, kept, pointer):
    pcf, amf = await start(visited=False)

    created = await amf.send(post(pcf.origin + path, CREATE | sent))
    uri = created.headers["location"]
    updated = await amf.send(post(f"{uri}/update", sent))
    read = await amf.send(replace(post(uri, {}), method="GET", body=b""))

    assert (created.status, updated.status) == (201, 200)
    assert json.loads(read.body)["request"] == CREATE | kept
    assert dropped(pcf) == [pointer, pointer]
    assert pcf.events("attribute_dropped")[0]["supi"] == SUPI


@pytest.mark.parametrize("path", [UE, AM])
@pytest.mark.parametrize(
    ("visited", "more", "status"),
    [
        (True, {}, 201),
        (False, {"guami": {"plmnId": HOME_ID, "amfId": "cafe00"}}, 201),
        (False, {}, 400),
    ],
)
@in_virtual_time
async def test_a_bad_serving_plmn_is_refused_only_where_it_counts(path, visited, more, status):
    pcf, amf = await start(visited)

    body = CREATE | more | {"servingPlmn": {"mcc": "001", "mnc": ""}}

    assert (await amf.send(post(pcf.origin + path, body))).status == status


@pytest.mark.parametrize("pcf", [AtVisited, AtHome])
@in_virtual_time
async def test_a_refusal_names_only_what_has_caused_it(pcf):
    delivery = await pcf().begin()
    sound = delivery.routes["create"]
    body = sound.body | {"altNotifFqdns": 1, "uePolReq": "?"}

    answer = await delivery.send(replace(sound, body=body).request())

    assert [each["param"] for each in json.loads(answer.body)["invalidParams"]] == ["/uePolReq"]


@pytest.mark.parametrize(
    ("more", "content_type", "pointers"),
    [
        ({"suppFeat": "0", "triggers": "LOC_CH"}, "application/json", ["/triggers"]),
        ({"suppFeat": "0"}, "text/plain", []),
        ({}, "application/json", []),
    ],
)
@in_virtual_time
async def test_the_command_in_a_flawed_201_is_delivered(more, content_type, pointers):
    visit = await Visit.prepare()
    headers = {"content-type": content_type, "location": f"http://hpcf{UE}/1"}
    body = json.dumps({"uePolicy": b64encode(ONE).decode()} | more).encode()
    visit.faults.answer("N24 create", Response(201, headers, body))

    await visit.register()

    assert [octets[1:] for octets in visit.transfers] == [ONE[1:]]
    assert dropped(visit.vpcf) == pointers


@in_virtual_time
async def test_bad_n2_pc5_policy_does_not_stop_the_command_beside_it():
    visit = await Visit.begin()
    [create] = visit.trace.find("N24 create")
    body = {"resourceUri": "http://hpcf/1", "uePolicy": b64encode(ONE).decode(), "n2Pc5Pol": "00"}

    answer = await visit.post(create.json["notificationUri"] + "/update", body)
    await settle()

    assert (answer.status, visit.results) == (204, [complete(0x80)])
    assert dropped(visit.vpcf) == ["/n2Pc5Pol"]


@in_virtual_time
async def test_a_trigger_of_home_s_that_we_cannot_pass_on_is_logged():
    visit = await Visit.begin()
    [create] = visit.trace.find("N24 create")
    body = {"resourceUri": "http://hpcf/1", "triggers": ["LOC_CH", "UE_POLICY", "MOON_CH"]}

    await visit.post(create.json["notificationUri"] + "/update", body)

    [line] = visit.vpcf.events("attribute_dropped")
    assert line["reason"] == "unknown, or not agreed: MOON_CH"


@pytest.mark.parametrize(("body", "deleted"), [({"n1n2NotifySubscriptionId": 7}, ["7"]), ({}, [])])
@in_virtual_time
async def test_a_201_is_a_subscription_however_it_is_named(body, deleted):
    visit = await Visit.prepare()
    visit.faults.answer(SUBSCRIBE, respond(201, body))

    await visit.register(ONE)
    await visit.registration.deregister()
    await settle()

    assert visit.statuses(TRANSFER) == [200]
    unsubscribes = visit.trace.find("N1N2MessageUnSubscribe")
    assert [each.path.rpartition("/")[2] for each in unsubscribes] == deleted
    assert dropped(visit.vpcf) == ([] if deleted else ["Location"])


@pytest.mark.parametrize(
    ("status", "cause", "probes"),
    [(400, None, 32), (400, "RESOURCE_CONTEXT_NOT_FOUND", 1), (404, None, 1)],
)
@in_virtual_time
async def test_a_probe_that_the_amf_cannot_read_does_not_end_the_association(status, cause, probes):
    """Open5GS's AMF answers every notification with 400."""
    world = World()
    pcf = await world.hpcf(associations={"idle_timeout": "20s"}, delivery={"remember": "610s"})
    world.faults.answer(lambda each: each.path == "/n/update", status, cause, times=None)
    await world.amf(at_home=True).send(post(pcf.origin + AM, CREATE))

    await settle(20 * probes - 1)
    assert not pcf.events("am_association_expired")

    await settle(2)
    assert len(pcf.events("am_association_expired")) == 1
