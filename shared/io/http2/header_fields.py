"""Header fields between the wire and plain values (RFC 9110 5, RFC 9113 8.2)."""

import re
from collections.abc import Collection, Mapping
from functools import lru_cache
from itertools import chain

from hpack.table import HeaderTable

RawFields = Collection[tuple[bytes, bytes]]

FIELD_OVERHEAD = 32  # RFC 9113 6.5.2

_NAME = re.compile(r":?[-!#$%&'*+.^_`|~0-9A-Za-z]+")
_HTTP1 = {"connection", "keep-alive", "proxy-connection", "transfer-encoding", "upgrade"}
_PER_HOP = {*_HTTP1, "content-length", "host", "te"}
_COMMON_NAMES = {name: name.decode() for name, _ in HeaderTable.STATIC_TABLE}


def read_fields(raw: RawFields) -> dict[str, str]:
    """Names go to lower case, and the values of a repeated name become one list."""
    fields: dict[str, str] = {}
    for raw_name, raw_value in raw:
        name = _COMMON_NAMES.get(raw_name) or raw_name.decode("latin-1").lower()
        value = raw_value.decode("utf-8", "replace").strip(" \t")
        fields[name] = f"{fields[name]}, {value}" if name in fields else value
    return fields


def write_fields(fields: Mapping[str, str]) -> list[tuple[bytes, bytes]]:
    """For HTTP/2, which has no use for a connection's own fields (RFC 9113 8.2.2)."""
    return [
        (lower.encode(), value.strip().encode())
        for name, value in fields.items()
        if (lower := name.lower()) not in _HTTP1
    ]


def check_fields(fields: Mapping[str, str]) -> None:
    """Raise ValueError for a field that could be taken for another, or cannot be encoded."""
    if _are_names(*fields) and "".join(fields.values()).isprintable():
        return
    for name, value in fields.items():
        if not _NAME.fullmatch(name) or not (value.isprintable() or _is_text(value)):
            raise ValueError(f"the header {name[:64]!r} holds a character that is not allowed")


def check_request_block(raw: RawFields) -> None:
    """Raise ValueError for a request that breaks HTTP/2's own rules (RFC 9113 8.2, 8.3)."""
    names = []
    for name, value in raw:
        names.append(name)
        if name == b"te" and value.strip().lower() != b"trailers":
            raise ValueError("HTTP/2 allows only 'trailers' in the header 'te'")
        if not value and name in (b":method", b":scheme", b":path"):
            raise ValueError(f"{name.decode()} is empty")
    if fault := _fault_in_names(tuple(names)):
        raise ValueError(fault)


def end_to_end(fields: Mapping[str, str]) -> dict[str, str]:
    """The fields that a proxy forwards (RFC 9110 7.6.1)."""
    return {name: value for name, value in fields.items() if name not in _PER_HOP}


def fields_size(raw: RawFields) -> int:
    return sum(map(len, chain.from_iterable(raw))) + FIELD_OVERHEAD * len(raw)


def has_length(fields: Mapping[str, str], length: int) -> bool:
    """Whether Content-Length, if there is one, tells the truth."""
    stated = fields.get("content-length")
    return stated is None or stated.lstrip("0") == str(length).lstrip("0")


@lru_cache(maxsize=64)
def _are_names(*names: str) -> bool:
    """A peer uses the same few sets of names, over and over."""
    return all(map(_NAME.fullmatch, names))


@lru_cache(maxsize=64)
def _fault_in_names(raw_names: tuple[bytes, ...]) -> str | None:
    names = [name.decode("latin-1") for name in raw_names]
    pseudo = [name for name in names if name.startswith(":")]
    for name in names:
        if name != name.lower():
            return f"the header name {name[:64]!r} is not in lower case"
        if name in _HTTP1:
            return f"HTTP/2 does not allow the header {name!r}"
    if names[: len(pseudo)] != pseudo:
        return "a pseudo-header follows a regular header"
    if len(set(pseudo)) < len(pseudo):
        return "a pseudo-header is repeated"
    if set(pseudo) - {":authority"} != {":method", ":scheme", ":path"}:
        return "a pseudo-header is missing or unknown"
    return None


def _is_text(value: str) -> bool:
    return not re.search(r"[\x00-\x08\x0a-\x1f\x7f\ud800-\udfff]", value)
