"""Through an SCP or a SEPP (TS 29.500 6.1.4.3, 6.10)."""

import asyncio
from urllib.parse import parse_qs, urlsplit

import pytest

from pcf_testbed.nfs.core.profiles import nf_profile
from pcf_testbed.nfs.core.sepp import Scp, Sepp
from pcf_testbed.nfs.ue import HOME, VISITED
from pcf_testbed.virtual_time.loop import in_virtual_time
from pcf_testbed.wire.json_body import respond
from shared.sbi.headers import deadline_headers
from shared.sbi.message import NoAnswerError, NotSentError, Response
from shared.sbi.problem import ProblemError, read_refusal
from tests.shared.io.core.scene import (
    DATA,
    HOME_PCF,
    NRF,
    POLICIES,
    SERVICE,
    Scene,
    notification,
    to_amf,
    to_home,
    to_udr,
)

SEPP, SCP = {"api_root": "http://sepp"}, {"api_root": "http://scp"}
TARGET = "3gpp-sbi-target-apiroot"
OPEN5GS = "Open5GS v2.8.0"  # Its SCP writes this Server on what it only relays, too.


def error(status, cause=None, **headers):
    return ProblemError(status, cause, "", headers=headers).response()


def test_timestamp_has_three_digits_of_milliseconds():
    assert deadline_headers(1738658977.0625, 10) == {
        "3gpp-sbi-sender-timestamp": "Tue, 04 Feb 2025 08:49:37.062 GMT",
        "3gpp-sbi-max-rsp-time": "10000",
    }


@in_virtual_time
async def test_requests_and_notifications_for_a_partner_go_to_the_sepp_and_others_do_not():
    scene = Scene(sepp={"api_root": "http://sepp/in"})
    sepp, amf = scene.listen("http://sepp"), scene.listen("http://amf")
    await scene.send(to_home(HOME_PCF + "/prefix"))
    await scene.send(notification(HOME_PCF + "/cb/1/update", "PCF", HOME))
    await scene.send(notification(HOME_PCF + "/named-by-an-amf"))
    await scene.send(to_amf("http://amf"))

    assert [request.uri.removeprefix("http://sepp/in") for request in sepp.requests] == [
        POLICIES,
        "/cb/1/update",
        "/named-by-an-amf",
    ]
    assert sepp.header(TARGET) == [HOME_PCF + "/prefix", HOME_PCF, HOME_PCF]
    assert sepp.header("3gpp-sbi-callback")[:2] == [None, "Npcf_UEPolicyControl_UpdateNotify"]
    assert sepp.header("3gpp-sbi-originating-network-id") == ["999-70"] * 3
    assert amf.header(TARGET) == amf.header("3gpp-sbi-originating-network-id") == [None]


@in_virtual_time
async def test_telescopic_name_of_our_sepp_is_called_as_it_is():
    own = "sepp.5gc.mnc070.mcc999.3gppnetwork.org"
    scene = Scene(sepp={"api_root": f"http://{own}"})
    label = scene.listen(f"http://x1.{own}")
    await scene.send(to_home(f"http://x1.{own}"))

    assert label.header(TARGET) == [None]


@in_virtual_time
async def test_relative_location_means_the_target_and_not_the_proxy():
    scene = Scene(sepp=SEPP)
    scene.listen("http://sepp", Response(201, {"location": "policies/7"}))

    assert (await scene.send(to_home(HOME_PCF))).headers["location"] == f"{HOME_PCF}{POLICIES}/7"


@in_virtual_time
@pytest.mark.parametrize(
    "answer",
    [
        error(504, "UE_NOT_REACHABLE", server="SEPP-sepp.example.org"),
        error(404, server="SCP-scp.example.org", via="2.0 SCP-near.example.org"),
        error(504, "TARGET_NF_NOT_REACHABLE"),
        error(500, server="Open5GS v2.7.0-33-g8f25f3b"),
    ],
)
async def test_error_of_a_proxy_is_no_answer(answer):
    scene = Scene(scp=SCP)
    scene.listen("http://scp", answer)

    with pytest.raises(NoAnswerError, match="a proxy answered"):
        await scene.send(to_amf("http://amf"))


