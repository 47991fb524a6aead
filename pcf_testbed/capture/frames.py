"""One direction of a TCP connection, as HTTP/2 messages (RFC 9113). It may start anywhere."""

import heapq
import math
import re
import struct
from collections.abc import Callable
from dataclasses import dataclass, field

from pcf_testbed.capture.header_table import Field, HeaderTableTail
from pcf_testbed.capture.packets import Segment
from pcf_testbed.wire.exchange import Frame

_PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
_HEAD = struct.Struct(">IBI")  # Length and type, flags, stream.
_DATA, _HEADERS, _RST_STREAM, _PUSH_PROMISE, _CONTINUATION = 0, 1, 3, 5, 9
_END_STREAM, _END_HEADERS, _PADDED, _PRIORITY = 0x01, 0x04, 0x08, 0x20
# The start of a message on an odd stream: a HEADERS frame, or a DATA frame with JSON or multipart.
_ODD_STREAM = b"[\x00-\x7f]..[%b]" % re.escape(bytes(range(1, 256, 2)))
_MESSAGE_START = re.compile(
    rb'\x00[\x00-\x40].(?:\x01[\x00\x01\x04\x05\x0c\x0d\x24\x25]%b|\x00[\x00\x01]%b(?:\{\s*"|--))'
    % (_ODD_STREAM, _ODD_STREAM),
    re.DOTALL,
)
_TLS_RECORD = re.compile(b"[\x14-\x17]\x03[\x01-\x04]")
_SEQUENCES = 1 << 32
# A segment counts as missing once those behind it have waited so long, or are so many.
_LONGEST_WAIT, _MOST_WAITING = 3.0, 5000


@dataclass(slots=True)
class Message:
    """A request or an answer, as far as it can be read."""

    stream: int
    frame: Frame
    at: float
    fields: list[Field] | None = None  # None if its HEADERS frame is not in the capture.
    body: bytearray = field(default_factory=bytearray)
    is_reset: bool = False


