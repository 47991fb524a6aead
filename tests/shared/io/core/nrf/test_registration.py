"""TS 29.510 5.2.2, and what Open5GS and free5GC need of a profile."""

import asyncio
import json
import re
from ipaddress import ip_address
from itertools import pairwise
from unittest.mock import AsyncMock
from uuid import UUID

import pytest

from pcf_testbed.env.world import World
from pcf_testbed.virtual_time.loop import in_virtual_time
from pcf_testbed.wire.json_body import post
from pcf_testbed.wire.openapi import OpenApi
from shared.io.core.nrf import nf_management
from shared.io.core.nrf.nf_management import profile
from shared.sbi.message import Response
from tests.builders import SUPI
from tests.needs import OPENAPI_DIR, needs_openapi
from tests.shared.io.core.scene import NRF, SERVICE, Scene, settings

PARTNERS = [{"plmn": "001-01"}]
ADDRESSES = [ip_address("192.0.2.7")]


@in_virtual_time
async def test_profile_has_every_plmn_id_and_follows_a_reload_of_partners():
    scene = Scene(nrf=NRF, plmn=["999-70", "999-71"], partners=PARTNERS)
    running = scene.start()
    await asyncio.sleep(1)
    new = settings(nrf=NRF, partners=[{"plmn": ["002-02", "002-03"]}])

    scene.settings.replace_partners(new.partners, frozenset())
    await asyncio.sleep(60)
    await running.stop()

    _, second = (json.loads(each.request.body) for each in scene.asked("PUT", "nf-instances"))
    starts = [each["start"] for each in second["pcfInfo"]["supiRanges"] if "start" in each]
    assert starts == ["002020000000000", "002030000000000"]
    assert [plmn["mnc"] for plmn in second["plmnList"]] == ["70", "71"]


@in_virtual_time
async def test_every_service_is_registered_and_heartbeats_keep_the_nrfs_interval():
    scene = Scene(nrf=NRF)
    scene.nrf.heartbeat = 3
    running = scene.start()
    await asyncio.sleep(30)
    await running.stop()

    [registered] = scene.nrf.available()
    assert list(registered["nfServiceList"]) == [SERVICE, "npcf-am-policy-control"]
    assert registered["nfServices"] == list(registered["nfServiceList"].values())
    assert len(scene.asked("PUT", "")) == 1
    beats = scene.asked("PATCH", "")
    assert all(2 < b.sent_at - a.sent_at <= 3 for a, b in pairwise(beats))
    assert beats[0].request.headers["content-type"] == "application/json-patch+json"


@in_virtual_time
async def test_nrf_that_starts_late_or_forgets_us_gets_the_profile():
    scene = Scene(nrf=NRF)
    scene.net.detach("http://nrf")
    running = scene.start()
    await asyncio.sleep(60)
    scene.net.attach("NRF", "http://nrf", scene.nrf.routes)
    await asyncio.sleep(10)
    assert len(scene.nrf.available()) == len(scene.events("nrf_unavailable")) == 1

    scene.nrf.profiles.clear()
    await asyncio.sleep(10)
    await running.stop()

    assert len(scene.nrf.available()) == 1


@in_virtual_time
async def test_only_the_last_replica_to_stop_deregisters_and_a_dead_one_does_not_count():
    scene = Scene(nrf=NRF)
    first, dead, last = replicas = [scene.replica() for _ in range(3)]
    running = {replica: scene.start(replica) for replica in replicas}
    await asyncio.sleep(1)
    await running[dead].stop()
    await asyncio.sleep(20)

    await running[first].stop()
    await first.leave(1)
    assert len(scene.nrf.profiles) == 1
    await running[last].stop()
    await last.leave(1)
    assert scene.nrf.profiles == {}


@in_virtual_time
async def test_nrf_that_wants_a_token_for_itself_gets_one():
    scene = Scene(nrf=NRF, oauth2={"get_tokens": True})
    scene.net.faults.answer(lambda each: each.request.method == "PATCH", Response(401))
    running = scene.start()
    await asyncio.sleep(20)
    await running.stop()

    tokens = ["authorization" in each.request.headers for each in scene.asked("PATCH", "")]
    assert tokens == [False, True, True]
    assert b"scope=nnrf-nfm" in scene.asked("POST", "/token")[0].request.body


def test_instance_id_is_a_stable_version_4_uuid_that_differs_between_deployments():
    assert UUID(settings().instance_id).version == 4
    assert settings().instance_id == settings(log={"level": "error"}).instance_id
    assert settings().instance_id != settings(sbi={"api_root": "http://other"}).instance_id


