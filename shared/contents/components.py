"""Sequences of components, each a type octet and a value, written as mappings.

A mapping has no order, so its keys go on the wire in the order of the model's table. Any other
order is a list of mappings, which go on the wire one after another.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, ClassVar

from pydantic import TypeAdapter

from shared.config.fields import Model
from shared.contents.layout import (
    REST,
    Layout,
    UnreadableBlockError,
    counted,
    repeated,
    sized,
    within,
)
from shared.nas.octets import EncodeError, Reader

UNKNOWN = "A component that has no readable form, from its type octet on."
IN_ORDER = "Further components, for an order or a repetition that one mapping cannot give."


@dataclass(frozen=True, slots=True)
class Component:
    layouts: Mapping[int, Layout]  # By type octet.
    type_of: Callable[[Any], int]
    repeats: bool = True  # Whether the key holds a tuple, with one component for each item.

    def write(self, key: str, value: Any) -> bytes:
        with within(key):
            code = self.type_of(value)
            return bytes([code]) + self.layouts[code].write(value)


def once(code: int, layout: Layout) -> Component:
    return Component({code: layout}, lambda _: code, repeats=False)


def each(code: int, layout: Layout) -> Component:
    return Component({code: layout}, lambda _: code)


def listing(code: int, most: int, item: Layout) -> Component:
    """One component whose type octet counts its items in the low bits."""

    layouts = {code | count: repeated(item, count) for count in range(1, most + 1)}

    def type_of(items: Any) -> int:
        if len(items) > most:
            raise EncodeError("", f"has {len(items)} items, the most is {most}")
        return code | len(items)

    return Component(layouts, type_of, repeats=False)


class Components(Model):
    """A model with the field `hex` also keeps components that it cannot read."""

    WIRE: ClassVar[Mapping[str, Component]]
    # An unknown type hides all that follows it, unless every type has a length.
    UNKNOWN_VALUE: ClassVar[Layout] = REST

    def present(self) -> Iterator[tuple[str, Any]]:
        """Each component's key and value, in the order of the wire."""
        for key, component in self.WIRE.items():
            value = getattr(self, key)
            if component.repeats:
                yield from ((key, item) for item in value)
            elif value is not None and value is not False and value != ():
                yield key, value
        if unknown := getattr(self, "hex", None):
            yield "hex", unknown

    def encode_each(self) -> list[bytes]:
        return [
            value if key == "hex" else self.WIRE[key].write(key, value)
            for key, value in self.present()
        ]


@cache
def _keys_by_type(model: type[Components]) -> dict[int, str]:
    return {code: key for key, component in model.WIRE.items() for code in component.layouts}


@cache
def _validator(model: type[Components], key: str) -> Callable[[Any], Any]:
    field = model.model_fields[key]
    annotation: Any = Annotated[(field.annotation, *field.metadata, key)]  # Never without metadata.
    return TypeAdapter(annotation).validate_python


def _read_one(model: type[Components], reader: Reader) -> tuple[str, Any]:
    start = reader.offset
    code = reader.uint(1, "component type")
    key = _keys_by_type(model).get(code)
    try:
        value = (model.WIRE[key].layouts[code] if key else model.UNKNOWN_VALUE).read(reader)
    except UnreadableBlockError:
        key = None
    except ValueError:
        key = None
        reader.rest()
    octets = reader.since(start)
    return (key, value) if key and _gives(model, key, value, octets) else ("hex", octets)


def _gives(model: type[Components], key: str, value: Any, octets: bytes) -> bool:
    component, validate = model.WIRE[key], _validator(model, key)
    try:
        valid = validate([value])[0] if component.repeats else validate(value)
        return valid != () and component.write(key, valid) == octets
    except ValueError:
        return False


def _group(model: type[Components], found: Iterable[tuple[str, Any]]) -> list[dict[str, Any]]:
    """As few mappings as keep the order."""
    ranks = {key: rank for rank, key in enumerate([*model.WIRE, "hex"])}
    groups: list[dict[str, Any]] = []
    last = len(ranks)
    for key, value in found:
        repeats = key != "hex" and model.WIRE[key].repeats
        if ranks[key] < last or (ranks[key] == last and not repeats):
            groups.append({})
        if repeats:
            groups[-1].setdefault(key, []).append(value)
        else:
            groups[-1][key] = value
        last = ranks[key]
    return groups


def components(model: type[Components], sequence: Callable[[Layout], Layout] = repeated) -> Layout:
    """A list of mappings. By default their components fill the rest of the block."""
    return sequence(Layout(lambda reader: _read_one(model, reader), bytes)).convert(
        lambda found: _group(model, found),
        lambda groups: [octets for group in groups for octets in group.encode_each()],
    )


def sized_components(model: type[Components], length_size: int) -> Layout:
    """The same, with a length around each component."""
    return components(model, lambda component: repeated(sized(length_size, component)))


def counted_components(model: type[Components], length_size: int) -> Layout:
    """The same, with a length around each component and their number in front."""
    return components(model, lambda component: counted(sized(length_size, component)))


def inline(groups: Layout) -> Layout:
    """Components among the keys of the model that holds them, or else under `components`."""
    return groups.convert(
        lambda found: found[0] if len(found) == 1 else {"components": found} if found else {},
        lambda model: (model, *getattr(model, "components", ())),
    )
