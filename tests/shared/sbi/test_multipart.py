import base64
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from shared.sbi.multipart import MAX_PARTS, BodyPart, decode, encode
from shared.sbi.problem import ProblemError
from tests.paths import DATA

NAS = "application/vnd.3gpp.5gnas"
TYPE = "multipart/related; boundary=b"
BODY = (
    b"--b\r\nContent-Type: application/json\r\n\r\n{}\r\n--b\r\nContent-Id: n1\r\n\r\nNAS\r\n--b--"
)
SAMPLES = json.loads((DATA / "peer-requests.json").read_text())

PIECES = [b"--b", b"--", b"\r\n", b"\r\n\r\n", b" ", b"Content-Id: x", b"--sbi-boundary"]
tricky_octets = st.lists(st.sampled_from(PIECES) | st.binary(max_size=4)).map(b"".join)


def test_encoded_body_has_the_form_that_free5gc_needs():
    assert encode(b"{}", [BodyPart("n1", NAS, b"\x80\x02")]) == (
        'multipart/related; type="application/json"; boundary=sbi-boundary',
        b"--sbi-boundary\r\nContent-Type: application/json\r\n\r\n{}\r\n"
        b"--sbi-boundary\r\nContent-Type: application/vnd.3gpp.5gnas\r\nContent-Id: n1\r\n\r\n"
        b"\x80\x02\r\n--sbi-boundary--\r\n",
    )


@pytest.mark.parametrize(
    ("name", "nas"),
    [
        ("free5gc-n1-notify-complete", "8002"),
        ("nextgcore-n1-notify-reject", "800300090100f110000100016f"),
    ],
)
def test_bodies_of_real_amfs_are_read(name, nas):
    sample = next(each for each in SAMPLES if each["name"] == name)
    root, parts = decode(sample["headers"]["content-type"], base64.b64decode(sample["body_base64"]))
    content_id = json.loads(root)["n1MessageContainer"]["n1MessageContent"]["contentId"]
    assert parts == {content_id: bytes.fromhex(nas)}


@pytest.mark.parametrize(
    ("content_type", "body"),
    [
        ('Multipart/Related;BOUNDARY="b";type="application/json"', BODY),
        ('multipart/related; x="; boundary=no"; boundary=b', BODY),
        ('multipart/related; boundary="=-a+b/c=="', BODY.replace(b"--b", b"--=-a+b/c==")),
        (TYPE, b"preamble\r\n" + BODY + b"\r\nepilogue\r\n--b\r\n"),
        (TYPE, BODY.replace(b"--b\r\n", b"--b \t\r\n")),
        (TYPE, BODY.replace(b"Content-Id: n1", b"X: y\r\nCONTENT-ID:<n1> \r\nZ: w")),
        (TYPE, BODY.replace(b"Content-Id: n1", b"Content-Id:\r\n n1")),
        (TYPE, BODY.replace(b"Content-Type: application/json\r\n", b"")),
        (
            TYPE + '; start="<r>"',
            b"--b\r\nContent-Id: n1\r\n\r\nNAS\r\n--b\r\nContent-Id: <r>\r\n\r\n{}\r\n--b--",
        ),
    ],
)
def test_every_spelling_that_the_rfcs_allow_is_read(content_type, body):
    assert decode(content_type, body) == (b"{}", {"n1": b"NAS"})


@pytest.mark.parametrize(
    ("content_type", "body", "reason"),
    [
        ("multipart/related", BODY, "needs a boundary"),
        (TYPE, BODY[:-2], "closing boundary"),
        (TYPE, b"--b--", "no part"),
        (TYPE, b"--b\r\n{}\r\n--b--", "no empty line"),
        (TYPE, BODY[:-2] + b"\r\nContent-Id: <n1>\r\n\r\n\r\n--b--", "two parts"),
        (TYPE, b"--b\r\n\r\n\r\n" * (MAX_PARTS + 1) + b"--b--", "more than 16 parts"),
    ],
)
def test_malformed_body_is_refused_with_the_reason(content_type, body, reason):
    with pytest.raises(ProblemError, match=reason) as refused:
        decode(content_type, body)
    assert (refused.value.status, refused.value.cause) == (400, "INVALID_MSG_FORMAT")


@given(tricky_octets, st.lists(tricky_octets, max_size=MAX_PARTS - 1))
def test_any_octets_survive_a_round_trip(root, contents):
    parts = {f"n{number}": data for number, data in enumerate(contents)}
    encoded = encode(root, [BodyPart(name, NAS, data) for name, data in parts.items()])
    assert decode(*encoded) == (root, parts)


@given(st.just(TYPE) | st.text().map(TYPE.__add__) | st.text(), tricky_octets)
def test_arbitrary_input_gives_parts_of_it_or_a_400(content_type, body):
    try:
        root, parts = decode(content_type, body)
    except ProblemError as error:
        assert error.response().status == 400
    else:
        assert all(data in body for data in [root, *parts.values()])
