"""The client, against our server and against peers that send exactly the frames named."""

import asyncio
import gzip
import json
import socket

import pytest
from hyperframe.frame import DataFrame, GoAwayFrame, HeadersFrame, PingFrame, WindowUpdateFrame

from shared.io.http2 import outbound
from shared.io.http2.addresses import in_order
from shared.io.http2.limits import MIB
from shared.sbi.message import NoAnswerError, NotSentError, Request, Response
from tests.shared.io.http2.peers import (
    CANCEL,
    ENHANCE_YOUR_CALM,
    INITIAL_WINDOW_SIZE,
    INTERNAL_ERROR,
    MAX_CONCURRENT_STREAMS,
    NO_ERROR,
    REFUSED_STREAM,
    RawServer,
    free_port,
)


def post(client, uri, body=b"", timeout=10, **options):
    return asyncio.create_task(client.send(Request("POST", uri, {}, body), timeout, **options))


async def stream_of(wire):
    return (await wire.next(HeadersFrame)).stream_id


async def connected(client, peer, settings=None):
    """A connection whose stream 1 has been used."""
    first = post(client, peer.uri)
    wire = await peer.accept(settings)
    wire.respond(await stream_of(wire))
    await first
    return wire


async def test_request_arrives_as_given_with_our_user_agent(serve, make_client):
    uri = (await serve()).uri("things/%41?a=b")
    response = await make_client().send(Request("GET", f"{uri}#fragment", {"x": "é"}), 10)
    seen = json.loads(response.body)
    assert seen["uri"] == uri
    assert (seen["headers"]["user-agent"], seen["headers"]["x"]) == ("PCF-client", "é")


async def test_many_requests_large_and_small_get_their_own_answers(serve, make_client):
    site, client = await serve(streams=8, buffered=2 * MIB), make_client(retries=0)
    bodies = [bytes([n]) * MIB for n in range(8)] + [b"%d" % n for n in range(100)]
    responses = await asyncio.gather(*(post(client, site.uri("echo"), body) for body in bodies))
    assert [response.body for response in responses] == bodies


@pytest.mark.parametrize(
    "uri",
    [
        "",
        "/relative",
        "127.0.0.1/x",
        "ftp://127.0.0.1/",
        "http://",
        "http://[::1/",
        "http://127.0.0.1:0/",
        "http://127.0.0.1:65536/",
        "http://127.0.0.1:x/",
        "http://user@127.0.0.1/",
        "http://127.0.0.1/a b",
        "http://127.0.0.1/\n",
        "http://127.0.0.1/\ud800",
    ],
    ids=ascii,
)
async def test_unusable_uri_gets_no_answer(make_client, uri):
    with pytest.raises(NotSentError, match="cannot send to"):
        await post(make_client(), uri)


async def test_header_with_a_line_break_is_not_sent(make_client, peer):
    with pytest.raises(NoAnswerError, match="not allowed"):
        await make_client().send(Request("GET", peer.uri, {"x": "a\r\nb: c"}), 10)


async def test_dead_and_silent_origins_do_not_hold_up_another(serve, make_client, peer):
    client = make_client()
    silent = post(client, peer.uri)
    with pytest.raises(NoAnswerError, match="cannot connect"):
        await post(client, f"http://127.0.0.1:{free_port()}/")
    assert (await post(client, (await serve()).uri("echo"))).status == 201
    assert not silent.done()
    await client.close()
    with pytest.raises(NoAnswerError, match="closed"):
        await silent


async def test_peer_that_never_sends_settings_is_given_up(make_client, peer):
    with pytest.raises(NoAnswerError, match="cannot connect"):
        await post(make_client(patience=0.05), peer.uri)


async def test_interim_responses_are_reported_and_redirects_not_followed(make_client, peer):
    interim = []
    answer = post(make_client(), peer.uri, on_interim=interim.append)
    wire = await peer.accept()
    wire.respond(await stream_of(wire), 102)
    wire.headers(1, {":status": "307", "location": peer.uri})
    assert await answer == Response(307, {"location": peer.uri})
    assert interim == [Response(102)]


