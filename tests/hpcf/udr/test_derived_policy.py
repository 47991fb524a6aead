"""Policy from application and subscription data (TS 29.525 4.2.2.2.3, 4.2.4.4 to 4.2.4.7)."""

import pytest

from pcf_testbed.nfs.ue import VISITED
from pcf_testbed.virtual_time.loop import in_virtual_time
from tests.builders import MATCH_ALL, SUPI, URSP, settle
from tests.hpcf.udr.scene import (
    ANDROID,
    BDT_DATA,
    BDT_POLICY,
    CORP,
    GROUP,
    GUIDANCE,
    HOME_ID,
    POLICY_SET,
    SLICE,
    SM_DATA,
    TRANSFER,
    Scene,
    allowing,
    guidance,
    provisioned,
)


@in_virtual_time
async def test_guidance_is_in_the_201_beside_the_local_policy():
    scene = await Scene.begin({GUIDANCE: guidance()})
    await scene.register()

    assert scene.holds() == {1: MATCH_ALL, 0xE001: CORP}
    assert len(scene.ue.commands) == 1


@in_virtual_time
async def test_guidance_that_comes_and_goes_is_delivered_and_deleted():
    scene = await Scene.begin()
    await scene.register()

    scene.udr.put(GUIDANCE, guidance())
    await settle()
    assert scene.holds() == {1: MATCH_ALL, 0xE001: CORP}

    scene.udr.delete(GUIDANCE)
    await settle()
    assert scene.holds() == {1: MATCH_ALL}


@pytest.mark.parametrize(
    ("traffic", "octets"),
    [
        (
            {"appDescs": {ANDROID: {"osId": ANDROID, "appIds": {"a": "CBS"}}}},
            "08" + ANDROID + "03434253",
        ),
        (
            {"flowDescs": ["permit out 17 from 203.0.113.7 53 to any"]},
            "520d cb007107ffffffff 11 0035",
        ),
        ({"flowDescs": ["permit out ip from any to 192.0.2.0/24"]}, "5201 c0000200ffffff00"),
        ({"domainDescs": ["a.bc"]}, "9105 0161 026263"),
        ({"domainDescs": [".*"]}, "9202 2e2a"),
        ({"connCaps": ["IMS", "INTERNET"]}, "9002 01 08"),
        (
            {"ethFlowDescs": [{"ethType": "88F7", "destMacAddr": "02-00-00-00-00-01"}]},
            "81020000000001 8788f7",
        ),
    ],
)
@in_virtual_time
async def test_each_kind_of_traffic_becomes_its_component(traffic, octets):
    scene = await Scene.begin({GUIDANCE: guidance(traffic)})
    await scene.register()

    descriptor = bytes.fromhex(octets.replace("-", ""))
    assert scene.holds()[0xE001][6:].startswith(f"{len(descriptor):04x}{descriptor.hex()}")


@in_virtual_time
async def test_spatial_validity_becomes_location_criteria():
    route = {"dnn": "corp", "spatialValidityTais": [{"plmnId": HOME_ID, "tac": "000005"}]}
    scene = await Scene.begin({GUIDANCE: guidance(routes=[route])})
    await scene.register()

    assert scene.holds()[0xE001].endswith("400904074000f110000005")


@in_virtual_time
async def test_derived_rule_takes_a_precedence_that_the_file_leaves_free():
    rule = {
        "precedence": 1,
        "traffic": {"dnn": "x"},
        "routes": {"precedence": 1, "pdu_session_type": "ipv4"},
    }
    policy = {"sections": [{"upsc": 1, "parts": {"ursp": rule}}]}
    scene = await Scene.begin({GUIDANCE: guidance()}, policy)
    await scene.register()

    assert scene.holds()[0xE002] == "002002" + CORP[6:]


@in_virtual_time
async def test_guidance_reaches_only_its_own_subscriber_group_or_everybody():
    entries = {
        "other": guidance({"dnns": ["other"]}, supi="imsi-001010000000002"),
        "group": guidance({"dnns": ["group"]}, supi=None, interGroupId=GROUP),
        "all": guidance({"dnns": ["all"]}, supi=None, anyUeInd=True),
    }
    scene = await Scene.begin({GUIDANCE + name: entry for name, entry in entries.items()})

    def reached():
        return {name for name in entries if name.encode().hex() in "".join(scene.holds().values())}

    registration = await scene.register()
    assert reached() == {"all"}
    await registration.change_groups(GROUP)
    await settle()
    assert reached() == {"all", "group"}


