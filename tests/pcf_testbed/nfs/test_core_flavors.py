"""The simulated peers answer as Open5GS and free5GC were seen to answer."""

import json
from urllib.parse import urlencode

import jwt
import pytest

from pcf_testbed.env.network import Network
from pcf_testbed.nfs.amf import Amf
from pcf_testbed.nfs.core.amf_membership import AmfMembership
from pcf_testbed.nfs.core.member import Member
from pcf_testbed.nfs.core.nrf import SimulatedNrf
from pcf_testbed.nfs.core.profiles import for_any_core, nf_profile
from pcf_testbed.nfs.core.sepp import Scp, Sepp
from pcf_testbed.nfs.core_flavors import FREE5GC, OPEN5GS, STANDARD
from pcf_testbed.nfs.ue import HOME, VISITED, Ue
from pcf_testbed.virtual_time.loop import in_virtual_time
from pcf_testbed.virtual_time.tasks import now
from pcf_testbed.wire.json_body import post, respond, write
from shared.sbi.message import HttpRoute, NoAnswerError, Request, Response
from tests.builders import SUPI, command, section, settle
from tests.shared.io.core.scene import HOME_PCF, PRIVATE

AM = "npcf-am-policy-control"
PCF = "http://192.0.2.1:7777"
NAMED_PCF = "http://pcf.example.org:7777"
MESSAGES = f"http://amf/namf-comm/v1/ue-contexts/{SUPI}/n1-n2-messages"
NO_TYPE = "multipart/related; boundary=b"
COMMAND = command(0x80, section(1))
DISCOVERY = "3gpp-sbi-discovery-"


class Core:
    """An AMF, an NRF and an SCP of one flavor, and a PCF that grants all it is asked for."""

    def __init__(self, flavor):
        self.net, self.am_answer = Network(), {}
        link = self.net.transport
        self.nrf = SimulatedNrf(
            link("NRF"),
            "http://nrf",
            VISITED,
            sepp="http://sepp",
            token_key=PRIVATE,
            clock=now,
            flavor=flavor,
        )
        self.amf = Amf(link("AMF"), "http://amf", PCF, opens_am_associations=True, flavor=flavor)
        self.membership = AmfMembership(link("AMF"), "http://nrf", self.amf)
        scp = Scp(link("SCP"), VISITED, nrf="http://nrf", flavor=flavor)
        for name, party in (("NRF", self.nrf), ("AMF", self.amf), ("SCP", scp)):
            self.net.attach(name, f"http://{name.lower()}", party.routes)
        routes = [
            HttpRoute("POST", "/{service}/v1/policies", self._on_create),
            HttpRoute("POST", "/callback", self._on_callback),
        ]
        self.net.attach("PCF", PCF, routes)

    async def send(self, request):
        return await self.net.transport("PCF").send(request, 5)

    async def transfer(self, octets=COMMAND, content_type=NO_TYPE):
        container = {"n1MessageClass": "UPDP", "n1MessageContent": {"contentId": "n1"}}
        data = {"n1MessageContainer": container, "n1n2FailureTxfNotifURI": PCF + "/callback"}
        body = (
            b"--b\r\nContent-Type: application/json\r\n\r\n%b\r\n"
            b"--b\r\nContent-Type: application/vnd.3gpp.5gnas\r\nContent-Id: n1\r\n\r\n%b\r\n"
            b"--b--\r\n"
        ) % (json.dumps(data).encode(), octets)
        return await self.send(Request("POST", MESSAGES, {"content-type": content_type}, body))

    async def register(self, profile):
        uri = f"http://nrf/nnrf-nfm/v1/nf-instances/{profile['nfInstanceId']}"
        assert (await self.send(Request("PUT", uri, *write(profile)))).status == 201

    async def discover(self, nf_type, **more):
        query = {"target-nf-type": nf_type, "requester-nf-type": "PCF"} | more
        uri = f"http://nrf/nnrf-disc/v1/nf-instances?{urlencode(query)}"
        return json.loads((await self.send(Request("GET", uri))).body)["nfInstances"]

    async def _on_create(self, call):
        if self.am_answer is None:
            return respond(400, {"cause": "USER_UNKNOWN"})
        return respond(201, {"suppFeat": "0"} | self.am_answer, location=call.request.uri + "/abc")

    async def _on_callback(self, call):
        return Response(204)


