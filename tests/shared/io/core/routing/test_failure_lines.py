"""The log explains a failed request without a capture."""

import json

import pytest

from pcf_testbed.virtual_time.loop import in_virtual_time
from shared.io.engine.failures import SENDING_FOR
from shared.sbi.message import NoAnswerError, Response, status_sent
from tests.shared.io.core.scene import NRF, TRANSFER, Scene, to_amf, to_home, to_udr

SUPI = "imsi-001010000000001"


def answer(status, body, **headers):
    return Response(status, headers, json.dumps(body).encode())


async def line_for(response):
    scene = Scene()
    scene.listen("http://amf", response)
    await scene.send(to_amf("http://amf"))
    (line,) = scene.events("error_response")
    return line


@in_virtual_time
async def test_line_says_what_was_asked_of_whom_and_what_they_answered():
    SENDING_FOR.set((SUPI, "a1"))
    problem = {"cause": "MANDATORY_IE_INCORRECT", "title": "Bad", "detail": "No such class"}
    params = [{"param": "/n1MessageClass", "reason": "unknown"}, 7]

    assert await line_for(answer(400, problem | {"invalidParams": params}, server="AMF-1")) == {
        "supi": SUPI,
        "association": "a1",
        "operation": "n1n2_transfer",
        "peer": "AMF",
        "method": "POST",
        "uri": "http://amf" + TRANSFER,
        "status": 400,
        **problem,
        "invalid_params": "/n1MessageClass: unknown",
        "server": "AMF-1",
        "proxy": False,
    }


@pytest.mark.parametrize(
    ("body", "said"),
    [
        (b'{"error":{"status":504,"cause":"UE_NOT_REACHABLE"}}', {"cause": "UE_NOT_REACHABLE"}),
        (
            b'{"error":"invalid_scope","error_description":"No"}',
            {"cause": "invalid_scope", "detail": "No"},
        ),
        (b"404 page not found\n", {"detail": "404 page not found"}),
        (b'{"cause":7,"title":["x"],"detail":null,"invalidParams":3}', {}),
        (b'{"detail":"%s"}' % (b"x" * 9000), {"detail": "x" * 400 + "..."}),
        (b"[" * 60000, {"detail": "[" * 400 + "..."}),
    ],
    ids=["wrapped", "token error", "page", "wrong types", "long", "deep"],
)
@in_virtual_time
async def test_any_error_body_is_read_as_far_as_it_goes(body, said):
    line = await line_for(Response(400, {}, body))

    assert {name: line[name] for name in ("cause", "title", "detail") if name in line} == said


@in_virtual_time
async def test_credentials_are_in_no_line():
    scene = Scene()
    detail = "opaque-one is not eyJhbGciOiJFUzI1NiJ9.e30.c2ln; bad Bearer token: expired"
    scene.listen("http://amf", answer(401, {"detail": detail}))

    uri, headers = "http://amf/cb?access_token=hush", {"authorization": "Bearer opaque-one"}
    await scene.send(to_amf(), uri=uri, headers=headers)

    (line,) = scene.events("error_response")
    assert line["detail"] == "*** is not ***; bad Bearer token: expired"
    assert line["uri"] == "http://amf/cb?access_token=***"


@in_virtual_time
async def test_silent_partner_is_named_and_has_no_status():
    scene = Scene()

    with pytest.raises(NoAnswerError):
        await scene.send(to_home("http://home"))

    (line,) = scene.events("no_answer")
    assert (line["operation"], line["peer"], line["plmn"]) == ("ue_policy_create", "PCF", "001-01")
    assert line["reason"]
    assert "status" not in line


@in_virtual_time
async def test_failed_discovery_and_token_requests_are_logged_like_any_other():
    scene = Scene(nrf={"api_root": "http://nrf2"}, oauth2={"get_tokens": True})
    scene.listen(
        "http://nrf2", answer(401, {"title": "Who?"}), answer(400, {"error": "invalid_client"})
    )

    with pytest.raises(NoAnswerError):
        await scene.send(to_udr(supi=SUPI))

    lines = scene.events("error_response")
    assert [(line["operation"], line["peer"], line["status"]) for line in lines] == [
        ("nf_discovery", "NRF", 401),
        ("access_token", "NRF", 400),
    ]


@in_virtual_time
async def test_udr_that_holds_no_data_has_not_failed():
    scene = Scene()
    scene.listen(
        "http://udr", answer(404, {"cause": "DATA_NOT_FOUND"}), answer(404, {"title": "?"})
    )

    for _ in range(2):
        await scene.send(to_udr("http://udr"))

    assert [(note.fields["title"], note.warning) for note in scene.notes] == [("?", False)]


@in_virtual_time
async def test_answer_of_a_proxy_is_told_from_one_that_it_relays():
    """Open5GS's SCP puts its own name in Server on both."""
    scene, server = Scene(scp={"api_root": "http://scp"}), "Open5GS v2.8.0"
    own = answer(504, {"title": "Cannot connect", "status": 504}, server=server)
    relayed = answer(504, {"error": {"status": 504, "cause": "UE_NOT_REACHABLE"}}, server=server)
    scene.listen("http://scp", own, relayed)

    with pytest.raises(NoAnswerError):
        await scene.send(to_amf("http://amf"))
    await scene.send(to_amf("http://amf"))

    first, second = (note.fields for note in scene.notes)
    assert (first["proxy"], first["status"], first["title"]) == (True, 504, "Cannot connect")
    assert (second["proxy"], second["cause"]) == (False, "UE_NOT_REACHABLE")
    assert first["uri"] == second["uri"] == "http://amf" + TRANSFER


@in_virtual_time
async def test_no_status_is_logged_when_the_nrf_knows_no_udr():
    scene = Scene(nrf=NRF)

    outcome = await scene.send(to_udr(supi=SUPI))

    (line,) = scene.events("no_answer")
    assert "knows no UDR" in line["reason"]
    assert "status" not in line
    assert status_sent(outcome) is None
