"""The client's end of one HTTP/2 connection: requests become streams."""

import asyncio
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

from shared.io.http2.connection import Connection
from shared.io.http2.content_coding import decoded
from shared.io.http2.engines.interface import ErrorCode, name_of
from shared.io.http2.header_fields import (
    RawFields,
    check_fields,
    fields_size,
    has_length,
    read_fields,
)
from shared.io.http2.limits import Limits
from shared.sbi.message import NoAnswerError, NotSentError, Response

LAST_STREAM_ID = 2**31 - 1
NO_HTTP2 = "the peer turned us away, or does not speak HTTP/2"

_STATUS = re.compile(r"[1-9][0-9][0-9]")


@dataclass(slots=True, eq=False)
class PendingRequest:
    """One request, from the queue to its answer."""

    fields: dict[str, str]
    body: bytes
    on_interim: Callable[[Response], None] | None
    answer: asyncio.Future[Response]
    refusals: int = 0
    crossings: int = 0
    sent: bool = False  # The peer may have processed it.
    stream: "tuple[Outbound, int] | None" = None

    def fail(self, reason: str) -> None:
        if not self.answer.done():
            error = NoAnswerError if self.sent else NotSentError
            self.answer.set_exception(error(f"{self.fields[':authority']}: {reason}"))

    def time_out(self, seconds: float) -> None:
        self.fail(f"no answer in {seconds:g} s")


class Owner(Protocol):
    early_streams: int  # How many may open before the peer's SETTINGS have come.

    def connected(self, connection: "Outbound") -> None:
        """The preface is about to be written. Requests that start now go with it."""

    def greeted(self, connection: "Outbound") -> None:
        """The peer's first SETTINGS have come."""

    def turned_away(self) -> bool:
        """The peer does not want this connection. Return whether another one is in use."""

    def retry(self, pending: PendingRequest) -> None:
        """The peer has not processed this request (TS 29.500 5.2.8)."""

    def dispatch(self) -> None:
        """A connection has gained room, or lost it for good."""


@dataclass(slots=True)
class _OutboundStream:
    pending: PendingRequest
    started: float
    early: bool  # Opened before the peer's SETTINGS had come.
    status: int = 0
    headers: dict[str, str] = field(default_factory=dict)
    body: bytearray = field(default_factory=bytearray)