@in_virtual_time
async def test_guidance_outside_the_subscription_is_not_used():
    scene = await Scene.begin({GUIDANCE: guidance(), POLICY_SET: allowing(SLICE, dnn="internet")})
    await scene.register()

    assert scene.holds() == {1: MATCH_ALL}


@in_virtual_time
async def test_route_of_the_policy_file_outside_the_subscription_is_left_out():
    routes = [
        {"precedence": 1, "snssai": "2-0000a1", "dnn": "corp", "pdu_session_type": "ipv4v6"},
        {"precedence": 2, "snssai": 9, "pdu_session_type": "ipv4v6"},
        {"precedence": 3, "dnn": "corp", "pdu_session_type": "ethernet"},
    ]
    rule = {"precedence": 1, "traffic": {"dnn": "corp"}, "routes": routes}
    policy_set = allowing(SLICE, dnn="corp", pduSessTypes=["IPV4V6"])
    scene = await Scene.begin(
        {POLICY_SET: policy_set}, {"sections": [{"upsc": 1, "parts": {"ursp": rule}}]}
    )
    await scene.register()

    assert scene.holds() == {1: CORP}


@in_virtual_time
async def test_5g_vn_group_gives_a_rule_and_its_end_takes_it_away():
    path = "/subscription-data/group-data/5g-vn-groups/extgroupid-a@b"
    group = {"internalGroupIdentifier": GROUP, "5gVnGroupData": {"dnn": "corp", "sNssai": SLICE}}
    scene = await Scene.begin({path: group})
    await scene.register(groupIds=[GROUP])
    assert scene.holds()[0xE001] == CORP

    scene.udr.delete(path)
    await settle()
    assert scene.holds() == {1: MATCH_ALL}


@in_virtual_time
async def test_background_transfer_gives_a_time_window_and_is_noted_in_sm_data():
    scene = await Scene.begin({BDT_DATA: TRANSFER, SM_DATA: {}})
    await scene.register()

    def references():
        return scene.udr.documents[SM_DATA]["smPolicySnssaiData"]["2-0000a1"]["smPolicyDnnData"][
            "corp"
        ]["bdtRefIds"]

    scene.udr.put(BDT_POLICY, {"supi": SUPI, "bdtRefId": "night", "dnn": "corp", "snssai": SLICE})
    await settle()
    assert scene.holds()[0xE001].endswith("0803806955b900000000006955c71000000000")
    assert references() == {"night": "night"}

    scene.udr.put(BDT_DATA, TRANSFER | {"bdtpStatus": "INVALID"})
    await settle()
    assert scene.holds() == {1: MATCH_ALL}
    assert references() == {}


@in_virtual_time
async def test_service_parameters_become_v2xp_and_prosep_for_a_capable_ue():
    parameters = {"supi": SUPI, "paramOverPc5": "a1a2a3", "paramForProSeDc": "0dI="}
    scene = await Scene.begin({GUIDANCE: parameters})

    await scene.register()
    assert scene.holds() == {1: MATCH_ALL}
    await scene.register(pc5Capab="NR_PC5", proSeCapab=["PROSE_DC"])
    assert scene.holds() == {1: MATCH_ALL, 0xE101: "010003a1a2a3", 0xE112: "020002d1d2"}


@pytest.mark.parametrize(
    "entry",
    [
        guidance({"flowDescs": ["deny all"]}),
        guidance({"dnns": ["x" * 300]}),
        guidance({"ethFlowDescs": [{"ethType": "?"}]}),
        guidance({"appDescs": {"a": {"osId": "no uuid", "appIds": {"a": "b"}}}}),
        guidance({"unknown": 1}),
        guidance({"dnns": ["x"], "unknown": 1}),
        guidance({"dnns": ["x"], "appDescs": {ANDROID: {"osId": ANDROID}}}),
        guidance({"flowDescs": ["permit out 6 from any to assigned 80"]}),
        guidance({"flowDescs": ["permit out 6 from 192.0.2.1 443 to any 80"]}),
        guidance({"ethFlowDescs": [{"ethType": "0800", "sourceMacAddr": "02-00-00-00-00-01"}]}),
        guidance({"ethFlowDescs": [{"ethType": "0800"}, {"ethType": "88F7", "vlanTags": ["01"]}]}),
        guidance(routes=[{"dnn": "corp", "precedence": 999}]),
        guidance(routes=[{"dnn": "corp", "spatialValidityAreas": [{}]}]),
        {"supi": SUPI, "urspGuidance": "rubbish"},
    ],
)
@in_virtual_time
async def test_unusable_guidance_disturbs_nothing_else(entry):
    scene = await Scene.begin({GUIDANCE: guidance(), GUIDANCE + "0": entry})
    await scene.register()

    assert scene.holds() == {1: MATCH_ALL, 0xE001: CORP}


