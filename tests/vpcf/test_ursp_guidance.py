"""From the visited operator's rule to the roamer, through both PCFs (TS 29.525 4.2.2.2.3.2)."""

import json
from dataclasses import dataclass

import pytest

from pcf_testbed.env.world import VirtualPcf, World, document
from pcf_testbed.nfs.amf import Amf
from pcf_testbed.nfs.ue import HOME, VISITED, Ue
from pcf_testbed.virtual_time.loop import in_virtual_time
from pcf_testbed.wire.exchange import Match
from pcf_testbed.wire.json_body import post
from pcf_testbed.wire.openapi import OpenApi
from shared.config import DocumentError
from shared.nas.vps import Networks
from shared.plmn import Plmn
from shared.policy.policy import compile_policy
from tests.builders import SUPI, settle
from tests.hpcf.udr.scene import FAILURE, POLICY_SET, SUCCESS, allowing, attach_udr, listen
from tests.needs import OPENAPI_DIR, needs_openapi

REL_18 = "881ff"
OURS, THEIRS = {"sst": 9}, {"sst": 2, "sd": "0000a1"}
SLICES = [{"configuredSnssai": OURS, "mappedHomeSnssai": THEIRS}]
LBO = [{"dnn": "corp", "snssai": THEIRS, "lboRoamAllowed": True}]
VISITED_ID = {"mcc": "999", "mnc": "70"}
ALLOWED = [{"plmn": "999-70", "ursp_guidance": True}]
UDR = {"api_root": "http://udr"}
UPSC = 0xE201

# TS 24.526 5.2: precedence 1, DNN corp; one route, with S-NSSAI 2-0000a1, DNN corp and IPv4v6.
RULE = bytes.fromhex(
    "0020 01 0007 880504636f7270 0014 0012 01 000f 0204020000a1 040504636f7270 0803"
)
# TS 24.501 D.6.8: per tuple; tuple 1; one entry of one PLMN ID, 999-70; one UPSC.
IE = bytes.fromhex("70 000c 01 0009 01 01 01 01 99f907 e201")


def rule(precedence=1, traffic=None, **route):
    route = {"precedence": 1, "snssai": 9, "dnn": "corp"} | route
    return {"precedence": precedence, "traffic": traffic or {"dnn": "corp"}, "routes": route}


def guidance(*rules):
    return {"ursp_guidance": [{"name": "edge", "ursp": list(rules or [rule()])}]}


def marked(networks):
    written = rule(snssai="2-0000a1", pdu_session_type="ipv4v6")
    return {"sections": [{"upsc": 1, "visited_networks": networks, "parts": {"ursp": written}}]}


@dataclass
class Pair:
    world: World
    vpcf: VirtualPcf
    hpcf: VirtualPcf
    ue: Ue
    amf: Amf

    @classmethod
    async def prepare(cls, visited=None, home="", *, vps_ursp=True, v_keys=(), **h_keys):
        world = World()
        hpcf = await world.hpcf(home, **{"partners": ALLOWED} | h_keys)
        vpcf = await world.vpcf(guidance() if visited is None else visited, **dict(v_keys))
        return cls(world, vpcf, hpcf, Ue(vps_ursp=vps_ursp), world.amf())

    async def register(self, **attributes):
        given = {"suppFeat": REL_18, "confSnssais": SLICES, "lboRoamInfo": LBO} | attributes
        self.registration = await self.amf.register(self.ue, **given)
        await settle()
        return self

    def sent(self, attribute):
        bodies = (each.json for each in self.world.trace if each.name.startswith("N24"))
        return [body[attribute] for body in bodies if attribute in body]

    @property
    def outcomes(self):
        events = (each["edge"]["eventNotifs"][0] for each in self.sent("delivReport"))
        return [each.get("delivFailure", each["event"]) for each in events]