@in_virtual_time
@pytest.mark.parametrize(
    ("content_type", "status"),
    [
        ('multipart/related; type="application/json"; boundary=b', 400),
        ('multipart/related; boundary=b; type="application/json"', 400),
        (NO_TYPE, 200),
        (r'multipart/related; type="application\/json"; boundary=b', 200),
    ],
)
async def test_free5gc_reads_a_body_as_json_if_content_type_names_that(content_type, status):
    core = Core(FREE5GC)
    await core.amf.register(Ue())

    answer = await core.transfer(content_type=content_type)

    assert answer.status == status
    assert answer.headers["content-type"] == "application/json; charset=utf-8"


@in_virtual_time
async def test_free5gc_pages_for_30_s_and_answers_409_until_the_ue_connects():
    core = Core(FREE5GC)
    registration = await core.amf.register(Ue())
    await registration.become_unreachable()

    accepted = await core.transfer()
    await settle(29)
    during = await core.transfer()
    assert not core.net.trace.find("N1N2TransferFailureNotification")
    await settle(60)
    after = await core.transfer()
    await registration.connect()

    [failure] = core.net.trace.find("N1N2TransferFailureNotification")
    assert failure.json["cause"] == "UE_NOT_RESPONDING"
    assert (accepted.status, "location" in accepted.headers) == (202, False)
    assert json.loads(accepted.body) == {
        "data": {"cause": "ATTEMPTING_TO_REACH_UE"},
        "headers": {"Location": [failure.json["n1n2MsgDataUri"]]},
    }
    refusal = {"error": {"status": 409, "cause": "HIGHER_PRIORITY_REQUEST_ONGOING"}}
    assert json.loads(during.body) == json.loads(after.body) == refusal
    assert (await core.transfer()).status == 200


@in_virtual_time
async def test_free5gc_gives_no_location_for_an_n1_subscription_and_never_ends_it():
    core = Core(FREE5GC)
    await core.amf.register(Ue())
    subscription = {"n1MessageClass": "UPDP", "n1NotifyCallbackUri": PCF + "/callback"}

    created = await core.send(post(MESSAGES + "/subscriptions", subscription))
    uri = f"{MESSAGES}/subscriptions/{json.loads(created.body)['n1n2NotifySubscriptionId']}"
    assert (await core.send(Request("DELETE", uri))).status == 204
    await core.transfer()
    await settle()

    [notification] = core.net.trace.find("N1MessageNotify")
    assert "location" not in created.headers
    assert notification.request.headers["content-type"].startswith('multipart/related; boundary="')


@in_virtual_time
async def test_free5gc_needs_a_guami_list_and_names_our_own_callback_as_location():
    core, uri = Core(FREE5GC), "http://amf/namf-comm/v1/subscriptions"
    subscription = {"amfStatusUri": PCF + "/status"}

    refused = await core.send(post(uri, subscription))
    created = await core.send(post(uri, subscription | {"guamiList": [core.amf.identity["guami"]]}))

    assert (refused.status, json.loads(refused.body)["cause"]) == (403, "UNSPECIFIED")
    assert (created.status, created.headers["location"]) == (201, PCF + "/status/1")


@in_virtual_time
async def test_free5gc_takes_am_notifications_under_the_associations_id_and_forgets_triggers():
    core = Core(FREE5GC)
    core.am_answer = {"triggers": ["LOC_CH"]}
    am = (await core.amf.register(Ue())).am
    [create] = core.net.trace.find("AM create")
    callback, update = create.json.pop("notificationUri"), {"resourceUri": am.uri, "rfsp": 5}

    assert (await core.send(post(callback + "/update", update))).status == 404
    assert am.triggers == {"LOC_CH"}
    assert (await core.send(post(callback + "abc/update", update))).status == 204
    assert am.triggers == set()
    assert create.json == {
        "supi": SUPI,
        "suppFeat": "0",
        "accessType": "3GPP_ACCESS",
        "servingPlmn": {"mcc": "001", "mnc": "01"},
        "guami": core.amf.identity["guami"],
    }


@in_virtual_time
async def test_open5gs_answers_a_notification_with_400_a_title_and_no_cause():
    core = Core(OPEN5GS)
    am = (await core.amf.register(Ue())).am

    answer = await core.send(post(am.notification_uri + "/update", {"resourceUri": am.uri}))

    assert (answer.status, answer.headers["server"]) == (400, "Open5GS v2.8.0")
    assert json.loads(answer.body).keys() == {"title", "status"}


