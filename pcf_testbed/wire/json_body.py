"""Plain JSON bodies, with their binary parts if they have any."""

import base64
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from shared.nas import codec
from shared.nas.messages import Message
from shared.nas.octets import DecodeError
from shared.sbi import multipart
from shared.sbi.message import JSON, PROBLEM_JSON, Request, Response, media_type
from shared.sbi.multipart import MULTIPART, BodyPart
from shared.sbi.problem import ProblemError

NAS = "application/vnd.3gpp.5gnas"
NGAP = "application/vnd.3gpp.ngap"

Json = dict[str, Any]
T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class JsonBody:
    json: Json = field(default_factory=dict)
    parts: Mapping[str, bytes] = field(default_factory=dict)  # By content id.

    def get(self, *path: str) -> Any:
        value: Any = self.json
        for name in path:
            value = value.get(name) if isinstance(value, dict) else None
        return value

    def require(self, kind: type[T], *path: str) -> T:
        value = self.get(*path)
        if value is None:
            raise bad_attribute(path, "is missing", "MANDATORY_IE_MISSING")
        if not isinstance(value, kind):
            raise bad_attribute(path, "has the wrong type")
        return value

    def part(self, *path: str) -> bytes:
        """The octets that a RefToBinaryData names."""
        content_id = self.require(str, *path, "contentId")
        if not self.parts.get(content_id):
            raise bad_attribute((*path, "contentId"), "names no part with contents")
        return self.parts[content_id]

    def octets(self, name: str) -> bytes:
        try:
            return base64.b64decode(self.require(str, name), validate=True)
        except ValueError:
            raise bad_attribute((name,), "is not base64") from None

    def message(self, name: str) -> Message:
        try:
            return codec.decode(self.octets(name))
        except DecodeError as error:
            raise bad_attribute((name,), f"is not a message of annex D: {error}") from None


def bad_attribute(
    path: Sequence[str], reason: str, cause: str = "MANDATORY_IE_INCORRECT"
) -> ProblemError:
    pointer = "/" + "/".join(path)
    return ProblemError(400, cause, f"{pointer} {reason}", invalid_params={pointer: reason})


def read(message: Request | Response) -> JsonBody:
    """Raises only ProblemError."""
    kind = media_type(message.headers)
    if kind not in (JSON, PROBLEM_JSON, MULTIPART):
        raise ProblemError(415, None, f"the media type is neither {JSON} nor {MULTIPART}")
    root, parts = message.body, dict[str, bytes]()
    if kind == MULTIPART:
        root, parts = multipart.decode(message.headers["content-type"], message.body)
    try:
        value = json.loads(root)
    except (ValueError, RecursionError) as error:
        raise ProblemError(400, "INVALID_MSG_FORMAT", f"the body is malformed: {error}") from None
    if not isinstance(value, dict):
        raise ProblemError(400, "INVALID_MSG_FORMAT", "the body is not a JSON object")
    return JsonBody(value, parts)


def read_or_empty(message: Request | Response | None) -> JsonBody:
    try:
        return read(message) if message and message.body else JsonBody()
    except ProblemError:
        return JsonBody()


def write(value: Json, parts: Sequence[BodyPart] = ()) -> tuple[dict[str, str], bytes]:
    """Return headers and body. Octets and annex D messages in `value` become base64."""
    content_type, body = JSON, json.dumps(value, default=_base64).encode()
    if parts:
        content_type, body = multipart.encode(body, parts)
    return {"content-type": content_type}, body


def post(uri: str, value: Json, parts: Sequence[BodyPart] = ()) -> Request:
    return Request("POST", uri, *write(value, parts))


def respond(status: int, value: Json, parts: Sequence[BodyPart] = (), **headers: str) -> Response:
    content_type, body = write(value, parts)
    return Response(status, content_type | headers, body)


def _base64(value: object) -> str:
    if isinstance(value, Message):
        value = codec.encode(value)
    if not isinstance(value, bytes):
        raise TypeError(f"{type(value).__name__} has no JSON form")
    return base64.b64encode(value).decode()


def merge_patch(target: Any, patch: Any) -> Any:
    """RFC 7396. An AMF applies a change of AM policy in the same way (TS 29.507 4.2.3.3.1)."""
    if not isinstance(patch, dict):
        return patch
    known = target if isinstance(target, dict) else {}
    merged = known | {name: merge_patch(known.get(name), value) for name, value in patch.items()}
    return {name: value for name, value in merged.items() if value is not None}