def test_vpcf_is_found_for_its_partners_subscribers_by_number_and_by_pattern():
    by_number, by_pattern = profile(settings(nrf=NRF, partners=PARTNERS), [SERVICE], [])["pcfInfo"][
        "supiRanges"
    ]

    assert by_number == {"start": "001010000000000", "end": "001019999999999"}
    assert re.search(by_pattern["pattern"], "nai-u@nai.5gc.mnc001.mcc001.3gppnetwork.org")
    assert not re.search(by_pattern["pattern"], "imsi-999700000000001")


@in_virtual_time
@pytest.mark.parametrize("eps_ursp", [False, True])
@pytest.mark.parametrize("program", ["vpcf", "hpcf"])
@pytest.mark.parametrize("service", [SERVICE, "npcf-am-policy-control"])
async def test_profile_has_the_features_that_a_create_can_get(service, program, eps_ursp):
    world = World()
    pcf = await getattr(world, program)(eps_ursp={"enabled": eps_ursp})
    request = {"supi": SUPI, "notificationUri": "http://amf/n", "suppFeat": "ffffffffff"}
    created = await world.net.transport("AMF").send(
        post(f"{pcf.origin}/{service}/v1/policies", request), 10
    )

    [offer] = profile(pcf.replica.pcf.settings, [service], [])["nfServices"]
    assert offer["supportedFeatures"] == json.loads(created.body)["suppFeat"]


async def registered(scene, seconds=1):
    running = scene.start()
    await asyncio.sleep(seconds)
    await running.stop()
    [ours] = scene.nrf.available()
    return ours


@in_virtual_time
@pytest.mark.parametrize(
    ("keys", "points"),
    [
        ({}, [{"ipv4Address": "192.0.2.7"}]),
        ({"addresses": "2001:db8::1"}, [{"ipv6Address": "2001:db8::1"}]),
        ({"addresses": []}, [{}]),
    ],
)
async def test_service_has_our_name_and_the_addresses_that_are_resolved_or_stated(
    keys, points, monkeypatch
):
    """Open5GS drops an endpoint with no address, and reads `fqdn` only from the service."""
    monkeypatch.setattr(nf_management, "addresses_of", AsyncMock(return_value=ADDRESSES))
    ours = await registered(Scene(nrf=NRF | keys | {"locality": "area1"}))

    assert ours["locality"] == "area1"
    for offer in ours["nfServices"]:
        assert offer["fqdn"] == "vpcf.example.org"
        assert offer["ipEndPoints"] == [each | {"transport": "TCP", "port": 80} for each in points]


@in_virtual_time
async def test_name_that_does_not_resolve_yet_is_registered_and_gets_its_address_later(monkeypatch):
    answers = [OSError(), OSError(), ADDRESSES]
    monkeypatch.setattr(nf_management, "addresses_of", AsyncMock(side_effect=answers))
    scene = Scene(nrf=NRF)

    assert (await registered(scene, 40))["ipv4Addresses"] == ["192.0.2.7"]
    assert len(scene.asked("PUT", "")) == 2
    assert scene.events("own_name_unresolved") == [{"host": "vpcf.example.org"}]


def test_vpcf_is_hidden_from_other_pcfs_where_the_nrf_ignores_supi_ranges():
    def allowed(**keys):
        [offer] = profile(settings(**keys), [SERVICE], ADDRESSES)["nfServices"]
        return offer.get("allowedNfTypes")

    assert allowed(amf={"flavor": "open5gs"}) == ["AMF", "SCP"]
    assert allowed() is None


def test_profile_for_free5gc_has_addresses_and_a_whole_uri_but_no_fqdn():
    ours = profile(settings(amf={"flavor": "free5gc"}), [SERVICE], ADDRESSES)

    [offer] = ours["nfServices"]
    assert "fqdn" not in ours | offer
    assert offer["apiPrefix"] == "http://vpcf.example.org"
    assert offer["ipEndPoints"] == [{"ipv4Address": "192.0.2.7", "transport": "TCP", "port": 80}]


@needs_openapi
@pytest.mark.parametrize("release", ["Rel-16", "Rel-18"])
@pytest.mark.parametrize(
    ("root", "addresses"),
    [
        ("https://pcf.example.org/a", []),
        ("http://vpcf:7777", ADDRESSES),
        ("http://[::1]:7", [ip_address("::1")]),
    ],
)
def test_profile_is_valid(release, root, addresses):
    nrf = NRF | {"set_id": "set1.pcfset.5gc.mnc070.mcc999"}
    ours = profile(
        settings(nrf=nrf, partners=PARTNERS, sbi={"api_root": root}), [SERVICE], addresses
    )

    openapi = OpenApi(OPENAPI_DIR / release)
    assert openapi.schema_faults("TS29510_Nnrf_NFManagement.yaml", "NFProfile", ours) == []
