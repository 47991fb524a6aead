"""The AMF as a consumer of Npcf_UEPolicyControl."""

import asyncio
import json

from pcf_testbed.virtual_time.loop import in_virtual_time
from pcf_testbed.virtual_time.tasks import until
from shared.plmn import Plmn
from tests.pcf_testbed.stage import Stage, area, tai


def states(report):
    return {key: status["presenceState"] for key, status in report["praStatuses"].items()}


@in_virtual_time
async def test_attributes_can_be_added_to_the_create_and_left_out():
    stage = Stage()
    await stage.register(suppFeat="6", pc5Capab="NR_PC5", userLoc=None)
    request = stage.association.request
    assert (request["suppFeat"], request["pc5Capab"]) == ("6", "NR_PC5")
    assert request["uePolReq"] == "AQQAAAEB"  # 01 04 0000 01 01
    assert "userLoc" not in request


@in_virtual_time
async def test_a_refused_create_leaves_no_registration():
    stage = Stage()
    stage.pcf.answer_create(status=400, cause="USER_UNKNOWN")
    assert (await stage.amf.register(stage.ue)).created.status == 400
    assert stage.amf.registrations == {}


@in_virtual_time
async def test_only_subscribed_triggers_are_reported():
    stage = Stage()
    stage.pcf.answer_create(triggers=["LOC_CH"])
    registration = await stage.register()
    await registration.go_idle()
    await registration.move("000001")
    await registration.move("000002")
    await stage.association.push(triggers=["PLMN_CH"])
    await registration.move(plmn=Plmn("999", "71"))
    await stage.association.push(triggers=None)
    await registration.move("000003", Plmn("999", "70"))
    moved, changed = stage.association.updates
    assert (moved["triggers"], moved["userLoc"]["nrLocation"]["tai"]) == (["LOC_CH"], tai("000002"))
    assert changed == {"triggers": ["PLMN_CH"], "plmnId": {"mcc": "999", "mnc": "71"}}


@in_virtual_time
async def test_areas_merge_and_report_their_first_state_and_each_change():
    stage = Stage()
    stage.pcf.answer_create(triggers=["PRA_CH"], pras={"1": area("1", "000001")})
    registration = await stage.register(suppFeat="0")
    updates = stage.association.updates
    assert states(await updates.next()) == {"1": "IN_AREA"}
    assert (await stage.association.push(pras={"2": area("2", "000002")})).status == 204
    assert states(await updates.next()) == {"2": "OUT_OF_AREA"}
    await stage.association.push(pras={"1": None})
    await registration.move("000002")
    assert states(await updates.next()) == {"2": "IN_AREA"}
    await stage.association.push(pras=None)
    assert registration.pras == {}


@in_virtual_time
async def test_immediate_report_answers_with_the_values_in_place_of_an_update():
    stage = Stage()
    await stage.register()
    response = await stage.association.push(
        triggers=["CON_STATE_CH", "PRA_CH"], pras={"1": area("1", "000001")}
    )
    report = json.loads(response.body)
    assert (report["connectState"], states(report)) == ("CONNECTED", {"1": "IN_AREA"})
    await asyncio.sleep(1)
    assert stage.association.updates == []


@in_virtual_time
async def test_group_and_capability_changes_need_their_feature_but_no_subscription():
    stage = Stage()
    registration = await stage.register(suppFeat="10")
    await registration.change_groups("0000000a-001-01-01")
    await registration.change_prose_capabilities("PROSE_DD")
    assert stage.association.updates == [
        {"triggers": ["GROUP_ID_LIST_CHG"], "groupIds": ["0000000a-001-01-01"]}
    ]


@in_virtual_time
async def test_a_termination_request_is_followed_by_a_delete():
    stage = Stage()
    registration = await stage.register()
    assert (await stage.association.terminate("UE_SUBSCRIPTION")).status == 204
    await until(lambda: stage.association.deleted)
    assert registration.terminations == ["UE_SUBSCRIPTION"]


@in_virtual_time
async def test_a_notification_that_overtakes_the_201_is_still_the_later_word():
    stage = Stage()
    stage.pcf.answer_create(triggers=["LOC_CH"])
    stage.faults.delay_answer("N15 create", 1)
    pending = asyncio.create_task(stage.amf.register(stage.ue))
    await (await stage.pcf.association()).push(triggers=["PLMN_CH"])
    assert (await pending).triggers == {"PLMN_CH"}


@in_virtual_time
async def test_a_provisioning_request_goes_to_the_subscriber():
    stage = Stage()
    await (await stage.register()).request_policies(b"\x03", pti=9)
    assert await stage.uplinks.next() == bytes.fromhex("09050103")