async def test_request_body_waits_for_the_window_however_it_opens(make_client, peer):
    client = make_client()
    wire = await connected(client, peer, {INITIAL_WINDOW_SIZE: 10})
    answer = post(client, peer.uri, bytes(100))
    assert len((await wire.next(DataFrame)).data) == 10
    wire.settings({INITIAL_WINDOW_SIZE: 0})  # The stream's window is now -10.
    wire.send(WindowUpdateFrame(3, 30))
    assert len((await wire.next(DataFrame)).data) == 20
    wire.settings({INITIAL_WINDOW_SIZE: 70})
    assert len((await wire.next(DataFrame)).data) == 70
    wire.respond(3)
    assert (await answer).status == 204


async def test_early_response_ends_the_upload(make_client, peer):
    client = make_client()
    wire = await connected(client, peer, {INITIAL_WINDOW_SIZE: 0})
    answer = post(client, peer.uri, bytes(100))
    wire.respond(await stream_of(wire), 413)
    assert (await answer).status == 413
    assert await wire.was_reset() == (3, CANCEL)


async def test_stream_limit_opens_more_connections_and_then_queues(make_client, peer):
    client = make_client(connections_per_origin=2)
    first = await connected(client, peer, {MAX_CONCURRENT_STREAMS: 1})
    answers = [post(client, peer.uri) for _ in range(3)]
    second = await peer.accept({MAX_CONCURRENT_STREAMS: 1})
    assert (await stream_of(first), await stream_of(second)) == (3, 1)

    second.settings({MAX_CONCURRENT_STREAMS: 2})
    second.respond(await stream_of(second), 203)
    second.respond(1, 202)
    first.respond(3, 201)
    assert [(await answer).status for answer in answers] == [201, 202, 203]
    assert len(peer.wires) == 2


async def test_goaway_lets_earlier_streams_finish_and_moves_later_ones(make_client, peer):
    client = make_client()
    answers = [post(client, peer.uri, body) for body in (b"a", b"b", b"c")]
    old = await peer.accept()
    assert [await stream_of(old) for _ in answers] == [1, 3, 5]
    old.goaway(1)

    new = await peer.accept()
    assert [(await new.next(DataFrame)).data for _ in range(2)] == [b"b", b"c"]
    new.respond(1, 202)
    new.respond(3, 203)
    old.respond(1, 201)
    assert [(await answer).status for answer in answers] == [201, 202, 203]
    assert (await old.next(GoAwayFrame)).error_code == NO_ERROR


async def test_refused_stream_is_retried_a_bounded_number_of_times(make_client, peer):
    answer = post(make_client(retries=2), peer.uri)
    wire = await peer.accept()
    for _ in range(3):
        wire.reset(await stream_of(wire), REFUSED_STREAM)
    with pytest.raises(NotSentError, match="refused the request 3 times"):
        await answer


async def test_requests_go_with_the_preface(make_client, peer):
    client = make_client(connections_per_origin=1)
    answers = [post(client, peer.uri) for _ in range(101)]
    wire = await peer.accept(greet=False)
    early = [frame for frame in await wire.round_trip() if isinstance(frame, HeadersFrame)]
    assert len(early) == 100  # RFC 9113 6.5.2 recommends that a server allow so many.

    wire.settings()
    assert await stream_of(wire) == 201
    for stream in range(1, 202, 2):
        wire.respond(stream)
    assert {(await answer).status for answer in answers} == {204}


