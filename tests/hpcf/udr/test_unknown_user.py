"""A UDR that has no such subscriber (TS 29.525 4.2.2.1, TS 29.507 4.2.2.1)."""

import json

import pytest

from pcf_testbed.virtual_time.loop import in_virtual_time
from pcf_testbed.wire.json_body import post
from shared.sbi.message import Response
from shared.sbi.problem import ProblemError
from tests.builders import SUPI, settle
from tests.hpcf.udr.scene import POLICY_SET, Scene

USER_NOT_FOUND = ProblemError(404, "USER_NOT_FOUND", "").response()
OF_OPEN5GS = Response(
    404,
    {"content-type": "application/problem+json"},
    json.dumps({"title": f"[{SUPI}] Cannot find SUPI in DB", "status": 404}).encode(),
)
CREATE = {"notificationUri": "http://amf/n", "supi": SUPI, "suppFeat": "0"}


def reads_the_ue(exchange):
    return exchange.request.method == "GET" and f"/ues/{SUPI}/" in exchange.path


def writes(scene):
    exchanges = scene.world.trace.find(target="UDR")
    return [each for each in exchanges if each.request.method in ("PUT", "PATCH")]


@pytest.mark.parametrize("answer", [USER_NOT_FOUND, OF_OPEN5GS])
@pytest.mark.parametrize("service", ["ue", "am"])
@in_virtual_time
async def test_the_create_is_refused_until_the_subscriber_is_provisioned(service, answer):
    scene = await Scene.begin()
    scene.world.faults.answer(reads_the_ue, answer, times=None)
    create = post(f"http://hpcf/npcf-{service}-policy-control/v1/policies", CREATE)

    refused = await scene.amf.send(create)
    await settle(60)

    assert (refused.status, json.loads(refused.body)["cause"]) == (400, "USER_UNKNOWN")
    assert (writes(scene), scene.udr.subscriptions) == ([], {})
    assert not scene.world.trace.find(target="AMF")

    scene.world.faults.clear()
    assert (await scene.amf.send(create)).status == 201


@in_virtual_time
async def test_a_roamer_s_amf_hears_it_too():
    scene = await Scene.begin()
    scene.world.faults.answer(reads_the_ue, USER_NOT_FOUND, times=None)

    created = (await scene.register()).created

    assert (created.status, json.loads(created.body)["cause"]) == (400, "USER_UNKNOWN")
    assert (writes(scene), scene.holds()) == ([], {})


@pytest.mark.parametrize("service", ["ue", "am"])
@in_virtual_time
async def test_after_the_201_the_association_is_terminated(service):
    scene = await Scene.begin()
    scene.world.faults.answer(reads_the_ue, 503, times=None)
    create = post(f"http://hpcf/npcf-{service}-policy-control/v1/policies", CREATE)
    assert (await scene.amf.send(create)).status == 201

    scene.world.faults.clear()
    scene.world.faults.answer(reads_the_ue, USER_NOT_FOUND, times=None)
    await settle(10)

    [termination] = [each for each in scene.world.trace if each.path == "/n/terminate"]
    assert (termination.json["cause"], writes(scene)) == ("UE_SUBSCRIPTION", [])


@in_virtual_time
async def test_a_subscriber_without_data_is_served_and_noted():
    scene = await Scene.begin()

    assert (await scene.register()).created.status == 201
    assert POLICY_SET in scene.udr.documents
