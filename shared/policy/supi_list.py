"""A list of up to millions of SUPIs, and the packed form in which it travels with a policy.

The packed form is base64 of zlib of lines. A line is a SUPI that is no IMSI, or else the step from
the IMSI before. Stores hold this form, so it must not change between releases.
"""

import zlib
from array import array
from base64 import b64decode, b64encode
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from io import BytesIO
from itertools import chain, groupby, pairwise
from typing import Self
from weakref import WeakKeyDictionary

from shared.policy.supis import SupiRange

MOST_SUPIS = 10_000_000
_MOST_UNPACKED = 256 * 2**20
_PREFIX = "imsi-"


def _number(supi: str) -> int | None:
    """An IMSI as a number. The 1 in front keeps its leading zeros."""
    digits = supi[len(_PREFIX) :]
    if supi.startswith(_PREFIX) and len(digits) <= 15 and digits.isascii() and digits.isdigit():
        return int("1" + digits)
    return None


def _supi(number: int) -> str:
    return _PREFIX + str(number)[1:]


class SupiList:
    """It takes eight octets for an IMSI, and a look-up is a binary search."""

    def __init__(self, imsis: "array[int]", others: frozenset[str]) -> None:
        self._imsis = imsis  # In rising order.
        self._others = others
        self._meets: WeakKeyDictionary[SupiList, bool] = WeakKeyDictionary()

    @classmethod
    def of(cls, supis: Iterable[str]) -> Self:
        imsis, others = [], set()
        for supi in supis:
            if number := _number(supi):
                imsis.append(number)
            else:
                others.add(supi)
        imsis.sort()
        return cls(array("Q", (number for number, _ in groupby(imsis))), frozenset(others))

    @classmethod
    def unpack(cls, packed: str) -> Self:
        """Raises ValueError."""
        imsis, others, number = array("Q"), set(), 0
        try:
            inflater = zlib.decompressobj()
            lines = inflater.decompress(b64decode(packed, validate=True), _MOST_UNPACKED)
            if not inflater.eof or lines.count(b"\n") > MOST_SUPIS:
                raise ValueError
            for line in BytesIO(lines):
                if line[:1].isdigit():
                    number += int(line)
                    imsis.append(number)
                else:
                    others.add(line.decode().rstrip("\n"))
        except (ValueError, OverflowError, zlib.error):
            raise ValueError("this packed list is damaged; pack the policy again") from None
        return cls(imsis, frozenset(others))

    def pack(self) -> str:
        lines = BytesIO()
        lines.writelines(b"%d\n" % (to - at) for at, to in pairwise(chain([0], self._imsis)))
        lines.writelines(f"{supi}\n".encode() for supi in sorted(self._others))
        return b64encode(zlib.compress(lines.getvalue())).decode()

    def __len__(self) -> int:
        return len(self._imsis) + len(self._others)

    def __iter__(self) -> Iterator[str]:
        return chain(map(_supi, self._imsis), sorted(self._others))

    def __contains__(self, supi: str) -> bool:
        return self.reaches(SupiRange(supi, supi))

    def reaches(self, supis: SupiRange) -> bool:
        """Whether one of the range is in the list."""
        first, last = _number(supis.first), _number(supis.last)
        if first is None or last is None:
            return supis.first in self._others
        return bisect_left(self._imsis, first) < bisect_right(self._imsis, last)

    def meets(self, other: "SupiList") -> bool:
        """Whether a SUPI is in both."""
        if other not in self._meets:
            fewer, more = sorted((self._imsis, other._imsis), key=len)
            self._meets[other] = not (
                self._others.isdisjoint(other._others) and set(fewer).isdisjoint(more)
            )
        return self._meets[other]
