"""Each trigger, from its subscription to the sections that it changes (TS 29.525 4.2.3)."""

import json

from pcf_testbed.virtual_time.loop import in_virtual_time
from shared.plmn import Plmn
from tests.builders import settle
from tests.shared.procedures.ue_policy.scenes import (
    GROUP,
    everywhere,
    facing_the_amf,
    policy,
    presence_info,
    provided,
    stage,
    wifi,
)

EQUIVALENT = Plmn("999", "71")


@everywhere
@in_virtual_time
async def test_policy_that_depends_on_nothing_subscribes_to_nothing(place):
    """4.2.2.1: `triggers` is optional, and never empty."""
    scene = await stage(place, policy(wifi(1)))
    registration = await scene.register()
    assert json.loads(registration.created.body) == {"suppFeat": "1ff"}


@everywhere
@in_virtual_time
async def test_loc_ch_brings_and_removes_the_section_of_a_tracking_area(place):
    """4.2.3.2."""
    scene = await stage(place, policy())
    await scene.change(wifi(1, tai=scene.tai("00000a")))
    registration = await scene.register()
    assert registration.triggers == {"LOC_CH"}
    for tac in ("00000A", "000002", "000003"):
        await registration.move(tac)
        await settle()
    assert scene.sent() == [{1: "a"}, {1: None}]


@everywhere
@in_virtual_time
async def test_pra_ch_brings_and_removes_the_section_of_a_presence_area(place):
    """4.2.3.2."""
    scene = await stage(place, policy())
    areas = {"campus": scene.area(7, "00000a")}
    await scene.change(wifi(1, presence_area="campus"), presence_areas=areas)
    registration = await scene.register()
    assert registration.triggers == {"PRA_CH"}
    assert registration.pras == {"7": presence_info("7", "00000a", plmn=scene.serving)}
    for tac in ("00000a", "000002"):
        await registration.move(tac)
        await settle()
    assert scene.sent() == [{1: "a"}, {1: None}]


@everywhere
@in_virtual_time
async def test_ue_that_registers_again_inside_an_area_keeps_its_section(place):
    """4.2.2.2.1.1: there is no difference to send."""
    scene = await stage(place, policy())
    areas = {"campus": scene.area(7, "000001")}
    await scene.change(wifi(1, presence_area="campus"), presence_areas=areas)
    await (await scene.register()).deregister()
    await scene.register()
    assert scene.sent() == [{1: "a"}]


@everywhere
@in_virtual_time
async def test_ue_inside_an_area_that_grows_keeps_its_section(place):
    """4.2.3.3 b."""
    scene = await stage(place, policy())
    await scene.register()
    for tacs in (["000001"], ["000001", "000002"]):
        areas = {"campus": scene.area(7, *tacs)}
        await scene.change(wifi(1, presence_area="campus"), presence_areas=areas)
    assert scene.sent() == [{1: "a"}]


@everywhere
@in_virtual_time
async def test_plmn_ch_brings_the_section_of_the_new_serving_plmn(place):
    """4.2.3.1 item 11."""
    scene = await stage(place, policy(wifi(1, serving_plmn=str(EQUIVALENT))))
    registration = await scene.register()
    assert (registration.triggers, scene.sent()) == ({"PLMN_CH"}, [])
    await registration.update(triggers=["PLMN_CH"], plmnId={"mcc": "999", "mnc": "71"})
    await settle()
    assert scene.sent() == [{1: "a"}]


@everywhere
@in_virtual_time
async def test_group_change_needs_no_subscription(place):
    """4.2.3.2 note 4. With no group left, the trigger comes alone."""
    scene = await stage(place, policy(wifi(1, group=GROUP)))
    registration = await scene.register()
    assert registration.triggers == set()
    for groups in ([GROUP], []):
        await registration.change_groups(*groups)
        await settle()
    assert scene.sent() == [{1: "a"}, {1: None}]


@facing_the_amf
@in_virtual_time
async def test_triggers_go_as_a_whole_list_and_null_removes_them(place):
    """4.2.3.3, 1) and 2)."""
    scene = await stage(place, policy(triggers=["LOC_CH"]))
    registration = await scene.register()
    await scene.change(triggers=["LOC_CH", "PLMN_CH"])
    await scene.change(wifi(1), triggers=["LOC_CH", "PLMN_CH"])
    await scene.change(wifi(1))
    assert list(map(provided, registration.notifications)) == [
        {"triggers": ["LOC_CH", "PLMN_CH"]},
        {"triggers": None},
    ]


@everywhere
@in_virtual_time
async def test_areas_go_as_a_map_of_changes(place):
    """4.2.3.3 a) to d)."""
    scene = await stage(place, policy())
    kept, tac = scene.area(1, "000001"), "000009"
    before = {"kept": kept, "edited": scene.area(2, "000002"), "gone": scene.area(3, "000003")}
    await scene.change(triggers=["PRA_CH"], presence_areas=before)
    registration = await scene.register()
    after = {"kept": kept, "edited": scene.area(2, tac), "new": scene.area(4, tac)}
    await scene.change(triggers=["PRA_CH"], presence_areas=after)
    await scene.change()
    edited, new = (presence_info(pra_id, tac, plmn=scene.serving) for pra_id in "24")
    assert list(map(provided, registration.notifications)) == [
        {"pras": {"2": edited, "3": None, "4": new}},
        {"triggers": None, "pras": None},
    ]


@everywhere
@in_virtual_time
async def test_immediate_report_decides_the_sections_without_an_update(place):
    """4.2.4.2: the UE has moved while nobody had subscribed."""
    scene = await stage(place, policy())
    registration = await scene.register()
    await registration.move("00000a")
    await scene.change(wifi(1, tai=scene.tai("00000a")))
    assert scene.sent() == [{1: "a"}]
    assert scene.trace.find("update", having="userLoc") == []


@everywhere
@in_virtual_time
async def test_new_area_is_not_judged_by_where_the_ue_once_registered(place):
    """4.2.3.2: the AMF reports the initial status."""
    scene = await stage(place, policy())
    registration = await scene.register()
    await registration.move("000002")
    await settle(120)  # For a minute, the location in the create counts as fresh.
    areas = {"campus": scene.area(7, "000001")}
    await scene.change(wifi(1, presence_area="campus"), presence_areas=areas)
    assert scene.sent() == []
    await registration.move("000001")
    await settle()
    assert scene.sent() == [{1: "a"}]


@everywhere
@in_virtual_time
async def test_section_of_a_tracking_area_that_the_ue_has_left_does_not_stay(place):
    """4.2.4.2: the immediate report corrects the location of the create."""
    scene = await stage(place, policy())
    await (await scene.register()).move("000002")
    await scene.change(wifi(1, tai=scene.tai("000001")), wifi(2, tai=scene.tai("000002")))
    assert scene.held() == {2: "a"}
