"""The server, against peers that send exactly the frames named."""

import asyncio
import json

import pytest
from hyperframe.frame import (
    DataFrame,
    GoAwayFrame,
    HeadersFrame,
    PingFrame,
    SettingsFrame,
    WindowUpdateFrame,
)

from shared.io.http2.limits import MIB
from tests.shared.io.http2.peers import (
    CANCEL,
    ENHANCE_YOUR_CALM,
    INITIAL_WINDOW_SIZE,
    MAX_CONCURRENT_STREAMS,
    MAX_HEADER_LIST_SIZE,
    NO_ERROR,
    PROTOCOL_ERROR,
    REFUSED_STREAM,
)

HELD_HTTP1 = b"POST /api/v1/held HTTP/1.1\r\nHost: pcf\r\nContent-Length: 2\r\n\r\nhi"


async def test_limits_are_announced_and_the_peers_settings_acknowledged(serve, dial):
    wire = await dial(await serve(streams=7, headers=5000))
    announced = (await wire.next(SettingsFrame)).settings
    assert (announced[MAX_CONCURRENT_STREAMS], announced[MAX_HEADER_LIST_SIZE]) == (7, 5000)
    assert "ACK" in (await wire.next(SettingsFrame)).flags


async def test_preface_may_come_in_pieces(serve, dial):
    site = await serve()
    wire = await dial(site, greet=False)
    wire.writer.write(b"P")
    await (await dial(site)).round_trip()  # By now the server has read that octet.
    wire.writer.write(b"RI * HTTP/2.0\r\n\r\nSM\r\n\r\n")
    wire.settings()
    wire.request(1, "GET", "octets/1")
    assert await wire.status() == (1, 200)


async def test_response_waits_for_the_window_however_it_opens(serve, dial):
    wire = await dial(await serve(), {INITIAL_WINDOW_SIZE: 10})
    wire.request(1, "GET", "octets/100")
    assert len((await wire.next(DataFrame)).data) == 10
    wire.send(WindowUpdateFrame(1, 20))
    assert len((await wire.next(DataFrame)).data) == 20
    wire.settings({INITIAL_WINDOW_SIZE: 80})
    last = await wire.next(DataFrame)
    assert len(last.data) == 70 and "END_STREAM" in last.flags


async def test_expect_gets_100_continue(serve, dial):
    wire = await dial(await serve())
    wire.request(1, "POST", "echo", {"expect": "100-continue"}, end=False)
    assert await wire.status() == (1, 100)
    wire.data(1, b"{}", end=True)
    assert await wire.status() == (1, 201)


@pytest.mark.parametrize(
    ("extra", "status"),
    [
        ({"x": "a\r\nb"}, 400),
        ({"a b": "c"}, 400),
        ({":odd": "c"}, 400),
        ({":path": "/a b"}, 400),
        ({":path": ""}, 400),
        ({":path": "//["}, 404),
        ({"content-length": "x"}, 400),
        ({"content-length": "5"}, 411),
        ({":method": "HEAD"}, 405),
        ({"x": "y" * 3000}, 431),
        ({":path": "/api/v1/faults/cancelled"}, 500),
    ],
)
async def test_bad_request_does_not_disturb_its_connection(serve, dial, extra, status):
    wire = await dial(await serve(headers=2000))
    wire.request(1, "GET", "octets/1", extra)
    assert await wire.status() == (1, status)
    wire.request(3, "GET", "octets/1")
    assert await wire.status() == (3, 200)


METHOD, SCHEME, PATH = (":method", "POST"), (":scheme", "http"), (":path", "/api/v1/held")


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ([METHOD, SCHEME, PATH, ("X-Upper", "1")], "not in lower case"),
        ([METHOD, SCHEME, PATH, ("connection", "keep-alive")], "does not allow"),
        ([METHOD, SCHEME, PATH, ("transfer-encoding", "chunked")], "does not allow"),
        ([METHOD, SCHEME, PATH, ("te", "trailers, deflate")], "only 'trailers'"),
        ([METHOD, SCHEME, ("x", "1"), PATH], "follows a regular header"),
        ([METHOD, SCHEME, SCHEME, PATH], "repeated"),
        ([METHOD, SCHEME, PATH, (":status", "200")], "unknown"),
        ([METHOD, PATH], "missing"),
        ([METHOD, SCHEME, (":path", "")], ":path is empty"),
    ],
)
async def test_malformed_request_gets_the_reason_and_a_reset(serve, dial, fields, reason):
    """RFC 9113 8.1.1, 8.2 and 8.3."""
    site = await serve()
    wire = await dial(site)
    wire.headers(1, fields, end=False)
    wire.data(1, b"{}", end=True)
    assert await wire.status() == (1, 400)
    problem = await wire.next(DataFrame)
    assert reason in json.loads(problem.data)["detail"]
    assert "END_STREAM" not in problem.flags  # No reset may follow on a closed stream (5.1).
    assert await wire.was_reset() == (1, PROTOCOL_ERROR)

    wire.request(3, "GET", "octets/1", {"te": "trailers"})
    assert await wire.status() == (3, 200)
    assert site.calls.empty()


