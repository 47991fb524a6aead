"""Keeps the real header blocks away from libnghttp2, in both directions.

libnghttp2 judges headers itself, and ngh2 has no option to stop it. It would reset a request with a
wrong Content-Length before we could say why, and drop a whole response for a space after a value.
So we decode each block, and give libnghttp2 a placeholder of the same kind.

Nor can it be kept from Huffman-coding our headers, which costs a reader in Python dearly. So our
own HEADERS frames go out in place of those that it writes.
"""

from struct import Struct

from hpack import HPACKError, OversizedHeaderListError

from shared.io.http2.engines.interface import ErrorCode
from shared.io.http2.header_blocks import DirectDecoder
from shared.io.http2.header_fields import RawFields

PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"

_FRAME_HEADER = Struct("!IBI")  # Length and type, flags, stream (RFC 9113 4.1).
_MAX_FRAME_SIZE = 16_384  # The default, which we keep (RFC 9113 6.5.2).
_HEADERS, _CONTINUATION = 1, 9
_END_STREAM, _END_HEADERS, _PADDED, _PRIORITY = 0x01, 0x04, 0x08, 0x20

# The placeholders, in HPACK.
_REQUEST = b"\x83\x86\x84\x01\x01a"  # POST http://a/
_INTERIM = b"\x08\x03100"
_RESPONSE = b"\x88"  # 200
_TRAILERS = b""


class FrameError(Exception):
    """A connection error (RFC 9113 5.4.1)."""

    def __init__(self, code: ErrorCode, reason: str) -> None:
        super().__init__(reason)
        self.code = code


class HeaderFilter:
    def __init__(self, largest_block: int, *, client: bool) -> None:
        self.has_read_a_frame = False
        self.last_request = 0  # The highest stream that the peer has opened.
        self.unanswered: set[int] = set()  # Our requests that have no final response yet.
        self._client = client
        self._decoder = DirectDecoder(largest_block)
        self._awaits_preface = not client
        self._rest = b""  # The start of a frame.
        self._continued: tuple[int, int] | None = None  # Stream and flags of an unfinished block.
        self._fragments = bytearray()

    def split(self, data: bytes) -> tuple[bytes, dict[int, list[RawFields]]]:
        """Return the whole frames with placeholders, and each stream's real blocks in order."""
        data = self._rest + data
        if self._awaits_preface:
            if not data.startswith(PREFACE[: len(data)]):
                raise FrameError(ErrorCode.PROTOCOL_ERROR, "the preface is wrong")
            if len(data) < len(PREFACE):
                self._rest = data
                return b"", {}
            data, self._awaits_preface = data.removeprefix(PREFACE), False
        frames: list[bytes] = []
        blocks: dict[int, list[RawFields]] = {}
        copied, at, size = 0, 0, len(data)
        while at + 9 <= size:
            length_and_type, flags, stream_id = _FRAME_HEADER.unpack_from(data, at)
            length, kind = length_and_type >> 8, length_and_type & 0xFF
            if length > _MAX_FRAME_SIZE:
                raise FrameError(ErrorCode.FRAME_SIZE_ERROR, f"a frame has {length} octets")
            if (end := at + 9 + length) > size:
                break
            self.has_read_a_frame = True
            if kind == _HEADERS or self._continued:
                payload = data[at + 9 : end]
                frame = self._take(kind, flags, stream_id & 0x7FFFFFFF, payload, blocks)
                frames += data[copied:at], frame
                copied = end
            at = end
        self._rest = data[at:]
        frames.append(data[copied:at])
        return b"".join(frames), blocks

    def _take(
        self, kind: int, flags: int, stream_id: int, part: bytes, blocks: dict[int, list[RawFields]]
    ) -> bytes:
        """Return the HEADERS frame that stands for a block, once the block is whole."""
        if self._continued:
            if kind != _CONTINUATION or stream_id != self._continued[0]:
                raise FrameError(ErrorCode.PROTOCOL_ERROR, "a frame interrupts a header block")
            flags = self._continued[1] | (flags & _END_HEADERS)
        elif flags & (_PADDED | _PRIORITY):
            part = _fragment(flags, stream_id, part)
        if self._continued or not flags & _END_HEADERS:
            self._fragments += part
            if len(self._fragments) > self._decoder.max_header_list_size:
                raise FrameError(ErrorCode.ENHANCE_YOUR_CALM, "a header block is too large")
            if not flags & _END_HEADERS:
                self._continued = stream_id, flags
                return b""
            part, self._fragments, self._continued = bytes(self._fragments), bytearray(), None
        try:
            fields = self._decoder.decode(part)
        except OversizedHeaderListError:
            raise FrameError(ErrorCode.ENHANCE_YOUR_CALM, "a header block is too large") from None
        except HPACKError:
            raise FrameError(ErrorCode.COMPRESSION_ERROR, "a header block is not HPACK") from None
        blocks.setdefault(stream_id, []).append(fields)
        flags &= _END_STREAM | _END_HEADERS
        return _frame(_HEADERS, flags, stream_id, self._placeholder(stream_id, fields))

    def _placeholder(self, stream_id: int, fields: RawFields) -> bytes:
        if not self._client and stream_id > self.last_request:
            self.last_request = stream_id
            return _REQUEST
        if stream_id not in self.unanswered:
            return _TRAILERS
        if dict(fields).get(b":status", b"").startswith(b"1"):
            return _INTERIM
        self.unanswered.remove(stream_id)
        return _RESPONSE


def header_frames(stream_id: int, block: bytes, *, end: bool) -> bytes:
    """HEADERS, and as many CONTINUATION frames as the block needs (RFC 9113 4.3)."""
    frames, kind, flags = b"", _HEADERS, _END_STREAM if end else 0
    while len(block) > _MAX_FRAME_SIZE:
        frames += _frame(kind, flags, stream_id, block[:_MAX_FRAME_SIZE])
        block, kind, flags = block[_MAX_FRAME_SIZE:], _CONTINUATION, 0
    return frames + _frame(kind, flags | _END_HEADERS, stream_id, block)


def _frame(kind: int, flags: int, stream_id: int, payload: bytes) -> bytes:
    return _FRAME_HEADER.pack(len(payload) << 8 | kind, flags, stream_id) + payload


def _fragment(flags: int, stream_id: int, payload: bytes) -> bytes:
    """The payload of a HEADERS frame without its padding and priority (RFC 9113 6.2)."""
    start = bool(flags & _PADDED) + 5 * bool(flags & _PRIORITY)
    end = len(payload) - (payload[0] if payload and flags & _PADDED else 0)
    if end < start:
        raise FrameError(ErrorCode.PROTOCOL_ERROR, "HEADERS is too short for its flags")
    if flags & _PRIORITY and int.from_bytes(payload[start - 5 : start - 1]) % 2**31 == stream_id:
        raise FrameError(ErrorCode.PROTOCOL_ERROR, "a stream depends on itself")  # RFC 7540 5.3.1
    return payload[start:end]
