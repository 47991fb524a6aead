"""Reading and writing length-prefixed fields, with errors that say where."""

from functools import lru_cache

from shared.plmn import Plmn

_plmn = lru_cache(maxsize=256)(Plmn.from_octets)


class DecodeError(ValueError):
    """The peer's octets are wrong. `offset` counts from 0."""

    def __init__(self, field: str, offset: int, reason: str) -> None:
        super().__init__(f"{field} at offset {offset}: {reason}")
        self.field = field
        self.offset = offset


class EncodeError(ValueError):
    """Our value does not fit its field."""

    def __init__(self, field: str, reason: str) -> None:
        super().__init__(f"{field}: {reason}")
        self.reason = reason
        self.field = field


class Reader:
    """A cursor over one block. It is true while octets remain."""

    __slots__ = ("_data", "_end", "offset")

    def __init__(self, data: bytes, offset: int = 0, end: int | None = None) -> None:
        self._data = data
        self._end = len(data) if end is None else end
        self.offset = offset

    def __len__(self) -> int:
        return self._end - self.offset

    def take(self, size: int, field: str) -> bytes:
        start, end = self.offset, self.offset + size
        if end > self._end:
            raise DecodeError(field, start, f"needs {size} octets, {len(self)} left")
        self.offset = end
        return self._data[start:end]

    def rest(self) -> bytes:
        start, self.offset = self.offset, self._end
        return self._data[start : self._end]

    def since(self, start: int) -> bytes:
        """The octets that were read from that offset on."""
        return self._data[start : self.offset]

    def uint(self, size: int, field: str) -> int:
        return int.from_bytes(self.take(size, field))

    def plmn(self, field: str = "PLMN ID") -> Plmn:
        octets = self.take(3, field)
        try:
            return _plmn(octets)
        except ValueError:
            raise DecodeError(field, self.offset - 3, f"{octets.hex()} is not decimal") from None

    def block(self, length_size: int, field: str, least: int = 0) -> "Reader":
        """Step over a length and its contents, and return a reader of the contents."""
        at = self.offset
        length = self.uint(length_size, f"length of {field}")
        if self.offset + length > self._end:
            raise DecodeError(field, at, f"length says {length} octets, {len(self)} left")
        if length < least:
            raise DecodeError(field, at, f"length says {length} octets, the least is {least}")
        self.offset += length
        return Reader(self._data, self.offset - length, self.offset)

    def finish(self, field: str) -> None:
        if self:
            raise DecodeError(field, self.offset, f"{len(self)} octets left over")


def uint(value: int, size: int, field: str) -> bytes:
    try:
        return value.to_bytes(size)
    except OverflowError:
        raise EncodeError(field, f"{value} is not in 0 to {256**size - 1}") from None


def block(contents: bytes, length_size: int, field: str) -> bytes:
    """Put a length in front. It never counts itself."""
    return uint(len(contents), length_size, f"length of {field}") + contents