@in_virtual_time
@pytest.mark.parametrize(("triggers", "applies"), [(["LOC_CH"], False), (["UE_AMBR_CH"], True)])
async def test_open5gs_needs_a_trigger_for_the_ambr_and_reports_nothing(triggers, applies):
    core = Core(OPEN5GS)
    core.am_answer = {"ueAmbr": {"uplink": "5 Mbps", "downlink": "9 Mbps"}, "triggers": triggers}

    am = (await core.amf.register(Ue())).am
    await am.move("000002")

    assert ("ueAmbr" in am.policy) == applies
    assert not core.net.trace.find("AM update")


@in_virtual_time
async def test_open5gs_rejects_a_ue_whose_am_create_fails():
    core = Core(OPEN5GS)
    core.am_answer = None

    registration = await core.amf.register(Ue())

    assert (registration.created.status, core.amf.registrations) == (400, {})
    assert not core.net.trace.find("N15 create")


@in_virtual_time
@pytest.mark.parametrize(("flavor", "found"), [(STANDARD, 1), (FREE5GC, 1), (OPEN5GS, 0)])
async def test_amf_stays_registered_until_it_leaves_but_open5gs_hides_it(flavor, found):
    core = Core(flavor)
    core.amf.background.start(core.membership.run())
    await settle(60)
    core.nrf.profiles.clear()  # As when the NRF restarts.
    await settle(6)

    assert len(await core.discover("AMF", **{"service-names": "namf-comm"})) == found
    assert len(core.nrf.available()) == 1
    await core.membership.leave()
    assert core.nrf.available() == []


@in_virtual_time
@pytest.mark.parametrize(
    ("flavor", "profile", "root"),
    [
        (STANDARD, nf_profile("PCF", AM, NAMED_PCF), NAMED_PCF),
        (STANDARD, nf_profile("PCF", AM, PCF + "/a"), PCF + "/a"),
        (OPEN5GS, nf_profile("PCF", AM, NAMED_PCF), None),
        (OPEN5GS, for_any_core(nf_profile("PCF", AM, NAMED_PCF)), "http://pcf.example.org"),
        (OPEN5GS, for_any_core(nf_profile("PCF", AM, PCF)), PCF),
        (FREE5GC, for_any_core(nf_profile("PCF", AM, PCF, locality="area1")), PCF),
        (FREE5GC, for_any_core(nf_profile("PCF", AM, PCF, locality="area2")), None),
        (FREE5GC, for_any_core(nf_profile("PCF", AM, NAMED_PCF, locality="area1")), None),
        (FREE5GC, nf_profile("PCF", AM, PCF, locality="area1"), None),  # No `nfServices`.
    ],
)
async def test_address_that_the_amf_reads_in_a_pcfs_profile(flavor, profile, root):
    core = Core(flavor)
    await core.register(profile)

    if root:
        assert await core.membership.find_pcf(SUPI, AM) == root
    else:
        with pytest.raises(NoAnswerError, match="no PCF"):
            await core.membership.find_pcf(SUPI, AM)


@in_virtual_time
@pytest.mark.parametrize(("flavor", "host"), [(STANDARD, 2), (FREE5GC, 2), (OPEN5GS, 1)])
async def test_only_open5gs_takes_the_first_pcf_whatever_the_supi(flavor, host):
    core = Core(flavor)
    for number, plmn in ((1, "99970"), (2, "00101")):
        info = {"supiRanges": [{"start": plmn + "0" * 10, "end": plmn + "9" * 10}]}
        profile = nf_profile("PCF", AM, f"http://192.0.2.{number}", pcfInfo=info, locality="area1")
        await core.register(for_any_core(profile))

    assert await core.membership.find_pcf(SUPI, AM) == f"http://192.0.2.{host}:80"


@in_virtual_time
@pytest.mark.parametrize(
    ("fields", "status", "title"),
    [
        ({}, 504, "The NRF knows no such producer."),
        ({"user-agent": "curl"}, 400, "Invalid User-Agent"),
        ({DISCOVERY + "target-plmn-list": "%5B%5D"}, 400, "Invalid target-plmn-list"),
    ],
)
async def test_open5gs_scp_refuses_with_a_title_and_no_cause(fields, status, title):
    query = {"target-nf-type": "UDR", "requester-nf-type": "PCF", "service-names": "nudr-dr"}
    usual = {"user-agent": "PCF-1"} | {DISCOVERY + name: value for name, value in query.items()}

    answer = await Core(OPEN5GS).send(Request("GET", "http://scp/nudr-dr/v1/a", usual | fields))

    assert json.loads(answer.body) == {"title": title, "status": status}
    assert answer.headers["server"] == "Open5GS v2.8.0"