class Outbound(Connection):
    def __init__(self, owner: Owner, limits: Limits, address: str) -> None:
        super().__init__(limits, client=True)
        self.address = address
        self.greeted = False  # The peer's SETTINGS have come.
        self.settled = asyncio.Event()  # They have come, or never will.
        self.lost = asyncio.Event()
        self._owner = owner
        self._streams: dict[int, _OutboundStream] = {}
        self._last_opened = -1
        self._last_written = 0  # The highest stream that has reached the socket.
        self._last_heard = self.loop.time()
        self._pinged: float | None = None  # When, if the peer has been silent since.
        self._next_ping = self._last_heard

    @property
    def max_streams(self) -> int:
        most = self.engine.peer_streams if self.greeted else self._owner.early_streams
        return min(most, self.limits.streams)

    @property
    def has_room(self) -> bool:
        usable = not self.draining and self._pinged is None
        return usable and len(self._streams) < self.max_streams

    def start(self, pending: PendingRequest) -> None:
        stream_id = self._last_opened = self._last_opened + 2
        self._streams[stream_id] = _OutboundStream(pending, self.loop.time(), not self.greeted)
        pending.sent = True
        pending.stream = self, stream_id
        self.send(stream_id, pending.fields, pending.body)
        if stream_id >= LAST_STREAM_ID:  # TS 29.500 5.2.6
            self.draining = True

    def cancel(self, stream_id: int) -> None:
        """Give up on a stream. If the peer has been silent all along, ask whether it is there."""
        stream = self._take(stream_id)
        if stream and stream.started >= self._last_heard and not (self._pinged or self.closed):
            now = self.loop.time()
            if now < self._next_ping:
                self.draining = True
            else:
                self._pinged, self._next_ping = now, now + self.limits.ping_interval
                self.engine.ping()
        self._settle()

    def close(self, reason: str = "the peer broke the HTTP/2 protocol") -> None:
        super().close()
        self._end_all(reason)

    def close_now(self, reason: str = "the client has been closed") -> None:
        """Close at once: we are waiting for nothing that the peer could still send."""
        if not self.closed:
            self.engine.go_away(ErrorCode.NO_ERROR)
            self._fail_all(reason)
            self.close()
        self.transport.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self._owner.connected(self)

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        self._end_all("the connection was lost")
        self.lost.set()
        self._owner.dispatch()

    def data_received(self, data: bytes) -> None:
        self._last_heard, self._pinged = self.loop.time(), None
        super().data_received(data)
        self._settle()

    def on_settings(self) -> None:
        if not self.greeted:
            self.greeted = True
            self.settled.set()
            self._owner.greeted(self)

    def on_written(self) -> None:
        self._last_written = self._last_opened

    def on_headers(self, stream_id: int, raw: RawFields) -> None:
        stream = self._streams.get(stream_id)
        if stream is None:
            return
        headers = read_fields(raw)
        status = headers.pop(":status", "")
        try:
            check_fields(headers)
            if not _STATUS.fullmatch(status):
                raise ValueError("it has no valid status")
            if fields_size(raw) > self.limits.headers:
                raise ValueError(f"its headers are larger than {self.limits.headers} octets")
        except ValueError as error:
            self._fail(stream_id, f"unusable response: {error}")
            return
        if int(status) >= 200:
            stream.status, stream.headers = int(status), headers
        elif stream.pending.on_interim:
            self.loop.call_soon(stream.pending.on_interim, Response(int(status), headers))

    def on_data(self, stream_id: int, data: bytes) -> None:
        if stream := self._streams.get(stream_id):
            stream.body += data
            if len(stream.body) > self.limits.body:
                self._fail(stream_id, f"the response is larger than {self.limits.body} octets")

    def on_end(self, stream_id: int) -> None:
        stream = self._take(stream_id)
        if stream is None or stream.pending.answer.done():
            return
        bodiless = stream.status in (204, 304) or stream.pending.fields[":method"] == "HEAD"
        if not bodiless and not has_length(stream.headers, len(stream.body)):
            stream.pending.fail("the response is not as long as its Content-Length says")
            return
        response = Response(stream.status, stream.headers, bytes(stream.body))
        try:
            stream.pending.answer.set_result(decoded(response, self.limits.body))
        except ValueError as error:
            stream.pending.fail(f"unusable response: {error}")

    def on_reset(self, stream_id: int, code: int) -> None:
        if code != ErrorCode.REFUSED_STREAM:
            self._fail(stream_id, f"the peer reset the stream ({name_of(code)})")
        elif stream := self._streams.get(stream_id):
            self._retry(stream_id, crossed=stream.early and stream_id > 2 * self.max_streams)

    def on_goaway(self, last_stream_id: int, code: int) -> None:
        self.draining = True
        graceful = code == ErrorCode.NO_ERROR
        if not graceful:
            self._owner.turned_away()
        self._retry_above(last_stream_id, crossed=graceful)

    def on_tick(self, now: float) -> None:
        asked = self._pinged if self.greeted else self._last_heard
        if asked is not None and now - asked >= self.limits.patience:
            silent = "the connection has gone silent"
            self.close_now(silent if self.greeted else "cannot connect: the peer sends no SETTINGS")

    def on_idle(self) -> None:
        if not self._streams:
            self.close_now()

    def _settle(self) -> None:
        if self.draining and not self._streams:
            self.close_now()
        self._owner.dispatch()

    def _take(self, stream_id: int) -> _OutboundStream | None:
        self.reset(stream_id, ErrorCode.CANCEL)
        if stream := self._streams.pop(stream_id, None):
            stream.pending.stream = None
            if not self._streams:
                self.note_idle()
        return stream

    def _fail(self, stream_id: int, reason: str) -> None:
        if stream := self._take(stream_id):
            stream.pending.fail(reason)

    def _fail_all(self, reason: str) -> None:
        for stream_id in list(self._streams):
            self._fail(stream_id, reason)

    def _retry(self, stream_id: int, *, crossed: bool) -> None:
        """A request has `crossed` if the peer has nothing against it, and it only came too late."""
        if stream := self._take(stream_id):
            pending = stream.pending
            pending.sent = False
            pending.crossings += crossed
            pending.refusals += not crossed
            self._owner.retry(pending)

    def _retry_above(self, last_stream_id: int, *, crossed: bool) -> None:
        for stream_id in reversed(list(self._streams)):  # Each goes to the head of the queue.
            if stream_id > last_stream_id:
                self._retry(stream_id, crossed=crossed)

    def _end_all(self, reason: str) -> None:
        """The connection has ended under its streams."""
        self.settled.set()
        # A server begins with SETTINGS (RFC 9113 3.4). Without them, none has read our requests.
        if self.engine.has_read_a_frame:
            self._retry_above(self._last_written, crossed=True)
        elif self._streams and self._owner.turned_away():
            self._retry_above(0, crossed=False)
        else:
            reason = f"cannot connect: {NO_HTTP2}"
            for stream in self._streams.values():
                stream.pending.sent = False
        self._fail_all(reason)
