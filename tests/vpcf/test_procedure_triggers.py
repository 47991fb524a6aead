"""The V-PCF between the AMF's reports and home's subscriptions (TS 29.525 4.2.3.1, 4.2.4.2)."""

import json

import pytest

from pcf_testbed.env.world import World
from pcf_testbed.nfs.ue import VISITED, Ue
from pcf_testbed.virtual_time.loop import in_virtual_time
from shared.plmn import Plmn
from tests.builders import settle
from tests.shared.procedures.ue_policy.scenes import GROUP, policy, presence_info, wifi

CAMPUS = {"campus": {"id": 1, "tais": {"plmn": str(VISITED), "tac": "00000a"}}}


async def roamer(content="", *, features="1ff", **answer):
    world = World()
    vpcf, home = await world.vpcf(content), world.scripted_home()
    home.answer_create(**answer)
    registration = await world.amf().register(Ue(), suppFeat=features)
    await settle()
    return vpcf, registration, await home.association()


def presence(pra_id, state):
    return {pra_id: {"praId": pra_id, "presenceState": state}}


@in_virtual_time
async def test_amf_gets_the_union_of_both_pcfs_triggers():
    """4.2.4.2: a trigger stays for as long as either wants it."""
    vpcf, registration, home = await roamer(
        policy(triggers=["LOC_CH"]), triggers=["LOC_CH", "PLMN_CH"]
    )
    assert registration.triggers == {"LOC_CH", "PLMN_CH"}
    await home.push(triggers=None)
    assert registration.triggers == {"LOC_CH"}
    await home.push(triggers=["LOC_CH"])
    await vpcf.reload(policy())
    await settle()
    assert registration.triggers == {"LOC_CH"}


@in_virtual_time
async def test_home_hears_only_of_the_triggers_that_it_subscribed_to():
    """4.2.3.1."""
    _, registration, home = await roamer(policy(triggers=["LOC_CH"]), triggers=["PLMN_CH"])
    await registration.move("000002")
    await registration.move("000003", Plmn("999", "71"))
    assert home.updates == [{"triggers": ["PLMN_CH"], "plmnId": {"mcc": "999", "mnc": "71"}}]


@pytest.mark.parametrize("supported", ["1ff", "ef", "ff", "0"])
@in_virtual_time
async def test_triggers_that_need_no_subscription_go_home_with_their_features(supported):
    """4.2.3.2 notes 4 and 5."""
    _, registration, home = await roamer(supported=supported)
    await registration.change_groups(GROUP)
    await registration.change_prose_capabilities("PROSE_DD")
    groups = {"triggers": ["GROUP_ID_LIST_CHG"], "groupIds": [GROUP]}
    prose = {"triggers": ["UE_CAP_CH"], "proSeCapab": ["PROSE_DD"]}
    assert home.updates == {"1ff": [groups, prose], "ff": [groups]}.get(supported, [])


@in_virtual_time
async def test_trigger_whose_feature_is_not_agreed_is_not_passed_to_the_amf():
    """4.2.3.2 notes 1 and 3."""
    _, registration, _ = await roamer(features="0", triggers=["LOC_CH", "PLMN_CH", "CON_STATE_CH"])
    assert registration.triggers == {"LOC_CH"}


@in_virtual_time
async def test_areas_with_one_identifier_are_kept_apart():
    """TS 23.003 28.10: each network numbers its own."""
    own = policy(wifi(1, presence_area="campus"), presence_areas=CAMPUS)
    pras = {"1": presence_info("1", "00000b")}
    _, registration, home = await roamer(own, triggers=["PRA_CH"], pras=pras)
    assert len(registration.pras) == 2
    await registration.move("00000a")
    await settle()
    assert registration.ue.upscs(VISITED) == [1]
    await registration.move("00000b")
    await settle()
    assert registration.ue.upscs(VISITED) == []
    statuses = [update["praStatuses"] for update in home.updates]
    assert statuses == [presence("1", "OUT_OF_AREA"), presence("1", "IN_AREA")]


@in_virtual_time
async def test_homes_area_makes_way_when_the_visited_policy_takes_its_identifier():
    """4.2.3.3."""
    pras = {"1": presence_info("1", "00000b")}
    vpcf, registration, home = await roamer(triggers=["PRA_CH"], pras=pras)
    await registration.move("00000b")
    await vpcf.reload(policy(wifi(1, presence_area="campus"), presence_areas=CAMPUS))
    await settle()
    assert registration.ue.commands == []
    await registration.move("00000a")
    assert home.updates[-1]["praStatuses"] == presence("1", "OUT_OF_AREA")
    await home.push(triggers=None, pras=None)
    assert registration.pras == {"1": presence_info("1", "00000a")}


@in_virtual_time
async def test_home_does_not_hear_of_the_visited_networks_predefined_area():
    """4.2.3.1 note 4: what else the AMF names may be a member of home's set."""
    own = policy(triggers=["PRA_CH"], presence_areas={"stadium": {"id": 8388700}})
    pras = {"8388608": {"praId": "8388608"}}
    _, registration, home = await roamer(own, triggers=["PRA_CH"], pras=pras)
    statuses = presence("8388700", "IN_AREA") | presence("8388609", "IN_AREA")
    await registration.update(triggers=["PRA_CH"], praStatuses=statuses)
    assert home.updates[-1]["praStatuses"] == presence("8388609", "IN_AREA")


@in_virtual_time
async def test_immediate_report_goes_home_in_the_answer_to_its_notification():
    """4.2.4.2."""
    _, registration, home = await roamer()
    await registration.move("00000b")
    pras = {"1": presence_info("1", "00000b")}
    response = await home.push(triggers=["LOC_CH", "PRA_CH", "CON_STATE_CH"], pras=pras)
    await settle()
    report = json.loads(response.body)
    assert report.pop("userLoc")["nrLocation"]["tai"]["tac"] == "00000b"
    assert report == {"praStatuses": presence("1", "IN_AREA"), "connectState": "CONNECTED"}
    assert home.updates == []


@in_virtual_time
async def test_home_without_immediate_report_gets_204_and_an_update():
    """4.2.4.2, 4.2.3.2: PRA_CH starts with the present state."""
    _, _, home = await roamer(supported="9f")
    response = await home.push(triggers=["PRA_CH"], pras={"1": presence_info("1", "000001")})
    await settle()
    assert response.status == 204
    assert home.updates == [{"triggers": ["PRA_CH"], "praStatuses": presence("1", "IN_AREA")}]


@in_virtual_time
async def test_triggers_in_homes_answer_to_an_update_reach_the_amf():
    """4.2.3.1."""
    _, registration, home = await roamer()
    home.answer_next_update(triggers=["LOC_CH"])
    await registration.change_groups(GROUP)
    await settle()
    assert registration.triggers == {"LOC_CH"}
