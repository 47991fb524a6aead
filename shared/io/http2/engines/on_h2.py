"""The engine on h2, in pure Python. Only this file knows h2's insides."""

from collections.abc import Mapping
from typing import Any, cast

from h2 import events, exceptions
from h2.config import H2Configuration
from h2.connection import AllowedStreamIDs, H2Connection
from h2.settings import Settings
from h2.stream import H2Stream, StreamClosedBy

from shared.io.http2.engines.interface import (
    CONNECTION_WINDOW,
    Engine,
    ErrorCode,
    Listener,
    ProtocolError,
    largest_header_block,
    our_settings,
)
from shared.io.http2.header_blocks import DirectDecoder, PlainEncoder
from shared.io.http2.header_fields import RawFields, write_fields
from shared.io.http2.limits import Limits


class H2Engine(Engine):
    NAME = "h2"

    def __init__(self, limits: Limits, *, client: bool) -> None:
        self._h2 = _CorrectedConnection(limits, client=client)
        self.has_read_a_frame = False
        self.peer_streams = self._h2.remote_settings.max_concurrent_streams

    def receive(self, data: bytes, listener: Listener) -> None:
        try:
            received = self._h2.receive_data(data)
        except exceptions.ProtocolError as error:
            raise ProtocolError(f"{type(error).__name__}: {error}") from None
        finally:
            self.has_read_a_frame = self._h2.has_read_a_frame
        for event in received:
            match event:
                case (
                    events.RequestReceived()
                    | events.ResponseReceived()
                    | events.InformationalResponseReceived()
                ):
                    listener.on_headers(event.stream_id, cast(RawFields, event.headers))
                case events.DataReceived():
                    size = event.flow_controlled_length
                    self._h2.acknowledge_received_data(size, event.stream_id)
                    listener.on_data(event.stream_id, event.data)
                case events.StreamEnded():
                    listener.on_end(event.stream_id)
                case events.StreamReset():
                    listener.on_reset(event.stream_id, event.error_code)
                case events.ConnectionTerminated():
                    listener.on_goaway(event.last_stream_id or 0, event.error_code or 0)
                case events.RemoteSettingsChanged():
                    self.peer_streams = self._h2.remote_settings.max_concurrent_streams
                    listener.on_settings()

    def send_headers(self, stream_id: int, fields: Mapping[str, str], *, end: bool) -> bool:
        try:
            self._h2.send_headers(stream_id, write_fields(fields), end_stream=end)
        except exceptions.ProtocolError:
            return False
        return True

    def room(self, stream_id: int) -> int:
        if not self._is_open(stream_id):
            return 0
        return min(self._h2.local_flow_control_window(stream_id), self._h2.max_outbound_frame_size)

    def send_data(self, stream_id: int, data: bytes, *, end: bool) -> None:
        self._h2.send_data(stream_id, data, end_stream=end)

    def reset(self, stream_id: int, code: ErrorCode) -> bool:
        if was_open := self._is_open(stream_id):
            self._h2.reset_stream(stream_id, code)
        return was_open

    def go_away(self, code: ErrorCode) -> None:
        state = self._h2.state_machine.state  # h2 would take the connection for closed.
        self._h2.close_connection(code)
        self._h2.state_machine.state = state

    def ping(self) -> None:
        self._h2.ping(bytes(8))

    def data_to_send(self) -> bytes:
        return self._h2.data_to_send()

    def _is_open(self, stream_id: int) -> bool:
        stream = self._h2.streams.get(stream_id)
        return stream is not None and not stream.closed


class _CorrectedConnection(H2Connection):
    """h2, corrected where it would end a whole connection for less than RFC 9113 does."""

    MAX_CLOSED_STREAMS = 2048  # Kept to recognise late frames. h2 would keep megabytes of them.

    def __init__(self, limits: Limits, *, client: bool) -> None:
        config = H2Configuration(
            client_side=client,
            validate_inbound_headers=False,
            normalize_inbound_headers=False,
            validate_outbound_headers=False,
            normalize_outbound_headers=False,
        )
        super().__init__(config)
        self.encoder, self.decoder = PlainEncoder(), DirectDecoder()
        self._tidy_at = 0
        self.has_read_a_frame = False
        self.local_settings = Settings(client, cast(Any, our_settings(limits)))
        self.initiate_connection()
        self.increment_flow_control_window(CONNECTION_WINDOW)
        self.decoder.max_header_list_size = largest_header_block(limits)

    def _receive_frame(self, frame: Any) -> list[events.Event]:
        """h2 takes repr() of every frame for a trace log that is off. Spare it the hex dump."""
        frame._body_repr = str
        self.has_read_a_frame = True
        return super()._receive_frame(frame)

    def _receive_goaway_frame(self, frame: Any) -> tuple[list[Any], list[events.Event]]:
        """Open streams may finish after a GOAWAY (RFC 9113 6.8)."""
        event = events.ConnectionTerminated()
        event.error_code = frame.error_code
        event.last_stream_id = frame.last_stream_id
        return [], [event]

    def reset_stream(self, stream_id: int, error_code: int = 0) -> None:
        """Frames may cross resets (RFC 9113 5.1). h2 ignores a late 1xx only after it tidies up."""
        super().reset_stream(stream_id, error_code)
        super()._open_streams(0)

    def _stream_closed_by(self, stream_id: int) -> StreamClosedBy | None:
        """A request that h2 has forgotten counts as reset by us, so a late answer is ignored."""
        is_our_request = stream_id % 2 == 1 and stream_id <= self.highest_outbound_stream_id
        if is_our_request and stream_id not in self.streams:
            return self._closed_streams.get(stream_id, StreamClosedBy.SEND_RST_STREAM)
        return super()._stream_closed_by(stream_id)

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