@in_virtual_time
@pytest.mark.parametrize(
    "answer",
    [
        error(504, "UE_NOT_REACHABLE"),
        respond(504, {"error": {"status": 504, "cause": "UE_NOT_REACHABLE"}}, server=OPEN5GS),
        error(500, server="AMF-1"),
        error(503, via="2.0 SCP-a"),
        error(404),
    ],
)
async def test_error_that_a_proxy_relays_is_the_peers(answer):
    scene = Scene(scp=SCP)
    scene.listen("http://scp", answer)

    assert await scene.send(to_amf("http://amf")) == answer


@in_virtual_time
async def test_target_sepp_changes_the_proxy_and_keeps_the_target():
    scene = Scene(sepp=SEPP, sbi={"allow": ["next", "*.3gppnetwork.org"]})
    scene.listen("http://sepp", respond(307, {"targetSepp": "http://next"}, location="http://next"))
    other = scene.listen("http://next")
    await scene.send(to_home(HOME_PCF))

    assert (other.requests[0].uri, other.header(TARGET)) == ("http://next" + POLICIES, [HOME_PCF])


@in_virtual_time
@pytest.mark.parametrize("named", ["http://sepp", HOME_PCF, "sepp"])
async def test_target_sepp_cannot_make_us_loop_or_call_a_foreign_host(named):
    scene = Scene(sepp=SEPP)
    scene.listen("http://sepp", *[respond(307, {"targetSepp": named})] * 20)
    home = scene.listen(HOME_PCF)

    with pytest.raises(NoAnswerError):
        await scene.send(to_home(HOME_PCF))
    assert home.requests == []


@in_virtual_time
async def test_partners_redirect_cannot_make_a_proxy_of_another_host():
    scene = Scene(sepp=SEPP, sbi={"allow": "*.3gppnetwork.org"})
    ours = "http://udr.5gc.mnc070.mcc999.3gppnetwork.org"
    scene.listen("http://sepp", respond(307, {"targetSepp": ours}))
    udr = scene.listen(ours)

    with pytest.raises(NoAnswerError, match="proxy that may not be called"):
        await scene.send(to_home(HOME_PCF), method="DELETE")
    assert udr.requests == []


@in_virtual_time
async def test_partners_api_root_is_not_called_past_the_sepp_when_an_amf_names_it():
    scene = Scene(sepp=SEPP, partners=[{"plmn": "001-01", "api_root": HOME_PCF}])
    sepp, home = scene.listen("http://sepp"), scene.listen(HOME_PCF)
    await scene.send(notification(HOME_PCF + "/x"))

    assert (sepp.header(TARGET), home.requests) == ([HOME_PCF], [])


@in_virtual_time
async def test_scp_discovers_for_us_and_its_choice_completes_a_relative_location():
    scene = Scene(scp=SCP | {"delegated_discovery": True})
    scene.net.attach("SCP", "http://scp", Scp(scene.link("SCP"), VISITED, nrf="http://nrf").routes)
    scene.listen("http://amf")
    scene.producer("UDR", "udr", Response(201, {"location": "/made"}))

    made = await scene.send(to_udr(supi="imsi-001010000000001"))

    asked = next(iter(scene.net.trace)).request
    assert asked.uri == "http://scp" + DATA
    assert TARGET not in asked.headers
    assert asked.headers["3gpp-sbi-discovery-target-nf-type"] == "UDR"
    assert asked.headers["3gpp-sbi-discovery-supi"] == "imsi-001010000000001"
    assert made.headers["location"] == "http://udr.example.org:80/made"
    assert (await scene.send(to_amf("http://amf", guami="{}"))).status == 204
    assert read_refusal(await scene.send(to_amf(guami="{}"))).cause == "NF_DISCOVERY_FAILURE"


@in_virtual_time
async def test_discovery_headers_are_plain_json():
    """TS 29.500 5.2.3.2.7, note 2."""
    scene = Scene(scp=SCP | {"delegated_discovery": True})
    scp = scene.listen("http://scp")
    await scene.send(to_home(supi="nai-a b@c\r\n"))

    assert scp.header("3gpp-sbi-discovery-target-plmn-list") == ['[{"mcc":"001","mnc":"01"}]']
    assert scp.header("3gpp-sbi-discovery-supi") == ["nai-a b@c%0D%0A"]