class Direction:
    def __init__(self, deliver: Callable[[Message], None]) -> None:
        self.is_tls = self.is_decrypted = False
        self.skipped = 0  # Octets that are in the capture, but in no frame that we could find.
        self.missing = 0  # Octets that are not in the capture.
        self.incomplete = 0  # Messages.
        self.gaps: list[tuple[float, float]] = []  # From when to when.
        self._deliver = deliver
        self._next: int | None = None  # A sequence number, which does not wrap.
        self._waiting: list[tuple[int, Segment, str]] = []
        self._last_at = 0.0
        self._buffer = bytearray()
        self._is_in_step = False  # Whether the buffer begins with a frame.
        self._start = Frame(0), 0.0  # Where and when the buffer begins.
        self._table = HeaderTableTail()
        self._block = b""
        self._ends_stream = False  # Whether the message ends with the header block.
        self._messages: dict[int, Message] = {}

    def add(self, segment: Segment, file: str) -> None:
        """Segments may be repeated, out of order or missing."""
        if self._next is None:
            self._next, self._last_at = segment.sequence + segment.is_syn, segment.at
        if self.is_tls and segment.decrypted:  # tshark has put it in order.
            self.is_decrypted = True
            self._read(segment.decrypted, Frame(segment.frame, file), segment.at)
        if segment.payload:
            half = _SEQUENCES // 2
            ahead = (segment.sequence + segment.is_syn - self._next + half) % _SEQUENCES - half
            heapq.heappush(self._waiting, (self._next + ahead, segment, file))
            self._advance(segment.at)

    def close(self) -> None:
        self._advance(math.inf)
        self.incomplete += len(self._messages)

    def _advance(self, now: float) -> None:
        while self._waiting and self._next is not None:
            start, segment, file = self._waiting[0]
            if start > self._next:
                if now - segment.at < _LONGEST_WAIT and len(self._waiting) < _MOST_WAITING:
                    return
                self.missing += start - self._next
                # A display filter may drop frames without a payload, which cost us nothing.
                if start - self._next != _HEAD.size or self._buffer or self.is_tls:
                    self._lose_step(math.inf if self.is_tls else segment.at)  # TLS never recovers.
                self._next = start
            heapq.heappop(self._waiting)
            if new := segment.payload[self._next - start :]:
                self._next += len(new)
                self.is_tls |= not self._is_in_step and bool(_TLS_RECORD.match(new))
                if not self.is_tls:
                    self._read(new, Frame(segment.frame, file), segment.at)
                self._last_at = segment.at

    def _lose_step(self, until: float) -> None:
        """What is missing may have added to the header table, and so has moved every index."""
        self.gaps.append((self._last_at, until))
        self.skipped += len(self._buffer)
        self.incomplete += len(self._messages)
        self._buffer.clear()
        self._messages.clear()
        self._table, self._block, self._is_in_step = HeaderTableTail(), b"", False

    def _read(self, octets: bytes, frame: Frame, at: float) -> None:
        if not self._is_in_step:
            octets = octets.removeprefix(_PREFACE)
            start = _first_frame(octets)
            self.skipped += start
            octets, self._is_in_step = octets[start:], start < len(octets)
        buffer = self._buffer
        if not buffer:
            self._start = frame, at
        buffer += octets
        while len(buffer) >= _HEAD.size:
            word, flags, stream = _HEAD.unpack_from(buffer)
            if len(buffer) < (end := _HEAD.size + (word >> 8)):
                return
            try:
                self._on_frame(word & 0xFF, flags, stream, bytes(buffer[_HEAD.size : end]))
            except (ValueError, IndexError):
                self._lose_step(at)
                return
            del buffer[:end]
            self._start = frame, at

    def _on_frame(self, kind: int, flags: int, stream: int, payload: bytes) -> None:
        if kind == _RST_STREAM:
            self._messages.pop(stream, None)
            self._deliver(Message(stream, *self._start, is_reset=True))
        if kind == _PUSH_PROMISE:
            raise ValueError("no SBI that we read has server push")
        if kind not in (_DATA, _HEADERS, _CONTINUATION) or not stream:
            return
        if flags & _PADDED and kind != _CONTINUATION:
            payload = payload[1 : len(payload) - payload[0]]
        if not (message := self._messages.get(stream)):
            message = self._messages[stream] = Message(stream, *self._start)
        if kind == _DATA:
            message.body += payload
            has_ended = bool(flags & _END_STREAM)
        else:
            if kind == _HEADERS:
                self._block, self._ends_stream = b"", bool(flags & _END_STREAM)
                payload = payload[5:] if flags & _PRIORITY else payload
            self._block += payload
            if not flags & _END_HEADERS:
                return
            fields, has_ended = self._table.decode(self._block), self._ends_stream
            if not message.body:  # Else they are trailers.
                if message.fields is not None:  # Those were of an interim answer.
                    message.frame, message.at = self._start
                message.fields = fields
                has_ended |= _is_interim(fields)
        if has_ended:
            self._deliver(self._messages.pop(stream))


def _is_interim(fields: list[Field]) -> bool:
    return any(name == ":status" and str(value).startswith("1") for name, value in fields[:1])


def _first_frame(octets: bytes) -> int:
    """Where frames seem to begin in a segment; its length if nowhere."""
    if _end_of_frames(octets, 0) == len(octets):
        return 0
    starts = (match.start() for match in _MESSAGE_START.finditer(octets))
    return next((at for at in starts if _end_of_frames(octets, at) is not None), len(octets))


def _end_of_frames(octets: bytes, at: int) -> int | None:
    """Follow the lengths from frame to frame. None if one of them cannot be a frame."""
    while at + _HEAD.size <= len(octets):
        word, flags, stream = _HEAD.unpack_from(octets, at)
        if word & 0xFF > _CONTINUATION or word >> 8 > 1 << 20 or flags & 0xD2 or stream >> 31:
            return None
        at += _HEAD.size + (word >> 8)
    return at
