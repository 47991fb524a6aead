"""The tokens on our own requests (TS 33.501 13.4.1)."""

import asyncio

import pytest

from pcf_testbed.virtual_time.loop import in_virtual_time
from pcf_testbed.wire.json_body import respond
from shared.sbi.message import NoAnswerError, Response
from tests.shared.io.core.scene import (
    DATA,
    HOME_PCF,
    NRF,
    Scene,
    notification,
    to_amf,
    to_home,
    to_udr,
)

UDR = "http://udr.example.org:80"


def with_tokens(**keys):
    return Scene(nrf=NRF, oauth2={"get_tokens": True}, **keys)


@in_virtual_time
async def test_token_is_fetched_once_and_renewed_before_it_expires():
    scene = with_tokens(udr={"api_root": "http://udr"})
    udr = scene.listen("http://udr")
    await asyncio.gather(scene.send(to_udr("http://udr")), scene.send(to_udr("http://udr")))
    for pause in (700, 150, 1):
        await asyncio.sleep(pause)
        await scene.send(to_udr("http://udr"))

    *old, new = udr.header("authorization")
    assert set(old) == {old[0]} != {new}
    assert len(scene.asked("POST", "/token")) == 2


@in_virtual_time
async def test_token_serves_while_the_nrf_is_down_but_not_once_it_has_expired():
    scene = with_tokens()
    udr = scene.producer("UDR", "udr")
    await scene.send(to_udr(UDR))
    scene.net.detach("http://nrf")
    await asyncio.sleep(990)
    await scene.send(to_udr(UDR))
    await asyncio.sleep(20)

    with pytest.raises(NoAnswerError):
        await scene.send(to_udr(UDR))
    assert len(udr.requests) == 2


@in_virtual_time
async def test_401_gets_one_more_try_with_a_new_token():
    scene = with_tokens()
    udr = scene.producer("UDR", "udr", Response(204), Response(401), Response(401))
    await scene.send(to_udr(UDR))
    await asyncio.sleep(5)

    assert (await scene.send(to_udr(UDR))).status == 401
    first, refused, renewed = udr.header("authorization")
    assert first == refused != renewed


@in_virtual_time
async def test_token_reaches_no_origin_that_only_a_peer_has_named():
    scene = with_tokens(amf={"api_root": "http://amf"})
    udr = scene.producer("UDR", "udr", Response(307, {"location": "http://elsewhere" + DATA}))
    elsewhere, amf = scene.listen("http://elsewhere"), scene.listen("http://amf")

    await scene.send(to_udr(supi="imsi-001010000000001"))
    await scene.send(to_udr("http://elsewhere"))
    await scene.send(to_udr("http://amf"))
    await scene.send(to_amf("http://amf"))

    assert udr.header("authorization")[0].startswith("Bearer ")
    assert elsewhere.header("authorization") == [None, None]
    assert [bool(each) for each in amf.header("authorization")] == [False, True]


@in_virtual_time
async def test_token_does_not_go_to_a_proxy_that_a_redirect_names():
    roots = {name: {"api_root": f"http://{name}"} for name in ("scp", "udr")}
    scene = with_tokens(**roots, sbi={"allow": "other"})
    scp = scene.listen("http://scp", respond(307, {"targetScp": "http://other"}))
    other = scene.listen("http://other")
    await scene.send(to_udr("http://udr"))

    assert scp.header("authorization") != other.header("authorization") == [None]


@in_virtual_time
async def test_partner_without_oauth2_is_called_without_a_token():
    scene = with_tokens(partners=[{"plmn": "001-01", "api_root": HOME_PCF, "get_tokens": False}])
    home = scene.listen(HOME_PCF)
    await scene.send(to_home(HOME_PCF))

    assert home.header("authorization") == [None]


@in_virtual_time
@pytest.mark.parametrize(("flavor", "scopes"), [("standard", []), ("free5gc", [b"namf-callback"])])
async def test_notification_carries_a_token_only_for_free5gc(flavor, scopes):
    scene = with_tokens(amf={"api_root": "http://amf", "flavor": flavor})
    amf = scene.listen("http://amf")
    await scene.send(notification("http://amf/callback"))

    assert [each.request.body.rpartition(b"=")[2] for each in scene.asked("POST", "")] == scopes
    assert bool(amf.header("authorization")[0]) == bool(scopes)


OTHER_HOST = "pcf2.5gc.mnc001.mcc001.3gppnetwork.org"


@in_virtual_time
@pytest.mark.parametrize(
    ("partner", "location", "has_token"),
    [
        ({"api_root": HOME_PCF}, f"http://{OTHER_HOST}:7777", True),
        ({"api_root": HOME_PCF}, f"http://{OTHER_HOST}.example.org", False),
        ({"api_root": "https://pcf.example.org"}, f"https://{OTHER_HOST}", True),
        ({"api_root": "https://pcf.example.org"}, f"http://{OTHER_HOST}", False),
        ({"api_root": "https://pcf.example.org"}, "https://pcf2.example.org", False),
        ({"api_root": "https://pcf.example.org", "ca": "ca"}, "https://pcf2.example.org", True),
    ],
)
async def test_token_follows_a_location_to_any_host_that_is_surely_the_partners(
    partner, location, has_token
):
    scene = with_tokens(partners=[{"plmn": "001-01", **partner}])
    scene.listen("http://sepp", *[respond(200, {"access_token": "abc"})] * 2)
    home = scene.listen(location)
    await scene.send(to_home(location))

    assert home.header("authorization") == ["Bearer abc" if has_token else None]