@in_virtual_time
async def test_a_visited_rule_reaches_the_ue_in_homes_terms_and_for_that_network_alone():
    pair = await (await Pair.prepare()).register()

    request = {
        "visitedNetDescs": [{"plmnId": VISITED_ID}],
        "trafficDesc": {"dnns": ["corp"]},
        "relatPrecedence": 1,
        "routeSelParamSets": [{"precedence": 1, "snssai": THEIRS, "dnn": "corp"}],
    }
    entry = {"urspGuidance": [request], "deliveryEvents": [SUCCESS, FAILURE]}
    assert pair.sent("vpsUePolGuidance") == [{"edge": entry}]
    assert [command.optional_ies for command in pair.ue.commands] == [(IE,)]
    assert [part.contents for part in pair.ue.sections[HOME, UPSC]] == [RULE]
    assert pair.registration.triggers == {"CONF_NSSAI_CH", "LBO_INFO_CH"}
    assert pair.outcomes == [SUCCESS]
    last = json.loads((await pair.vpcf.admin("GET", f"/ues/{SUPI}")).body)["history"][-1]
    assert (last["outcome"], last["guidance"]) == ("guidance_delivered", "edge")


@in_virtual_time
async def test_rules_that_the_v_pcf_splits_each_come_with_their_tuple():
    limit = {"delivery": {"size_limit": 90}}
    pair = await (await Pair.prepare(guidance(rule(1), rule(2)), v_keys=limit)).register()

    assert [len(command.optional_ies) for command in pair.ue.commands] == [1, 1]
    assert [pair.ue.networks_of(UPSC + n) for n in (0, 1)] == [[Networks((VISITED,))]] * 2
    assert pair.outcomes == [SUCCESS]


@needs_openapi
@in_virtual_time
async def test_every_kind_of_traffic_is_valid_on_n24_and_is_written_at_home():
    place = {"tracking_areas": {"tais": {"plmn": "999-70", "tac": "000001"}}}
    rules = [
        rule(1, {"remote": "192.0.2.0/24", "protocol": "tcp", "port": [443, "80-81"]}),
        rule(2, {"app": {"os": "android", "id": "ENTERPRISE"}}, pdu_session_type="ipv4"),
        rule(3, {"fqdn": "edge.example", "capabilities": ["downlink_streaming", 0x21]}),
        rule(4, {"pin_id": "p"}, location=place),
    ]
    pair = await (await Pair.prepare(guidance(*rules))).register()
    assert (len(pair.ue.upscs(HOME)), pair.outcomes) == (4, [SUCCESS])

    await pair.vpcf.reload({"sections": []})
    await settle(5)
    assert (pair.sent("vpsUePolGuidance")[1:], pair.ue.upscs(HOME)) == ([{"edge": None}], [])
    openapi = OpenApi(OPENAPI_DIR / "2025-03")
    assert [fault for each in pair.world.trace for fault in openapi.faults(each)] == []


@pytest.mark.parametrize(
    "attributes",
    [
        {"suppFeat": "1ff"},
        {"confSnssais": [{"configuredSnssai": THEIRS}]},
        {"lboRoamInfo": [{"dnn": "corp", "snssai": THEIRS}]},
        {"lboRoamInfo": [LBO[0] | {"dnn": "other"}]},
    ],
)
@in_virtual_time
async def test_no_guidance_goes_without_the_feature_the_slice_or_local_breakout(attributes):
    pair = await (await Pair.prepare()).register(**attributes)

    assert (pair.sent("vpsUePolGuidance"), pair.ue.upscs(HOME)) == ([], [])


@in_virtual_time
async def test_guidance_follows_what_the_amf_reports_of_local_breakout():
    pair = await (await Pair.prepare()).register(lboRoamInfo=None)
    for is_allowed in (True, False):
        lbo = [LBO[0] | {"lboRoamAllowed": is_allowed}]
        await pair.registration.update(triggers=["LBO_INFO_CH"], lboRoamInfo=lbo)
        await settle()
        assert pair.ue.upscs(HOME) == [UPSC] * is_allowed


@in_virtual_time
async def test_guidance_follows_a_change_of_the_configured_nssai():
    pair = await (await Pair.prepare()).register(confSnssais=[{"configuredSnssai": {"sst": 1}}])
    await pair.registration.update(triggers=["CONF_NSSAI_CH"], confSnssais=SLICES)
    await settle()

    assert [part.contents for part in pair.ue.sections[HOME, UPSC]] == [RULE]


