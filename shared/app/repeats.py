"""A failure that many UEs share is logged at once, and then once a second with a count."""

import asyncio
import re
from collections.abc import Callable
from dataclasses import dataclass, field

from shared.config import uris
from shared.step.step import Note

INTERVAL = 1.0
MAX_KINDS = 1024
MAX_SUPIS = 5  # That one summary names.

# These are no warnings, but come in floods as warnings do.
FLOODS = frozenset({"create_shed", "commit_conflict", "error_response", "failed_over"})
# These fields tell one UE or command from another, and not one failure from another.
_INCIDENTAL = frozenset(
    {"supi", "association", "key", "h_pti", "v_pti", "ue_pti", "octets", "count", "times"}
)
# Likewise within a text: SUPIs, identifiers, times of day and durations.
_INCIDENTAL_TEXT = re.compile(
    r"\b(?:nai|gci|gli)-[^\s/&]+|[0-9a-fA-F][0-9a-fA-F-]{9,}|\d\d:\d\d:[\d.]+|[\d.]+ ?m?s\b"
)
# And within a path: any segment with a digit, other than an API version.
_INCIDENTAL_SEGMENT = re.compile(r"/(?!v[0-9]+/)(?:nai-|gci-|gli-|[^/0-9]*[0-9])[^/]*")

_Kind = tuple[str, ...]


@dataclass(slots=True)
class _Held:
    timer: asyncio.TimerHandle
    latest: Note
    repeats: int = 0
    supis: list[str] = field(default_factory=list)


class Repeats:
    def __init__(self, write: Callable[[Note], None]) -> None:
        self._write = write
        self._loop = asyncio.get_running_loop()
        self._held: dict[_Kind, _Held] = {}

    def write(self, note: Note) -> None:
        if held := self._held.get(kind := _kind_of(note)):
            held.latest = note
            held.repeats += 1
            supi = note.fields.get("supi")
            if supi and len(held.supis) < MAX_SUPIS and supi not in held.supis:
                held.supis.append(supi)
        else:
            if len(self._held) >= MAX_KINDS:
                self._release(next(iter(self._held)))
            self._write(note)
            self._hold(kind, note)

    def flush(self) -> None:
        """Write what is held back, before the process ends."""
        for kind in list(self._held):
            self._release(kind)

    def _hold(self, kind: _Kind, note: Note) -> None:
        self._held[kind] = _Held(self._loop.call_later(INTERVAL, self._on_interval, kind), note)

    def _on_interval(self, kind: _Kind) -> None:
        if (held := self._release(kind)).repeats:
            self._hold(kind, held.latest)

    def _release(self, kind: _Kind) -> _Held:
        held = self._held.pop(kind)
        held.timer.cancel()
        if held.repeats:
            fields = held.latest.fields | {"repeats": held.repeats}
            if len(held.supis) > 1:
                fields["supis"] = held.supis
            self._write(held.latest._replace(fields=fields))
        return held


def _kind_of(note: Note) -> _Kind:
    kind = [note.event]
    for name, value in note.fields.items():
        if name in ("uri", "path"):
            origin = uris.origin(value)
            path, _, query = value.removeprefix(origin).partition("?")
            kind += origin, _INCIDENTAL_SEGMENT.sub("/", path)
            if note.fields.get("operation") == "nf_discovery":  # Its query says what is wanted.
                kind.append(_INCIDENTAL_TEXT.sub("", query))
        elif name in ("reason", "title", "detail", "invalid_params"):
            kind.append(_INCIDENTAL_TEXT.sub("", f"{name}={value}"))
        elif name not in _INCIDENTAL:
            kind.append(f"{name}={value}")
    return tuple(kind)
