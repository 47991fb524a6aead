"""What a request to us must show, and whose it then is (TS 29.500 6.7.3, 6.11.2)."""

import asyncio

import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric import ec, rsa

from pcf_testbed.virtual_time.loop import in_virtual_time
from pcf_testbed.virtual_time.tasks import now
from shared.sbi.headers import deadline_headers
from shared.sbi.message import Call, HttpRoute, Request, Response
from shared.sbi.problem import ProblemError, read_refusal
from tests.shared.io.core.scene import KEY, POLICIES, SERVICE, Scene, public_pem, settings

CALLBACK = "/npcf-callback/v1/n24/1/update"
ORIGIN = "3gpp-sbi-originating-network-id"
OURS, THEIRS = {"mcc": "999", "mnc": "70"}, {"mcc": "001", "mnc": "01"}
ROAMING = {"consumerPlmnId": THEIRS, "producerPlmnId": OURS}


@pytest.fixture
def oauth2(tmp_path):
    (tmp_path / "nrf.pem").write_bytes(public_pem(KEY))
    return {"nrf_keys": str(tmp_path / "nrf.pem")}


def bearer(key=KEY, algorithm="ES256", **changes):
    claims = {"iss": "nrf", "sub": "amf", "aud": "PCF", "scope": SERVICE, "exp": now() + 60}
    given = {name: value for name, value in (claims | changes).items() if value is not None}
    return {"authorization": f"Bearer {jwt.encode(given, key, algorithm)}"}


async def ask(scene, headers, path=POLICIES):
    """The body of a 200 is the caller's network."""

    async def who(call):
        return Response(200, {}, str(call.caller).encode())

    route, *_ = scene.core.with_authorisation([HttpRoute("POST", path, who)])
    try:
        return await route.handler(Call(Request("POST", path, headers), {}, print))
    except ProblemError as problem:
        return problem.response()


@in_virtual_time
async def test_service_needs_a_token_and_a_callback_does_not(oauth2):
    scene = Scene(oauth2=oauth2)
    refusal = await ask(scene, {})

    assert refusal.status == 401
    assert (
        refusal.headers["www-authenticate"]
        == f'Bearer realm="http://vpcf.example.org/{SERVICE}/v1"'
    )
    assert (await ask(scene, {}, CALLBACK)).body == b"None"


@in_virtual_time
@pytest.mark.parametrize(
    ("claims", "network"),
    [
        ({}, b"999-70"),
        ({"aud": [settings().instance_id], "scope": f"namf-comm {SERVICE}"}, b"999-70"),
        (ROAMING, b"001-01"),
    ],
)
async def test_valid_token_shows_its_holders_network(oauth2, claims, network):
    assert (await ask(Scene(oauth2=oauth2), bearer(**claims))).body == network


@in_virtual_time
@pytest.mark.parametrize(
    "changes",
    [
        {"key": ec.generate_private_key(ec.SECP256R1())},
        {"key": None, "algorithm": "none"},
        {"key": "a secret that is long enough for HMAC", "algorithm": "HS256"},
        {"exp": -60},
        {"exp": None},
        {"nbf": 2**40},
        {"aud": "AMF"},
        {"aud": ""},
        {"aud": ["8b1c6f1e-0000-4000-8000-000000000000"]},
        {"producerPlmnId": THEIRS},
        {"consumerPlmnId": THEIRS},
        {"producerNfSetId": "set2"},
    ],
)
async def test_token_that_is_not_for_us_now_gets_401(oauth2, changes):
    refusal = await ask(Scene(oauth2=oauth2), bearer(**changes))

    assert refusal.status == 401
    assert 'error="invalid_token"' in refusal.headers["www-authenticate"]


