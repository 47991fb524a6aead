"""The features that Release 18 adds to TS 29.525 table 5.8-1. A test's name has the number."""

import json

import pytest

from pcf_testbed.nfs.nf import REL_18_FEATURES
from pcf_testbed.nfs.places import location
from pcf_testbed.virtual_time.loop import in_virtual_time
from pcf_testbed.wire.openapi import OpenApi
from tests.builders import settle
from tests.needs import OPENAPI_DIR, needs_openapi
from tests.shared.procedures.ue_policy.scenes import (
    AT_HOME,
    ROAMING,
    VISITED_OWN,
    everywhere,
    facing_the_amf,
    from_home,
    opaque,
    policy,
    stage,
    wifi,
    written,
)

REL_17, REL_18 = "1ff", REL_18_FEATURES
WITHOUT_THEM = "201ff"  # A peer of Release 18 that lacks A2X, ProSe_Ph2 and Ranging_SL.
BOTH = ["3GPP_ACCESS", "NON_3GPP_ACCESS"]
CONFIGURED_NSSAI = [{"configuredSnssai": {"sst": 1, "sd": "000010"}}]
PREFIXES = [{"prefix": "a", "snssais": ["1-000010", "2"]}, {"prefix": "b", "snssais": "3"}]
BY_SLICE = written(1, {"andsp": {"n3an": {"n3iwf_prefixes": PREFIXES}}})
AMF_ONLY = {
    "hPcfId": "8c1c7c3e-0000-4000-8000-000000000001",
    "hPcfSetId": "set1.pcfset.5gc.mnc001.mcc001",
    "sliceN3gNodeSelCap": "TNGF_N3IWF_SS_SEL",
    "n3gNodeReSel": "N3IWF",
    "confSnssais": CONFIGURED_NSSAI,
    "lboRoamInfo": [{"dnn": "internet", "snssai": {"sst": 1}}],
}


def hex_part(upsc, kind):
    return written(upsc, {"type": kind, "hex": b"name-a".hex()})


def contents(scene, upsc):
    return scene.ue.sections[scene.plmn, upsc][0].contents.hex()


def andsp_outcomes(registration):
    return [each["andspDelInd"] for each in registration.notifications if "andspDelInd" in each]


@facing_the_amf
@in_virtual_time
async def test_10_a_new_amf_gets_its_features_and_the_whole_policy(place):
    """4.2.3.4."""
    scene = await stage(place, policy(triggers=["LOC_CH", "PLMN_CH"]))
    registration = await scene.register(suppFeat=REL_18)
    for features, triggers in (("202", ["LOC_CH", "PLMN_CH"]), ("200", ["LOC_CH"])):
        answer = await registration.renegotiate(scene.add_amf(f"AMF{features}"), features)
        body = json.loads(answer.body)
        assert (body["suppFeat"], body["triggers"]) == (features, triggers)


@from_home
@in_virtual_time
async def test_10_a_feature_that_the_new_amf_brings_reaches_home(place):
    scene = await stage(place, policy(opaque(1, "v2xp")))
    registration = await scene.register(suppFeat="200")
    assert scene.held() == {}
    await registration.renegotiate(scene.add_amf("AMF2"), "208", pc5Capab="NR_PC5")
    await settle()
    assert scene.held() == {1: "a"}
    assert scene.trace.find("N24 update", having="suppFeat") == []


@facing_the_amf
@in_virtual_time
async def test_10_without_it_the_features_stay(place):
    scene = await stage(place, policy())
    registration = await scene.register()
    answer = await registration.renegotiate(scene.add_amf("AMF2"), REL_18)
    assert "suppFeat" not in json.loads(answer.body)
    assert json.loads((await registration.read()).body)["suppFeat"] == REL_17


@in_virtual_time
async def test_11_a_roamer_gets_the_prefixes_of_its_configured_slices():
    """TS 24.526 5.3.3.6: no selection, then type 4 with the label `a` and one S-NSSAI."""
    scene = await stage(VISITED_OWN, policy(BY_SLICE))
    await scene.register(
        suppFeat=REL_18, sliceN3gNodeSelCap="ONLY_N3IWF_SS_SEL", confSnssais=CONFIGURED_NSSAI
    )
    assert contents(scene, 1) == "02000d" + "0000" + "040008" + "0161" + "050401000010"