@in_virtual_time
async def test_a_home_of_release_17_hears_of_guidance_only_in_the_create():
    world = World()
    home, vpcf = world.scripted_home(), await world.vpcf(guidance())
    home.answer_create(supported="1ff")
    pair = await Pair(world, vpcf, home, Ue(vps_ursp=True), world.amf()).register()
    await vpcf.reload(guidance(rule(2)))
    await settle(5)

    assert len(pair.sent("vpsUePolGuidance")) == 1


@in_virtual_time
async def test_a_rule_in_homes_udr_for_visited_networks_is_named_for_them():
    pair = await Pair.prepare("", udr=UDR)
    [request] = afs_guidance([{"mcc": "998"}])["vpsUrspGuidance"]
    entry = {"supi": SUPI, "urspGuidance": [request]}
    attach_udr(pair.world).put("/application-data/serviceParamData/1", entry)
    await pair.register()

    assert pair.ue.networks_of(UPSC) == [Networks(mccs=("998",))]


@in_virtual_time
async def test_home_refuses_guidance_until_its_configuration_allows_the_partner():
    pair = await (await Pair.prepare(partners=[{"plmn": "999-70"}])).register()
    assert (pair.ue.upscs(HOME), pair.outcomes) == ([], ["UNSPECIFIED"])
    assert (
        len(pair.hpcf.events("guidance_refused")) == len(pair.vpcf.events("guidance_failed")) == 1
    )

    await pair.hpcf.reconfigure(partners=ALLOWED)
    await pair.register()
    assert (pair.ue.upscs(HOME), pair.outcomes) == ([UPSC], ["UNSPECIFIED", SUCCESS])


@pytest.mark.parametrize("is_allowed", [True, False])
@in_virtual_time
async def test_home_writes_only_routes_with_local_breakout_in_the_subscription(is_allowed):
    pair = await Pair.prepare(udr=UDR)
    attach_udr(pair.world).put(POLICY_SET, allowing(THEIRS, dnn="corp", lboRoamAllowed=is_allowed))
    await pair.register()

    assert pair.ue.upscs(HOME) == [UPSC] * is_allowed
    assert pair.outcomes == [SUCCESS if is_allowed else "UNSPECIFIED"]


def for_dnn(dnn):
    """A rule whose route has no DNN, so that the UE takes the one that the traffic asks for."""
    return guidance(rule(traffic={"dnn": dnn}) | {"routes": {"precedence": 1, "snssai": 9}})


@pytest.mark.parametrize(("dnn", "is_allowed"), [("corp", True), ("ims", False)])
@in_virtual_time
async def test_the_dnn_of_the_traffic_needs_local_breakout_at_the_v_pcf(dnn, is_allowed):
    pair = await (await Pair.prepare(for_dnn(dnn))).register()

    assert len(pair.sent("vpsUePolGuidance")) == is_allowed


@pytest.mark.parametrize(("dnn", "is_allowed"), [("corp", True), ("ims", False)])
@in_virtual_time
async def test_the_dnn_of_the_traffic_must_be_within_the_subscription(dnn, is_allowed):
    pair = await Pair.prepare(for_dnn(dnn), udr=UDR)
    attach_udr(pair.world).put(POLICY_SET, allowing(THEIRS, dnn="corp", lboRoamAllowed=True))
    await pair.register(lboRoamInfo=[LBO[0] | {"dnn": dnn}])

    assert pair.outcomes == [SUCCESS if is_allowed else "UNSPECIFIED"]
    assert pair.ue.upscs(HOME) == [UPSC] * is_allowed


def breaking_out_in(mnc):
    """A subscription with local breakout for `corp` in that network, and in no other."""
    [there] = allowing(THEIRS, dnn="corp", lboRoamAllowed=True)["allowedRouteSelDescs"].values()
    subscription = allowing(THEIRS, dnn="corp")
    there["servingPlmn"] = {"mcc": "999", "mnc": mnc}
    subscription["allowedRouteSelDescs"][f"999{mnc}"] = there
    return subscription


