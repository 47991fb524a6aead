"""multipart/related: a JSON root and its binary parts (TS 29.500 5.4, RFC 2046, RFC 2387)."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from hashlib import sha256

from shared.sbi.message import JSON
from shared.sbi.problem import ProblemError

MULTIPART = "multipart/related"
MAX_PARTS = 16

_PARAMETER = re.compile(r';\s*([^\s;="]+)\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^;"]*))')
_BOUNDARY = re.compile(r"[ -~]{1,70}")
_DELIMITER_TAIL = re.compile(rb"--|[ \t]*(?=\r\n)")
_FOLD = re.compile(rb"\r\n(?=[ \t])")


@dataclass(frozen=True, slots=True)
class BodyPart:
    content_id: str
    content_type: str
    data: bytes


def encode(
    json_root: bytes, parts: Sequence[BodyPart], *, with_type: bool = True
) -> tuple[str, bytes]:
    """Return the Content-Type and the body. `with_type` gives the parameter of RFC 2387 3.1.

    free5GC needs the root first, `; boundary=` spelt just so, and a Content-Id without <>.
    """
    entities = [f"Content-Type: {JSON}\r\n\r\n".encode() + json_root]
    for part in parts:
        head = f"Content-Type: {part.content_type}\r\nContent-Id: {part.content_id}\r\n\r\n"
        entities.append(head.encode() + part.data)
    boundary = "sbi-boundary"
    while boundary.encode() in (contents := b"".join(entities)):
        boundary = sha256(boundary.encode() + contents).hexdigest()
    delimiter = f"--{boundary}".encode()
    body = b"".join(b"%b\r\n%b\r\n" % (delimiter, entity) for entity in entities)
    root_type = f'; type="{JSON}"' if with_type else ""
    return f"{MULTIPART}{root_type}; boundary={boundary}", body + delimiter + b"--\r\n"


def decode(content_type: str, body: bytes) -> tuple[bytes, dict[str, bytes]]:
    """Return the root, and the other parts by Content-Id. Nothing can name a part without one."""
    parameters = {
        name.lower(): re.sub(r"\\(.)", r"\1", quoted) if quoted else bare.strip()
        for name, quoted, bare in _PARAMETER.findall(content_type)
    }
    boundary = parameters.get("boundary", "")
    if not _BOUNDARY.fullmatch(boundary):
        raise _malformed("Content-Type needs a boundary of 1 to 70 characters")
    entities = [_read_entity(entity) for entity in _split(body, boundary.encode())]
    if not entities:
        raise _malformed("there is no part")

    # RFC 2387 3.2: the root comes first, unless `start` names another part.
    start = _bare_id(parameters.get("start", ""))
    place = next((n for n, (name, _) in enumerate(entities) if start and name == start), 0)
    _, root = entities.pop(place)
    parts: dict[str, bytes] = {}
    for content_id, data in entities:
        if content_id in parts:
            raise _malformed(f"two parts have the Content-Id {content_id[:70]!r}")
        if content_id:
            parts[content_id] = data
    return root, parts


def _split(body: bytes, boundary: bytes) -> Iterator[bytes]:
    """EntryResult what lies between delimiters, from the CRLF that ends each (RFC 2046 5.1.1)."""
    body = b"\r\n" + body
    delimiter = b"\r\n--" + boundary
    start = None
    count = 0
    at = body.find(delimiter)
    while at >= 0:
        after = at + len(delimiter)
        if tail := _DELIMITER_TAIL.match(body, after):
            if start is not None:
                yield body[start:at]
            if tail[0] == b"--":
                return
            start = tail.end()
            count += 1
            if count > MAX_PARTS:
                raise _malformed(f"there are more than {MAX_PARTS} parts")
        at = body.find(delimiter, after)
    raise _malformed("the closing boundary is missing")


def _read_entity(entity: bytes) -> tuple[str, bytes]:
    """Return a part's Content-Id, which may be empty, and its data."""
    head, blank_line, data = entity.partition(b"\r\n\r\n")
    if not blank_line and head and not head.endswith(b"\r\n"):
        raise _malformed("a part has no empty line after its headers")
    for line in _FOLD.sub(b"", head).split(b"\r\n"):
        name, _, value = line.partition(b":")
        if name.strip().lower() == b"content-id":
            return _bare_id(value.decode(errors="replace")), data
    return "", data


def _bare_id(content_id: str) -> str:
    return content_id.strip().removeprefix("<").removesuffix(">")


def _malformed(reason: str) -> ProblemError:
    return ProblemError(400, "INVALID_MSG_FORMAT", f"Malformed multipart body: {reason}.")