async def test_peer_that_says_goaway_after_1_ms_gets_each_request_once(serve, make_client):
    site, client = await serve(idle=0.001), make_client(retries=0)
    site.release.set()

    async def spaced(number):
        await asyncio.sleep(number // 10 * 0.002)  # So that connections keep falling idle.
        return (await post(client, site.uri("held"), b"%d" % number)).body

    assert await asyncio.gather(*map(spaced, range(300))) == [b"%d" % n for n in range(300)]
    assert site.calls.qsize() == 300


@pytest.mark.parametrize(("code", "times"), [(NO_ERROR, 6), (ENHANCE_YOUR_CALM, 2)])
async def test_request_that_only_ever_meets_goaway_was_not_sent(make_client, peer, code, times):
    answer = post(make_client(retries=1, crossings=5), peer.uri)
    for _ in range(times):
        (await peer.accept()).goaway(0, code)
    with pytest.raises(NotSentError, match=f"refused the request {times} times"):
        await answer


async def test_refused_request_whose_retry_cannot_connect_was_not_sent(make_client, peer):
    answer = post(make_client(), peer.uri)
    wire = await peer.accept()
    peer.listener.close()
    wire.goaway(0)
    with pytest.raises(NotSentError, match="cannot connect"):
        await answer


async def test_request_to_a_peer_that_hangs_up_without_settings_was_not_sent(make_client, peer):
    answer = post(make_client(), peer.uri)
    wire = await peer.accept(greet=False)
    wire.writer.write(b"HTTP/1.1 400 Bad Request\r\n\r\n")
    wire.writer.close()
    with pytest.raises(NotSentError, match="does not speak HTTP/2"):
        await answer


async def test_request_that_a_closing_connection_never_wrote_moves_on(make_client, peer):
    client = make_client()
    wire = await connected(client, peer)
    await wire.round_trip()
    with wire.writer.get_extra_info("socket").dup() as same:
        same.shutdown(socket.SHUT_WR)  # The client sees this as it frames the next request.
    await connected(client, peer)


async def test_request_waits_for_the_first_connection_if_a_second_is_not_wanted(make_client, peer):
    client = make_client()
    wire = await connected(client, peer, {MAX_CONCURRENT_STREAMS: 1})
    answers = [post(client, peer.uri) for _ in range(2)]
    second = await peer.accept(greet=False)
    second.writer.write_eof()
    await second.rest()
    for _ in answers:
        wire.respond(await stream_of(wire))
    assert [(await answer).status for answer in answers] == [204, 204]
    assert len(peer.wires) == 2


async def test_silent_address_gets_no_request_and_is_then_passed_over(make_client, peer):
    async def resolve(host, port):
        return ["127.0.0.3", "127.0.0.2", "127.0.0.1"]  # Refusing, silent and working.

    silent, client = RawServer(), make_client(resolve=resolve)
    await silent.start("127.0.0.2", peer.port)
    answer = post(client, f"http://amf.test:{peer.port}/x")
    first = await peer.accept()
    await stream_of(first)
    first.goaway(0)

    second = await peer.accept(greet=False)
    stream = await stream_of(second)  # With the preface, now that this address is known.
    second.settings()
    second.respond(stream)
    assert (await answer).status == 204
    (unused,) = silent.wires
    assert b"amf.test" not in await unused.rest()
    silent.stop()


def test_addresses_are_tried_with_the_families_in_turns():
    """RFC 8305 4."""
    found = ["2001:db8::1", "2001:db8::2", "2001:db8::3", "192.0.2.1", "192.0.2.1"]
    assert in_order(found, None) == ["2001:db8::1", "192.0.2.1", "2001:db8::2", "2001:db8::3"]
    assert in_order(found, "192.0.2.1") == ["192.0.2.1", *found[:3]]


async def gzipped_answer(client, peer, body):
    answer = post(client, peer.uri)
    wire = await peer.accept()
    fields = {":status": "200", "content-encoding": "GZip", "content-length": str(len(body))}
    wire.headers(await stream_of(wire), fields, end=False)
    wire.data(1, body, end=True)
    return await answer


async def test_gzipped_answer_is_inflated(make_client, peer):
    members = gzip.compress(b"a" * 999) + gzip.compress(b"b")
    response = await gzipped_answer(make_client(body=1000), peer, members)
    assert response == Response(200, {"content-length": "1000"}, b"a" * 999 + b"b")


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        (gzip.compress(bytes(1001), mtime=0), "more than 1000 octets"),
        (gzip.compress(b"{}", mtime=0)[:-1], "breaks off"),
        (gzip.compress(b"", mtime=0) * 17, "more than 16 members"),
        (b"{}", "not gzip"),
    ],
    ids=["large", "short", "members", "plain"],
)
async def test_gzipped_answer_that_cannot_be_inflated_is_no_answer(make_client, peer, body, reason):
    with pytest.raises(NoAnswerError, match=reason) as caught:
        await gzipped_answer(make_client(body=1000), peer, body)
    assert not isinstance(caught.value, NotSentError)


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        (lambda wire: wire.reset(1, INTERNAL_ERROR), "INTERNAL_ERROR"),
        (lambda wire: wire.writer.close(), "connection was lost"),
        (lambda wire: wire.headers(1, {":status": "2x"}), "no valid status"),
        (lambda wire: wire.headers(1, {":status": "200", "x": "y" * 999}), "headers are larger"),
        (lambda wire: wire.headers(1, {":status": "200", "content-length": "1"}), "not as long"),
        (lambda wire: wire.data(1, b"x", end=True), "broke the HTTP/2 protocol"),
        (
            lambda wire: (wire.headers(1, {":status": "200"}, False), wire.data(1, bytes(101))),
            "larger than 100 octets",
        ),
    ],
)
async def test_request_that_may_have_been_processed_is_not_repeated(
    make_client, peer, fault, reason
):
    answer = post(make_client(body=100, headers=1000), peer.uri)
    wire = await peer.accept()
    await stream_of(wire)
    fault(wire)
    with pytest.raises(NoAnswerError, match=reason) as caught:
        await answer
    assert not isinstance(caught.value, NotSentError)