@in_virtual_time
async def test_a_partner_cannot_borrow_what_the_subscription_allows_in_another_network():
    pair = await Pair.prepare(udr=UDR)
    attach_udr(pair.world).put(POLICY_SET, breaking_out_in("71"))
    await pair.register()
    [create] = pair.world.trace.find("N24 create")
    claim = {"triggers": ["PLMN_CH"], "plmnId": {"mcc": "999", "mnc": "71"}}
    answer = await pair.amf.send(post(f"{create.response.headers['location']}/update", claim))
    await settle()

    assert (answer.status, b"uePolicy" in answer.body) == (200, False)
    assert pair.ue.upscs(HOME) == []


@in_virtual_time
async def test_a_rule_is_not_for_a_plmn_of_the_partner_where_the_subscription_forbids_it():
    partners = [{"plmn": ["999-70", "999-71"], "ursp_guidance": True}]
    pair = await Pair.prepare("", v_keys={"udr": UDR}, udr=UDR, partners=partners)
    udr = attach_udr(pair.world)
    udr.put(POLICY_SET, breaking_out_in("70"))
    udr.put("/application-data/serviceParamData/1", afs_guidance([{"mcc": "999"}]))
    listen(pair)
    await pair.register()

    assert pair.ue.networks_of(UPSC) == [Networks((VISITED,))]


def afs_guidance(networks):
    routes = [{"dnn": "corp", "snssai": OURS}]
    request = {"trafficDesc": {"dnns": ["corp"]}, "routeSelParamSets": routes}
    return {
        "roamUeNetDescs": [{"mcc": "001", "mncs": ["01"]}],
        "vpsUrspGuidance": [request | {"visitedNetDescs": networks}],
        "deliveryEvents": [SUCCESS, FAILURE],
        "policDelivNotifUri": "http://af/outcome",
        "policDelivNotifCorreId": "c1",
    }


@pytest.mark.parametrize(
    ("networks", "granted"),
    [([{"anyPlmnInd": True}], True), ([{"mcc": "999"}], True), ([{"mcc": "998"}], False)],
)
@in_virtual_time
async def test_an_afs_guidance_holds_in_its_own_network_alone_and_the_af_hears(networks, granted):
    pair = await Pair.prepare("", v_keys={"udr": UDR})
    udr, heard = attach_udr(pair.world), listen(pair)
    await pair.register()
    udr.put("/application-data/serviceParamData/1", afs_guidance(networks))
    await settle()

    assert pair.ue.networks_of(UPSC) == [Networks((VISITED,))] * granted
    assert heard == [(SUCCESS, None) if granted else (FAILURE, "UNSPECIFIED")]


@in_virtual_time
async def test_a_ue_without_support_has_an_ordinary_rule_until_it_comes_home():
    pair = await (await Pair.prepare(vps_ursp=False)).register()
    assert [command.optional_ies for command in pair.ue.commands] == [()]
    assert pair.ue.upscs(HOME) == [UPSC]

    await pair.registration.deregister()
    await pair.world.amf("Home-AMF", at_home=True).register(pair.ue)
    await settle()
    assert pair.ue.upscs(HOME) == []


@pytest.mark.parametrize(
    ("networks", "vps_ursp", "is_held"),
    [("999-71", True, True), ("999-71", False, False), (999, False, True), ("any", False, True)],
)
@in_virtual_time
async def test_homes_section_for_visited_networks(networks, vps_ursp, is_held):
    pair = await (await Pair.prepare("", marked(networks), vps_ursp=vps_ursp)).register()

    assert pair.ue.upscs(HOME) == [UPSC] * is_held
    assert pair.ue.networks_of(UPSC) == [Networks((Plmn("999", "71"),))] * vps_ursp


@in_virtual_time
async def test_a_section_that_the_ue_will_not_give_up_is_not_moved_to_another_network():
    pair = await (await Pair.prepare("", marked("999-71"))).register()
    pair.ue.reject(HOME, UPSC)
    await pair.hpcf.reload(marked("999-70"))
    await settle(60)

    assert pair.ue.networks_of(UPSC) == [Networks((Plmn("999", "71"),))]