@in_virtual_time
@pytest.mark.parametrize(
    ("consumer", "producer", "claimed", "outcome"),
    [
        ("001-02", "999-71", None, b"001-02"),
        ("001-02", "999-70", "001-01", b"001-01"),
        ("999-71", "999-70", None, b"999-70"),
        ("001-02", "999-70", "001-03", 403),
        ("001-02", "999-72", None, 401),
    ],
)
async def test_token_may_name_any_plmn_id_of_either_network(
    oauth2, consumer, producer, claimed, outcome
):
    partners = [{"plmn": ["001-01", "001-02"], "api_root": "http://hpcf"}]
    scene = Scene(oauth2=oauth2, plmn=["999-70", "999-71"], partners=partners)
    given = {"consumerPlmnId": consumer, "producerPlmnId": producer}
    headers = bearer(**{name: {"mcc": each[:3], "mnc": each[4:]} for name, each in given.items()})

    answer = await ask(scene, headers | ({ORIGIN: claimed} if claimed else {}))

    assert (answer.body if answer.ok else answer.status) == outcome


@in_virtual_time
async def test_token_that_was_accepted_still_expires(oauth2):
    scene, headers = Scene(oauth2=oauth2), bearer()
    assert (await ask(scene, headers)).status == 200
    await asyncio.sleep(66)

    assert (await ask(scene, headers)).status == 401


@in_virtual_time
async def test_token_for_ue_policy_does_not_open_am_policy(oauth2):
    refusal = await ask(Scene(oauth2=oauth2), bearer(), "/npcf-am-policy-control/v1/policies")

    assert refusal.status == 403
    assert 'error="insufficient_scope"' in refusal.headers["www-authenticate"]


@in_virtual_time
async def test_free5gcs_token_is_accepted_once_its_key_is_in_the_file(oauth2, tmp_path):
    scene = Scene(oauth2=oauth2 | {"allow_empty_audience": True})
    key, old = rsa.generate_private_key(65537, 2048), bearer()
    assert (await ask(scene, old)).status == 200
    (tmp_path / "nrf.pem").write_bytes(public_pem(key))
    await asyncio.sleep(2)

    assert (await ask(scene, bearer(key, "RS512", aud=""))).status == 200
    assert (await ask(scene, old)).status == 401


@in_virtual_time
async def test_header_cannot_name_another_network_than_the_token(oauth2):
    scene = Scene(oauth2=oauth2)

    assert (await ask(scene, bearer(**ROAMING) | {ORIGIN: "999-70"})).status == 403
    assert (await ask(scene, bearer(consumerPlmnId=OURS) | {ORIGIN: "001-01"})).status == 403


@in_virtual_time
@pytest.mark.parametrize("claims", [{}, {"producerPlmnId": OURS}])
async def test_token_that_names_no_consumer_plmn_is_of_the_network_that_the_sepp_names(
    oauth2, claims
):
    """TS 29.510 6.3.5.2.4: the claim is optional, and free5GC's NRF leaves it out."""
    assert (
        await ask(Scene(oauth2=oauth2), bearer(**claims) | {ORIGIN: "001-01"})
    ).body == b"001-01"


@in_virtual_time
async def test_request_that_a_sepp_has_relayed_is_never_ours(oauth2):
    scene, via = Scene(oauth2=oauth2), {"via": "2.0 SEPP-sepp.example.org, 2.0 SCP-scp"}

    assert (await ask(scene, bearer() | via)).body == b"another network"
    assert (await ask(scene, bearer(consumerPlmnId=OURS) | via)).status == 403
    assert (await ask(scene, bearer() | {"via": "2.0 SCP-scp"})).body == b"999-70"


@in_virtual_time
async def test_originating_network_is_read_with_its_source_and_refused_if_there_are_two():
    scene = Scene()

    assert (await ask(scene, {ORIGIN: "001-01; src: SEPP-sepp.example.org"})).body == b"001-01"
    assert (await ask(scene, {ORIGIN: "001-01; src: SEPP-a, 262-01"})).status == 400


@in_virtual_time
async def test_request_whose_sender_has_stopped_waiting_is_not_processed():
    scene, headers = Scene(), deadline_headers(now(), 10)
    await asyncio.sleep(9.9)
    assert (await ask(scene, headers)).status == 200
    await asyncio.sleep(0.2)

    refusal = await ask(scene, headers)
    assert (refusal.status, read_refusal(refusal).cause) == (504, "TIMED_OUT_REQUEST")
    assert (await ask(scene, headers | {"3gpp-sbi-sender-timestamp": "noon"})).status == 200
    assert (await ask(Scene(sbi={"refuse_late_requests": False}), headers)).status == 200