@in_virtual_time
async def test_11_a_subscriber_gets_home_nodes_and_tngfs_by_slice():
    """TS 24.526 5.3.3.5 and figure 5.3.2.4h."""
    node = {"ipv4": "192.0.2.1", "snssais": "1"}
    criteria = {"priority": 1, "tnans": {"tngf_id": "0a0b", "snssais": "2", "ssids": "w"}}
    rule = {"id": 1, "priority": 1, "roaming": False, "criteria": criteria}
    n3iwf = written(1, {"andsp": {"n3an": {"extended_home_n3iwf": node}}})
    scene = await stage(AT_HOME, policy(n3iwf, written(2, {"andsp": {"wlansp": rule}})))
    await scene.register(suppFeat=REL_18, sliceN3gNodeSelCap="TNGF_N3IWF_SS_SEL")
    assert contents(scene, 1) == "02000d" + "0000" + "030008" + "01c0000201" + "020101"
    assert contents(scene, 2).endswith("61" + "09" + "020a0b" + "020102" + "01" + "0177")
    await scene.register(suppFeat=REL_18, sliceN3gNodeSelCap="ONLY_N3IWF_SS_SEL")
    assert list(scene.held()) == [1]


@facing_the_amf
@in_virtual_time
async def test_11_the_amf_hears_when_a_ue_at_the_wrong_node_has_its_andsp(place):
    """4.2.4.2, and in the answer if the UE has it already (4.2.3.1)."""
    scene = await stage(place, policy(BY_SLICE))
    registration = await scene.register(suppFeat=REL_18, n3gNodeReSel="N3IWF")
    assert (list(scene.held()), andsp_outcomes(registration)) == ([1], ["CONFIGURED"])
    for node, status in (("N3IWF", "CONFIGURED"), ("TNGF", "NOT_CONFIGURED")):
        answer = await registration.select_wrong_node(node)
        assert json.loads(answer.body)["andspDelInd"] == status


@facing_the_amf
@in_virtual_time
async def test_11_the_amf_hears_of_a_failed_delivery(place):
    scene = await stage(place, policy(BY_SLICE))
    registration = await scene.register(suppFeat=REL_18)
    await registration.become_unreachable()
    await registration.select_wrong_node("N3IWF")
    await settle()
    assert andsp_outcomes(registration) == ["NOT_CONFIGURED"]


@facing_the_amf
@in_virtual_time
async def test_11_without_it_there_is_no_slice_specific_andsp(place):
    scene = await stage(place, policy(BY_SLICE))
    registration = await scene.register(n3gNodeReSel="N3IWF")
    assert (scene.held(), andsp_outcomes(registration)) == ({}, [])
    assert b"andspDelInd" not in registration.created.body


@everywhere
@in_virtual_time
async def test_13_policy_follows_the_satellite_backhaul(place):
    sections = wifi(1, satellite_backhaul="GEO"), wifi(2, satellite_backhaul="NON_SATELLITE")
    scene = await stage(place, policy(*sections))
    registration = await scene.register(suppFeat=REL_18, satBackhaulCategory="GEO")
    assert (registration.triggers, list(scene.held())) == ({"SAT_CATEGORY_CHG"}, [1])
    await registration.change_backhaul("NON_SATELLITE")
    await settle()
    assert list(scene.held()) == [2]


@pytest.mark.parametrize(("features", "told", "upscs"), [(REL_18, False, []), (REL_17, None, [1])])
@in_virtual_time
async def test_14_home_says_that_a_silent_ue_has_no_andsp(features, told, upscs):
    """4.2.2.1, 4.2.2.2.2. The UE has said so only at home."""
    scene = await stage(VISITED_OWN, policy(wifi(1)))
    scene.ue.andsp = False
    await scene.world.amf("HomeAMF", at_home=True).register(scene.ue)
    await scene.register(suppFeat=features, uePolReq=None)
    [created] = scene.trace.find("N24 create")
    assert (json.loads(created.response.body).get("andspInd"), list(scene.held())) == (told, upscs)


