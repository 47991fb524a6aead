"""Choosing an engine, and what holds for either, whatever octets a peer sends."""

import os
import subprocess
import sys

import hpack
import pytest
from hyperframe import frame as frames
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from shared.io.http2.engines import choice
from shared.io.http2.engines.interface import ErrorCode, ProtocolError
from shared.io.http2.limits import Limits

PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
SETTINGS = frames.SettingsFrame().serialize()
REQUEST = {":method": "POST", ":scheme": "http", ":authority": "pcf", ":path": "/x"}

on_one_engine = settings(suppress_health_check=list(HealthCheck))  # The fixture holds no state.


@pytest.mark.parametrize(
    ("name", "has_extra", "chosen"),
    [
        ("", False, "h2"),
        ("", True, "ngh2"),
        ("h2", True, "h2"),
        ("ngh2", True, "ngh2"),
        ("jh2", False, "h2"),
    ],
)
def test_engine_follows_the_variable_and_else_the_extra(monkeypatch, name, has_extra, chosen):
    if has_extra:
        pytest.importorskip("ngh2")
    else:
        monkeypatch.setitem(sys.modules, "ngh2", None)
    assert chosen == choice.engine_named(name).NAME


def test_ngh2_without_its_extra_is_refused(monkeypatch):
    monkeypatch.setitem(sys.modules, "ngh2", None)
    with pytest.raises(SystemExit, match="extra 'fast'"):
        choice.engine_named("ngh2")


def python_with(name, *arguments):
    environment = os.environ | {"PCF_HTTP2": name}
    return subprocess.run(
        [sys.executable, *arguments], env=environment, capture_output=True, text=True, check=False
    )


def test_an_unknown_engine_is_refused_in_one_line():
    run = python_with("nghttp2", "-m", "vpcf", "--help")

    assert run.returncode == 1
    assert run.stderr == "PCF_HTTP2 is 'nghttp2'. It can be h2, or ngh2 with the extra 'fast'.\n"


def test_importing_us_leaves_h2_as_it_was():
    check = """
import h2.connection
before = dict(vars(h2.connection)), dict(vars(h2.connection.H2Connection))
import shared.io.http2.client, shared.io.http2.server
assert (vars(h2.connection), vars(h2.connection.H2Connection)) == before
"""
    run = python_with("h2", "-c", check)

    assert run.returncode == 0, run.stderr


class End:
    """Listens to an engine. As a server, it answers each whole request."""

    def __init__(self, engine, client=False):
        self.engine, self.client = engine(Limits(), client=client), client
        self.headers, self.bodies, self.ended = [], {}, []

    def receive(self, octets):
        self.engine.receive(octets, self)

    def on_headers(self, stream, raw):
        self.headers.append((stream, {name.decode("latin-1"): value for name, value in raw}))

    def on_data(self, stream, data):
        self.bodies[stream] = self.bodies.get(stream, b"") + data

    def on_end(self, stream):
        self.ended.append(stream)
        answers = not self.client and self.engine.send_headers(stream, ANSWER, end=False)
        if answers and self.engine.room(stream) >= 2:
            self.engine.send_data(stream, b"{}", end=True)

    def on_reset(self, stream, code):
        self.engine.reset(stream, ErrorCode.CANCEL)

    def on_goaway(self, last_stream, code):
        self.engine.go_away(ErrorCode.NO_ERROR)

    def on_settings(self):
        pass


ANSWER = {":status": "201", "location": "http://pcf/x/1", "server": "PCF-1"}


def parsed(octets):
    view, found = memoryview(octets.removeprefix(PREFACE)), []
    while view:
        frame, size = frames.Frame.parse_frame_header(view[:9])
        frame.parse_body(view[9 : 9 + size])
        found.append(frame)
        view = view[9 + size :]
    return found


def conversation(fields):
    """Three messages: plain, padded with a priority, and continued with trailers."""
    encode = hpack.Encoder().encode
    first, second, third = encode(fields), encode(fields), encode(fields | {"x": "y"})
    dressed = ["END_HEADERS", "PADDED", "PRIORITY", "END_STREAM"]
    return [
        frames.HeadersFrame(1, first, flags=["END_HEADERS"]),
        frames.HeadersFrame(3, second, flags=dressed, pad_length=3, depends_on=1),
        frames.DataFrame(1, b"one", flags=["END_STREAM"]),
        frames.HeadersFrame(5, third[:2]),
        frames.ContinuationFrame(5, third[2:], flags=["END_HEADERS"]),
        frames.DataFrame(5, b"five", flags=["PADDED"], pad_length=2),
        frames.HeadersFrame(5, encode({"a": "b"}), flags=["END_HEADERS", "END_STREAM"]),
    ]


def opened(engine, client):
    """An end, the start of what its peer sends, and the fields of the peer's messages."""
    end = End(engine, client)
    if not client:
        return end, PREFACE + SETTINGS, REQUEST
    for stream in (1, 3, 5):
        end.engine.send_headers(stream, REQUEST, end=True)
    return end, SETTINGS, ANSWER