async def test_malformed_request_is_reset_even_if_its_window_is_shut(serve, dial):
    wire = await dial(await serve(), {INITIAL_WINDOW_SIZE: 0})
    wire.headers(1, [METHOD, PATH])
    assert await wire.was_reset() == (1, PROTOCOL_ERROR)


async def test_broken_framing_gets_goaway(serve, dial):
    wire = await dial(await serve())
    wire.send(HeadersFrame(1, b"\xff\xff\xff", flags=["END_HEADERS"]))
    assert (await wire.next(GoAwayFrame)).error_code != NO_ERROR
    assert await wire.rest() == b""


async def test_oversized_body_is_refused_before_its_end(serve, dial):
    wire = await dial(await serve(body=100, patience=0.2))
    wire.request(1, "POST", "echo", end=False)
    wire.data(1, bytes(101))
    assert await wire.status() == (1, 413)
    assert await wire.was_reset() == (1, NO_ERROR)


async def test_stream_beyond_the_limit_is_refused_and_the_others_answered(serve, dial):
    site = await serve(streams=1)
    wire = await dial(site)
    wire.request(1, "POST", "held")
    wire.request(3, "POST", "held")
    assert await wire.was_reset() == (3, REFUSED_STREAM)
    site.release.set()
    assert await wire.status() == (1, 200)


async def test_unfinished_bodies_are_bounded_together(serve, dial):
    wire = await dial(await serve(buffered=150))
    for stream in (1, 3):
        wire.request(stream, "POST", "echo", end=False)
        wire.data(stream, bytes(100))
    assert await wire.was_reset() == (3, REFUSED_STREAM)
    wire.data(1, bytes(50), end=True)
    assert await wire.status() == (1, 201)


async def test_handlers_outlive_their_reset_streams_in_bounded_numbers(serve, dial):
    site = await serve(abandoned=2)
    wire = await dial(site)
    for stream in (1, 3, 5):
        wire.request(stream, "POST", "held")
        if stream < 5:
            wire.reset(stream, CANCEL)
    assert await wire.was_reset() == (5, REFUSED_STREAM)

    site.release.set()
    await site.finished.get()
    await site.finished.get()
    wire.request(7, "POST", "held")
    assert await wire.status() == (7, 200)


async def test_handlers_outlive_lost_connections_in_bounded_numbers(serve, dial):
    site = await serve(handlers=1)
    first, second = await dial(site), await dial(site)
    first.request(1, "POST", "held")
    call = await site.calls.get()
    first.writer.transport.abort()

    second.request(1, "POST", "held")
    refusal = (await second.next(HeadersFrame)).fields
    assert (refusal[":status"], refusal["retry-after"], refusal["server"]) == ("503", "1", "PCF-1")
    site.release.set()
    assert await site.finished.get() is call


async def test_http1_handler_outlives_its_connection_and_counts_as_one(serve, dial):
    site = await serve(connections=2)
    for _ in range(2):
        wire = await dial(site, greet=False)
        wire.writer.write(HELD_HTTP1)
        await site.calls.get()
        wire.writer.write_eof()
        await wire.rest()
    wire = await dial(site, greet=False)
    wire.writer.write(HELD_HTTP1)
    assert await wire.reader.readline() == b"HTTP/1.1 503 Service Unavailable\r\n"
    site.release.set()
    assert (await site.finished.get()).request.body == b"hi"


async def test_connection_beyond_the_limit_is_turned_away(serve, dial):
    site = await serve(connections=1)
    (await dial(site)).request(1, "POST", "held")
    await site.calls.get()
    surplus = await dial(site)
    surplus.request(1, "POST", "held")
    goaway = await surplus.next(GoAwayFrame)
    assert (goaway.error_code, goaway.last_stream_id) == (ENHANCE_YOUR_CALM, 0)


async def test_longest_idle_connection_gives_way_to_a_new_one(serve, dial):
    site = await serve(connections=3)
    busy = await dial(site)
    busy.request(1, "POST", "held")
    await site.calls.get()
    oldest, recent = await dial(site), await dial(site)
    await oldest.round_trip()
    await recent.round_trip()

    new = await dial(site)
    new.request(1, "POST", "echo")

    assert await new.status() == (1, 201)
    assert (await oldest.next(GoAwayFrame)).error_code == NO_ERROR
    await recent.round_trip()
    site.release.set()
    assert (await busy.status())[0] == 1


