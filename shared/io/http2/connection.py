"""What both ends of an HTTP/2 connection do alike: framing, flow control and closing."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from typing import cast

from shared.io.http2.engines import choice
from shared.io.http2.engines.interface import ErrorCode, ProtocolError
from shared.io.http2.header_fields import RawFields
from shared.io.http2.limits import MIB, Limits

_WRITE_SIZE = MIB // 4  # Then the socket has a chance to say that it is full.
_LINGER = 1.0


class Connection(asyncio.Protocol, ABC):
    """Hears from its engine through the `on_` calls below, and sends whole messages."""

    transport: asyncio.Transport
    _timer: asyncio.TimerHandle

    def __init__(self, limits: Limits, *, client: bool) -> None:
        self.limits = limits
        self.loop = asyncio.get_running_loop()
        self.engine = choice.ENGINE(limits, client=client)
        self.draining = False  # No new stream may start.
        self.closed = False
        self._unsent: dict[int, bytes | memoryview] = {}
        self._congested = False
        self._flush_due = False
        self._queued = 0  # Octets of DATA since the last write.
        self._idle_since = self.loop.time()
        self._idle_timer: asyncio.TimerHandle | None = None

    @abstractmethod
    def on_headers(self, stream_id: int, raw: RawFields) -> None: ...

    @abstractmethod
    def on_data(self, stream_id: int, data: bytes) -> None: ...

    @abstractmethod
    def on_end(self, stream_id: int) -> None: ...

    @abstractmethod
    def on_reset(self, stream_id: int, code: int) -> None:
        """Must call `reset`, which drops what the stream has yet to send."""

    @abstractmethod
    def on_goaway(self, last_stream_id: int, code: int) -> None: ...

    @abstractmethod
    def on_tick(self, now: float) -> None:
        """Look for what has taken too long. One slow timer is cheaper than one for each stream."""

    @abstractmethod
    def on_idle(self) -> None:
        """`limits.idle` has passed since the last `note_idle`. A stream may have opened since."""

    def on_settings(self) -> None:
        """The peer's SETTINGS have been applied."""

    def on_protocol_error(self, error: ProtocolError) -> None:
        """The peer has broken HTTP/2, and the connection is about to close."""

    def on_sent(self, stream_id: int) -> None:
        """The last frame of a message has been queued."""

    def on_written(self) -> None:
        """All frames so far have gone to the socket."""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self._schedule_tick()
        self.note_idle()
        self.flush_soon()

    def connection_lost(self, exc: Exception | None) -> None:
        self.draining = self.closed = True
        self._timer.cancel()
        if self._idle_timer:
            self._idle_timer.cancel()
        self._unsent.clear()

    def data_received(self, data: bytes) -> None:
        if self.closed:
            return
        try:
            self.engine.receive(data, self)
        except ProtocolError as error:
            self.on_protocol_error(error)
            self.close()
            return
        self._resume()

    def pause_writing(self) -> None:
        self._congested = True

    def resume_writing(self) -> None:
        self._congested = False
        self._resume()

    def send(
        self, stream_id: int, fields: Mapping[str, str], body: bytes = b"", *, final: bool = True
    ) -> None:
        """Send a message whose fields have been checked. Its body may wait for flow control."""
        if self.closed:
            return
        self.flush_soon()
        if not self.engine.send_headers(stream_id, fields, end=final and not body):
            return  # The peer has reset the stream, and that event is next in line.
        if body:
            self._send_body(stream_id, body)
        elif final:
            self.on_sent(stream_id)

    def send_unfinished(self, stream_id: int, fields: Mapping[str, str], body: bytes) -> None:
        """Send a short message ahead of a reset, if flow control lets it go at once.

        It has no END_STREAM, which could close the stream and so rule out the reset (RFC 9113 5.1).
        """
        engine = self.engine
        fits = not self.closed and len(body) <= engine.room(stream_id)
        if fits and engine.send_headers(stream_id, fields, end=False) and body:
            engine.send_data(stream_id, body, end=False)

    def reset(self, stream_id: int, code: ErrorCode) -> None:
        """End a stream, unless it has ended."""
        self._unsent.pop(stream_id, None)
        if not self.closed and self.engine.reset(stream_id, code):
            self.flush_soon()

    def go_away(self, code: ErrorCode = ErrorCode.NO_ERROR) -> None:
        if not self.draining:
            self.draining = True
            self.engine.go_away(code)
            self.flush_soon()

    def close(self) -> None:
        """Close our half first: with input unread, a full close could destroy our last frames."""
        if self.closed:
            return
        self._flush()
        self.draining = self.closed = True
        self._unsent.clear()
        self._timer.cancel()
        backlog = self.transport.get_write_buffer_size()
        linger = self.limits.patience if backlog else _LINGER
        self._timer = self.loop.call_later(linger, self.transport.abort)
        if self.transport.can_write_eof() and not self.transport.is_closing():
            with suppress(OSError):
                self.transport.write_eof()
        else:
            self.transport.close()

    def note_idle(self) -> None:
        """No stream is open. A timer that is running is left to run, since this is frequent."""
        self._idle_since = self.loop.time()
        if self._idle_timer is None and not self.closed:
            self._idle_timer = self.loop.call_later(
                self.limits.idle, self._check_idle, self._idle_since
            )

    def flush_soon(self) -> None:
        """Write once for each turn of the loop. Connections write in the order that they ask."""
        if not self._flush_due:
            self._flush_due = True
            self.loop.call_soon(self._flush)

    def _flush(self) -> None:
        self._flush_due = False
        held_back, self._queued = self._queued >= _WRITE_SIZE, 0
        data = self.engine.data_to_send()
        if data and not self.closed and not self.transport.is_closing():
            self.transport.write(data)
            self.on_written()
            if self._congested and self.transport.get_write_buffer_size() > self.limits.buffered:
                self.transport.abort()
            elif held_back:
                self.loop.call_soon(self._resume)

    def _resume(self) -> None:
        """Go on with the bodies that have had to wait, oldest first."""
        self.flush_soon()
        for stream_id, body in list(self._unsent.items()):
            self._send_body(stream_id, body)

    def _send_body(self, stream_id: int, body: bytes | memoryview) -> None:
        while body:
            size = min(len(body), self.engine.room(stream_id), _WRITE_SIZE - self._queued)
            if size <= 0 or self._congested:
                self._unsent[stream_id] = body
                return
            is_last = size == len(body)
            self.engine.send_data(stream_id, bytes(body[:size]), end=is_last)
            body = b"" if is_last else memoryview(body)[size:]
            self._queued += size
        self._unsent.pop(stream_id, None)
        self.on_sent(stream_id)

    def _check_idle(self, since: float) -> None:
        if since == self._idle_since:
            self._idle_timer = None
            self.on_idle()
        else:
            left = self._idle_since + self.limits.idle - self.loop.time()
            self._idle_timer = self.loop.call_later(left, self._check_idle, self._idle_since)

    def _schedule_tick(self) -> None:
        self._timer = self.loop.call_later(self.limits.patience / 10, self._tick)

    def _tick(self) -> None:
        self._schedule_tick()
        self.on_tick(self.loop.time())
