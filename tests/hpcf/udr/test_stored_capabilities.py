"""What the UDR knows of the UE counts, however late it comes (TS 29.525 4.2.2.2.1.1 to 3)."""

from urllib.parse import parse_qs, urlsplit
from uuid import UUID

import pytest

from pcf_testbed.nfs.ue import HOME, Ue
from pcf_testbed.virtual_time.loop import in_virtual_time
from shared.nas.messages import Part
from tests.builders import ANDSP, MATCH_ALL, URSP, VISITED_WIFI, home_policy, settle
from tests.hpcf.udr.scene import ANDROID, POLICY_SET, Scene, provisioned

OTHER_OS = UUID(int=1)


def to_udr(exchange):
    return exchange.target == "UDR"


def slow(scene):
    scene.world.faults.delay_answer(to_udr, 0.8, times=None)


def down(scene):
    scene.world.faults.answer(to_udr, 503, times=12)


@pytest.mark.parametrize("trouble", [slow, down])
@pytest.mark.parametrize("supported", [False, True])
@in_virtual_time
async def test_andsp_waits_for_a_late_udr_to_say_whether_the_ue_supports_it(trouble, supported):
    policy = home_policy(1)
    policy["sections"].append({"upsc": 8, "parts": [{"type": ANDSP, "hex": VISITED_WIFI}]})
    scene = await Scene.begin({POLICY_SET: {"andspInd": supported}}, policy)
    trouble(scene)

    await scene.register(uePolReq=None)
    await settle(120)

    sent = [one.upsc for each in scene.ue.commands for one in each.sublists[0].instructions]
    assert sent == ([1, 8] if supported else [1])


@pytest.mark.parametrize("trouble", [slow, down])
@in_virtual_time
async def test_a_section_that_a_late_udr_has_noted_and_nobody_wants_is_deleted(trouble):
    noted = provisioned("00101-9@pcf", ANDSP, VISITED_WIFI)
    scene = await Scene.begin({POLICY_SET: {"uePolicySections": noted}})
    scene.ue.sections[HOME, 9] = (Part(ANDSP, bytes.fromhex(VISITED_WIFI)),)
    trouble(scene)

    await scene.register(uePolReq=None)
    await settle(120)

    assert scene.holds() == {1: MATCH_ALL}


def rule(traffic):
    """TS 24.526 5.2: precedence 9, and one route with DNN a."""
    traffic = bytes.fromhex(traffic)
    body = (
        b"\x09" + len(traffic).to_bytes(2) + traffic + bytes.fromhex("0009 0007 01 0004 04020161")
    )
    return (len(body).to_bytes(2) + body).hex()


BARE, NAMED = "a0 01 78", f"08 {UUID(ANDROID).hex} 01 78"


@pytest.mark.parametrize(
    ("stored", "os_ids", "delivered"),
    [
        (BARE, [UUID(ANDROID)], BARE),
        (BARE, [], None),
        (BARE, [UUID(ANDROID), OTHER_OS], f"{NAMED} 08 {OTHER_OS.hex} 01 78"),
        (NAMED, [UUID(ANDROID)], NAMED),
        (NAMED, [OTHER_OS], None),
    ],
)
@in_virtual_time
async def test_a_section_from_the_udr_follows_the_os_id_rules(stored, os_ids, delivered):
    """TS 29.525 4.2.2.2.3 a) to d)."""
    sections = provisioned("00101-7", URSP, rule(stored))
    scene = await Scene.begin({POLICY_SET: {"uePolicySections": sections}})
    scene.ue = Ue(os_ids=os_ids)

    await scene.register()

    assert scene.holds().get(7) == (delivered and rule(delivered))


@in_virtual_time
async def test_reads_and_subscriptions_name_the_nudr_features_that_we_rely_on():
    """TS 29.500 6.6.2. In TS 29.504 they are BDT, ProSe, outcomes, guidance and any UE."""
    scene = await Scene.begin()
    await scene.register()

    offers = {}
    for exchange in scene.world.trace.find(target="UDR"):
        uri = urlsplit(exchange.request.uri)
        in_query = parse_qs(uri.query).get("supp-feat", [None])[0]
        if offer := in_query or exchange.json.get("supportedFeatures"):
            offers["/".join(uri.path.split("/")[-2:])] = int(offer, 16)

    assert sorted(offers) == [
        "application-data/serviceParamData",
        "application-data/subs-to-notify",
        f"{scene.ue.supi}/ue-policy-set",
        "policy-data/subs-to-notify",
    ]
    assert all(offer >> (n - 1) & 1 for offer in offers.values() for n in (4, 19, 23, 24, 27))