@pytest.mark.parametrize("opening", [b"", HELD_HTTP1])
async def test_idle_connections_without_http2_give_way_too(serve, dial, opening):
    site = await serve(connections=1)
    site.release.set()
    for _ in range(4):
        wire = await dial(site, greet=False)
        wire.writer.write(opening)
        assert not opening or (await wire.reader.readline()).startswith(b"HTTP/1.1 2")
    new = await dial(site)
    new.request(1, "POST", "echo")
    assert await new.status() == (1, 201)


async def test_slow_request_gets_408(serve, dial):
    site = await serve(patience=0.2)
    http2, http1 = await dial(site), await dial(site, greet=False)
    http2.request(1, "POST", "echo", end=False)
    http1.writer.write(HELD_HTTP1[:-1])
    assert await http2.status() == (1, 408)
    assert await http1.reader.readline() == b"HTTP/1.1 408 Request Timeout\r\n"


@pytest.mark.parametrize("opening", [b"", b"PRI * ", b"GET / HTTP/1.1\r\nHo"])
async def test_silent_new_connection_is_closed(serve, dial, opening):
    wire = await dial(await serve(patience=0.05), greet=False)
    wire.writer.write(opening)
    assert await wire.rest() == b""


async def test_idle_connection_gets_goaway(serve, dial):
    wire = await dial(await serve(idle=0.05))
    assert (await wire.next(GoAwayFrame)).error_code == NO_ERROR


async def test_connection_is_idle_only_from_the_end_of_its_last_stream(serve, dial):
    site = await serve(idle=0.001)
    busy = await dial(site)
    busy.request(1, "POST", "held")
    await site.calls.get()
    assert (await (await dial(site)).next(GoAwayFrame)).last_stream_id == 0
    assert not any(isinstance(frame, GoAwayFrame) for frame in await busy.round_trip())

    site.release.set()
    assert await busy.status() == (1, 200)
    assert (await busy.next(GoAwayFrame)).last_stream_id == 1


async def test_response_that_is_never_taken_is_reset(serve, dial):
    wire = await dial(await serve(patience=0.2), {INITIAL_WINDOW_SIZE: 0})
    wire.request(1, "GET", "octets/1")
    assert await wire.was_reset() == (1, CANCEL)


async def test_peer_that_does_not_read_is_dropped(serve, dial):
    wire = await dial(await serve(patience=0.1), {INITIAL_WINDOW_SIZE: 2**30})
    wire.send(WindowUpdateFrame(0, 2**30))
    wire.request(1, "GET", f"octets/{32 * MIB}")
    with pytest.raises((ConnectionError, RuntimeError)):  # uvloop raises the latter once closed.
        for _ in range(1000):
            wire.send(PingFrame())
            await wire.writer.drain()
            await asyncio.sleep(0.01)  # Only a write can show that the server has gone.


async def test_stop_says_goaway_and_answers_what_is_open(serve, dial):
    site = await serve()
    wire, http1 = await dial(site), await dial(site, greet=False)
    wire.request(1, "POST", "held")
    wire.request(3, "POST", "echo", end=False)
    http1.writer.write(HELD_HTTP1)
    await wire.round_trip()
    await site.calls.get()
    await site.calls.get()

    stopping = asyncio.create_task(site.server.stop(60))
    goaway = await wire.next(GoAwayFrame)
    assert (goaway.error_code, goaway.last_stream_id) == (NO_ERROR, 3)
    with pytest.raises(ConnectionRefusedError):
        await dial(site)
    wire.request(5, "POST", "echo")
    assert await wire.was_reset() == (5, REFUSED_STREAM)
    wire.data(3, b"late", end=True)
    assert await wire.status() == (3, 201)
    site.release.set()
    assert await wire.status() == (1, 200)
    assert await wire.rest() == b""
    assert (await http1.rest()).endswith(b"\r\n\r\nhi")
    wire.writer.close()
    await asyncio.wait_for(stopping, 10)


async def test_stop_gives_up_when_the_grace_is_over(serve, dial):
    site = await serve()
    wire, http1 = await dial(site), await dial(site, greet=False)
    wire.request(1, "POST", "held")
    http1.writer.write(HELD_HTTP1)
    await site.calls.get()
    await site.calls.get()
    await site.server.stop(0.01)
    site.release.set()
    assert await http1.rest() == b""
    await wire.rest()
    assert site.finished.empty()


async def test_open_stream_is_answered_after_the_clients_goaway(serve, dial):
    site = await serve()
    wire = await dial(site)
    wire.request(1, "POST", "held")
    wire.goaway(0)
    await wire.round_trip()
    site.release.set()
    assert await wire.status() == (1, 200)
