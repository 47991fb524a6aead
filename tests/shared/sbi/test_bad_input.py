"""A bad request gets a cause (TS 29.500 table 5.2.7.2-1), and the delivery under way finishes."""

import json
import re
from dataclasses import replace

import pytest

from pcf_testbed.virtual_time.loop import in_virtual_time
from tests.builders import command, complete, section
from tests.shared.sbi.deliveries import N1, ROUTES, AtHome, AtVisited

MISSING, WRONG, OPTIONAL = "MANDATORY_IE_MISSING", "MANDATORY_IE_INCORRECT", "OPTIONAL_IE_INCORRECT"
JSON = {"content-type": "application/json"}
CUT_SHORT = command(0x80, section(1))[:-1]
OF_EITHER_PCF = [
    ("create", {"supi": None}, MISSING),
    ("create", {"supi": 1010000000002}, WRONG),
    ("create", {"supi": "imsi-00101x"}, WRONG),
    ("create", {"suppFeat": "0x1"}, WRONG),
    ("create", {"notificationUri": ""}, WRONG),
    ("create", {"accessType": "PIGEON"}, OPTIONAL),
    ("create", {"uePolReq": "not base64"}, OPTIONAL),
    ("create", {"uePolReq": b"\x01\x04\x00"}, OPTIONAL),
    ("create", {"uePolReq": complete(0x80)}, OPTIONAL),
    ("update", {"triggers": "LOC_CH"}, OPTIONAL),
    ("update", {"uePolDelResult": "gAI"}, OPTIONAL),
    ("update", {"uePolDelResult": b"\x80\x03\x00\x09"}, OPTIONAL),
    ("update", {"uePolDelResult": command(0x80, section(1))}, OPTIONAL),
    ("update", {"uePolReq": b""}, OPTIONAL),
    ("update", {"uePolTransFailNotif": {"cause": "UNSPECIFIED", "ptis": []}}, OPTIONAL),
]
OF_THE_V_PCF = [
    ("notify", {"resourceUri": None}, MISSING),
    ("notify", {"uePolicy": "€"}, OPTIONAL),
    ("notify", {"uePolicy": CUT_SHORT}, OPTIONAL),
    ("notify", {"uePolicy": complete(0x80)}, OPTIONAL),
    ("notify", {"pras": ["7"]}, OPTIONAL),
    ("terminate", {"cause": None}, MISSING),
    ("failure", {"cause": 504}, WRONG),
    ("failure", {"retryAfter": -1}, OPTIONAL),
    ("n1", {"n1MessageContainer": N1["n1MessageContainer"] | {"n1MessageClass": "LPP"}}, WRONG),
]


def problem(response):
    assert response.headers["content-type"] == "application/problem+json"
    return response.status, json.loads(response.body).get("cause")


@pytest.mark.parametrize(("pcf", "route"), ROUTES)
@in_virtual_time
async def test_malformed_json_gets_400(pcf, route):
    delivery = await pcf().begin()
    request = delivery.routes[route].request()

    for body in (b"", b'{"supi": ', b"[]", b"null", b'{"a": "\xff"}', b"[" * 100_000):
        answer = await delivery.send(replace(request, headers=JSON, body=body))
        assert problem(answer) == (400, "INVALID_MSG_FORMAT")
    assert await delivery.finishes()


@pytest.mark.parametrize(("pcf", "route"), ROUTES)
@in_virtual_time
async def test_a_wrong_media_type_gets_415(pcf, route):
    delivery = await pcf().begin()
    request = delivery.routes[route].request()

    for headers in ({}, {"content-type": "text/plain"}):
        assert problem(await delivery.send(replace(request, headers=headers)))[0] == 415
    assert await delivery.finishes()


@pytest.mark.parametrize(("pcf", "route"), [each for each in ROUTES if each[1] != "create"])
@in_virtual_time
async def test_an_unknown_identifier_gets_404(pcf, route):
    """The last leads to this subscriber's record, and to nothing in it."""
    delivery = await pcf().begin()
    request = delivery.routes[route].request()
    ours = re.search("[0-9a-f]{48}", request.uri)[0]

    for unknown in ("1", "%00%E2%82%AC", "0" * 48, ours[:24] + "0" * 24):
        answer = await delivery.send(replace(request, uri=request.uri.replace(ours, unknown)))
        assert problem(answer)[0] == 404
    assert await delivery.finishes()


@pytest.mark.parametrize("pcf", [AtVisited, AtHome])
@in_virtual_time
async def test_reading_or_deleting_an_unknown_association_gets_404(pcf):
    delivery = await pcf().begin()
    ours = delivery.association.uri

    delivery.association.uri += "0"
    assert problem(await delivery.association.read())[0] == 404
    assert problem(await delivery.association.delete())[0] == 404

    delivery.association.uri = ours
    assert await delivery.finishes()


@pytest.mark.parametrize(
    ("pcf", "route", "change", "cause"),
    [(pcf, *case) for pcf in (AtVisited, AtHome) for case in OF_EITHER_PCF]
    + [(AtVisited, *case) for case in OF_THE_V_PCF],
)
@in_virtual_time
async def test_a_bad_attribute_gets_400_and_is_named(pcf, route, change, cause):
    delivery = await pcf().begin()
    sound = delivery.routes[route]
    body = {name: value for name, value in (sound.body | change).items() if value is not None}

    answer = await delivery.send(replace(sound, body=body).request())

    assert problem(answer) == (400, cause)
    assert json.loads(answer.body)["invalidParams"][0]["param"].split("/")[1] in change
    assert await delivery.finishes()


@pytest.mark.parametrize(
    ("nas", "cause"), [(None, MISSING), (b"\x80", WRONG), (b"\x80\x03\x00", WRONG)]
)
@in_virtual_time
async def test_an_n1_notification_without_a_readable_message_gets_400(nas, cause):
    delivery = await AtVisited().begin()

    answer = await delivery.send(replace(delivery.routes["n1"], nas=nas).request())

    assert problem(answer) == (400, cause)
    assert await delivery.finishes()


@pytest.mark.parametrize("pcf", [AtVisited, AtHome])
@in_virtual_time
async def test_an_empty_update_gets_400(pcf):
    """TS 29.525 4.2.3.1 asks for one attribute at least."""
    delivery = await pcf().begin()

    assert problem(await delivery.association.update()) == (400, "ERROR_REQUEST_PARAMETERS")
