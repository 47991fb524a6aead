"""Malformed data in the UDR takes nothing from a UE, and lets no route through."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pcf_testbed.nfs.ue import HOME
from pcf_testbed.virtual_time.loop import in_virtual_time, run
from shared.nas.messages import Part
from shared.sbi.message import Response
from tests.builders import ANDSP, MATCH_ALL, SUPI, URSP, VISITED_WIFI, settle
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
    watched,
)

WIFI = {"uePolicySections": provisioned("7", ANDSP, VISITED_WIFI)}
BAD_WIFI = {"uePolicySections": {"7": {"upsi": "7", "uePolicySectionInfo": "AAk="}}}
TAIS = [{"plmnId": HOME_ID, "tac": "000005"}]
TRAFFIC = {
    "appDescs": {ANDROID: {"osId": ANDROID, "appIds": {"a": "CBS"}}},
    "flowDescs": ["permit out 17 from 203.0.113.7 53 to any"],
    "domainDescs": ["a.bc"],
    "connCaps": ["IMS"],
}
ROUTE = {"dnn": "corp", "snssai": SLICE, "precedence": 1, "spatialValidityTais": TAIS}
FRAMES = {"ethFlowDescs": [{"ethType": "88F7", "vlanTags": ["0001"]}]}
AREA = {"tais": TAIS, "ncgis": [{"plmnId": HOME_ID, "nrCellId": "000000001"}]}
EVERYTHING = {
    POLICY_SET: WIFI | allowing(SLICE, dnn="corp") | {"osIds": [ANDROID], "subscCats": ["gold"]},
    GUIDANCE: watched(traffic=TRAFFIC, routes=[ROUTE], paramOverPc5="a1"),
    GUIDANCE + "0": guidance(FRAMES),
    BDT_POLICY: {"supi": SUPI, "bdtRefId": "night", "dnn": "corp", "snssai": SLICE},
    BDT_DATA: TRANSFER | {"nwAreaInfo": AREA, "trafficDes": "880504636f7270"},
    "/subscription-data/group-data/5g-vn-groups/a": {
        "internalGroupIdentifier": GROUP,
        "5gVnGroupData": {"dnn": "corp", "sNssai": SLICE, "pduSessionTypes": ["IPV4"]},
    },
    SM_DATA: {},
}
ODDITIES = [None, True, -1, 2**70, 0.5, "", "..", "01", "é\n/", "x" * 300, [], [None], {}, {"": 1}]


def places(value, path=()):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield (*path, key)
            yield from places(value[key], (*path, key))


def mutated(place, value):
    documents = parent = json.loads(json.dumps(EVERYTHING))  # No two places share an object.
    for key in place[:-1]:
        parent = parent[key]
    parent[place[-1]] = value
    return documents


ATTRIBUTES = [place for place in places(EVERYTHING) if len(place) > 1]


async def play(documents, change=None):
    """What the UE holds before and after the UDR's data changes. A step that raises fails it."""
    scene = await Scene.begin(documents)
    scene.world.faults.answer(
        lambda each: each.request.uri.startswith("http://af"), 204, times=None
    )
    await scene.register(groupIds=[GROUP], pc5Capab="NR_PC5")
    before = scene.holds()
    for path in (path for path in change or () if change[path] != documents[path]):
        scene.udr.put(path, change[path])
    await settle()
    exchanges = len(scene.world.trace.find(target="UDR"))
    await settle(600)
    assert len(scene.world.trace.find(target="UDR")) == exchanges
    assert (await scene.hpcf.admin("GET", f"/ues/{SUPI}")).status == 200
    return before, scene.holds()


@settings(max_examples=settings().max_examples // 4)
@given(st.sampled_from(ATTRIBUTES), st.sampled_from(ODDITIES))
def test_any_value_anywhere_leaves_the_pcf_answering_and_the_udr_in_peace(place, value):
    _, after = run(play(mutated(place, value), EVERYTHING))

    assert sorted(after) == [1, 7, 0xE001, 0xE002, 0xE003, 0xE004, 0xE101]


# Our UDR's queries read these, so it would not give such an entry at all.
KEYS = ("supi", "internalGroupIdentifier")


@settings(max_examples=settings().max_examples // 4)
@given(st.sampled_from([place for place in ATTRIBUTES if place[-1] not in KEYS]))
def test_attribute_of_the_wrong_type_changes_nothing_at_the_ue(place):
    before, after = run(play(EVERYTHING, mutated(place, 0.5)))

    assert len(before) == 7
    assert after == before


@pytest.mark.parametrize("flaw", [BAD_WIFI, {"uePolicySections": provisioned("7", URSP, "ff")}])
@in_virtual_time
async def test_malformed_section_is_not_deleted_from_a_ue_that_is_new_to_us(flaw):
    scene = await Scene.begin({POLICY_SET: flaw})
    scene.ue.sections[HOME, 7] = (Part(ANDSP, bytes.fromhex(VISITED_WIFI)),)
    await scene.register()

    assert scene.holds() == {1: MATCH_ALL, 7: VISITED_WIFI}
    assert scene.udr.documents[POLICY_SET]["uePolicySections"]["7"] == flaw["uePolicySections"]["7"]


@in_virtual_time
async def test_malformed_attribute_leaves_the_others_in_force():
    policy_set = WIFI | allowing(SLICE, dnn="internet") | {"osIds": ["no uuid"]}
    scene = await Scene.begin({POLICY_SET: policy_set, GUIDANCE: guidance()})
    await scene.register()

    assert scene.holds() == {1: MATCH_ALL, 7: VISITED_WIFI}


@in_virtual_time
async def test_no_ursp_is_sent_while_the_allowed_routes_are_malformed():
    policy_set = WIFI | allowing({"sst": "two"}, dnn="internet")
    scene = await Scene.begin({POLICY_SET: policy_set, GUIDANCE: guidance()})
    await scene.register()
    assert scene.holds() == {7: VISITED_WIFI}

    scene.udr.put(POLICY_SET, WIFI | allowing(SLICE, dnn="corp"))
    await settle()
    assert scene.holds() == {1: MATCH_ALL, 7: VISITED_WIFI, 0xE001: CORP}


@in_virtual_time
async def test_guidance_can_be_withdrawn_beside_an_entry_that_was_always_malformed():
    rubbish = {"supi": SUPI, "urspGuidance": "rubbish"}
    scene = await Scene.begin({GUIDANCE: guidance(), GUIDANCE + "0": rubbish})
    await scene.register()

    scene.udr.delete(GUIDANCE)
    await settle()
    assert scene.holds() == {1: MATCH_ALL}


@pytest.mark.parametrize(
    "answer",
    [
        Response(200, {"content-type": "application/json"}, b'"busy"'),
        Response(200, {"content-type": "application/json"}, b"[" + b"0," * 2**17 + b"0]"),
        Response(404, {"content-type": "text/html"}, b"<h1>No backend</h1>"),
    ],
    ids=["text", "huge", "page"],
)
@in_virtual_time
async def test_answer_that_is_not_the_data_deletes_nothing(answer):
    scene = await Scene.begin({POLICY_SET: WIFI, GUIDANCE: guidance()})
    await scene.register()

    scene.world.faults.answer(lambda each: each.request.method == "GET", answer, times=None)
    await scene.register()
    assert scene.holds() == {1: MATCH_ALL, 7: VISITED_WIFI, 0xE001: CORP}
