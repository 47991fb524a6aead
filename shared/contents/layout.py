"""Wire layouts, each stated once for both directions.

A layout reads octets into the plain data that a user would write, and writes a validated model.
Reading is lenient, since `or_hex` keeps a readable form only if it gives the same octets back.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from shared.config.fields import Model
from shared.contents.fields import Raw
from shared.nas.octets import EncodeError, Reader, uint


class UnreadableBlockError(ValueError):
    """The inside of a block is wrong. Its length was right, and the reader is now behind it."""


@dataclass(frozen=True, slots=True)
class Layout:
    read: Callable[[Reader], Any]
    write: Callable[[Any], bytes]

    def __add__(self, other: "Layout") -> "Layout":
        """Some keys of a model, and then some more."""
        return Layout(
            lambda reader: self.read(reader) | other.read(reader),
            lambda model: self.write(model) + other.write(model),
        )

    def convert(self, read: Callable[[Any], Any], write: Callable[[Any], Any]) -> "Layout":
        return Layout(
            lambda reader: read(self.read(reader)), lambda value: self.write(write(value))
        )

    def write_field(self, field: str, value: Any) -> bytes:
        with within(field):
            return self.write(value)


@contextmanager
def within(field: str) -> Iterator[None]:
    """Puts a key in front of the path that an EncodeError names."""
    try:
        yield
    except EncodeError as error:
        raise EncodeError(f"{field}.{error.field}".rstrip("."), error.reason) from None


def octets(size: int) -> Layout:
    return Layout(lambda reader: reader.take(size, "value"), bytes)


def number(size: int) -> Layout:
    return Layout(lambda reader: reader.uint(size, "value"), lambda value: uint(value, size, ""))


def digits(count: int) -> Layout:
    """Hex digits. After an odd number of them come four spare bits."""
    size = (count + 1) // 2
    return octets(size).convert(
        lambda value: value.hex()[:count], lambda text: bytes.fromhex(text.ljust(2 * size, "0"))
    )


def coded(names: Mapping[int, str], mask: int = 0xFF) -> Layout:
    codes = {name: code for code, name in names.items()}
    return number(1).convert(lambda code: names.get(code & mask, code), codes.__getitem__)


def bits(**masks: int) -> Layout:
    """Keys that share one octet."""
    units = {key: mask & -mask for key, mask in masks.items()}
    return number(1).convert(
        lambda octet: {key: (octet & masks[key]) // unit for key, unit in units.items()},
        lambda model: sum(getattr(model, key) * unit for key, unit in units.items()),
    )


def coded_bits(**fields: tuple[int, Sequence[Any]]) -> Layout:
    """Keys that share one octet, each with its mask and its values in the order of their codes."""

    def read(octet: int) -> dict[str, Any]:
        try:
            return {
                key: values[(octet & mask) // (mask & -mask)]
                for key, (mask, values) in fields.items()
            }
        except IndexError:
            raise ValueError("a spare value") from None

    return number(1).convert(
        read,
        lambda model: sum(
            values.index(getattr(model, key)) * (mask & -mask)
            for key, (mask, values) in fields.items()
        ),
    )


def record(**layouts: Layout) -> Layout:
    """Keys of a model, one after another."""
    return Layout(
        lambda reader: {key: layout.read(reader) for key, layout in layouts.items()},
        lambda model: b"".join(
            layout.write_field(key, getattr(model, key)) for key, layout in layouts.items()
        ),
    )


def sparse(**layouts: Layout) -> Layout:
    """A record that leaves empty lists and mappings to the model's defaults."""
    return record(**layouts).convert(
        lambda found: {key: value for key, value in found.items() if value not in ([], {})},
        lambda model: model,
    )


ALWAYS = 0  # In place of a mask, for a mandatory key among optional ones.


def flagged(head: Layout, inverted: int = 0, /, **optional: tuple[int, Layout]) -> Layout:
    """An octet of bits, and then the keys that its other bits say are present.

    A bit of `inverted` says so by being clear.
    """

    def read(reader: Reader) -> Any:
        flags = reader.take(1, "flags")
        found = head.read(Reader(flags))
        for key, (mask, layout) in optional.items():
            if mask == ALWAYS:
                found |= sparse(**{key: layout}).read(reader)
            elif (flags[0] ^ inverted) & mask:
                found[key] = layout.read(reader)
        return found

    def write(model: Any) -> bytes:
        present = {key: each for key, each in optional.items() if getattr(model, key) is not None}
        flags = head.write(model)[0] | (sum(mask for mask, _ in present.values()) ^ inverted)
        values = record(**{key: layout for key, (_, layout) in present.items()})
        return bytes([flags]) + values.write(model)

    return Layout(read, write)


def sized(length_size: int, contents: Layout) -> Layout:
    """A length, and contents that fill it."""
    most = 256**length_size - 1

    def read(reader: Reader) -> Any:
        block = reader.block(length_size, "contents")
        try:
            return contents.read(block)
        except ValueError as error:
            raise UnreadableBlockError from error

    def write(value: Any) -> bytes:
        written = contents.write(value)
        if len(written) > most:
            raise EncodeError("", f"takes {len(written)} octets, the most is {most}")
        return len(written).to_bytes(length_size) + written

    return Layout(read, write)


def repeated(item: Layout, count: int | None = None) -> Layout:
    """So many items, or else as many as the block holds."""

    def read(reader: Reader) -> list[Any]:
        items: list[Any] = []
        while reader if count is None else len(items) < count:
            items.append(item.read(reader))
        return items

    return Layout(read, lambda items: b"".join(map(item.write, items)))


def counted(item: Layout) -> Layout:
    """One octet with the number of items, and the items."""

    def write(items: Any) -> bytes:
        if len(items) > 255:
            raise EncodeError("", f"has {len(items)} items, the most is 255")
        return bytes([len(items)]) + repeated(item).write(items)

    return Layout(lambda reader: repeated(item, reader.uint(1, "count")).read(reader), write)


def or_hex(model: type[Model], layout: Layout) -> Layout:
    """The rest of the block as a model, or as Raw where the model would change an octet."""

    def read(reader: Reader) -> Model:
        contents = reader.rest()
        try:
            value = model.model_validate(layout.read(Reader(contents)))
            if layout.write(value) == contents:
                return value
        except ValueError:
            pass
        return Raw(hex=contents)

    return Layout(read, lambda value: value.hex if isinstance(value, Raw) else layout.write(value))


OCTET = number(1)
SPARE = bits()  # The head of an octet that has only flags.
FLAG = Layout(lambda _: True, lambda _: b"")
REST = Layout(Reader.rest, bytes)
TEXT = REST.convert(bytes.decode, str.encode)
LABELS = sized(1, repeated(sized(1, TEXT))).convert(".".join, lambda name: name.split("."))
MAC = octets(6).convert(bytes.hex, lambda text: bytes.fromhex(text.replace(":", "")))
PLMN = Layout(Reader.plmn, lambda plmn: plmn.to_octets())
TAC = digits(6)
