"""What both ends of an HTTP/2 connection do alike: framing, flow control and closing."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, cast

from shared.io.http2.header_blocks import DirectDecoder, PlainEncoder
from shared.io.http2.header_fields import RawFields, write_fields
from shared.io.http2.library import (
    LIBRARY,
    AllowedStreamIDs,
    ErrorCodes,
    H2Configuration,
    H2Connection,
    H2Stream,
    ProtocolError,
    SettingCodes,
    Settings,
    events,
)
from shared.io.http2.limits import MIB, Limits

_STREAM_WINDOW = MIB
_CONNECTION_WINDOW = 4 * MIB
_WRITE_SIZE = MIB // 4  # Then the socket has a chance to say that it is full.
_LINGER = 1.0


class _Framing(H2Connection):
    """h2, corrected where it would end a whole connection for less than RFC 9113 does."""

    MAX_CLOSED_STREAMS = 2048  # Kept to recognise late frames. h2 would keep megabytes of them.

    def __init__(self, limits: Limits, *, client: bool) -> None:
        # We check the headers, so that a bad one fails only its stream (RFC 9113 8.1.1).
        config = H2Configuration(
            client_side=client,
            validate_inbound_headers=False,
            normalize_inbound_headers=False,
            validate_outbound_headers=False,
            normalize_outbound_headers=False,
        )
        super().__init__(config)
        self.encoder = PlainEncoder()
        if LIBRARY == "h2":  # jh2 has a native one.
            self.decoder = DirectDecoder()
        self._tidy_at = 0
        self.has_read_a_frame = False
        settings = {
            SettingCodes.ENABLE_PUSH: 0,
            SettingCodes.INITIAL_WINDOW_SIZE: _STREAM_WINDOW,
            SettingCodes.MAX_CONCURRENT_STREAMS: limits.streams,
            SettingCodes.MAX_HEADER_LIST_SIZE: limits.headers,
        }
        self.local_settings = Settings(client, settings)
        self.initiate_connection()
        self.increment_flow_control_window(_CONNECTION_WINDOW)
        # Likewise for the limit just announced: h2 steps in only far beyond it.
        self.decoder.max_header_list_size = 4 * limits.headers

    def go_away(self, code: ErrorCodes) -> None:
        """Open streams may finish after a GOAWAY in either direction (RFC 9113 6.8)."""
        state = self.state_machine.state
        self.close_connection(code)
        self.state_machine.state = state

    def _receive_frame(self, frame: Any) -> list[events.Event]:
        """h2 takes repr() of every frame for a trace log that is off. Spare it the hex dump."""
        frame._body_repr = str
        self.has_read_a_frame = True
        return super()._receive_frame(frame)

    def _receive_goaway_frame(self, frame: Any) -> tuple[list[Any], list[events.Event]]:
        event = events.ConnectionTerminated()
        event.error_code = frame.error_code
        event.last_stream_id = frame.last_stream_id
        return [], [event]

    def reset_stream(self, stream_id: int, error_code: ErrorCodes | int = 0) -> None:
        """Frames may cross resets (RFC 9113 5.1). h2 ignores a late 1xx only after it tidies up."""
        super().reset_stream(stream_id, error_code)
        super()._open_streams(0)

    def _open_streams(self, remainder: int) -> int:
        """h2 walks all streams for each new one. We count them ourselves, so it need only tidy."""
        if len(self.streams) >= self._tidy_at:
            super()._open_streams(remainder)
            self._tidy_at = 2 * len(self.streams) + 16
        return 0

    def _begin_new_stream(self, stream_id: int, allowed_ids: AllowedStreamIDs) -> H2Stream:
        """Content-Length is ours to check too: curl cuts an upload short when it is refused."""
        stream = super()._begin_new_stream(stream_id, allowed_ids)
        stream._initialize_content_length = lambda headers: None  # type: ignore[method-assign]
        return stream


class Connection(asyncio.Protocol, ABC):
    """Turns frames into the `on_` calls below, and sends whole messages."""

    transport: asyncio.Transport
    _timer: asyncio.TimerHandle

    def __init__(self, limits: Limits, *, client: bool) -> None:
        self.limits = limits
        self.loop = asyncio.get_running_loop()
        self.h2 = _Framing(limits, client=client)
        self.draining = False  # No new stream may start.
        self.closed = False
        self._unsent: dict[int, memoryview] = {}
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
    def on_reset(self, stream_id: int, code: int) -> None: ...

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
            received = self.h2.receive_data(data)
        except ProtocolError as error:
            self.on_protocol_error(error)
            self.close()  # h2 has queued a GOAWAY with the reason.
            return
        for event in received:
            self._handle(event)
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
        try:
            self.h2.send_headers(stream_id, write_fields(fields), end_stream=final and not body)
        except ProtocolError:
            return  # The peer has reset the stream, and that event is next in line.
        if body:
            self._send_body(stream_id, memoryview(body))
        elif final:
            self.on_sent(stream_id)

    def send_unfinished(self, stream_id: int, fields: Mapping[str, str], body: bytes) -> None:
        """Send a short message ahead of a reset, if flow control lets it go at once.

        It has no END_STREAM, which could close the stream and so rule out the reset (RFC 9113 5.1).
        """
        with suppress(ProtocolError):  # The peer has reset the stream.
            if not self.closed and len(body) <= self.h2.local_flow_control_window(stream_id):
                self.h2.send_headers(stream_id, write_fields(fields))
                self.h2.send_data(stream_id, body)

    def reset(self, stream_id: int, code: ErrorCodes) -> None:
        """End a stream, unless it has ended."""
        self._unsent.pop(stream_id, None)
        stream = self.h2.streams.get(stream_id)
        if stream and not stream.closed and not self.closed:
            self.h2.reset_stream(stream_id, code)
            self.flush_soon()

    def go_away(self, code: ErrorCodes = ErrorCodes.NO_ERROR) -> None:
        if not self.draining:
            self.draining = True
            self.h2.go_away(code)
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
        data = self.h2.data_to_send()
        if data and not self.closed and not self.transport.is_closing():
            self.transport.write(data)
            self.on_written()
            if self._congested and self.transport.get_write_buffer_size() > self.limits.buffered:
                self.transport.abort()
            elif held_back:
                self.loop.call_soon(self._resume)

    def _handle(self, event: events.Event) -> None:
        match event:
            case (
                events.RequestReceived()
                | events.ResponseReceived()
                | events.InformationalResponseReceived()
            ):
                self.on_headers(event.stream_id, cast(RawFields, event.headers))
            case events.DataReceived():
                self.h2.acknowledge_received_data(event.flow_controlled_length, event.stream_id)
                self.on_data(event.stream_id, event.data)
            case events.StreamEnded():
                self.on_end(event.stream_id)
            case events.StreamReset():
                self._unsent.pop(event.stream_id, None)
                self.on_reset(event.stream_id, event.error_code)
            case events.ConnectionTerminated():
                self.on_goaway(event.last_stream_id or 0, event.error_code or 0)
            case events.RemoteSettingsChanged():
                self.on_settings()

    def _resume(self) -> None:
        """Go on with the bodies that have had to wait, oldest first."""
        self.flush_soon()
        for stream_id, body in list(self._unsent.items()):
            self._send_body(stream_id, body)

    def _send_body(self, stream_id: int, body: memoryview) -> None:
        while body:
            window = self.h2.local_flow_control_window(stream_id)
            size = min(len(body), window, self.h2.max_outbound_frame_size)
            if size <= 0 or self._congested or self._queued >= _WRITE_SIZE:
                self._unsent[stream_id] = body
                return
            self.h2.send_data(stream_id, bytes(body[:size]), end_stream=size == len(body))
            body = body[size:]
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
