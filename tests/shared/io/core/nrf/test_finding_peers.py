"""Whom the real V-PCF asks the NRF for, given what an AMF has told it (TS 29.525 4.2.2.1)."""

import json
import random
from urllib.parse import parse_qsl, urlsplit

import pytest

from pcf_testbed.env.world import Replica
from pcf_testbed.nfs.amf import Amf
from pcf_testbed.nfs.core.profiles import amf_profile, nf_profile
from pcf_testbed.nfs.core.sepp import Sepp
from pcf_testbed.nfs.home import HomePcf
from pcf_testbed.nfs.ue import HOME, VISITED, Ue
from pcf_testbed.virtual_time.loop import in_virtual_time
from shared.sbi.message import Response
from tests.builders import SUPI, settle
from tests.shared.io.core.scene import HOME_PCF, NRF, SERVICE, Scene
from vpcf.program import VPCF

KEYS = {"nrf": NRF, "partners": [{"plmn": str(HOME)}], "udr": {"enabled": False}}
ROOT = "http://vpcf.example.org"
ANDSP = "01001e001c0101800017010014010011110f01010c766973697465642d77696669"
POLICY = {"sections": [{"upsc": 1, "parts": [{"type": "andsp", "hex": ANDSP}]}]}
PREFERRED = nf_profile("PCF", SERVICE, HOME_PCF, priority=1)
SET = "set1.pcfset.5gc.mnc001.mcc001"
ENH_EST_ROAMING = "1000000"
SPARE_ROOT = HOME_PCF.replace("//pcf", "//spare")
SPARE = nf_profile("PCF", SERVICE, SPARE_ROOT, priority=2, nfSetIdList=[SET])


async def visit(**keys):
    """The AMF's Namf root is not the origin of its notification URIs."""
    scene = Scene(**KEYS | keys)
    home_nrf = scene.attach_nrf("http://nrf.5gc.mnc001.mcc001.3gppnetwork.org:80", HOME)
    for root, profile in ((HOME_PCF, PREFERRED), (SPARE_ROOT, SPARE)):
        home_nrf.add(profile)
        scene.net.attach("H-PCF", f"{root}:80", HomePcf(scene.link("H-PCF"), root).routes)
    scene.net.attach("SEPP", "http://far", Sepp(scene.link("SEPP"), HOME, {VISITED: ""}).routes)
    near = Sepp(scene.link("SEPP"), VISITED, {HOME: "http://far"})
    scene.net.attach("SEPP", "http://sepp", near.routes)
    config = KEYS | {"plmn": str(VISITED), "sbi": {"api_root": ROOT}}
    replica = Replica(VPCF, config, POLICY, scene.store, scene.core.transport, random.Random(0))
    await replica.start(1.0)
    scene.net.attach("V-PCF", ROOT, replica.pcf.routes)
    amf = Amf(scene.link("AMF"), "http://amf", ROOT, VISITED)
    scene.net.attach("AMF", "http://namf:80", amf.routes)
    scene.nrf.add(amf_profile("http://namf:80", amf.identity))
    return scene, amf


def query_for(scene, nf_type):
    asked = scene.asked("GET", "nf-instances")
    queries = (dict(parse_qsl(urlsplit(each.request.uri).query)) for each in asked)
    return next(query for query in queries if query["target-nf-type"] == nf_type)


@in_virtual_time
@pytest.mark.parametrize(
    ("attributes", "asked", "root"),
    [
        ({}, ("supi", SUPI), HOME_PCF),
        (
            {"hPcfId": SPARE["nfInstanceId"]},
            ("target-nf-instance-id", SPARE["nfInstanceId"]),
            SPARE_ROOT,
        ),
        ({"hPcfSetId": SET, "suppFeat": ENH_EST_ROAMING}, ("target-nf-set-id", SET), SPARE_ROOT),
        ({"hPcfSetId": SET}, ("supi", SUPI), HOME_PCF),
    ],
)
async def test_h_pcf_is_the_one_that_the_amf_names_or_else_the_supis(attributes, asked, root):
    scene, amf = await visit()
    await amf.register(Ue(), **attributes)

    assert asked in query_for(scene, "PCF").items()
    [created] = (each for each in scene.net.trace if each.target == "H-PCF")
    assert (created.request.uri, created.status) == (f"{root}:80/{SERVICE}/v1/policies", 201)


@in_virtual_time
@pytest.mark.parametrize(("allow", "tokens"), [([], [None]), (["*.3gppnetwork.org", "namf"], [])])
async def test_h_pcf_uri_must_pass_the_allow_list_and_earns_no_token(allow, tokens):
    """Either way, the H-PCF that the NRF names gets the next attempt, with a token."""
    scene, amf = await visit(oauth2={"get_tokens": True}, sbi={"allow": allow})
    named = scene.listen("http://elsewhere", Response(401))
    await amf.register(Ue(), suppFeat=ENH_EST_ROAMING, hPcfUri=f"http://elsewhere/{SERVICE}/v1")
    await settle(5)

    assert named.header("authorization") == tokens
    [created] = (each for each in scene.net.trace if each.target == "H-PCF")
    assert (created.status, "authorization" in created.request.headers) == (201, True)


@in_virtual_time
@pytest.mark.parametrize("has_guami", [True, False])
async def test_amf_is_found_by_its_guami_or_else_by_its_instance_id(has_guami):
    scene, amf = await visit()
    ue = Ue()
    await amf.register(ue, **({} if has_guami else {"guami": None}))
    await settle()

    query = query_for(scene, "AMF")
    if has_guami:
        assert json.loads(query["guami"]) == amf.identity["guami"]
    else:
        assert query["target-nf-instance-id"] == amf.identity["servingNfId"]
    assert len(ue.sections) == 1
