"""What the server refuses below the application is reported once, with its reason."""

import asyncio

import pytest

from pcf_testbed.virtual_time.tasks import until
from shared.io.http2.application import make_app
from shared.io.http2.limits import Limits
from shared.io.http2.server import Server

PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + bytes.fromhex("000000 04 00 00000000")


def post(stream):
    """HEADERS without END_STREAM, for POST http / from the static table of RFC 7541."""
    return bytes.fromhex("000003 01 04") + stream.to_bytes(4) + bytes.fromhex("83 86 84")


DATA = bytes.fromhex("000004 00 00 00000001") + b"body"


@pytest.mark.parametrize(
    ("limits", "octets", "status", "reason"),
    [
        ({"streams": 1}, PREFACE + post(1) + post(3), None, "REFUSED_STREAM: 1 streams are open"),
        ({"buffered": 3}, PREFACE + post(1) + DATA, None, "REFUSED_STREAM: over 3 octets"),
        ({"body": 3}, PREFACE + post(1) + DATA, 413, "larger than 3 octets"),
        ({}, PREFACE + post(2), None, "GOAWAY for an HTTP/2 error"),
        ({"connections": 0}, b"", None, "too many connections"),
        ({"patience": 0.02}, b"", None, "not begun a request"),
        ({}, b"GET / HTTP/1.1\r\nAuthorization hush\r\n\r\n", 400, "Malformed HTTP/1.1"),
        ({}, b"GET /x?hush HTTP/1.1\r\nHost: a\r\n\r\n", 404, "no such resource"),
    ],
)
async def test_refusal_is_reported_once(engine, limits, octets, status, reason):
    lines = []
    server = Server(make_app([], server_name="PCF", on_refusal=lines.append), Limits(**limits))
    await server.start("127.0.0.1", 0)
    _, writer = await asyncio.open_connection("127.0.0.1", server.port)
    try:
        writer.write(octets)
        await until(lambda: lines)
    finally:
        writer.transport.abort()
        await server.stop(0)

    (line,) = lines
    assert line.get("status") == status
    assert reason in line["reason"]
    assert "hush" not in str(line)
