"""Pydantic's errors in plain words, at the keys that the user wrote."""

from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from shared.config.errors import MOST_FAULTS, KeyPath, closest, suggest

MOST_ERRORS = 3 * MOST_FAULTS  # Pydantic may have several errors for one fault.


@dataclass(slots=True)
class FromDocument:
    """The context of a validation whose input a user wrote."""

    errors: int = 0  # So far.


@dataclass(frozen=True, slots=True)
class UnknownKey:
    """Stands in for the value of an unknown key, so that the error knows the right keys."""

    known: tuple[str, ...]


class Blank:
    """Stands in for a value that was left empty. No field accepts it."""


_EXPECTED = {
    "string": "text",
    "bytes": "text",
    "path": "a path",
    "int": "a whole number",
    "float": "a number",
    "bool": "true or false",
    "list": "a list",
    "tuple": "a list",
    "set": "a list",
    "frozen": "a list",
    "dict": "keys with values",
    "mapping": "keys with values",
    "model": "keys with values",
    "dataclass": "keys with values",
    "uuid": "a UUID",
    "url": "a URL",
}
_BOUNDS = {
    "greater_than": "must be above {gt}",
    "greater_than_equal": "must be at least {ge}",
    "less_than": "must be below {lt}",
    "less_than_equal": "must be at most {le}",
    "too_short": "needs at least {min_length} in the list",
    "too_long": "takes at most {max_length} in the list",
    "string_too_short": "needs a length of at least {min_length}",
    "string_too_long": "takes at most {max_length} characters",
    "bytes_too_short": "needs a length in octets of at least {min_length}",
    "bytes_too_long": "takes at most {max_length} octets",
    "union_tag_not_found": "the key {discriminator} is missing",
}


def explain(error: ValidationError, data: Any) -> list[tuple[KeyPath, str]]:
    found = [(_path(each, data), each) for each in error.errors(include_url=False)[:MOST_ERRORS]]
    # Keep to the first cause: not the key that a misspelt one was meant to be, the list that
    # is short of its bad items, or the members of a union that have another shape.
    meant = {
        (*path[:-1], closest(str(path[-1]), each["input"].known))
        for path, each in found
        if path and isinstance(each["input"], UnknownKey)
    }
    around = {path[:length] for path, _ in found for length in range(len(path))}
    precise = {path for path, each in found if not _is_vague(each)}
    causes: dict[KeyPath, str] = {}
    for path, each in found:
        if each["type"] == "missing" and path in meant:
            continue
        if not (_is_vague(each) and (path in around or path in precise)):
            causes.setdefault(path, _cause(each))
    return list(causes.items())[:MOST_FAULTS]


def describe(value: Any) -> str:
    """A value, as a message quotes it."""
    if isinstance(value, dict):
        return "keys with values"
    if isinstance(value, list | tuple):
        return "a list"
    text = str(value)
    return f"'{text}'" if len(text) <= 60 else f"'{text[:57]}...'"


def _is_vague(error: ErrorDetails) -> bool:
    return error["type"].endswith("_type") or error["type"] == "too_short"


def _path(error: ErrorDetails, data: Any) -> KeyPath:
    """A location also names union members and items that a validator made. Leave those out."""
    path: list[str | int] = []
    missing = error["type"] == "missing"
    for key in error["loc"][:-1] if missing else error["loc"]:
        keys = range(len(data)) if isinstance(data, list) else data
        if isinstance(data, dict | list) and key in keys:
            path.append(key)
            data = data[key]  # type: ignore[index]
    return (*path, *error["loc"][-1:]) if missing else tuple(path)


def _cause(error: ErrorDetails) -> str:
    kind, value, context = error["type"], error["input"], error.get("ctx", {})
    if kind == "extra_forbidden":
        hint = isinstance(value, UnknownKey) and suggest(str(error["loc"][-1]), value.known)
        return f"unknown key; {hint}" if hint else "unknown key"
    if kind == "missing":
        return "this key is missing"
    if value is None or isinstance(value, Blank):
        return 'has no value; give it one or remove it (as text, "null" needs quotes)'
    if kind in ("value_error", "assertion_error"):
        return str(context["error"])
    if kind in ("enum", "literal_error", "union_tag_invalid"):
        listed = context.get("expected") or context["expected_tags"]
        known = [word.strip("'") for word in listed.replace(" or ", ", ").split(", ")]
        value = context.get("tag", value)
        return f"{describe(value)} is not known; {suggest(str(value), known)}"
    if kind in _BOUNDS:
        return _BOUNDS[kind].format(**context)
    if kind.endswith(("_type", "_parsing")) and (expected := _EXPECTED.get(kind.split("_")[0])):
        return f"expected {expected}, found {describe(value)}"
    return f"{describe(value)} is not valid: {error['msg'][:1].lower()}{error['msg'][1:]}"