async def test_time_out_resets_the_stream_and_a_late_answer_does_no_harm(make_client, peer):
    client = make_client(connections_per_origin=1)
    wire = await connected(client, peer)
    with pytest.raises(NoAnswerError, match="no answer in"):
        await post(client, peer.uri, timeout=0.01)
    assert await wire.was_reset() == (3, CANCEL)
    wire.respond(3, 102)
    wire.respond(3)
    await wire.round_trip()

    answer = post(client, peer.uri)
    wire.respond(await stream_of(wire))
    assert (await answer).status == 204


async def test_silent_connection_is_avoided_and_then_dropped(make_client, peer):
    client = make_client(patience=0.3)
    silent = await connected(client, peer)
    patient = post(client, peer.uri)
    with pytest.raises(NoAnswerError, match="no answer in"):
        await post(client, peer.uri, timeout=0.01)
    await silent.next(PingFrame)

    await connected(client, peer)
    with pytest.raises(NoAnswerError, match="gone silent"):
        await patient


async def test_connection_in_doubt_again_within_a_minute_is_replaced_not_pinged(make_client, peer):
    """TS 29.500 5.2.6: a PING shall not be sent more often than every 60 s."""
    client = make_client()
    wire = await connected(client, peer)
    for expected in (PingFrame, GoAwayFrame):
        await wire.round_trip()
        with pytest.raises(NoAnswerError, match="no answer in"):
            await post(client, peer.uri, timeout=0.01)
        assert isinstance(await wire.next((PingFrame, GoAwayFrame)), expected)
    await connected(client, peer)


async def test_idle_connection_is_closed_and_another_opened_on_demand(make_client, peer):
    client = make_client(idle=0.05)
    wire = await connected(client, peer)
    assert (await wire.next(GoAwayFrame)).error_code == NO_ERROR
    await connected(client, peer)


async def test_new_connection_takes_over_when_stream_ids_run_out(make_client, peer, monkeypatch):
    monkeypatch.setattr(outbound, "LAST_STREAM_ID", 3)
    client = make_client()
    answers = [post(client, peer.uri) for _ in range(3)]
    old, new = await peer.accept(), await peer.accept()
    for wire, stream in [(old, 1), (old, 3), (new, 1)]:
        assert await stream_of(wire) == stream
        wire.respond(stream)
    assert [(await answer).status for answer in answers] == [204] * 3


async def test_peer_that_never_sent_settings_must_speak_before_it_gets_another_request(
    make_client, peer
):
    client = make_client()
    first = post(client, peer.uri)
    wire = await peer.accept(greet=False)
    await stream_of(wire)
    wire.writer.close()
    with pytest.raises(NoAnswerError):
        await first

    second = post(client, peer.uri)
    wire = await peer.accept(greet=False)
    wire.writer.write_eof()
    assert b"127.0.0.1" not in await wire.rest()
    with pytest.raises(NotSentError):
        await second
