"""HPACK (RFC 7541), in which the library's own loops would take a sixth of a request's time."""

from collections.abc import Iterable
from functools import lru_cache
from itertools import starmap
from typing import Any

from hpack import Decoder, Encoder, HPACKDecodingError, OversizedHeaderListError
from hpack.hpack import decode_integer, encode_integer
from hpack.huffman_table import decode_huffman
from hpack.table import HeaderTable

from shared.io.http2.header_fields import FIELD_OVERHEAD

_STATIC_TABLE = HeaderTable.STATIC_TABLE
_STATIC_SIZE = len(_STATIC_TABLE)
_STATIC = list(enumerate(_STATIC_TABLE, 1))
_INDEXED = {field: bytes([0x80 | index]) for index, field in _STATIC}
_NAMES = {name: bytes(encode_integer(index, 4)) for index, (name, _) in reversed(_STATIC)}
_NO_TABLE = b"\x20"  # A dynamic table size update to 0 (6.3).


class PlainEncoder(Encoder):
    """Writes every field in the clear (6.2.2).

    With no dynamic table, Wireshark can read a capture that began in the middle of a connection.
    And in Python, Huffman coding costs far more than the octets that it saves.
    """

    def encode(self, headers: Iterable[Any], huffman: bool = False) -> bytes:
        start = _NO_TABLE if self.table_size_changes else b""  # The peer expects one (4.2).
        self.table_size_changes.clear()
        return start + b"".join(starmap(_field, headers))


@lru_cache(maxsize=256)
def _field(name: bytes, value: bytes) -> bytes:
    if indexed := _INDEXED.get((name, value)):
        return indexed
    return (_NAMES.get(name) or b"\x00" + _string(name)) + _string(value)


def _string(octets: bytes) -> bytes:
    length = len(octets)
    return (length.to_bytes() if length < 0x7F else bytes(encode_integer(length, 7))) + octets


class DirectDecoder(Decoder):
    """The library's table and Huffman code, without its copies and its trace of every field."""

    def decode(self, data: bytes, raw: bool = True) -> list[Any]:
        if data and data[0] & 0xE0 == 0x20:  # A table size update, which is rare (6.3).
            return list(super().decode(data, raw=True))
        table, room = self.header_table, self.max_header_list_size
        fields, at, end = [], 0, len(data)
        while at < end:
            first = data[at]
            if 0x80 < first <= 0x80 + _STATIC_SIZE:  # 6.1, of the static table.
                (name, value), at = _STATIC_TABLE[first - 0x81], at + 1
            elif first & 0x80:  # 6.1
                index, at = _read_integer(data, at, 0x7F)
                name, value = table.get_by_index(index)
            elif first & 0x60 == 0x20:
                raise HPACKDecodingError("a table size update follows a field")
            else:  # 6.2
                index, at = _read_integer(data, at, 0x3F if first & 0x40 else 0x0F)
                name, at = (table.get_by_index(index)[0], at) if index else _read_string(data, at)
                value, at = _read_string(data, at)
                if first & 0x40:
                    table.add(name, value)
            fields.append((name, value))
            if (room := room - len(name) - len(value) - FIELD_OVERHEAD) < 0:
                raise OversizedHeaderListError(f"over {self.max_header_list_size} octets")
        return fields


def _read_integer(data: bytes, at: int, prefix: int) -> tuple[int, int]:
    """Return the integer (5.1), and the offset after it."""
    if (value := data[at] & prefix) < prefix:
        return value, at + 1
    if at + 1 < len(data) and data[at + 1] < 0x80:
        return prefix + data[at + 1], at + 2
    value, size = decode_integer(memoryview(data)[at:], prefix.bit_length())
    return value, at + size


def _read_string(data: bytes, at: int) -> tuple[bytes, int]:
    """Return the string (5.2), and the offset after it."""
    if at == len(data):
        raise HPACKDecodingError("the block ends before a string")
    length, start = data[at] & 0x7F, at + 1
    if length == 0x7F:
        length, start = _read_integer(data, at, 0x7F)
    octets = data[start : start + length]
    if len(octets) < length:
        raise HPACKDecodingError("the block ends within a string")
    return (decode_huffman(octets) if data[at] & 0x80 else octets), start + length
