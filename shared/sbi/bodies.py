"""HTTP bodies to models and back, with the causes of TS 29.500 table 5.2.7.2-1."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails, from_json, to_json

from shared.nas.codec import decode
from shared.nas.messages import Message
from shared.nas.octets import DecodeError
from shared.sbi import multipart
from shared.sbi.common import ApiModel, Json, RefToBinaryData
from shared.sbi.message import JSON, Request, Response, media_type
from shared.sbi.multipart import MULTIPART
from shared.sbi.problem import ProblemError

MAX_JSON_DEPTH = 32  # TS 29.501 6.2
_MAX_INVALID_PARAMS = 10
_NOT_BRACKETS = re.compile(rb'"(?:[^"\\]++|\\.)*+"?|[^\[\]{}"]+', re.DOTALL)

M = TypeVar("M", bound=ApiModel)


class Body(NamedTuple):
    content_type: str
    octets: bytes


def write(root: Json, parts: Sequence[multipart.BodyPart] = (), *, with_type: bool = True) -> Body:
    """None is written as null, so leave out what is absent. A model leaves out its own."""
    text = to_json(root, exclude_none=True, inf_nan_mode="null")
    return Body(*multipart.encode(text, parts, with_type=with_type)) if parts else Body(JSON, text)


def respond(status: int, body: Body, headers: Mapping[str, str] | None = None) -> Response:
    return Response(status, {"content-type": body.content_type, **(headers or {})}, body.octets)


def read(message: Request | Response, model: type[M], *, unused: Collection[str] = ()) -> M:
    """A malformed attribute is left out if it is dispensable or `unused`, and named in `dropped`.

    A response cannot be refused, so there that holds for every optional attribute.
    """
    if isinstance(message, Request) and media_type(message.headers) != JSON:
        raise ProblemError(415, "UNSUPPORTED_MEDIA_TYPE", f"the body must be {JSON}")
    return _validate(message, message.body, model, unused)


def read_with_parts(message: Request | Response, model: type[M]) -> tuple[M, dict[str, bytes]]:
    """Also return the binary parts, by content id."""
    found = media_type(message.headers)
    if found == MULTIPART:
        root, parts = multipart.decode(message.headers["content-type"], message.body)
        return _validate(message, root, model), parts
    if isinstance(message, Request) and found != JSON:
        raise ProblemError(415, "UNSUPPORTED_MEDIA_TYPE", f"the body must be {JSON} or {MULTIPART}")
    return _validate(message, message.body, model), {}


def is_json(text: bytes) -> bool:
    try:
        from_json(text, allow_inf_nan=False)
    except ValueError:
        return False
    return not _too_deep(text)


def binary_part(parts: Mapping[str, bytes], reference: RefToBinaryData) -> bytes | None:
    return parts.get(reference.contentId.removeprefix("<").removesuffix(">"))


def read_nas(
    octets: bytes, pointer: str, *expected: type[Message], cause: str = "OPTIONAL_IE_INCORRECT"
) -> Message:
    """Decode the UE policy delivery message that the attribute at `pointer` carries."""
    try:
        message = decode(octets)
    except DecodeError as error:
        raise invalid(cause, {pointer: str(error)}) from None
    if expected and not isinstance(message, expected):
        raise invalid(cause, {pointer: f"cannot carry a {message.NAME}"})
    return message


def invalid(cause: str, params: Mapping[str, str]) -> ProblemError:
    detail = "; ".join(f"{pointer}: {reason}" for pointer, reason in params.items())
    return ProblemError(400, cause, detail, invalid_params=params)


def _validate(
    message: Request | Response, text: bytes, model: type[M], unused: Collection[str] = ()
) -> M:
    if _too_deep(text):
        raise ProblemError(400, "INVALID_MSG_FORMAT", f"JSON nests deeper than {MAX_JSON_DEPTH}")
    try:
        return model.model_validate_json(text)
    except ValidationError as error:
        faults = error.errors(include_url=False, include_input=False)
    if not faults[0]["loc"]:
        raise ProblemError(400, "INVALID_MSG_FORMAT", faults[0]["msg"])
    document = from_json(text)
    dispensable = {*model.DISPENSABLE, *unused}
    if isinstance(message, Response):
        dispensable |= {name for name in model.model_fields if not _is_mandatory(model, name)}
    if document.get("guami"):  # It names the serving network too, and counts first.
        dispensable.add("servingPlmn")
    if fatal := [fault for fault in faults if fault["loc"][0] not in dispensable]:
        raise _refusal(model, fatal[:_MAX_INVALID_PARAMS])
    _drop(document, faults)
    body = model.model_validate_json(to_json(document, inf_nan_mode="null"))
    vars(body)["_dropped"] = _reasons(faults[:_MAX_INVALID_PARAMS])
    return body


def _drop(document: Json, faults: Sequence[ErrorDetails]) -> None:
    """An array loses only its bad entries, and `userLoc` only the bad one of its locations."""
    places = {fault["loc"][:2] for fault in faults}
    for name in {str(place[0]) for place in places}:
        value = document.pop(name)
        rest: Any = None
        if isinstance(value, list) and (name,) not in places:
            rest = [entry for at, entry in enumerate(value) if (name, at) not in places]
        elif isinstance(value, dict) and name == "userLoc":
            rest = {key: entry for key, entry in value.items() if (name, key) not in places}
        if rest:
            document[name] = rest


def _refusal(model: type[ApiModel], faults: Sequence[ErrorDetails]) -> ProblemError:
    mandatory = [fault for fault in faults if _is_mandatory(model, fault["loc"][0])]
    if any(fault["type"] == "missing" for fault in mandatory):
        cause = "MANDATORY_IE_MISSING"
    else:
        cause = "MANDATORY_IE_INCORRECT" if mandatory else "OPTIONAL_IE_INCORRECT"
    return invalid(cause, _reasons(faults))


def _reasons(faults: Sequence[ErrorDetails]) -> dict[str, str]:
    return {_pointer(f["loc"]): f["msg"].removeprefix("Value error, ") for f in faults}


def _is_mandatory(model: type[ApiModel], name: int | str) -> bool:
    field = model.model_fields.get(str(name))
    return field is not None and field.is_required()


def _pointer(location: Sequence[int | str]) -> str:
    return "".join("/" + str(name).replace("~", "~0").replace("/", "~1") for name in location)


def _too_deep(text: bytes) -> bool:
    if text.count(b"{") + text.count(b"[") <= MAX_JSON_DEPTH:
        return False
    depth = 0
    for bracket in _NOT_BRACKETS.sub(b"", text):
        depth += 1 if bracket in b"[{" else -1
        if depth > MAX_JSON_DEPTH:
            return True
    return False
