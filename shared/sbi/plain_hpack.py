"""An HPACK encoder that writes every field in the clear (RFC 7541 6.2.2).

With no dynamic table, Wireshark can read a capture that began in the middle of a connection. And in
Python, Huffman coding costs far more than the octets that it saves.
"""

from collections.abc import Iterable
from functools import lru_cache
from itertools import starmap
from typing import Any

from hpack import Encoder
from hpack.hpack import encode_integer
from hpack.table import HeaderTable

_STATIC = list(enumerate(HeaderTable.STATIC_TABLE, 1))
_INDEXED = {field: bytes([0x80 | index]) for index, field in _STATIC}
_NAMES = {name: bytes(encode_integer(index, 4)) for index, (name, _) in reversed(_STATIC)}
_NO_TABLE = b"\x20"  # A dynamic table size update to 0 (6.3).


class PlainEncoder(Encoder):
    def encode(self, headers: Iterable[Any], huffman: bool = False) -> bytes:
        start = _NO_TABLE if self.table_size_changes else b""  # The peer expects one (4.2).
        self.table_size_changes.clear()
        return start + b"".join(starmap(_field, headers))


@lru_cache(maxsize=256)
def _field(name: bytes, value: bytes, is_secret: bool = False) -> bytes:
    """jh2 says which fields must stay out of the table. None of ours enters it."""
    if indexed := _INDEXED.get((name, value)):
        return indexed
    return (_NAMES.get(name) or b"\x00" + _string(name)) + _string(value)


def _string(octets: bytes) -> bytes:
    length = len(octets)
    return (length.to_bytes() if length < 0x7F else bytes(encode_integer(length, 7))) + octets
