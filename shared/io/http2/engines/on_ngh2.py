"""The engine on libnghttp2, through ngh2's public API."""

from collections.abc import Mapping
from contextlib import suppress

import ngh2
from hyperframe.frame import GoAwayFrame, SettingsFrame

from shared.io.http2.engines.header_filter import PREFACE, FrameError, HeaderFilter, header_frames
from shared.io.http2.engines.interface import (
    CONNECTION_WINDOW,
    STREAM_WINDOW,
    Engine,
    ErrorCode,
    Listener,
    ProtocolError,
    Setting,
    largest_header_block,
    name_of,
    our_settings,
)
from shared.io.http2.header_blocks import PlainEncoder
from shared.io.http2.header_fields import RawFields, write_fields
from shared.io.http2.limits import Limits

_UNLIMITED = 2**31 - 1
_PLACEHOLDER = ((b":method", b"POST"),)  # libnghttp2 does not check the headers that it sends.
_NO_RATE_LIMIT = (_UNLIMITED, _UNLIMITED)
# A SEPP may cancel many requests at once, and `Limits.abandoned` bounds what that costs.
_AS_SERVER = ngh2.Configuration(stream_reset_rate_limit=_NO_RATE_LIMIT)
# An overloaded peer answers many requests after we have reset them. libnghttp2 counts each such
# answer as a "glitch", and would end the connection with all the requests that are still open.
_AS_CLIENT = ngh2.Configuration(glitch_rate_limit=_NO_RATE_LIMIT)


def _greeted_session(client: bool) -> ngh2.Connection:
    """A session that is past the exchange of prefaces, so that we can write our own.

    Our windows then hold from the first frame, as on h2. And libnghttp2 does not learn of our limit
    on streams, for which it would end the connection.
    """
    if client:
        session = ngh2.Connection(ngh2.Role.CLIENT, _AS_CLIENT)
    else:
        session = ngh2.Connection(ngh2.Role.SERVER, _AS_SERVER)
    settings: dict[int, int] = {Setting.ENABLE_PUSH: 0, Setting.INITIAL_WINDOW_SIZE: STREAM_WINDOW}
    session.initiate_connection(settings)
    session.data_to_send()
    greeting = SettingsFrame().serialize() + SettingsFrame(flags=["ACK"]).serialize()
    session.receive_data(greeting if client else PREFACE + greeting)
    session.update_settings({})  # For the peer's real acknowledgement to answer.
    session.data_to_send()
    session.events()
    return session


