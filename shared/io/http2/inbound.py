"""The server's end of one HTTP/2 connection: streams become requests to the application."""

import asyncio
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from shared.io.http2.application import body_too_large, headers_too_large, system_failure, too_slow
from shared.io.http2.bridge import Bridge, Http2Stream, ProtocolAdapter
from shared.io.http2.connection import Connection
from shared.io.http2.engines.interface import ErrorCode, ProtocolError
from shared.io.http2.header_fields import (
    RawFields,
    check_fields,
    check_request_block,
    fields_size,
    has_length,
    read_fields,
)
from shared.io.http2.limits import Limits
from shared.io.stages import Stage
from shared.sbi import log_fields
from shared.sbi.message import Response
from shared.sbi.problem import ProblemError

TOO_MANY_CONNECTIONS = "There are too many connections."

_METHOD = re.compile(r"[A-Za-z-]+")
_TARGET = re.compile(r"/[!-~]*")
_LENGTH = re.compile(r"[0-9]{1,18}")


@dataclass(slots=True)
class ServerState:
    """What the connections of one server share."""

    bridge: Bridge
    limits: Limits
    name: str | None
    stopping: bool = False

    def refusal(self, problem: ProblemError) -> Response:
        """An error that does not come from the application, but looks as if it did."""
        response = problem.response()
        headers = {**response.headers, "content-length": str(len(response.body))}
        if self.name:
            headers["server"] = self.name
        return Response(response.status, headers, response.body)

    def report_connection(self, transport: asyncio.Transport, answer: Response | str) -> None:
        """A whole connection is refused, with that response or for that reason."""
        self.bridge.on_refusal(log_fields.of_refusal("", "", {}, _address(transport), answer))


def congestion(detail: str, cause: str = "NF_CONGESTION") -> ProblemError:
    return ProblemError(503, cause, detail, headers={"retry-after": "1"})


@dataclass(slots=True)
class _InboundStream:
    method: str
    target: str
    headers: dict[str, str]
    deadline: float | None  # Set while it is the peer's turn, to send or to read.
    body: bytearray | None = field(default_factory=bytearray)  # None once no more is wanted.
    received: bool = False
    handling: bool = False
    answered: bool = False
    after_response: list[Callable[[], None]] = field(default_factory=list)


