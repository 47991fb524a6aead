"""The field types that policy contents share."""

import re
from collections.abc import Callable, Mapping
from typing import Annotated, Any, TypeVar, get_args

from pydantic import (
    AfterValidator,
    Field,
    GetCoreSchemaHandler,
    GetJsonSchemaHandler,
    TypeAdapter,
    ValidationInfo,
    WithJsonSchema,
    WrapSerializer,
)
from pydantic.json_schema import JsonSchemaValue
from pydantic_core import CoreSchema, core_schema

from shared.config.causes import describe
from shared.config.errors import suggest
from shared.config.fields import Hex, Int, Model, OneOrMany

T = TypeVar("T")

Octet = Annotated[Int, Field(ge=0, le=0xFF)]
Uint16 = Annotated[Int, Field(ge=0, le=0xFFFF)]
Uint32 = Annotated[Int, Field(ge=0, le=0xFFFF_FFFF)]

# Like OneOrMany, and a single item is also written out without brackets.
Many = Annotated[
    OneOrMany[T],
    WrapSerializer(lambda items, dump: dump(items)[0] if len(items) == 1 else dump(items)),
]


class Raw(Model):
    """Octets that have no readable form."""

    hex: Hex = Field(description="The octets behind this element's length field.")


class _OrHex:
    """Not a plain union, which would report each mistake once for each of its members."""

    def __get_pydantic_core_schema__(self, source: Any, build: GetCoreSchemaHandler) -> CoreSchema:
        model = get_args(source)[0]

        def choose(value: Any, info: ValidationInfo) -> Any:
            raw = isinstance(value, Raw) or (isinstance(value, dict) and value.keys() == {"hex"})
            return (Raw if raw else model).model_validate(value, context=info.context)

        return core_schema.with_info_plain_validator_function(
            choose, json_schema_input_schema=build(source)
        )


OrHex = Annotated[T | Raw, _OrHex()]


class Written:
    """A value that is written as one piece of text. `parse` raises ValueError."""

    def __init__(self, parse: Callable[[str], Any], show: Callable[[Any], Any] = str) -> None:
        self._parse = parse
        self._show = show

    def __get_pydantic_core_schema__(self, source: Any, _: GetCoreSchemaHandler) -> CoreSchema:
        def parse(value: Any) -> Any:
            if isinstance(value, source) and not isinstance(value, bool):
                value = self._show(value)
            elif not isinstance(value, str):
                raise ValueError(f"expected text, found {describe(value)}")
            return self._parse(str(value).strip())

        return core_schema.no_info_plain_validator_function(
            parse, serialization=core_schema.plain_serializer_function_ser_schema(self._show)
        )

    def __get_pydantic_json_schema__(self, *_: Any) -> JsonSchemaValue:
        return {"type": ["string", "number"]}  # An editor takes bare digits for a number.


def fold(name: str) -> str:
    return re.sub("[-_ ]", "", name.lower())


_INT = TypeAdapter[int](Int)


def named(
    names: Mapping[str, int], most: int = 0xFF, show: Callable[[int], int | str] = int
) -> Written:
    """A number, where some values have a name. `show` writes the others."""
    by_name = {fold(name): number for name, number in names.items()}
    by_number = {number: name for name, number in names.items()}

    def parse(text: str) -> int:
        if fold(text) in by_name:
            return by_name[fold(text)]
        try:
            number = _INT.validate_python(text)
        except ValueError:
            hint = suggest(text, names)
            raise ValueError(f"{describe(text)} is not a number or a known name; {hint}") from None
        if not 0 <= number <= most:
            raise ValueError(f"must be from 0 to {most}")
        return number

    return Written(parse, lambda number: by_number.get(number) or show(number))


def hex_digits(count: int) -> Written:
    """An identifier, written as in TS 29.571. It has all its digits, so that 10 is never ten."""

    def parse(text: str) -> str:
        digits = text.lower().removeprefix("0x")
        if not re.fullmatch(f"[0-9a-f]{{{count}}}", digits):
            raise ValueError(f"expected {count} hex digits, found {describe(text)}")
        return digits

    return Written(parse)


class ShortForm:
    """Lets one word stand for a model. `expand` gives the model's keys."""

    def __init__(self, expand: Callable[[str], Any]) -> None:
        self._expand = expand

    def __get_pydantic_core_schema__(self, source: Any, build: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.no_info_before_validator_function(
            lambda value: self._expand(str(value)) if isinstance(value, str | int) else value,
            build(source),
        )

    def __get_pydantic_json_schema__(
        self, schema: CoreSchema, build: GetJsonSchemaHandler
    ) -> JsonSchemaValue:
        return {"anyOf": [build(schema), {"type": ["string", "number", "boolean"]}]}


def octets_at_most(most: int) -> AfterValidator:
    def check(text: str) -> str:
        if len(text.encode()) > most:
            raise ValueError(f"has {len(text.encode())} octets, the most is {most}")
        return text

    return AfterValidator(check)


def _labels(text: str) -> str:
    if not re.fullmatch(r"[!-\-/-~]+(\.[!-\-/-~]+)*", text):
        raise ValueError(f"expected ASCII labels with dots between them, found {describe(text)}")
    if len(text) > 254:
        raise ValueError(f"has {len(text)} characters, the most is 254")
    return text


def _mac(text: str) -> str:
    if not re.fullmatch(r"(?i)[0-9a-f]{2}([-:.]?[0-9a-f]{2}){5}", text):
        raise ValueError(f"expected an address such as 02:00:00:00:00:0a, found {describe(text)}")
    return bytes.fromhex(re.sub("[-:.]", "", text)).hex(":")


Text = Annotated[
    str, octets_at_most(255), WithJsonSchema({"type": ["string", "number", "boolean"]})
]
Labels = Annotated[str, Written(_labels)]
Mac = Annotated[str, Written(_mac)]
Tac = Annotated[str, hex_digits(6)]
