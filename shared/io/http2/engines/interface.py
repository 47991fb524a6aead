"""What a connection needs of an HTTP/2 library: frames, the states of streams, and flow control.

An engine does no I/O. It judges no header and does not count streams, so that a bad or surplus
request gets the same answer from either engine, and costs only its own stream (RFC 9113 8.1.1).
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from enum import IntEnum
from typing import ClassVar, Protocol

from shared.io.http2.header_fields import RawFields
from shared.io.http2.limits import MIB, Limits

CONNECTION_WINDOW = 4 * MIB
STREAM_WINDOW = MIB


class ErrorCode(IntEnum):
    """RFC 9113 7."""

    NO_ERROR = 0
    PROTOCOL_ERROR = 1
    INTERNAL_ERROR = 2
    FLOW_CONTROL_ERROR = 3
    SETTINGS_TIMEOUT = 4
    STREAM_CLOSED = 5
    FRAME_SIZE_ERROR = 6
    REFUSED_STREAM = 7
    CANCEL = 8
    COMPRESSION_ERROR = 9
    CONNECT_ERROR = 10
    ENHANCE_YOUR_CALM = 11
    INADEQUATE_SECURITY = 12
    HTTP_1_1_REQUIRED = 13


class Setting(IntEnum):
    """RFC 9113 6.5.2."""

    HEADER_TABLE_SIZE = 1
    ENABLE_PUSH = 2
    MAX_CONCURRENT_STREAMS = 3
    INITIAL_WINDOW_SIZE = 4
    MAX_HEADER_LIST_SIZE = 6


class ProtocolError(Exception):
    """The peer has broken HTTP/2. The engine has queued a GOAWAY, and is of no further use."""


class Listener(Protocol):
    """Hears what the peer has sent. It may call the engine meanwhile."""

    def on_headers(self, stream_id: int, raw: RawFields) -> None:
        """A request, a response or an interim response. Trailers are dropped."""

    def on_data(self, stream_id: int, data: bytes) -> None: ...

    def on_end(self, stream_id: int) -> None: ...

    def on_reset(self, stream_id: int, code: int) -> None:
        """By the peer, or by the engine for the peer's fault. The stream may have ended before."""

    def on_goaway(self, last_stream_id: int, code: int) -> None: ...

    def on_settings(self) -> None: ...


class Engine(ABC):
    """One end of a connection. Frames are queued in the order of the calls, after the preface."""

    NAME: ClassVar[str]
    has_read_a_frame: bool
    peer_streams: int  # The peer's SETTINGS_MAX_CONCURRENT_STREAMS.

    @abstractmethod
    def __init__(self, limits: Limits, *, client: bool) -> None: ...

    @abstractmethod
    def receive(self, data: bytes, listener: Listener) -> None:
        """Raises ProtocolError."""

    @abstractmethod
    def send_headers(self, stream_id: int, fields: Mapping[str, str], *, end: bool) -> bool:
        """False if the stream has been reset. A client opens its streams in order: 1, 3, 5..."""

    @abstractmethod
    def room(self, stream_id: int) -> int:
        """How many octets the next `send_data` may have."""

    @abstractmethod
    def send_data(self, stream_id: int, data: bytes, *, end: bool) -> None: ...

    @abstractmethod
    def reset(self, stream_id: int, code: ErrorCode) -> bool:
        """False if the stream has closed already."""

    @abstractmethod
    def go_away(self, code: ErrorCode) -> None:
        """Open streams may still finish (RFC 9113 6.8), and new ones are still heard of."""

    @abstractmethod
    def ping(self) -> None: ...

    @abstractmethod
    def data_to_send(self) -> bytes: ...


def our_settings(limits: Limits) -> dict[int, int]:
    return {
        Setting.ENABLE_PUSH: 0,
        Setting.INITIAL_WINDOW_SIZE: STREAM_WINDOW,
        Setting.MAX_CONCURRENT_STREAMS: limits.streams,
        Setting.MAX_HEADER_LIST_SIZE: limits.headers,
    }


def largest_header_block(limits: Limits) -> int:
    """Up to here, too large a block fails its stream alone. Beyond, it ends the connection."""
    return 4 * limits.headers


def name_of(code: int) -> str:
    return ErrorCode(code).name if code <= max(ErrorCode) else str(code)
