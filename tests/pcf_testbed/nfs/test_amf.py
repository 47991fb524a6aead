"""The AMF as a producer of Namf_Communication."""

import asyncio
import gc
import json
import weakref

import pytest

from pcf_testbed.virtual_time.loop import in_virtual_time
from pcf_testbed.wire.json_body import NAS, NGAP, post
from shared.sbi.multipart import BodyPart
from shared.sbi.problem import Refusal, read_refusal
from tests.pcf_testbed.stage import COMMAND, COMPLETE, HOME, MESSAGES, N1, Stage


@in_virtual_time
async def test_a_connected_ue_gets_the_command_and_its_answer_is_notified():
    stage = Stage()
    await stage.register()
    assert (await stage.transfer()).status == 200
    assert await stage.uplinks.next() == COMPLETE
    assert stage.ue.upscs(HOME) == [16]


@in_virtual_time
async def test_an_idle_ue_is_paged_and_then_gets_what_waited():
    stage = Stage()
    stage.amf.refuses_while_paging = True
    stage.pcf.answer_create(triggers=["CON_STATE_CH"])
    await (await stage.register()).go_idle()
    first, second = await stage.transfer(), await stage.transfer()
    assert (first.status, second.status, stage.ue.received) == (202, 409, [])
    assert await stage.uplinks.next() == COMPLETE
    assert [each["connectState"] for each in stage.association.updates] == ["IDLE", "CONNECTED"]


@in_virtual_time
async def test_an_unreachable_ue_gives_504_until_it_connects():
    stage = Stage()
    registration = await stage.register()
    await registration.become_unreachable()
    response = await stage.transfer()
    assert (response.status, read_refusal(response).cause) == (504, "UE_NOT_REACHABLE")
    await registration.connect()
    assert (await stage.transfer()).status == 200


@in_virtual_time
async def test_failed_paging_is_notified_with_the_location_of_the_202():
    stage = Stage()
    await (await stage.register()).become_unreachable(paged=True)
    location = (await stage.transfer()).headers["location"]
    assert await stage.failures.next() == {"cause": "UE_NOT_RESPONDING", "n1n2MsgDataUri": location}
    assert stage.ue.received == []


@in_virtual_time
async def test_a_temporary_reject_says_when_to_retry():
    stage = Stage()
    (await stage.register()).refuse_transfers(retry_after=3)
    assert read_refusal(await stage.transfer()) == Refusal("TEMPORARY_REJECT_HANDOVER_ONGOING", 3)
    assert (await stage.transfer()).status == 200


@in_virtual_time
async def test_n2_policy_reaches_the_ran():
    stage = Stage()
    registration = await stage.register()
    content = {"n2Pc5Pol": {"ngapData": {"contentId": "n2"}}}
    body = {"n2InfoContainer": {"n2InformationClass": "V2X", "v2xInfo": content}}
    await stage.send(post("http://amf" + MESSAGES, body, [BodyPart("n2", NGAP, b"\x01")]))
    assert await registration.n2_policies.next() == ("V2X", b"\x01")


@pytest.mark.parametrize(
    ("body", "part", "pointer"),
    [
        ({}, ("n1", NAS), "/n1MessageContainer/n1MessageClass"),
        ({"n1MessageContainer": N1 | {"n1MessageClass": "SM"}}, ("n1", NAS), "/n1MessageClass"),
        ({"n1MessageContainer": N1}, ("other", NAS), "/contentId"),
        ({"n1MessageContainer": N1}, ("n1", NGAP), "/n1MessageContent"),
        ({"n1MessageContainer": N1, "pduSessionId": 1}, ("n1", NAS), "/pduSessionId"),
        ({"n1MessageContainer": N1, "n1n2FailureTxfNotifURI": "/x"}, ("n1", NAS), "NotifURI"),
    ],
)
@in_virtual_time
async def test_a_wrong_transfer_is_refused_by_attribute(body, part, pointer):
    stage = Stage()
    await stage.register()
    response = await stage.send(post("http://amf" + MESSAGES, body, [BodyPart(*part, COMMAND)]))
    assert response.status == 400
    assert json.loads(response.body)["invalidParams"][0]["param"].endswith(pointer)


@pytest.mark.parametrize(("status", "attempts"), [(503, 7), (404, 1)])
@in_virtual_time
async def test_a_notification_is_retried_a_bounded_number_of_times(status, attempts):
    stage = Stage()
    await stage.register()
    stage.faults.answer("N1MessageNotify", status, times=None)
    await stage.transfer()
    await asyncio.sleep(600)
    assert len(stage.trace.find("N1MessageNotify")) == attempts


@in_virtual_time
async def test_after_deregistration_only_the_unsubscription_is_accepted():
    stage = Stage()
    registration = await stage.register()
    await registration.deregister()
    assert stage.association.deleted
    assert read_refusal(await stage.transfer()).cause == "CONTEXT_NOT_FOUND"
    assert [(await stage.unsubscribe()).status for _ in range(2)] == [204, 404]
    assert registration.subscriptions == {}


@in_virtual_time
async def test_nothing_of_a_ue_that_left_is_kept():
    stage = Stage(tracing=False)
    registration = await stage.register()
    await registration.deregister()
    reference = weakref.ref(registration)
    del registration, stage.ue
    await asyncio.sleep(61)
    gc.collect()
    assert reference() is None


@in_virtual_time
async def test_relocation_moves_the_context_the_subscription_and_the_notification_uri():
    stage = Stage()
    registration = await stage.register()
    old_uri = stage.association.notification_uri
    new = stage.add_amf("AMF 2", "http://amf2")
    await registration.relocate(new)
    [update] = stage.association.updates
    assert update["guami"] == new.identity["guami"] != stage.association.request["guami"]
    assert (await stage.transfer()).status == 404
    assert (await stage.send(post(old_uri + "/update", {"resourceUri": "x"}))).status == 404
    assert (await stage.transfer(amf="http://amf2")).status == 200
    assert await stage.uplinks.next() == COMPLETE
    assert (await stage.association.push(triggers=None)).status == 204