@pytest.mark.parametrize(
    ("policy", "visited", "cause"),
    [
        (guidance(), False, "only a visited policy has guidance"),
        (guidance(rule(traffic={"fqdn": "a.b", "regex": "c"})), True, "not both"),
        (guidance(rule(ssc_mode=1)), True, "ssc_mode"),
        ({"ursp_guidance": guidance()["ursp_guidance"] * 2}, True, "duplicate name"),
        (marked("9997"), False, "expected a PLMN ID such as 999-70, an MCC, or any"),
        (
            {"sections": [marked("any")["sections"][0] | {"parts": {"type": 2, "hex": "00"}}]},
            False,
            "can hold only URSP rules",
        ),
    ],
)
def test_mistakes_in_a_policy_file_are_explained(policy, visited, cause):
    limits = {"size_limit": 2000, "section_limit": 2000}
    with pytest.raises(DocumentError, match=cause):
        compile_policy(document(policy, "policy"), plmn=HOME, visited=visited, **limits)


def guidance_updates(pair):
    return pair.world.trace.find("N24 update", having="vpsUePolGuidance")


@pytest.mark.parametrize(
    ("policy", "upscs"), [(guidance(rule(1), rule(2)), [UPSC, UPSC + 1]), ({"sections": []}, [])]
)
@in_virtual_time
async def test_guidance_that_home_refuses_goes_again_after_a_pause_that_doubles(policy, upscs):
    pair = await (await Pair.prepare()).register()
    pair.world.faults.answer(Match("N24 update", having="vpsUePolGuidance"), 403, times=2)

    await pair.vpcf.reload(policy)
    await settle(3600)

    first, second, third = (each.sent_at for each in guidance_updates(pair))
    assert 60 <= second - first < 76
    assert 120 <= third - second < 151
    assert list(pair.ue.upscs(HOME)) == upscs


@in_virtual_time
async def test_refused_guidance_goes_at_once_with_the_next_change():
    pair = await (await Pair.prepare({"sections": []})).register()
    pair.world.faults.answer(Match("N24 update", having="vpsUePolGuidance"), 403)
    await pair.vpcf.reload(guidance())
    await settle(5)

    other = {"name": "other", "ursp": rule(2)}
    await pair.vpcf.reload({"ursp_guidance": [*guidance()["ursp_guidance"], other]})
    await settle(5)

    assert list(pair.ue.upscs(HOME)) == [UPSC, UPSC + 1]


@in_virtual_time
async def test_guidance_that_home_refuses_is_reported_as_failed_once_and_then_as_delivered():
    pair = await Pair.prepare("", v_keys={"udr": UDR})
    udr, heard = attach_udr(pair.world), listen(pair)
    await pair.register()
    pair.world.faults.answer(Match("N24 update", having="vpsUePolGuidance"), 403, times=2)

    udr.put("/application-data/serviceParamData/1", afs_guidance([{"anyPlmnInd": True}]))
    await settle(3600)

    assert heard == [(FAILURE, "UNSPECIFIED"), (SUCCESS, None)]
    history = json.loads((await pair.vpcf.admin("GET", f"/ues/{SUPI}")).body)["history"]
    outcomes = [each["outcome"] for each in history if "guidance" in each]
    assert outcomes == ["guidance_failed", "guidance_delivered"]


@in_virtual_time
async def test_too_much_guidance_in_a_create_is_dropped_and_costs_the_ue_none_of_homes_policy():
    names = [f"{n}.{'a' * 60}.{'b' * 60}.example" for n in range(16)]
    rules = [rule(1), *(rule(n, {"fqdn": names}) for n in range(2, 33))]
    pair = await (await Pair.prepare(guidance(*rules), marked("any"))).register()

    assert len(json.dumps(pair.sent("vpsUePolGuidance")[0], separators=(",", ":"))) > 64 * 1024
    assert pair.ue.upscs(HOME) == [UPSC]