@in_virtual_time
async def test_scps_504_without_a_cause_means_that_it_found_nobody():
    scene = Scene(scp=SCP | {"delegated_discovery": True})
    problem = {"title": "(NF discover) No NF-Instance [namf-comm:PCF]", "status": 504}
    nobody = respond(504, problem, server=OPEN5GS)
    scp = scene.listen("http://scp", nobody, nobody, Response(204), error(504))

    assert read_refusal(await scene.send(to_udr(supi="imsi-1"))).cause == "NF_DISCOVERY_FAILURE"
    for _ in range(2):
        assert (await scene.send(to_amf("http://amf", guami="{}"))).status == 204
    assert scp.header(TARGET)[1:] == [None, "http://amf"] * 2


@in_virtual_time
async def test_home_pcf_is_found_and_its_token_issued_by_the_home_nrf_through_both_sepps():
    scene = Scene(nrf=NRF, sepp=SEPP, oauth2={"get_tokens": True})
    for origin, plmn, partners in (
        ("http://sepp", VISITED, {HOME: "http://far"}),
        ("http://far", HOME, {VISITED: "http://sepp"}),
    ):
        scene.net.attach("SEPP", origin, Sepp(scene.link("SEPP"), plmn, partners).routes)
    home_nrf = scene.attach_nrf("http://nrf.5gc.mnc001.mcc001.3gppnetwork.org:80", HOME)
    home_nrf.add(profile := nf_profile("PCF", SERVICE, HOME_PCF))
    home = scene.listen(HOME_PCF + ":80")

    await scene.send(to_home(**{"target-nf-instance-id": profile["nfInstanceId"]}))
    await asyncio.sleep(1)

    query = parse_qs(urlsplit(scene.asked("GET", "")[0].request.uri).query)
    assert query["target-plmn-list"] == ['[{"mcc":"001","mnc":"01"}]']
    assert query["requester-plmn-list"] == ['[{"mcc":"999","mnc":"70"}]']
    form = parse_qs(scene.asked("POST", "/token")[0].request.body.decode())
    assert (form["targetPlmn"], form["scope"]) == (['{"mcc":"001","mnc":"01"}'], [SERVICE])
    assert home.header("authorization")[0].startswith("Bearer ")
    assert home.header(TARGET) == [None]
    assert home.header("via")[0].count("2.0 SEPP-") == 2


@in_virtual_time
async def test_relative_location_of_an_scp_that_names_no_target_leads_back_to_its_choice():
    scene = Scene(scp=SCP | {"delegated_discovery": True})
    fields = {"location": POLICIES + "/7", "3gpp-sbi-producer-id": "nfinst=ab"}
    scp = scene.listen("http://scp", Response(201, fields))
    made = (await scene.send(to_home(supi="imsi-1"))).headers
    bound = {"3gpp-sbi-routing-binding": made["3gpp-sbi-binding"]}
    await scene.send(to_home(), uri=made["location"] + "/update", headers=bound)

    assert scp.requests[1].uri == f"http://scp{POLICIES}/7/update"
    assert scp.header(TARGET) == [None, None]
    assert scp.header("3gpp-sbi-discovery-target-nf-instance-id") == [None, "ab"]


@in_virtual_time
async def test_callback_prefix_is_part_of_the_target_and_only_service_requests_name_a_type():
    """TS 29.500 6.10.2.4, example 4, and 6.10.3.2."""
    scene = Scene(scp=SCP | {"delegated_discovery": True})
    scp = scene.listen("http://scp")
    bound = {"3gpp-sbi-routing-binding": 'bl=nf-set; nfset=a; callback-uri-prefix="/prefix123"'}
    await scene.send(notification("http://amf/prefix123/a/notification"), headers=bound)
    await scene.send(to_amf("http://amf"))

    assert scp.requests[0].uri == "http://scp/a/notification"
    assert scp.header(TARGET) == ["http://amf/prefix123", "http://amf"]
    assert scp.header("3gpp-sbi-discovery-target-nf-type") == [None, "AMF"]
    assert scp.header("3gpp-sbi-discovery-service-names") == [None, "namf-comm"]


@in_virtual_time
@pytest.mark.parametrize(("root", "copies"), [("http://amf", 2), ("", 1)])
async def test_request_that_met_a_bare_504_may_have_been_processed(root, copies):
    """The SCP may have forwarded it and then timed out."""
    scene = Scene(scp=SCP | {"delegated_discovery": True})
    scp = scene.listen("http://scp", error(504), error(504, "TARGET_NF_NOT_REACHABLE"))
    with pytest.raises(NoAnswerError) as caught:
        await scene.send(to_amf(root, guami="{}"))

    assert not isinstance(caught.value, NotSentError)
    assert len(scp.requests) == copies