@from_home
@pytest.mark.parametrize(
    ("capability", "upsc", "n2"),
    [({"a2xCapab": ["NR_PC5"]}, 5, "A2X"), ({"rangSlCapab": ["PC5_RANGING_SL"]}, 6, "RSPP")],
)
@in_virtual_time
async def test_15_21_a_capable_ue_gets_a2x_or_ranging_policy(place, capability, upsc, n2):
    """4.2.2.2.1.4, 4.2.2.2.1.5, 4.2.2.5 and 4.2.2.6."""
    n2_pc5 = [{"type": kind, "hex": "0000000015"} for kind in ("a2x", "ranging")]
    content = policy(hex_part(5, "a2xp"), hex_part(6, "rslpp"), n2_pc5=n2_pc5)
    scene = await stage(place, content, partners=[{"plmn": "999-70", "n2_pc5_multipart": True}])
    registration = await scene.register(suppFeat=WITHOUT_THEM, **capability)
    assert (scene.held(), list(registration.n2_policies)) == ({}, [])
    registration = await scene.register(suppFeat=REL_18, **capability)
    assert scene.held() == {upsc: "a"}
    assert list(registration.n2_policies) == [(n2, bytes.fromhex("0000000015"))]


@from_home
@pytest.mark.parametrize(("requested", "upsc"), [(b"\x00\x02", 5), (b"\x00\x40", 6)])
@pytest.mark.parametrize("features", [WITHOUT_THEM, REL_18])
@in_virtual_time
async def test_15_21_a_request_for_them_gets_no_prosep(place, requested, upsc, features):
    """TS 24.587 8.3.2."""
    content = policy(opaque(4, "prosep"), hex_part(5, "a2xp"), hex_part(6, "rslpp"))
    scene = await stage(place, content)
    registration = await scene.register(suppFeat=features)
    await registration.request_policies(requested)
    await settle()
    assert list(scene.held()) == ([upsc] if features == REL_18 else [])


@from_home
@in_virtual_time
async def test_15_17_21_a_peer_of_release_17_gets_these_parts_as_they_are_written(place):
    """It cannot agree their features or state their capabilities, so `when` alone decides."""
    end_ue = written(2, {"prosep": {"type": "end_ue", "hex": "00"}})
    n2_pc5 = [{"type": "a2x", "hex": "0000000015"}]
    content = policy(end_ue, hex_part(5, "a2xp"), hex_part(6, "rslpp"), n2_pc5=n2_pc5)
    scene = await stage(place, content, partners=[{"plmn": "999-70", "n2_pc5_multipart": True}])
    registration = await scene.register(suppFeat=REL_17, proSeCapab=["PROSE_DD"])
    assert (sorted(scene.held()), list(registration.n2_policies)) == ([2, 5, 6], [])


@from_home
@in_virtual_time
async def test_21_a_new_ranging_capability_leaves_prose_as_it_is(place):
    """4.2.3.1 item 14a."""
    scene = await stage(place, policy(opaque(4, "prosep"), hex_part(6, "rslpp")))
    registration = await scene.register(suppFeat=REL_18, proSeCapab=["PROSE_DD"])
    await registration.update(triggers=["UE_CAP_CH"], rangSlCapab=["PC5_RANGING_SL"])
    await settle()
    assert sorted(scene.held()) == [4, 6]


@from_home
@pytest.mark.parametrize(("features", "upscs"), [(WITHOUT_THEM, [1]), ("101ff", [1, 2])])
@in_virtual_time
async def test_17_ue_to_ue_relay_needs_it(place, features, upscs):
    end_ue = written(2, {"prosep": {"type": "end_ue", "hex": "00"}})
    scene = await stage(place, policy(opaque(1, "prosep"), end_ue))
    await scene.register(suppFeat=features, proSeCapab=["PROSE_DD", "PROSE_L2_END_UE"])
    assert sorted(scene.held()) == upscs
    for create in scene.trace.find("N24 create"):
        assert ("PROSE_L2_END_UE" in create.json["proSeCapab"]) == (2 in upscs)


@everywhere
@in_virtual_time
async def test_18_null_removes_one_area(place):
    """4.2.3.3."""
    scene = await stage(place, policy())
    areas = {"one": scene.area(1, "000001"), "two": scene.area(2, "000002")}
    await scene.change(triggers=["PRA_CH"], presence_areas=areas)
    registration = await scene.register(suppFeat="20000")
    await scene.change(triggers=["PRA_CH"], presence_areas={"one": areas["one"]})
    assert (registration.features, registration.notifications[-1]["pras"]) == (0x20000, {"2": None})


