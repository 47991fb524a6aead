"""Create, read, update and delete, as an AMF sees them at either PCF (TS 29.525 4.2)."""

import json

import pytest

from pcf_testbed.env.world import World
from pcf_testbed.nfs.ue import Ue
from pcf_testbed.virtual_time.loop import in_virtual_time
from pcf_testbed.wire.json_body import post
from shared.sbi.message import Request
from shared.sbi.problem import read_refusal
from tests.builders import SUPI, settle
from tests.shared.procedures.ue_policy.scenes import (
    DAY,
    TRANSFER,
    everywhere,
    facing_the_amf,
    policy,
    stage,
    wifi,
)


@everywhere
@in_virtual_time
async def test_201_comes_first_then_the_n1_subscription_then_the_transfer(place):
    """4.2.2.1 (i) to (iii)."""
    scene = await stage(place, policy(wifi(1)))
    registration = await scene.register()
    create, subscribe, transfer, result = (e for e in scene.trace if "AMF" in (e.source, e.target))
    assert (create.status, subscribe.status, transfer.status, result.status) == (201, 201, 200, 204)
    assert create.ended_at <= subscribe.sent_at + scene.world.net.latency
    assert subscribe.ended_at <= transfer.sent_at
    assert "/npcf-ue-policy-control/v1/policies/" in registration.uri
    assert "uePolicy" not in create.response_json


@facing_the_amf
@in_virtual_time
async def test_unknown_supi_is_refused(place):
    """4.2.2.1, 5.7.3."""
    scene = await stage(place, policy())
    created = (await scene.amf.register(Ue("imsi-262010000000001"))).created
    assert (created.status, json.loads(created.body)["cause"]) == (400, "USER_UNKNOWN")


@facing_the_amf
@in_virtual_time
async def test_get_shows_the_request_and_the_triggers(place):
    """5.3.3.3.1."""
    scene = await stage(place, policy(triggers=["LOC_CH"]))
    registration = await scene.register(gpsi="msisdn-15550100", timeZone="+01:00")
    [create] = scene.trace.find("N15 create")
    body = json.loads((await registration.read()).body)
    assert body == {"request": create.json, "triggers": ["LOC_CH"], "suppFeat": "1ff"}


@everywhere
@in_virtual_time
async def test_update_that_changes_nothing_gets_the_resource_uri_alone(place):
    """4.2.3.1 note 8."""
    scene = await stage(place, policy(wifi(1), triggers=["LOC_CH"]))
    registration = await scene.register()
    response = await registration.move("000002")
    assert (response.status, json.loads(response.body)) == (200, {"resourceUri": registration.uri})


@facing_the_amf
@in_virtual_time
async def test_update_with_no_attribute_is_refused(place):
    """4.2.3.1: it needs at least one."""
    scene = await stage(place, policy())
    response = await (await scene.register()).update()
    assert response.status == 400
    assert json.loads(response.body)["cause"] == "ERROR_REQUEST_PARAMETERS"


@everywhere
@in_virtual_time
async def test_delete_ends_the_association_the_subscription_and_the_deliveries(place):
    """4.2.5."""
    scene = await stage(place, policy(wifi(1)))
    scene.ue.stay_silent()
    registration = await scene.register()
    assert (await registration.deregister()).status == 204
    await settle(DAY)
    assert registration.subscriptions == {}
    assert len(scene.trace.find(TRANSFER)) == 1
    assert json.loads((await scene.pcf.admin("GET", f"/ues/{SUPI}")).body)["association"] is None
    assert (await registration.delete()).status == 404
    assert None not in scene.pcf.store.keys().values()


@pytest.mark.parametrize("pcf", ["vpcf", "hpcf"])
@pytest.mark.parametrize("identifier", ["7", "0" * 56])
@in_virtual_time
async def test_an_unknown_association_has_the_cause_of_5_7_3(pcf, identifier):
    world = World()
    uri = f"{(await getattr(world, pcf)()).origin}/npcf-ue-policy-control/v1/policies/{identifier}"
    update = post(f"{uri}/update", {"triggers": ["GROUP_ID_LIST_CHG"]})

    for request in (Request("GET", uri), update, Request("DELETE", uri)):
        answer = await world.amf().send(request)
        assert (answer.status, read_refusal(answer).cause) == (404, "POLICY_ASSOCIATION_NOT_FOUND")
