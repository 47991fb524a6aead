"""The base model and the field types of documents. Each reads text as people write it."""

import re
from decimal import Decimal
from enum import Enum
from functools import cache
from typing import Annotated, Any, Self, TypeVar, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    GetCoreSchemaHandler,
    GetJsonSchemaHandler,
    ModelWrapValidatorHandler,
    PlainSerializer,
    PlainValidator,
    ValidationError,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)
from pydantic.fields import FieldInfo
from pydantic.json_schema import JsonSchemaValue
from pydantic_core import CoreSchema, core_schema

from shared.config.causes import MOST_ERRORS, Blank, FromDocument, UnknownKey, describe
from shared.config.errors import suggest
from shared.plmn import Plmn

T = TypeVar("T")


class Model(BaseModel):
    """In a document, a key with no value is an empty block or list, or else an error.

    It is never taken as absent: `supi:` with its value forgotten would select everybody.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    @model_validator(mode="wrap")
    @classmethod
    def _read_until_too_many_errors(
        cls, data: Any, validate: ModelWrapValidatorHandler[Self], info: ValidationInfo
    ) -> Self:
        context = info.context
        if not isinstance(context, FromDocument) or not isinstance(data, dict):
            return validate(data)
        before = context.errors
        if before >= MOST_ERRORS:
            raise ValueError("not checked, after so many faults")
        try:
            return validate(data)
        except ValidationError as error:
            context.errors = before + error.error_count()
            raise

    # Apart from the above, so that it runs after a subclass has spelt out its short forms.
    @model_validator(mode="before")
    @classmethod
    def _mark_unknown_keys_and_blanks(cls, data: Any, info: ValidationInfo) -> Any:
        if not isinstance(info.context, FromDocument) or not isinstance(data, dict):
            return data
        fields = _fields_by_key(cls)
        marked = dict(data)
        for key, value in data.items():
            if key not in fields:
                if cls.model_config["extra"] == "forbid" and key not in cls.model_fields:
                    marked[key] = UnknownKey(tuple(fields))
            elif value is None:
                default = fields[key].get_default(call_default_factory=True, validated_data={})
                if default is None or _ONE_OR_MANY in fields[key].metadata:
                    marked[key] = Blank()
                elif isinstance(default, BaseModel | tuple | list | dict):
                    del marked[key]
        return marked


@cache
def _fields_by_key(model: type[BaseModel]) -> dict[str, FieldInfo]:
    return {
        key: field
        for name, field in model.model_fields.items()
        for key in getattr(field.validation_alias, "choices", [field.validation_alias or name])
    }


def _plmn(value: Any) -> Plmn:
    if isinstance(value, Plmn):
        return value
    if isinstance(value, dict):
        if value.keys() != {"mcc", "mnc"}:
            raise ValueError("a PLMN has the keys mcc and mnc, and no others")
        value = f"{value['mcc']}-{value['mnc']}"
    try:
        return Plmn.parse(str(value))
    except ValueError as error:
        raise ValueError(f"{error}; found {describe(value)}") from None


def _digits(pattern: str) -> dict[str, Any]:
    # An editor's YAML reader takes bare digits for a number.
    return {"type": ["string", "integer"], "pattern": pattern}


PlmnField = Annotated[
    Plmn,
    PlainValidator(_plmn),
    PlainSerializer(str, return_type=str),
    WithJsonSchema(
        {
            "type": ["string", "object"],
            "pattern": "^[0-9]{3}[-/][0-9]{2,3}$",
            "properties": {"mcc": _digits("^[0-9]{3}$"), "mnc": _digits("^[0-9]{2,3}$")},
            "required": ["mcc", "mnc"],
            "additionalProperties": False,
        }
    ),
]


def _hex(value: Any) -> bytes:
    if isinstance(value, bytes):
        return value
    if not isinstance(value, str):
        raise ValueError(f"expected hex digits, found {describe(value)}")
    digits = re.sub(r"\b0[xX]|[\s:]", "", value)
    if wrong := re.search("[^0-9a-fA-F]", digits):
        raise ValueError(f"'{wrong[0]}' is not a hex digit (after {wrong.start()} digits)")
    groups = re.findall("(?:0[xX])?([0-9a-fA-F]+)", value)
    # Lines may be folded anywhere, but 1:2 is not the octet 12.
    if len(digits) % 2 or (re.search("[:xX]", value) and any(len(each) % 2 for each in groups)):
        raise ValueError("hex needs two digits for each octet")
    return bytes.fromhex(digits)


Hex = Annotated[
    bytes,
    BeforeValidator(_hex),
    PlainSerializer(bytes.hex, return_type=str),
    WithJsonSchema({"type": ["string", "number"], "pattern": r"^(0[xX]|[0-9a-fA-F\s:])*$"}),
]

_INT = r"^\s*([+-]?[0-9]{1,40}|0[xX][0-9a-fA-F]{1,40})\s*$"


def _int(value: Any) -> int:
    if isinstance(value, int):
        return value
    if not isinstance(value, str) or not re.match(_INT, value):
        raise ValueError(f"expected a whole number, found {describe(value)}")
    return int(value, 16 if "x" in value.lower() else 10)


Int = Annotated[int, BeforeValidator(_int), WithJsonSchema(_digits(_INT))]

_MILLISECONDS = {"ms": 1, "s": 1000, "m": 60_000, "min": 60_000, "h": 3_600_000, "d": 86_400_000}
_DURATION = r"^\s*([0-9]{1,12}(?:\.[0-9]*)?|\.[0-9]+)\s*([mM]?[sS]|[mMhHdD]|min)?\s*$"


def _duration(value: Any) -> float:
    """A bare number is seconds."""
    if isinstance(value, str) and (written := re.match(_DURATION, value)):
        value = float(Decimal(written[1]) * _MILLISECONDS[(written[2] or "s").lower()] / 1000)
    if not isinstance(value, int | float):
        raise ValueError(f"expected a time such as 500ms, 8s, 2m or 1h, found {describe(value)}")
    if not value > 0:
        raise ValueError("must be longer than 0")
    return float(value)


Duration = Annotated[
    float,
    BeforeValidator(_duration),
    WithJsonSchema({"type": ["string", "number"], "pattern": _DURATION, "exclusiveMinimum": 0}),
]


def _fold(word: str) -> str:
    return re.sub("[-_ ]", "", word.lower())


def _written(member: Any) -> str:
    if not isinstance(member, Enum):
        return str(member)
    return member.value if isinstance(member.value, str) else member.name.lower()


def _any_case(word: str) -> str:
    """JSON Schema's patterns have no flag for it."""
    classes = (f"[{char}{char.upper()}]" if char.isalpha() else f"[{char}]" for char in word)
    return "".join(classes).replace("[_]", "[-_ ]?").replace("[-]", "[-_ ]?")


