"""HPACK (RFC 7541) for a reader that may have missed the start of the dynamic table.

New entries go to the front, so those that we saw being added have their right indices. An index
beyond them names an entry that we do not know. The `hpack` package stops at the first of those.
"""

import sys
from collections import deque
from functools import lru_cache

from hpack.exceptions import HPACKError
from hpack.hpack import decode_integer
from hpack.huffman_table import decode_huffman
from hpack.table import HeaderTable

Field = tuple[str | None, str | None]  # None for what stands in an unknown entry.

_STATIC: list[Field] = [(name.decode(), value.decode()) for name, value in HeaderTable.STATIC_TABLE]
# A sender never refers to an entry that it has evicted, so we need only keep enough of them.
_MOST_ENTRIES = 2048


class HeaderTableTail:
    """The entries that have been added since we began to read."""

    def __init__(self) -> None:
        self._entries = deque[Field](maxlen=_MOST_ENTRIES)

    def decode(self, block: bytes) -> list[Field]:
        """Raises ValueError."""
        fields, at = list[Field](), 0
        try:
            while at < len(block):
                first = block[at]
                bits = 7 if first & 0x80 else 6 if first & 0x40 else 5 if first & 0x20 else 4
                index, at = _integer(block, at, bits)
                if bits == 7:
                    fields.append(self._entry(index))
                elif bits != 5:  # Which is a change of the table's size.
                    name, at = (self._entry(index)[0], at) if index else _string(block, at)
                    value, at = _string(block, at)
                    fields.append((name and sys.intern(name.lower()), value))
                    if bits == 6:
                        self._entries.appendleft(fields[-1])
        except (HPACKError, IndexError) as error:
            raise ValueError(error) from None
        return fields

    def _entry(self, index: int) -> Field:
        if not index:
            raise ValueError("no entry has the index 0")
        if index <= len(_STATIC):
            return _STATIC[index - 1]
        index -= len(_STATIC) + 1
        return self._entries[index] if index < len(self._entries) else (None, None)


def _integer(block: bytes, at: int, bits: int) -> tuple[int, int]:
    mask = (1 << bits) - 1
    if (value := block[at] & mask) < mask:
        return value, at + 1
    value, length = decode_integer(block[at : at + 6], bits)
    return value, at + length


def _string(block: bytes, at: int) -> tuple[str, int]:
    length, start = _integer(block, at, 7)
    if start + length > len(block):
        raise ValueError("a string runs past the end of the block")
    return _text(block[start : start + length], block[at] >= 0x80), start + length


@lru_cache(maxsize=4096)
def _text(octets: bytes, is_huffman: bool) -> str:
    return (decode_huffman(octets) if is_huffman else octets).decode(errors="replace")
