"""An AMF that sends every UE to one PCF, in a network that has both."""

import jwt
import pytest

from pcf_testbed.env.world import World
from pcf_testbed.nfs.core.nrf import SimulatedNrf
from pcf_testbed.nfs.ue import HOME, VISITED, Ue
from pcf_testbed.virtual_time.loop import in_virtual_time
from pcf_testbed.virtual_time.tasks import now
from shared.config import DocumentError
from shared.sbi.message import NotSentError, Request
from shared.sbi.problem import read_refusal
from tests.builders import home_policy, settle
from tests.shared.io.core.border import AM, ORIGIN, UE, VIA_SEPP, create, guard
from tests.shared.io.core.scene import KEY, PRIVATE, Scene, notification, public_pem, settings

OWN, ROAMER, STRANGER = (f"imsi-{digits}0000000001" for digits in ("99970", "00101", "26201"))


async def both(policy="", **keys):
    world = World()
    home = {"plmn": str(HOME), "api_root": "http://home"}
    vpcf = await world.vpcf(partners=[home], sibling={"api_root": "http://hpcf"}, **keys)
    hpcf = await world.hpcf(policy, plmn=str(VISITED), sibling={"api_root": "http://vpcf"}, **keys)
    return world, guard(world, vpcf), guard(world, hpcf)


def passed(world):
    return [each for each in world.trace if {each.source, each.target} == {"V-PCF", "H-PCF"}]


@in_virtual_time
@pytest.mark.parametrize("path", [AM, UE])
@pytest.mark.parametrize("first", ["http://vpcf", "http://hpcf"])
@pytest.mark.parametrize(("supi", "right"), [(OWN, "http://hpcf"), (ROAMER, "http://vpcf")])
async def test_amf_gets_the_location_at_the_pcf_that_serves_the_supi(path, first, supi, right):
    world, *_ = await both()
    created = await create(world, first + path, supi)
    deleted = await world.net.transport("AMF").send(
        Request("DELETE", created.headers["location"]), 20
    )

    assert (created.status, deleted.status) == (201, 204)
    assert created.headers["location"].startswith(f"{right}{path}/")
    assert [each.response.body for each in passed(world)] == [created.body] * (first != right)


@in_virtual_time
async def test_own_subscriber_gets_its_policy_through_an_amf_that_knows_only_the_vpcf():
    world, *_ = await both(home_policy(1))
    ue = Ue(OWN, home=VISITED)
    await world.amf().register(ue)
    await settle()

    assert ue.upscs(VISITED) == [1]


@in_virtual_time
@pytest.mark.parametrize("path", [AM, UE])
@pytest.mark.parametrize("first", ["http://vpcf", "http://hpcf"])
@pytest.mark.parametrize("supi", [STRANGER, "nai-unlisted@example.org"])
async def test_supi_that_neither_serves_is_passed_once_and_refused(path, first, supi):
    world, *_ = await both()
    refusal = await create(world, first + path, supi, {"via": "2.0 SCP-scp"})

    assert (refusal.status, read_refusal(refusal).cause) == (400, "USER_UNKNOWN")
    assert len(passed(world)) == 1


@in_virtual_time
@pytest.mark.parametrize(
    ("path", "headers", "attributes"),
    [
        (AM, {ORIGIN: "001-01"}, {}),
        (AM, VIA_SEPP, {}),
        (UE, {ORIGIN: "001-01"}, {}),
        (UE, VIA_SEPP, {"servingPlmn": {"mcc": "999", "mnc": "70"}}),
        (UE, {}, {"servingPlmn": {"mcc": "001", "mnc": "01"}}),
    ],
)
async def test_partners_create_is_not_passed_on(path, headers, attributes):
    world, *_ = await both()

    assert not (await create(world, "http://vpcf" + path, OWN, headers, **attributes)).ok
    assert passed(world) == []


@in_virtual_time
async def test_sibling_that_is_down_costs_only_its_own_subscribers():
    world, vpcf, hpcf = await both()
    await hpcf.crash()
    refusal = await create(world, "http://vpcf" + AM, OWN)

    assert (refusal.status, read_refusal(refusal).cause) == (504, "TARGET_NF_NOT_REACHABLE")
    assert [each["supi"] for each in vpcf.events("no_answer")] == [OWN]
    assert (await create(world, "http://vpcf" + AM, ROAMER)).status == 201


@in_virtual_time
async def test_create_goes_past_the_scp_without_the_headers_that_routed_it_to_us():
    world, *_ = await both(scp={"api_root": "http://scp"})
    routed = {"3gpp-sbi-target-apiroot": "http://vpcf", "3gpp-sbi-discovery-supi": OWN}
    await create(world, "http://vpcf" + AM, OWN, routed | {"3gpp-sbi-message-priority": "3"})

    [onward] = passed(world)
    assert onward.request.headers["3gpp-sbi-message-priority"] == "3"
    assert not routed.keys() & onward.request.headers.keys()


@in_virtual_time
@pytest.mark.parametrize(("audience", "statuses"), [("PCF", [201]), ("instance", [401, 201])])
async def test_amfs_token_goes_along_and_ours_only_if_that_was_for_us_alone(
    tmp_path, audience, statuses
):
    (tmp_path / "nrf.pem").write_bytes(public_pem(KEY))
    oauth2 = {"get_tokens": True, "nrf_keys": str(tmp_path / "nrf.pem")}
    world, vpcf, _ = await both(
        oauth2=oauth2, nrf={"api_root": "http://nrf"}, udr={"enabled": False}
    )
    nrf = SimulatedNrf(
        world.net.transport("NRF"), "http://nrf", VISITED, token_key=PRIVATE, clock=now
    )
    world.net.attach("NRF", "http://nrf", nrf.routes)
    claims = {"iss": "nrf", "sub": "amf", "scope": "npcf-am-policy-control", "exp": now() + 60}
    claims["aud"] = "PCF" if audience == "PCF" else [vpcf.replica.pcf.settings.instance_id]
    bearer = {"authorization": f"Bearer {jwt.encode(claims, KEY, 'ES256')}"}

    assert (await create(world, "http://vpcf" + AM, OWN)).status == 401
    assert (await create(world, "http://vpcf" + AM, OWN, bearer)).status == 201
    assert [each.response.status for each in passed(world)] == statuses


@in_virtual_time
async def test_partner_cannot_have_us_call_the_sibling():
    scene = Scene(sibling={"api_root": "http://hpcf"})
    scene.listen("http://hpcf")

    with pytest.raises(NotSentError, match="our own network's functions"):
        await scene.send(notification("http://hpcf" + AM, "PCF", HOME))


def test_pcf_cannot_be_its_own_sibling():
    with pytest.raises(DocumentError, match="this PCF's own"):
        settings(sibling={"api_root": "http://vpcf.example.org"})