@in_virtual_time
@pytest.mark.parametrize(
    ("fields", "status", "cause"),
    [
        ({}, 504, "TARGET_NF_NOT_REACHABLE"),
        ({DISCOVERY + "target-nf-type": "AMF"}, 400, "MANDATORY_IE_MISSING"),
        ({DISCOVERY + "service-names": "namf-comm"}, 400, "MANDATORY_IE_MISSING"),
    ],
)
async def test_open5gs_scp_gives_a_cause_for_a_dead_target_or_half_a_query(fields, status, cause):
    usual = {"user-agent": "PCF-1", "3gpp-sbi-target-apiroot": "http://nobody"}

    answer = await Core(OPEN5GS).send(Request("POST", "http://scp/callback", usual | fields))

    assert (answer.status, json.loads(answer.body)["cause"]) == (status, cause)


@in_virtual_time
async def test_open5gs_sepp_names_no_network_and_its_nrf_keeps_a_partners_profile():
    core, home_nrf = Core(OPEN5GS), "http://nrf.5gc.mnc001.mcc001.3gppnetwork.org:80"
    for origin, plmn, partner in (("sepp", VISITED, HOME), ("far", HOME, VISITED)):
        sepp = Sepp(core.net.transport(origin), plmn, {partner: "http://far"}, flavor=OPEN5GS)
        core.net.attach(origin, f"http://{origin}", sepp.routes)
    home = SimulatedNrf(core.net.transport("home"), home_nrf, HOME, clock=now, flavor=OPEN5GS)
    home.add(profile := nf_profile("PCF", AM, HOME_PCF))
    core.net.attach("home", home_nrf, home.routes)
    lists = {
        "target-plmn-list": '[{"mcc":"001","mnc":"01"}]',
        "requester-plmn-list": '[{"mcc":"999","mnc":"70"}]',
    }

    assert await core.discover("PCF", **lists) == [profile]
    home.profiles.clear()
    await settle(3600)
    assert await core.discover("PCF", **lists) == [profile]

    [asked] = core.net.trace.find(target="home")
    assert not {"via", "3gpp-sbi-originating-network-id"} & asked.request.headers.keys()


@in_virtual_time
async def test_free5gc_amf_calls_back_only_once_an_smf_offers_namf_callback():
    core = Core(FREE5GC)
    grant, link = FREE5GC.amf.callback_grant, core.net.transport("AMF")
    member = Member(
        link, "AMF", VISITED, nrf="http://nrf", callback_grant=grant, needs_tokens=False
    )

    with pytest.raises(NoAnswerError, match="gave no token"):
        await member.send(post(PCF + "/callback", {}), 5)
    core.nrf.add(nf_profile("SMF", "namf-callback", "http://smf"))
    assert (await member.send(post(PCF + "/callback", {}), 5)).status == 204


@in_virtual_time
@pytest.mark.parametrize(("flavor", "names_plmns"), [(STANDARD, True), (FREE5GC, False)])
async def test_free5gc_token_for_a_partner_has_no_plmn_claims(flavor, names_plmns):
    form = {
        "grant_type": "client_credentials",
        "nfInstanceId": "1",
        "targetNfType": "PCF",
        "scope": AM,
        "requesterPlmn": '{"mcc":"001","mnc":"01"}',
    }
    fields = {"3gpp-sbi-originating-network-id": "001-01"}
    request = Request("POST", "http://nrf/oauth2/token", fields, urlencode(form).encode())

    token = json.loads((await Core(flavor).send(request)).body)["access_token"]

    claims = jwt.decode(token, options={"verify_signature": False})
    assert ("consumerPlmnId" in claims) == names_plmns


@in_virtual_time
async def test_nrf_hides_a_service_that_does_not_allow_the_requester():
    core, profile = Core(OPEN5GS), nf_profile("PCF", AM, PCF)
    profile["nfServiceList"][AM]["allowedNfTypes"] = ["AMF"]
    await core.register(for_any_core(profile))

    assert await core.discover("PCF", **{"service-names": AM}) == []
    assert await core.membership.find_pcf(SUPI, AM) == PCF
