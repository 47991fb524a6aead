"""Plain data as YAML that every reader types alike and that cannot drive a terminal.

A library's emitter quotes for one version of YAML only, and lets bidirectional controls through.
"""

import re
from collections.abc import Iterator
from typing import Any

_WIDTH = 100
# A name, a PLMN or port range, or an IPv4 CIDR: no YAML schema takes these for anything but text.
_PLAIN = re.compile(r"[A-Za-z][\w.-]*( [\w.-]+)*|[0-9]+-[0-9]+|[0-9.]+/[0-9]+", re.ASCII)
_TYPED = re.compile(r"y|n|yes|no|on|off|true|false|null|nan|inf|e[-+]?[0-9]+", re.IGNORECASE)


def to_yaml(data: dict[str, Any]) -> str:
    return "".join(f"{line}\n" for line in _block(data, _WIDTH))


def _block(data: dict[str, Any] | list[Any], room: int) -> Iterator[str]:
    entries = data.items() if isinstance(data, dict) else ((None, item) for item in data)
    for key, value in entries:
        head = "-" if key is None else f"{key}:"
        if (line := _one_line(value, room - len(head) - 1)) is not None:
            yield f"{head} {line}"
            continue
        lines = _block(value, room - 2)
        yield f"- {next(lines)}" if key is None else head
        yield from (f"  {line}" for line in lines)


def _one_line(value: Any, room: int) -> str | None:
    if not _depth(value):
        return _flow(value)
    return line if _depth(value) <= 2 and len(line := _flow(value)) <= room else None


def _depth(value: Any) -> int:
    items = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return max((_depth(item) + 1 for item in items), default=0)


def _flow(value: Any) -> str:
    match value:
        case dict():
            return "{" + ", ".join(f"{key}: {_flow(item)}" for key, item in value.items()) + "}"
        case list():
            return "[" + ", ".join(map(_flow, value)) + "]"
        case str() if _PLAIN.fullmatch(value) and not _TYPED.fullmatch(value):
            return value
        case str():
            return '"' + "".join(map(_escape, value)) + '"'
        case _:
            return str(value).lower()


def _escape(char: str) -> str:
    if char in '"\\':
        return f"\\{char}"
    return char if char.isprintable() else ascii(char)[1:-1]  # Python's escapes are also YAML's.
