"""The client, against our server and against peers that send exactly the frames named."""

import asyncio
import json

import pytest
from hyperframe.frame import DataFrame, GoAwayFrame, HeadersFrame, PingFrame, WindowUpdateFrame

from shared.sbi import outbound
from shared.sbi.limits import MIB
from shared.sbi.message import NoAnswerError, Request, Response
from tests.shared.sbi.peers import (
    CANCEL,
    INITIAL_WINDOW_SIZE,
    INTERNAL_ERROR,
    MAX_CONCURRENT_STREAMS,
    NO_ERROR,
    REFUSED_STREAM,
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
    with pytest.raises(NoAnswerError, match="cannot send to"):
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
    answer = post(make_client(), peer.uri, bytes(100))
    wire = await peer.accept({INITIAL_WINDOW_SIZE: 10})
    assert len((await wire.next(DataFrame)).data) == 10
    wire.settings({INITIAL_WINDOW_SIZE: 0})  # The stream's window is now -10.
    wire.send(WindowUpdateFrame(1, 30))
    assert len((await wire.next(DataFrame)).data) == 20
    wire.settings({INITIAL_WINDOW_SIZE: 70})
    assert len((await wire.next(DataFrame)).data) == 70
    wire.respond(1)
    assert (await answer).status == 204


async def test_early_response_ends_the_upload(make_client, peer):
    answer = post(make_client(), peer.uri, bytes(100))
    wire = await peer.accept({INITIAL_WINDOW_SIZE: 0})
    wire.respond(await stream_of(wire), 413)
    assert (await answer).status == 413
    assert await wire.was_reset() == (1, CANCEL)


async def test_stream_limit_opens_more_connections_and_then_queues(make_client, peer):
    client = make_client(connections_per_origin=2)
    answers = [post(client, peer.uri) for _ in range(3)]
    first, second = [await peer.accept({MAX_CONCURRENT_STREAMS: 1}) for _ in range(2)]
    assert (await stream_of(first), await stream_of(second)) == (1, 1)

    second.settings({MAX_CONCURRENT_STREAMS: 2})
    second.respond(await stream_of(second), 203)
    second.respond(1, 202)
    first.respond(1, 201)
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
    with pytest.raises(NoAnswerError, match="refused the request 3 times"):
        await answer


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
    with pytest.raises(NoAnswerError, match=reason):
        await answer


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
