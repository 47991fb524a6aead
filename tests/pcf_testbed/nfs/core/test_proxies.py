"""What the simulated SEPP and NRF refuse."""

import json
from urllib.parse import urlencode

import pytest

from pcf_testbed.nfs.core.hosting import validated
from pcf_testbed.nfs.core.profiles import nf_profile
from pcf_testbed.nfs.core.sepp import Sepp
from pcf_testbed.nfs.ue import HOME, VISITED
from pcf_testbed.virtual_time.loop import in_virtual_time
from pcf_testbed.wire.json_body import write
from pcf_testbed.wire.openapi import OpenApi
from shared.sbi.message import Request
from tests.needs import OPENAPI_DIR, needs_openapi
from tests.shared.io.core.scene import HOME_PCF, Scene

ORIGIN = "3gpp-sbi-originating-network-id"


@in_virtual_time
@pytest.mark.parametrize(
    ("sender", "target", "status"),
    [
        ("999-70", HOME_PCF, 204),
        ("262-01", HOME_PCF, 403),
        ("001-01", HOME_PCF, 403),
        ("999-70", "http://pcf.5gc.mnc070.mcc999.3gppnetwork.org", 403),
        ("999-70", "http://inside", 504),
        ("999-70", "http://udr.5gc.mnc001.mcc001.3gppnetwork.org", 504),
    ],
)
async def test_sepp_lets_in_only_partners_and_signs_its_own_errors(sender, target, status):
    scene = Scene()
    sepp = Sepp(scene.link("SEPP"), HOME, {VISITED: "http://far"})
    scene.net.attach("SEPP", "http://sepp", sepp.routes)
    home, inside = scene.listen(HOME_PCF), scene.listen("http://inside")
    headers = {ORIGIN: sender, "3gpp-sbi-target-apiroot": target}

    response = await scene.link("PCF").send(Request("GET", "http://sepp/a/b?c=d", headers), 5)

    assert response.status == status
    assert response.headers.get("server", "").startswith("SEPP-") == (status != 204)
    assert [each.uri for each in home.requests + inside.requests] == [
        HOME_PCF + "/a/b?c=d"
    ] * response.ok


@in_virtual_time
async def test_nrf_gives_a_partner_no_token_in_the_name_of_its_own_network():
    form = {
        "grant_type": "client_credentials",
        "nfInstanceId": "1",
        "targetNfType": "PCF",
        "scope": "a",
    }
    link, body = Scene().link("PCF"), urlencode(form).encode()

    assert (await link.send(Request("POST", "http://nrf/oauth2/token", {}, body), 5)).status == 200
    refusal = await link.send(
        Request("POST", "http://nrf/oauth2/token", {ORIGIN: "001-01"}, body), 5
    )
    assert (refusal.status, json.loads(refusal.body)) == (400, {"error": "invalid_client"})


@needs_openapi
@in_virtual_time
@pytest.mark.parametrize(("changes", "status"), [({}, 201), ({"priority": -1}, 400)])
async def test_nrf_with_the_openapi_files_takes_only_a_valid_profile(changes, status):
    scene, profile = Scene(), nf_profile("UDR", "nudr-dr", "http://udr.example.org", **changes)
    scene.net.attach(
        "NRF", "http://nrf", validated(scene.nrf.routes, OpenApi(OPENAPI_DIR / "Rel-18"))
    )
    uri = f"http://nrf/nnrf-nfm/v1/nf-instances/{profile['nfInstanceId']}"

    response = await scene.link("UDR").send(Request("PUT", uri, *write(profile)), 5)

    assert response.status == status
    assert (b"/priority" in response.body) == bool(changes)


@in_virtual_time
@pytest.mark.parametrize("method", ["PUT", "DELETE"])
async def test_partner_cannot_replace_or_remove_a_profile(method):
    scene = Scene()
    scene.nrf.add(ours := nf_profile("UDR", "nudr-dr", "http://udr"))
    headers, body = write(ours | {"fqdn": "theirs"})
    uri = f"http://nrf/nnrf-nfm/v1/nf-instances/{ours['nfInstanceId']}"

    answer = await scene.link("SEPP").send(
        Request(method, uri, headers | {ORIGIN: "001-01"}, body), 5
    )

    assert (answer.status, scene.nrf.available()) == (403, [ours])