def file_with(*contents):
    parts = [{"type": "ursp", "hex": each} for each in contents]
    return {"sections": [{"upsc": upsc, "parts": part} for upsc, part in enumerate(parts, 1)]}


@in_virtual_time
async def test_udrs_rules_displace_the_files_of_the_same_precedence_and_its_default_rule():
    default = MATCH_ALL.replace("ff", "f0")
    sections = provisioned("7", URSP, CORP) | provisioned("8", URSP, default)
    second = "002002" + CORP[6:]
    policy = file_with(MATCH_ALL, CORP.replace("636f7270", "686f6d65") + second)
    scene = await Scene.begin({POLICY_SET: {"uePolicySections": sections}}, policy)
    await scene.register()

    assert scene.holds() == {2: second, 7: CORP, 8: default}


UNREADABLE = "0004 01 ffff 00".replace(" ", "")  # Precedence 1, and a length that is wrong.


@in_virtual_time
async def test_rule_that_we_cannot_read_keeps_its_precedence():
    policy_set = {"uePolicySections": provisioned("7", URSP, UNREADABLE)}
    scene = await Scene.begin({GUIDANCE: guidance(), POLICY_SET: policy_set})
    await scene.register()

    assert sorted(scene.holds()) == [1, 7, 0xE002]


@pytest.mark.parametrize(("part_type", "rule"), [(URSP, UNREADABLE), (0x10 | URSP, CORP)])
@in_virtual_time
async def test_neither_an_unreadable_rule_nor_a_spare_bit_gets_past_the_subscription(
    part_type, rule
):
    policy_set = {"uePolicySections": provisioned("7", part_type, rule)}
    scene = await Scene.begin({POLICY_SET: policy_set | allowing(SLICE, dnn="internet")})
    await scene.register()

    assert scene.holds() == {1: MATCH_ALL}


@in_virtual_time
async def test_transfer_cannot_make_a_second_default_rule():
    policy = {"supi": SUPI, "bdtRefId": "night", "dnn": "corp"}
    scene = await Scene.begin({BDT_POLICY: policy, BDT_DATA: TRANSFER | {"trafficDes": "01"}})
    await scene.register()

    assert scene.holds() == {1: MATCH_ALL}


@in_virtual_time
async def test_what_has_no_precedence_comes_last_and_what_is_unusable_takes_none():
    routes = [{"dnn": "late"}, {"dnn": "soon", "precedence": 1}]
    requests = [
        guidance({"dnns": ["last"]}, routes)["urspGuidance"][0],
        guidance({"dnns": ["x" * 300]})["urspGuidance"][0] | {"relatPrecedence": 1},
        guidance()["urspGuidance"][0] | {"relatPrecedence": 2},
    ]
    scene = await Scene.begin({GUIDANCE: guidance(urspGuidance=requests)})
    await scene.register()

    assert scene.holds()[0xE001] == CORP
    assert "0200090405046c617465" in scene.holds()[0xE002]  # Precedence 2, DNN late.


@in_virtual_time
async def test_ethernet_traffic_gets_an_ethernet_session():
    scene = await Scene.begin({GUIDANCE: guidance({"ethFlowDescs": [{"ethType": "88F7"}]})})
    await scene.register()

    assert scene.holds()[0xE001].endswith("0805")


@in_virtual_time
async def test_changed_service_parameters_reach_a_registered_ue():
    scene = await Scene.begin()
    await scene.register(pc5Capab="NR_PC5", proSeCapab=["PROSE_DC"])

    scene.udr.put(GUIDANCE, {"supi": SUPI, "paramOverUu": "a1", "paramForProSeDd": "d1"})
    await settle()

    assert scene.holds() == {1: MATCH_ALL, 0xE102: "020001a1", 0xE111: "010001d1"}


@in_virtual_time
async def test_n2_pc5_policy_is_derived_from_service_parameters():
    """4.2.2.4. The parameters have one QoS rule, with PQI 55."""
    contents = (
        "00f48657000005000300f11000010000040000012c002a0000000000000000170015001100000000"
        "0000000000000000000000000000370002000000000000000000000000"
    )
    agreed = [{"plmn": str(VISITED), "n2_pc5_multipart": True}]
    scene = await Scene.begin(
        {GUIDANCE: {"supi": SUPI, "paramForProSeDc": contents}}, partners=agreed
    )

    registration = await scene.register(proSeCapab=["PROSE_DC"])

    assert registration.n2_policies == [("PROSE", bytes.fromhex("0000000037"))]