class Ngh2Engine(Engine):
    """libnghttp2 would reorder what is queued, so each call collects its own frames at once."""

    NAME = "ngh2"

    def __init__(self, limits: Limits, *, client: bool) -> None:
        self.has_read_a_frame = False
        self.peer_streams = _UNLIMITED
        self._client = client
        self._filter = HeaderFilter(largest_header_block(limits), client=client)
        self._encoder = PlainEncoder()
        self._peer_goaway: int | None = None  # Its error code.
        self._session = _greeted_session(client)
        self._output = bytearray(PREFACE if client else b"")
        self._output += SettingsFrame(settings=our_settings(limits)).serialize()
        self._session.set_local_window_size(self._session.local_window_size + CONNECTION_WINDOW)
        self._output += self._session.data_to_send()

    def receive(self, data: bytes, listener: Listener) -> None:
        events, blocks = self._read(data)
        for event in events:
            match event:
                case ngh2.DataReceived():
                    listener.on_data(event.stream_id, event.data)
                    if event.end_stream:
                        listener.on_end(event.stream_id)
                case ngh2.RequestReceived() | ngh2.ResponseReceived():
                    listener.on_headers(event.stream_id, blocks[event.stream_id].pop(0))
                    if event.end_stream:
                        listener.on_end(event.stream_id)
                case ngh2.StreamClosed():
                    self._filter.unanswered.discard(event.stream_id)
                    if event.error_code:
                        listener.on_reset(event.stream_id, event.error_code)
                case ngh2.InformationalResponseReceived():
                    listener.on_headers(event.stream_id, blocks[event.stream_id].pop(0))
                case _:
                    self._handle_rare(event, listener)

    def send_headers(self, stream_id: int, fields: Mapping[str, str], *, end: bool) -> bool:
        session = self._session
        try:
            if self._client:
                self._filter.unanswered.add(session.send_request(_PLACEHOLDER, end_stream=end))
            elif fields[":status"].startswith("1"):
                session.send_informational_response(stream_id, _PLACEHOLDER)
            else:
                session.send_response(stream_id, _PLACEHOLDER, end_stream=end)
        except ngh2.NGH2Error:
            return False
        session.data_to_send()
        self._output += header_frames(
            stream_id, self._encoder.encode(write_fields(fields)), end=end
        )
        return True

    def room(self, stream_id: int) -> int:
        session = self._session
        try:
            return min(session.stream_remote_window_size(stream_id), session.remote_window_size)
        except ngh2.NGH2Error:
            return 0

    def send_data(self, stream_id: int, data: bytes, *, end: bool) -> None:
        self._session.send_data(stream_id, data, end_stream=end)
        self._output += self._session.data_to_send()

    def reset(self, stream_id: int, code: ErrorCode) -> bool:
        try:
            self._session.stream_remote_window_size(stream_id)  # A closed stream has none.
        except ngh2.NGH2Error:
            return False
        self._session.reset_stream(stream_id, code)
        self._output += self._session.data_to_send()
        return True

    def go_away(self, code: ErrorCode) -> None:
        """After a GOAWAY of its own, libnghttp2 would ignore new streams, which we refuse."""
        frame = GoAwayFrame(last_stream_id=self._filter.last_request, error_code=code)
        self._output += frame.serialize()

    def ping(self) -> None:
        with suppress(ngh2.ConnectionStateError):  # The last stream has ended after a GOAWAY.
            self._session.ping()
            self._output += self._session.data_to_send()

    def data_to_send(self) -> bytes:
        data = bytes(self._output)
        self._output.clear()
        return data

    def _read(self, data: bytes) -> tuple[list[ngh2.Event], dict[int, list[RawFields]]]:
        try:
            frames, blocks = self._filter.split(data)
            self._session.receive_data(frames)
            self._output += self._session.data_to_send()
        except (FrameError, ngh2.NGH2Error) as error:
            code = error.code if isinstance(error, FrameError) else ErrorCode.PROTOCOL_ERROR
            self.go_away(code)
            raise ProtocolError(f"{code.name}: {error}") from None
        finally:
            self.has_read_a_frame = self._filter.has_read_a_frame
        events = self._session.events()
        if events and isinstance(last := events[-1], ngh2.ConnectionClosed):
            # The session also ends with its last stream after the peer's GOAWAY, with that code.
            codes = [each.error_code for each in events if isinstance(each, ngh2.GoAwayReceived)]
            if last.error_code not in (self._peer_goaway, *codes):
                reason = last.debug_data.decode(errors="replace") or "libnghttp2 gives no reason"
                raise ProtocolError(f"{name_of(last.error_code)}: {reason}")
        return events, blocks

    def _handle_rare(self, event: ngh2.Event, listener: Listener) -> None:
        match event:
            case ngh2.TrailersReceived():
                listener.on_end(event.stream_id)
            case ngh2.StreamReset():
                listener.on_reset(event.stream_id, event.error_code)
            case ngh2.GoAwayReceived():
                self._peer_goaway = event.error_code
                listener.on_goaway(event.last_stream_id, event.error_code)
            case ngh2.SettingsReceived():
                limit = Setting.MAX_CONCURRENT_STREAMS
                self.peer_streams = event.settings.get(limit, self.peer_streams)
                if (size := event.settings.get(Setting.HEADER_TABLE_SIZE)) is not None:
                    self._encoder.header_table_size = size
                listener.on_settings()