@everywhere
@in_virtual_time
async def test_22_conditions_on_access_and_rat_type_follow_the_ue(place):
    """Of two accesses, 3GPP counts."""
    sections = wifi(1, rat_type="NR"), wifi(2, access_type="NON_3GPP_ACCESS")
    scene = await stage(place, policy(*sections, wifi(3, rat_type="EUTRA")))
    registration = await scene.register(suppFeat=REL_18)
    assert (registration.triggers, list(scene.held())) == ({"ACCESS_TYPE_CH"}, [1])
    for accesses, rats, upsc in ((BOTH[1:], ["WLAN"], 2), (BOTH, ["WLAN", "EUTRA"], 3)):
        await registration.change_access(accesses, rats)
        await settle()
        assert list(scene.held()) == [upsc]


@everywhere
@in_virtual_time
async def test_22_a_later_subscription_brings_the_current_access(place):
    scene = await stage(place, policy())
    registration = await scene.register(suppFeat=REL_18)
    await registration.change_access(BOTH[1:], ["WLAN"])
    await scene.change(wifi(1, rat_type="WLAN"))
    assert list(scene.held()) == [1]


@everywhere
@in_virtual_time
async def test_13_22_without_them_such_conditions_bring_no_trigger(place):
    here = {"plmn": "001-01", "tac": "000009"}
    sections = wifi(1, rat_type="WLAN", tai=here), wifi(2, satellite_backhaul="GEO", tai=here)
    scene = await stage(place, policy(*sections))
    assert (await scene.register()).triggers == set()


@pytest.mark.parametrize(("features", "waits"), [(REL_18, True), (REL_17, False)])
@in_virtual_time
async def test_23_home_waits_out_retry_after_even_if_the_ue_connects(features, waits):
    """4.2.2.2.1.0."""
    scene = await stage(ROAMING, policy())
    registration = await scene.register(suppFeat=features)
    registration.refuse_transfers(cause="UE_NOT_REACHABLE", retry_after=30)
    await scene.change(wifi(1))
    await registration.go_idle()
    await registration.connect()
    await settle(10)
    assert (scene.held() == {}) == waits
    await settle(30)
    assert scene.held() == {1: "a"}


@in_virtual_time
async def test_what_only_an_amf_may_send_stays_off_n24():
    """4.2.2.1, 4.2.3.1."""
    scene = await stage(ROAMING, policy(triggers=["LOC_CH"]))
    registration = await scene.register(suppFeat=REL_18, **AMF_ONLY)
    await registration.update(
        triggers=["LOC_CH", "NON_3GPP_NODE_RESELECTION"],
        userLoc=location(scene.serving, "000002"),
        **AMF_ONLY,
    )
    [create], [update] = scene.trace.find("N24 create"), scene.trace.find("N24 update")
    assert AMF_ONLY.keys().isdisjoint(create.json | update.json)
    assert update.json["triggers"] == ["LOC_CH"]


@in_virtual_time
async def test_behind_an_amf_of_release_17_home_is_offered_no_more():
    scene = await stage(ROAMING, policy())
    await scene.register(a2xCapab=["UU"], accessTypes="malformed", satBackhaulCategory="GEO")
    [create] = scene.trace.find("N24 create")
    assert create.json["suppFeat"] == REL_17
    assert create.json.keys().isdisjoint({"a2xCapab", "accessTypes", "satBackhaulCategory"})


@needs_openapi
@everywhere
@in_virtual_time
async def test_every_exchange_fits_the_openapi_of_v18_9_0(place):
    """Annex A."""
    sections = [BY_SLICE, wifi(2, rat_type="WLAN"), wifi(3, satellite_backhaul="LEO")]
    keys, config = {}, {}
    if place != VISITED_OWN:
        sections += [hex_part(5, "a2xp"), hex_part(6, "rslpp")]
        keys["n2_pc5"] = [{"type": kind, "hex": "0000000015"} for kind in ("a2x", "ranging")]
        config["partners"] = [{"plmn": "999-70", "n2_pc5_multipart": True}]
    scene = await stage(place, policy(*sections, **keys), **config)
    capabilities = {"a2xCapab": ["UU"], "rangSlCapab": ["PC5_RANGING_SL"]}
    registration = await scene.register(suppFeat=REL_18, **capabilities, **AMF_ONLY)
    await registration.change_access(BOTH[1:], ["WLAN"])
    await registration.change_backhaul("LEO")
    await settle()
    assert {2, 3} <= scene.held().keys()
    await registration.renegotiate(scene.add_amf("AMF2"), "3ff")
    await registration.read()
    await settle()
    openapi = OpenApi(OPENAPI_DIR / "2025-03")
    assert [fault for exchange in scene.trace for fault in openapi.faults(exchange)] == []
