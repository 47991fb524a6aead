"""The H-PCF facing an AMF of its own PLMN or SNPN (TS 29.525 4.1.3.1, annex B)."""

import json

import pytest

from pcf_testbed.env.world import World
from pcf_testbed.nfs.ue import HOME, Ue
from pcf_testbed.virtual_time.loop import in_virtual_time
from tests.builders import SUPI, settle
from tests.shared.procedures.ue_policy.scenes import (
    AT_HOME,
    GROUP,
    ROAMING,
    policy,
    stage,
    wifi,
    written,
)

HOME_ID, VISITED_ID = {"mcc": "001", "mnc": "01"}, {"mcc": "999", "mnc": "70"}
NAI = "nai-sensor@snpn.example.org"
MAC = "mac-00-00-5e-00-53-01"
OFFLOAD = {"precedence": 1, "non_seamless_offload": True}
SESSION = {"precedence": 2, "pdu_session_type": "ipv4v6"}


def default_rule(upsc, *routes):
    return written(upsc, {"ursp": [{"precedence": 255, "traffic": "match_all", "routes": routes}]})


@pytest.mark.parametrize(
    ("attributes", "is_amf"),
    [
        ({"servingPlmn": HOME_ID}, True),
        ({"servingPlmn": None}, True),
        ({"servingPlmn": VISITED_ID}, False),
        ({"servingPlmn": VISITED_ID, "guami": {"plmnId": HOME_ID, "amfId": "cafe00"}}, True),
        ({"servingPlmn": HOME_ID, "guami": {"plmnId": VISITED_ID, "amfId": "cafe00"}}, True),
        ({"servingPlmn": VISITED_ID, "servingNfId": "8b1c6f1e-0000-4000-8000-000000000000"}, True),
    ],
)
@in_virtual_time
async def test_only_a_consumer_of_another_plmn_gets_ue_policy_in_the_201(attributes, is_amf):
    """4.2.2.1: an AMF is served through Namf_Communication."""
    world = World()
    await world.hpcf(policy(wifi(1)))
    association = await world.scripted_visited().create(**attributes)
    await settle()
    assert len(association.commands) == (not is_amf)
    assert len(world.trace.find("N1N2MessageSubscribe")) == is_amf


@in_virtual_time
async def test_ue_that_comes_home_keeps_what_it_got_abroad():
    """4.2.2.2.1.1."""
    scene = await stage(ROAMING, policy(wifi(1), wifi(2, roaming=False)))
    await (await scene.register()).deregister()
    await scene.world.amf("Home-AMF", at_home=True).register(scene.ue)
    await settle()
    assert scene.sent() == [{1: "a"}, {2: "a"}]


@in_virtual_time
async def test_snpn_subscriber_is_served_under_the_plmn_id_of_the_snpn():
    """4.2.2.2.1.0 note 1: a UPSI has no NID."""
    scene = await stage(AT_HOME, policy(wifi(1), subscribers=[NAI]))
    scene.ue = Ue(NAI)
    snpn = HOME_ID | {"nid": "000007ed9d5"}
    registration = await scene.register(servingPlmn=snpn, guami={"plmnId": snpn, "amfId": "cafe00"})
    assert scene.held() == {1: "a"}
    assert json.loads((await registration.read()).body)["request"]["servingPlmn"] == snpn


@in_virtual_time
async def test_nai_that_is_not_listed_is_unknown():
    """4.2.2.1: it shows no PLMN."""
    scene = await stage(AT_HOME, policy(wifi(1)))
    created = (await scene.amf.register(Ue(NAI))).created
    assert (created.status, json.loads(created.body)["cause"]) == (400, "USER_UNKNOWN")


@pytest.mark.parametrize(
    ("supi", "rat_type"),
    [
        (SUPI, "WIRELINE"),
        ("gli-bGluZTE@bbf.example", "WIRELINE_BBF"),
        ("gci-1@cable.example", "WIRELINE_CABLE"),
    ],
)
@in_virtual_time
async def test_residential_gateway_gets_neither_andsp_nor_offload(supi, rat_type):
    """B.3.2.1 to B.3.5.1: not at create, nor after an update or a change of policy."""
    rule = default_rule(2, OFFLOAD, SESSION)
    scene = await stage(AT_HOME, policy(wifi(1), rule, wifi(3, group=GROUP), subscribers=[supi]))
    scene.ue = Ue(supi)
    gateway = await scene.register(accessType="NON_3GPP_ACCESS", ratType=rat_type, pei=MAC)
    assert (await gateway.change_groups(GROUP)).status == 200
    await scene.change(wifi(1, "b"), rule, subscribers=[supi])
    assert (await gateway.deregister()).status == 204
    [[part]] = scene.ue.sections.values()
    assert part.contents.hex() == "000dff000101000700050200020803"
    assert len(scene.ue.commands) == 1


@in_virtual_time
async def test_gateway_on_ng_ran_is_served_as_any_ue():
    """B.2.1.2."""
    scene = await stage(ROAMING, policy(wifi(1), default_rule(2, OFFLOAD)))
    await scene.register(ratType="NR")
    assert scene.ue.upscs(HOME) == [1, 2]
