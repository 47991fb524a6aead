"""A small application to serve, and peers that send exactly the frames that a test names."""

import asyncio
import json
import socket

import hpack
from hyperframe import frame as frames

from shared.io.http2.application import make_app
from shared.io.http2.server import Server
from shared.sbi.message import HttpRoute, Response
from shared.sbi.problem import ProblemError

NO_ERROR, PROTOCOL_ERROR, INTERNAL_ERROR = 0, 1, 2
REFUSED_STREAM, CANCEL, ENHANCE_YOUR_CALM = 7, 8, 11
MAX_CONCURRENT_STREAMS, INITIAL_WINDOW_SIZE, MAX_HEADER_LIST_SIZE = 3, 4, 6


class Site:
    def __init__(self, limits, is_pcf=False):
        self.calls = asyncio.Queue()
        self.finished = asyncio.Queue()
        self.release = asyncio.Event()
        routes = [
            HttpRoute("POST", "/api/v1/echo", self.echo),
            HttpRoute("POST", "/api/v1/held", self.held),
            HttpRoute("GET", "/api/v1/octets/{count}", self.octets),
            HttpRoute("GET", "/api/v1/things/{name}", self.describe),
            HttpRoute("DELETE", "/api/v1/things/{name}", self.delete),
            HttpRoute("GET", "/api/v1/faults/{kind}", self.fail),
        ]
        app = make_app(routes, server_name="PCF-1", limits=limits, is_pcf=is_pcf)
        self.server = Server(app, limits)

    def uri(self, path):
        return f"http://127.0.0.1:{self.server.port}/api/v1/{path}"

    async def echo(self, call):
        return Response(201, {"content-type": "application/json"}, call.request.body)

    async def held(self, call):
        self.calls.put_nowait(call)
        await self.release.wait()
        self.finished.put_nowait(call)
        return Response(200, {}, call.request.body)

    async def octets(self, call):
        return Response(200, {}, bytes(int(call.params["count"])))

    async def describe(self, call):
        seen = {"uri": call.request.uri, "headers": call.request.headers, "params": call.params}
        return Response(200, {}, json.dumps(seen).encode())

    async def delete(self, call):
        call.inform(Response(102, {"x-progress": "half"}))
        return Response(204)

    async def fail(self, call):
        match call.params["kind"]:
            case "problem":
                raise ProblemError(400, "USER_UNKNOWN", "No such user.")
            case "header":
                return Response(200, {"location": "/a\r\nx-injected: 1"})
            case "cancelled":
                raise asyncio.CancelledError
        raise RuntimeError("a secret")


class Wire:
    """One end of a connection, frame by frame. It keeps no rule of HTTP/2 by itself."""

    def __init__(self, reader, writer):
        self.reader, self.writer = reader, writer
        self.encoder, self.decoder = hpack.Encoder(), hpack.Decoder()

    def send(self, frame):
        self.writer.write(frame.serialize())

    def settings(self, settings=None):
        self.send(frames.SettingsFrame(settings=settings or {}))

    def headers(self, stream, fields, end=True):
        flags = ["END_HEADERS", "END_STREAM"] if end else ["END_HEADERS"]
        self.send(frames.HeadersFrame(stream, self.encoder.encode(fields), flags=flags))

    def request(self, stream, method, path, extra=None, end=True):
        start = {":method": method, ":scheme": "http", ":authority": "pcf"}
        self.headers(stream, {**start, ":path": f"/api/v1/{path}", **(extra or {})}, end)

    def respond(self, stream, status=204):
        self.headers(stream, {":status": str(status)}, end=status >= 200)

    def data(self, stream, data, end=False):
        self.send(frames.DataFrame(stream, data, flags=["END_STREAM"] if end else []))

    def reset(self, stream, code):
        self.send(frames.RstStreamFrame(stream, code))

    def goaway(self, last, code=NO_ERROR):
        self.send(frames.GoAwayFrame(last_stream_id=last, error_code=code))

    async def next(self, kind):
        """The next frame of this kind."""
        async with asyncio.timeout(10):
            while True:
                frame, size = frames.Frame.parse_frame_header(await self.reader.readexactly(9))
                frame.parse_body(memoryview(await self.reader.readexactly(size)))
                if isinstance(frame, frames.HeadersFrame):
                    frame.fields = dict(self.decoder.decode(frame.data))
                if isinstance(frame, kind):
                    return frame

    async def status(self):
        frame = await self.next(frames.HeadersFrame)
        return frame.stream_id, int(frame.fields[":status"])

    async def was_reset(self):
        frame = await self.next(frames.RstStreamFrame)
        return frame.stream_id, frame.error_code

    async def round_trip(self):
        """Return the frames that come ahead of the answer to a PING."""
        self.send(frames.PingFrame(opaque_data=b"roundtrp"))
        before = []
        while getattr(frame := await self.next(frames.Frame), "opaque_data", b"") != b"roundtrp":
            before.append(frame)
        return before

    async def rest(self):
        """All that comes until the other end closes."""
        return await asyncio.wait_for(self.reader.read(), 10)


class RawServer:
    async def start(self, host="127.0.0.1", port=0):
        self.arrivals, self.wires = asyncio.Queue(), []
        self.listener = await asyncio.start_server(self.arrive, host, port)
        self.port = self.listener.sockets[0].getsockname()[1]
        self.uri = f"http://{host}:{self.port}/x"

    def arrive(self, reader, writer):
        self.wires.append(Wire(reader, writer))
        self.arrivals.put_nowait(self.wires[-1])

    async def accept(self, settings=None, *, greet=True):
        wire = await asyncio.wait_for(self.arrivals.get(), 10)
        assert await wire.reader.readexactly(24) == b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
        if greet:
            wire.settings(settings)
        return wire

    def stop(self):
        self.listener.close()
        for wire in self.wires:
            wire.writer.transport.abort()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


async def run(*command, stdin=b""):
    """Return a program's output. It must succeed."""
    pipe = asyncio.subprocess.PIPE
    process = await asyncio.create_subprocess_exec(*command, stdin=pipe, stdout=pipe, stderr=pipe)
    output, errors = await process.communicate(stdin)
    assert process.returncode == 0, errors
    return output
