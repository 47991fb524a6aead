"""A UDR that fails in part, and changes that cross our own."""

import pytest

from pcf_testbed.nfs.ue import Ue
from pcf_testbed.virtual_time.loop import in_virtual_time
from pcf_testbed.wire.json_body import respond
from shared.sbi.message import Response
from tests.builders import MATCH_ALL, SUPI, home_policy, settle
from tests.hpcf.udr.scene import (
    BDT_DATA,
    BDT_POLICY,
    CORP,
    GROUP,
    GUIDANCE,
    POLICY_SET,
    SLICE,
    SM_DATA,
    SUCCESS,
    TRANSFER,
    Scene,
    allowing,
    guidance,
    listen,
    watched,
)


def asks(methods, part=""):
    def matches(exchange):
        request = exchange.request
        return exchange.target == "UDR" and request.method in methods and part in request.uri

    return matches


def count(scene, matches):
    return sum(map(matches, scene.world.trace))


@pytest.mark.parametrize("status", [403, 500])
@in_virtual_time
async def test_udr_that_refuses_subscriptions_is_read_all_the_same(status):
    scene = await Scene.begin({GUIDANCE: guidance()})
    scene.world.faults.answer(asks("POST"), status, times=None)
    await scene.register()

    assert scene.holds() == {1: MATCH_ALL, 0xE001: CORP}


@in_virtual_time
async def test_subscription_that_has_already_expired_is_renewed_once_a_minute():
    scene = await Scene.begin()
    expired = respond(201, {"expiry": "1970-01-01T00:00:00Z"}, location="http://udr/gone")
    scene.world.faults.answer(asks("POST", "policy-data"), expired, times=None)
    await scene.register()
    await settle(130)

    assert count(scene, asks("POST", "policy-data")) == 3


@in_virtual_time
async def test_guidance_waits_until_the_allowed_routes_have_been_read():
    documents = {GUIDANCE: guidance(), POLICY_SET: allowing(SLICE, dnn="internet")}
    scene = await Scene.begin(documents)
    scene.world.faults.answer(asks("GET", "ue-policy-set"), 503, times=None)
    await scene.register()
    await settle(60)

    assert scene.holds() == {1: MATCH_ALL}


@in_virtual_time
async def test_resource_that_is_forbidden_holds_up_neither_outcomes_nor_notes():
    scene = await Scene.begin({GUIDANCE: watched()})
    heard = listen(scene)
    scene.world.faults.answer(asks("GET", "5g-vn-groups"), 403, times=None)
    await scene.register(groupIds=[GROUP])

    assert heard == [(SUCCESS, None)]
    assert scene.udr.documents[POLICY_SET]["upsis"] == ["00101-1", "00101-57345"]


@in_virtual_time
async def test_put_keeps_a_change_of_which_we_were_not_notified():
    scene = await Scene.begin(policy=home_policy(1, 2))
    await scene.register()

    scene.udr.documents[POLICY_SET] |= {"subscCats": ["gold"]}
    await scene.hpcf.reload(home_policy(1))
    await settle()

    stored = scene.udr.documents[POLICY_SET]
    assert (list(stored["uePolicySections"]), stored["subscCats"]) == (["00101-1@pcf"], ["gold"])


@in_virtual_time
async def test_failed_write_is_made_anew_over_what_has_changed_since():
    scene = await Scene.begin()
    down = scene.world.faults.answer(asks(("PUT", "PATCH")), Response(503), times=None)
    await scene.register()
    await settle(300)
    assert count(scene, asks(("PUT", "PATCH"))) < 15

    scene.udr.documents[POLICY_SET] = {"subscCats": ["gold"]}
    down.release()
    await settle(100)

    stored = scene.udr.documents[POLICY_SET]
    assert (stored["upsis"], stored["subscCats"]) == (["00101-1"], ["gold"])


@in_virtual_time
async def test_failed_write_is_made_anew_when_a_copy_of_the_create_has_come_between():
    scene = await Scene.begin()
    visited = scene.world.scripted_visited()
    association = await visited.create(SUPI)
    await settle()
    scene.world.faults.answer(asks(("PUT", "PATCH")), Response(503))
    await association.complete(association.commands[0])
    await settle(0.1)
    assert count(scene, asks(("PUT", "PATCH"))) == 1
    down = scene.world.faults.answer(asks("GET"), Response(503), times=None)

    [create] = scene.world.trace.find("N24 create")
    await visited.send(create.request)
    await association.complete(association.commands[0])  # The association takes over again,
    await association.complete(association.commands[-1])  # and delivers the section once more.
    down.release()
    await settle(100)

    assert scene.udr.documents[POLICY_SET]["upsis"] == ["00101-1"]


@in_virtual_time
async def test_notes_that_the_udr_has_lost_are_written_at_the_next_registration():
    scene = await Scene.begin()
    await scene.register()
    await scene.register()
    assert count(scene, asks(("PUT", "PATCH"))) == 1

    del scene.udr.documents[POLICY_SET]
    await scene.register()
    assert scene.udr.documents[POLICY_SET]["upsis"] == ["00101-1"]


@in_virtual_time
async def test_transfers_reference_outlasts_an_outage():
    policy = {"supi": SUPI, "bdtRefId": "night", "dnn": "corp", "snssai": SLICE}
    scene = await Scene.begin({BDT_POLICY: policy, BDT_DATA: TRANSFER, SM_DATA: {}})
    down = scene.world.faults.answer(asks("PATCH", "sm-data"), 503, times=None)
    await scene.register()
    await settle(120)

    down.release()
    await settle(20)
    assert list(scene.udr.documents[SM_DATA]["smPolicySnssaiData"]) == ["2-0000a1"]


@in_virtual_time
async def test_no_create_waits_for_a_udr_that_is_down_and_all_are_read_once_it_is_back():
    scene = await Scene.begin()
    outage = scene.world.faults.answer(lambda each: each.target == "UDR", 503, times=None)
    supis = [f"imsi-0010100000001{number:02}" for number in range(12)]
    for supi in supis:
        await scene.amf.register(Ue(supi))
    await settle(20)

    assert all(each.ended_at - each.sent_at < 0.1 for each in scene.world.trace.find("N24 create"))
    assert count(scene, lambda each: each.target == "UDR") < 30

    outage.release()
    await settle(10)
    read = [each for each in scene.world.trace if asks("GET")(each) and each.status != 503]
    assert all(any(supi in each.request.uri for each in read) for supi in supis)
