"""What a running PCF's log says when its peer keeps failing, and when it refuses a request."""

import json

import pytest

from pcf_testbed.env.sockets import loopback, origin
from pcf_testbed.wire.exchange import POLICIES
from shared.sbi.message import JSON, Request
from tests.builders import home_policy
from tests.flows.deployment import Deployment, eventually, metric

UES = 100


@pytest.fixture
async def site(tmp_path):
    async with Deployment(tmp_path) as deployment:
        yield deployment


async def test_refusals_are_logged_once_and_an_amfs_errors_are_summarised(site):
    address = loopback()
    await site.listen("AMF", address, [])  # It answers 404, so it is up and gets every request.
    amf = origin(address)
    home = site.hpcf(home_policy(1), amf={"api_root": amf}, log={"mask_supi": True})
    await site.start()

    async def post(path, body, **headers):
        request = Request(
            "POST", home.sbi + path, {"content-type": JSON, **headers}, json.dumps(body).encode()
        )
        return (await site.client.send(request, 10)).status

    def create(number):
        supi, guami = (
            f"imsi-00101{number:010}",
            {"plmnId": {"mcc": "001", "mnc": "01"}, "amfId": "cafe00"},
        )
        return {"supi": supi, "notificationUri": f"{amf}/cb", "suppFeat": "0", "guami": guami}

    statuses = [
        await post(POLICIES, create(7654321), **{"3gpp-sbi-originating-network-id": "x"}),
        await post(POLICIES, {"supi": "imsi-001010007654321"}),
        await post(f"{POLICIES}/{'0' * 48}/update", {}),
        await post("/nowhere?access_token=hush", {}),
        await post(POLICIES, {}, padding="x" * 40_000),
    ]
    assert {await post(POLICIES, create(7654321 + number)) for number in range(UES)} == {201}

    async def is_counted():
        return await metric(home, "pcf_events_total", event="error_response") >= UES

    await eventually(is_counted, True)
    assert await metric(home, "pcf_events_total", event="request_refused") == len(statuses)
    await home.stop()

    refusals = home.events("request_refused")
    assert [line["status"] for line in refusals] == statuses == [400, 400, 404, 404, 431]
    assert all(line["reason"] and line["client"] == "127.0.0.1" for line in refusals)
    assert (refusals[1]["supi"], refusals[1]["cause"]) == ("imsi-00101***", "MANDATORY_IE_MISSING")
    failures = home.events("error_response")
    assert len(failures) < UES / 2 < UES <= sum(line.get("repeats", 1) for line in failures)
    assert failures[0]["uri"].startswith(f"{amf}/namf-comm/v1/ue-contexts/imsi-00101***/")
    assert (failures[0]["peer"], failures[0]["supi"]) == ("AMF", "imsi-00101***")
    assert "7654321" not in home.log
    assert "hush" not in home.log
