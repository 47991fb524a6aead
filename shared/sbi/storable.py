"""What records are made of, and their JSON. The store format rests on this.

Every step writes its whole record, which msgspec does several times as fast as pydantic.
"""

from collections.abc import Callable
from typing import TypeVar

from msgspec import Raw, Struct, ValidationError, convert, json
from pydantic import ValidationError as ModelError
from pydantic_core import from_json, to_json

from shared.sbi.common import ApiModel

T = TypeVar("T")


class Storable(Struct, omit_defaults=True):
    """A value that is at its default may be left out, so defaults are part of the format too."""


def _write_other(value: object) -> Raw:
    """Such as a peer's request, which stays the model that it was read into."""
    return Raw(value.as_stored if isinstance(value, ApiModel) else to_json(value))


def _read_model(model: type[ApiModel], value: object) -> ApiModel:
    try:
        return model.model_validate_json(encode(value))
    except ModelError as error:
        # An earlier release kept an attribute unread, and so may have stored a malformed one.
        malformed = {fault["loc"][0] for fault in error.errors() if fault["loc"]}
        if not isinstance(value, dict) or not malformed <= model.DISPENSABLE:
            raise
        return model.model_validate_json(encode({k: value[k] for k in value.keys() - malformed}))


encode: Callable[[object], bytes] = json.Encoder(enc_hook=_write_other).encode


def decoder(kind: type[T]) -> Callable[[bytes], T]:
    """What it returns raises ValueError."""
    quickly = json.Decoder(kind, dec_hook=_read_model).decode

    def decode(text: bytes) -> T:
        try:
            return quickly(text)
        except ValidationError:  # pydantic lets in longer integers than msgspec can parse.
            return convert(from_json(text), kind, dec_hook=_read_model, str_keys=True)

    return decode