def test_each_header_block_can_be_read_without_those_before_it(engine):
    """That is how Wireshark meets them in a capture that began in mid-connection."""
    client, server = End(engine, client=True), End(engine)
    for stream in (1, 3, 5):
        client.engine.send_headers(stream, REQUEST, end=True)
    server.receive(requests := client.engine.data_to_send())

    sent = parsed(requests) + parsed(server.engine.data_to_send())
    blocks = [frame.data for frame in sent if isinstance(frame, frames.HeadersFrame)]
    assert [dict(hpack.Decoder().decode(block)) for block in blocks] == [REQUEST] * 3 + [ANSWER] * 3


def test_block_larger_than_a_frame_is_continued(engine):
    client, server = End(engine, client=True), End(engine)
    client.engine.send_headers(1, REQUEST | {"x": "y" * 40_000}, end=True)
    server.receive(client.engine.data_to_send())
    assert (server.headers[0][1]["x"], server.ended) == (b"y" * 40_000, [1])


def test_any_number_of_late_answers_leaves_an_ngh2_connection_open():
    """An overloaded peer answers requests that we have reset, and we ignore that (RFC 9113 5.1)."""
    pytest.importorskip("ngh2")  # h2 has no limit on them.
    client = End(choice.engine_named("ngh2"), client=True)
    client.receive(SETTINGS)
    answer = hpack.Encoder().encode(ANSWER)
    for stream in range(1, 24_000, 2):  # By default libnghttp2 takes 10,000.
        client.engine.send_headers(stream, REQUEST, end=True)
        client.engine.reset(stream, ErrorCode.CANCEL)
        client.receive(frames.HeadersFrame(stream, b"\x88", flags=["END_HEADERS"]).serialize())

    client.engine.send_headers(stream := stream + 2, REQUEST, end=True)
    client.receive(
        frames.HeadersFrame(stream, answer, flags=["END_HEADERS", "END_STREAM"]).serialize()
    )
    assert client.ended == [stream]


def test_answer_that_comes_long_after_our_reset_leaves_the_connection_open(engine):
    """By then h2 has forgotten how that stream was closed."""
    client = End(engine, client=True)
    client.receive(SETTINGS)
    for stream in range(1, 4200, 2):
        client.engine.send_headers(stream, REQUEST, end=True)
        client.engine.reset(stream, ErrorCode.CANCEL)
    client.engine.send_headers(4201, REQUEST, end=True)

    for stream in (1, 4201):
        client.receive(frames.HeadersFrame(stream, b"\x88", flags=["END_HEADERS"]).serialize())
        client.receive(frames.DataFrame(stream, b"{}", flags=["END_STREAM"]).serialize())
    assert (client.ended, client.bodies) == ([4201], {4201: b"{}"})


def test_smaller_header_table_is_confirmed_in_the_next_block(engine):
    """RFC 7541 4.2."""
    server = End(engine)
    settings = frames.SettingsFrame(settings={1: 0}).serialize()
    server.receive(PREFACE + settings + b"".join(f.serialize() for f in conversation(REQUEST)))
    sent = parsed(server.engine.data_to_send())
    starts = [frame.data[0] for frame in sent if isinstance(frame, frames.HeadersFrame)]
    assert starts == [0x20, 0x08, 0x08]


@on_one_engine
@given(client=st.booleans(), size=st.integers(1, 80))
def test_messages_arrive_whole_however_the_octets_are_cut(engine, client, size):
    end, start, fields = opened(engine, client)
    octets = start + b"".join(frame.serialize() for frame in conversation(fields))

    for at in range(0, len(octets), size):
        end.receive(octets[at : at + size])

    raw = {name: value.encode() for name, value in fields.items()}
    assert end.headers == [(1, raw), (3, raw), (5, raw | {"x": b"y"})]
    assert (end.bodies, end.ended) == ({1: b"one", 5: b"five"}, [3, 1, 5])


@st.composite
def any_frame(draw):
    payload = draw(st.binary(max_size=10) | st.sampled_from([bytes(4), bytes(8), b"\0\0\0\1"]))
    kind, flags = draw(st.integers(0, 10)), draw(st.sampled_from([0, 1, 4, 5, 8, 0x2C]))
    stream = draw(st.integers(0, 7))
    return len(payload).to_bytes(3) + bytes([kind, flags]) + stream.to_bytes(4) + payload


@on_one_engine
@given(
    client=st.booleans(),
    extra=st.lists(st.tuples(st.integers(0, 7), any_frame()), max_size=3),
    damage=st.lists(st.tuples(st.integers(0, 100), st.integers(0, 255)), max_size=2),
    size=st.integers(1, 300),
)
def test_damaged_frames_are_taken_or_get_a_goaway(engine, client, extra, damage, size):
    end, start, fields = opened(engine, client)
    sent = [frame.serialize() for frame in conversation(fields)]
    for place, frame in extra:
        sent.insert(place, frame)
    octets = bytearray(b"".join(sent))
    for place, octet in damage:
        octets[place] = octet

    end.receive(start)
    try:
        for at in range(0, len(octets), size):
            end.receive(bytes(octets[at : at + size]))
    except ProtocolError:
        last = parsed(end.engine.data_to_send())[-1]
        assert isinstance(last, frames.GoAwayFrame) and last.error_code != ErrorCode.NO_ERROR
    assert len(set(end.ended)) == len(end.ended)
    assert set(end.ended) <= {stream for stream, _ in end.headers}