class _Choice:
    def __get_pydantic_core_schema__(self, source: Any, _: GetCoreSchemaHandler) -> CoreSchema:
        members = get_args(source) or tuple(source)
        words = [_written(member) for member in members]
        by_word = dict(zip(map(_fold, words), members, strict=True))

        def choose(value: Any) -> Any:
            if isinstance(value, dict | list):
                raise ValueError(f"expected one of {', '.join(words)}, found {describe(value)}")
            try:
                return by_word[_fold(_written(value))]
            except KeyError:
                hint = suggest(str(value), words)
                raise ValueError(f"{describe(value)} is not known; {hint}") from None

        return core_schema.no_info_plain_validator_function(
            choose,
            serialization=core_schema.plain_serializer_function_ser_schema(_written),
            metadata={"words": words},
        )

    def __get_pydantic_json_schema__(self, schema: Any, _: GetJsonSchemaHandler) -> JsonSchemaValue:
        words = schema["metadata"]["words"]
        pattern = f"^({'|'.join(_any_case(word.lower()) for word in words)})$"
        return {"anyOf": [{"enum": words}, {"type": "string", "pattern": pattern}]}


class _OneOrMany:
    def __get_pydantic_core_schema__(self, source: Any, build: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.no_info_before_validator_function(
            lambda value: value if isinstance(value, list | tuple) else [value], build(source)
        )

    def __get_pydantic_json_schema__(
        self, schema: CoreSchema, build: GetJsonSchemaHandler
    ) -> JsonSchemaValue:
        many = build(schema)
        return {"anyOf": [many["items"], many]}


_ONE_OR_MANY = _OneOrMany()

# `Choice[SomeEnum]` or `Choice[Literal[...]]`, in any letter case and with - or _. A member is
# written as its value if that is text, and else as its name.
Choice = Annotated[T, _Choice()]

# `OneOrMany[X]` is a tuple of X. A single item needs no brackets.
OneOrMany = Annotated[tuple[T, ...], _ONE_OR_MANY]