class Inbound(Connection):
    def __init__(self, server: ServerState) -> None:
        super().__init__(server.limits, client=False)
        self._server = server
        self._streams: dict[int, _InboundStream] = {}
        self._abandoned = 0
        self._buffered = 0
        self._greet_by: float | None = self.loop.time() + self.limits.patience
        self._conclude_soon = Stage(self._conclude)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self._peer = ProtocolAdapter(self.transport)

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        self._streams.clear()

    @property
    def is_idle(self) -> bool:
        return not self._streams

    def drain(self) -> None:
        """Say GOAWAY, and close when the open streams have been answered."""
        self.go_away()
        if not self._streams:
            self.close()

    def turn_away(self) -> None:
        self._server.report_connection(self.transport, TOO_MANY_CONNECTIONS)
        self.go_away(ErrorCode.ENHANCE_YOUR_CALM)
        self.close()

    def on_protocol_error(self, error: ProtocolError) -> None:
        reason = f"GOAWAY for an HTTP/2 error: {error}"
        self._server.report_connection(self.transport, reason)

    def on_settings(self) -> None:
        self._greet_by = None

    def on_headers(self, stream_id: int, raw: RawFields) -> None:
        limits = self.limits
        headers = read_fields(raw)
        method, target = headers.pop(":method", ""), headers.pop(":path", "")
        stream = _InboundStream(method, target, headers, self.loop.time() + limits.patience)
        if obstacle := self._obstacle():
            self._report(stream, f"REFUSED_STREAM: {obstacle}.")
            self.reset(stream_id, ErrorCode.REFUSED_STREAM)
            return
        self._streams[stream_id] = stream
        try:
            if fields_size(raw) > limits.headers:
                raise headers_too_large(limits)
            check_request_block(raw)
            _check_request(stream, limits)
        except ValueError as error:
            self._refuse_and_reset(stream_id, _malformed(error))
            return
        except ProblemError as problem:
            self._refuse(stream_id, problem)
            return
        if headers.pop("expect", "").lower() == "100-continue":
            self._inform(stream_id, Response(100))

    def on_data(self, stream_id: int, data: bytes) -> None:
        stream = self._streams.get(stream_id)
        if stream is None or stream.body is None:
            return
        stream.body += data
        self._buffered += len(data)
        if len(stream.body) > self.limits.body:
            self._refuse(stream_id, body_too_large(self.limits))
        elif self._buffered > self.limits.buffered:
            self._report(
                stream, f"REFUSED_STREAM: over {self.limits.buffered} octets are buffered."
            )
            self._end(stream_id, ErrorCode.REFUSED_STREAM)

    def on_end(self, stream_id: int) -> None:
        stream = self._streams.get(stream_id)
        if stream is None:
            return
        stream.received = True
        bridge = self._server.bridge
        if stream.body is None:
            if stream.answered:
                self._end(stream_id, ErrorCode.NO_ERROR)
        elif not has_length(stream.headers, len(stream.body)):
            detail = f"The body has {len(stream.body)} octets, unlike its Content-Length."
            self._refuse(stream_id, ProblemError(411, "INCORRECT_LENGTH", detail))
        elif len(bridge.handlers) >= self.limits.handlers:
            self._refuse(stream_id, congestion("Too many requests are in progress."))
        else:
            stream.deadline, stream.handling = None, True
            body = self._take_body(stream)
            bridge.track(self.loop.create_task(self._answer(stream_id, stream, body)))

    def on_reset(self, stream_id: int, code: int) -> None:
        """The handler runs on, since it may be in the middle of a commit."""
        if stream := self._streams.get(stream_id):
            self._abandoned += stream.handling
            self._end(stream_id, ErrorCode.CANCEL)

    def on_sent(self, stream_id: int) -> None:
        # After an early response the rest of the request is read and dropped, until the deadline.
        # RFC 9113 8.1 allows a reset at once, but curl 7 then loses the response.
        stream = self._streams[stream_id]
        stream.answered = True
        if stream.received:
            self._forget(stream_id)

    def on_goaway(self, last_stream_id: int, code: int) -> None:
        self.drain()

    def on_tick(self, now: float) -> None:
        for stream_id, stream in list(self._streams.items()):
            if stream.deadline is None or now < stream.deadline:
                continue
            if stream.body is None:
                self._end(stream_id, ErrorCode.NO_ERROR if stream.answered else ErrorCode.CANCEL)
            else:
                self._refuse(stream_id, too_slow(self.limits))
        if self._greet_by is not None and now >= self._greet_by:
            self.drain()

    def on_idle(self) -> None:
        if not self._streams:
            self.drain()

    async def _answer(self, stream_id: int, stream: _InboundStream, body: bytes) -> None:
        http2 = Http2Stream(stream.headers, partial(self._inform, stream_id), stream.after_response)
        try:
            response = await self._server.bridge.answer(
                self._peer, stream.method, stream.target, body, http2
            )
        except (Exception, asyncio.CancelledError):
            # A handler that awaits a cancelled future has failed. One that we cancel has not.
            if (task := asyncio.current_task()) and task.cancelling():
                raise
            response = self._server.refusal(system_failure(stream.method, stream.target))
        self._conclude_soon(stream_id, stream, response)

    def _conclude(self, stream_id: int, stream: _InboundStream, response: Response) -> None:
        stream.handling = False
        if stream_id in self._streams:
            self._respond(stream_id, response)
        else:
            self._abandoned -= 1
        for then in stream.after_response:
            then()

    def _inform(self, stream_id: int, interim: Response) -> None:
        stream = self._streams.get(stream_id)
        if stream and (stream.handling or stream.body is not None):
            self.send(stream_id, {":status": str(interim.status), **interim.headers}, final=False)

    def _obstacle(self) -> str | None:
        """Why no new stream can be taken."""
        if self.draining:
            return "the connection is closing"
        if len(self._streams) >= self.limits.streams:
            return f"{self.limits.streams} streams are open"
        if self._abandoned >= self.limits.abandoned:
            return f"{self.limits.abandoned} requests that the peer has reset are still running"
        return None

    def _refuse_and_reset(self, stream_id: int, problem: ProblemError) -> None:
        """A malformed request is a stream error, which may follow a response (RFC 9113 8.1.1)."""
        stream, response = self._streams[stream_id], self._server.refusal(problem)
        self._report(stream, response)
        body = b"" if stream.method == "HEAD" else response.body
        self.send_unfinished(stream_id, {":status": str(response.status), **response.headers}, body)
        self._end(stream_id, ErrorCode.PROTOCOL_ERROR)

    def _refuse(self, stream_id: int, problem: ProblemError) -> None:
        """No reset follows the faults that curl can commit, since it would lose the response."""
        stream, response = self._streams[stream_id], self._server.refusal(problem)
        self._report(stream, response, self._take_body(stream))
        self._respond(stream_id, response)

    def _report(self, stream: _InboundStream, answer: Response | str, body: bytes = b"") -> None:
        fields = log_fields.of_refusal(
            stream.method, stream.target, stream.headers, _address(self.transport), answer, body
        )
        self._server.bridge.on_refusal(fields)

    def _respond(self, stream_id: int, response: Response) -> None:
        stream = self._streams[stream_id]
        stream.deadline = self.loop.time() + self.limits.patience
        body = b"" if stream.method == "HEAD" else response.body
        self.send(stream_id, {":status": str(response.status), **response.headers}, body)

    def _take_body(self, stream: _InboundStream) -> bytes:
        body, stream.body = bytes(stream.body or b""), None
        self._buffered -= len(body)
        return body

    def _end(self, stream_id: int, code: ErrorCode) -> None:
        self.reset(stream_id, code)
        self._take_body(self._streams[stream_id])
        self._forget(stream_id)

    def _forget(self, stream_id: int) -> None:
        del self._streams[stream_id]
        if not self._streams:
            self.note_idle()
            if self.draining:
                self.close()


def _address(transport: asyncio.Transport) -> str | None:
    peername = transport.get_extra_info("peername")
    return peername[0] if peername else None


def _malformed(error: ValueError) -> ProblemError:
    return ProblemError(400, "INVALID_MSG_FORMAT", f"Malformed request: {error}.")


def _check_request(stream: _InboundStream, limits: Limits) -> None:
    """Check the fields (RFC 9113 8.3.1), and leave them as HTTP/1.1 would have them."""
    headers = stream.headers
    if authority := headers.pop(":authority", None):
        headers["host"] = authority
    del headers[":scheme"]
    length = headers.get("content-length", "0")
    try:
        check_fields(headers)
        if not _METHOD.fullmatch(stream.method) or not _TARGET.fullmatch(stream.target):
            raise ValueError(":method or :path is malformed")
        if not _LENGTH.fullmatch(length):
            raise ValueError("Content-Length is not a length")
    except ValueError as error:
        raise _malformed(error) from None
    if int(length) > limits.body:
        raise body_too_large(limits)
