"""One line on standard error for each event, ours or a library's."""

import asyncio
import json
import logging
import os
import re
import stat
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from select import PIPE_BUF
from typing import Any
from urllib.parse import quote

import structlog
from structlog.typing import EventDict, Processor

from shared.app.log_buffer import LogBuffer
from shared.config import uris
from shared.config.settings import LogSettings
from shared.step.step import Note

# What stays is the kind of SUPI and, of an IMSI, the digits that name its network.
_SUPI = re.compile(r"(imsi-[0-9]{5})[0-9*]*|\b((?:nai|gci|gli)-)[^\s/?&'\"]+")
# In a peer's text, a SUPI may also be percent-encoded, lack its prefix, or be an unconcealed SUCI.
_QUOTED_SUPI = re.compile(
    r"(?i)((?:imsi(?:-|%2D)|(?<![0-9a-z])(?=[0-9]{14,15}(?![0-9a-z])))[0-9]{5})[0-9*]*"
    r"|((?:\b|(?<=%[0-9a-f]{2}))(?:nai|gci|gli|suci)(?:-|%2D))[^\s/?&\"]+"
    r"|(/ue-contexts/|/ues/|\bsupi=)(?!imsi|nai|gci|gli)[^\s/?&\"]+"
)
_QUOTING = ("uri", "path", "reason", "cause", "title", "detail", "invalid_params", "exception")
_gathering = threading.local()
_buffers: list[LogBuffer] = []  # One, within `buffered`.
_FLUSH_WAIT = 1.0


def configure(settings: LogSettings) -> None:
    is_terminal = sys.stderr.isatty()
    render: list[Processor] = [_as_json]
    if settings.format == "console" or (settings.format == "auto" and is_terminal):
        colors = is_terminal and not os.environ.get("NO_COLOR")
        console = structlog.dev.ConsoleRenderer(
            colors=colors, sort_keys=False, exception_formatter=structlog.dev.plain_traceback
        )
        render = [_escape, console]
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper("iso"),
            structlog.processors.format_exc_info,
            *([_mask] if settings.mask_supi else []),
            *render,
        ],
        wrapper_class=structlog.make_filtering_bound_logger(settings.level),
        logger_factory=_StandardError,
        cache_logger_on_first_use=True,
    )
    libraries = logging.ERROR if settings.level == "error" else logging.WARNING
    logging.basicConfig(handlers=[_Libraries()], level=libraries, force=True)
    logging.captureWarnings(True)


@contextmanager
def buffered() -> Iterator[None]:
    """Within this block, a reader that stalls cannot stop the process. A file has no reader."""
    with suppress(OSError):
        if not stat.S_ISREG(os.fstat(sys.stderr.fileno()).st_mode):
            _buffers.append(LogBuffer(sys.stderr.fileno()))
    try:
        yield
    finally:
        for buffer in _buffers:
            buffer.flush(_FLUSH_WAIT)
        _buffers.clear()


def on_dropped_line(count: Callable[[], None]) -> None:
    for buffer in _buffers:
        buffer.on_drop = count


@contextmanager
def together() -> Iterator[None]:
    """The lines of this block share their writes. It must not await."""
    lines: list[str] = []
    _gathering.lines = lines
    try:
        yield
    finally:
        _gathering.lines = None
        text = ""
        for line in lines:
            if text and len(text) + len(line) > PIPE_BUF:
                _write(text)
                text = ""
            text += line
        _write(text)


def _write(text: str) -> None:
    """Whole lines in one write, as workers share the stream. A full disk must not stop us."""
    if text:
        with suppress(OSError):
            (_buffers[0] if _buffers else sys.stderr).write(text)


class _StandardError:
    def write(self, line: str) -> None:
        if (lines := getattr(_gathering, "lines", None)) is None:
            _write(line + "\n")
        else:
            lines.append(line + "\n")

    debug = info = warning = error = write


class _Libraries(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        structlog.get_logger().log(
            logging.ERROR if record.levelno >= logging.ERROR else logging.WARNING,
            "library_message",
            library=record.name,
            message=record.getMessage(),
            exc_info=record.exc_info,
        )


_FIRST = dict.fromkeys(("timestamp", "level", "event"))
_encode = json.JSONEncoder(separators=(",", ":"), default=str).encode


def _as_json(logger: Any, method: str, line: EventDict) -> str:
    return _encode({**_FIRST, **line})


def _mask(logger: Any, method: str, line: EventDict) -> EventDict:
    """In every field, since paths and error messages hold SUPIs too."""
    supi = str(line.get("supi") or "")
    for key in _QUOTING:
        if isinstance(text := line.get(key), str):
            line[key] = _QUOTED_SUPI.sub(r"\1\2\3***", _without(supi, text))
    masked = {key: _masked(value) for key, value in line.items()}
    if supi and not _SUPI.fullmatch(supi):
        masked["supi"] = "***"
    if "supis" in line:
        masked["supis"] = [_masked(s) if _SUPI.fullmatch(s) else "***" for s in line["supis"]]
    return masked


def _without(supi: str, text: str) -> str:
    """The line's own SUPI is known, so it is found in whatever form it has."""
    bare = re.sub(r"^(?:imsi-[0-9]{5}|nai-|gci-|gli-)", "", supi)
    if len(bare) >= 5:  # A shorter one would match all manner of text.
        for form in (bare, quote(bare, "@", errors="replace"), quote(bare, "", errors="replace")):
            text = text.replace(form, "***")
    return text


def _masked(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_masked(each) for each in value]
    if isinstance(value, dict):
        return {_masked(key): _masked(each) for key, each in value.items()}
    return _SUPI.sub(r"\1\2***", value) if isinstance(value, str) else value


def _escape(logger: Any, method: str, line: EventDict) -> EventDict:
    """A peer's text must not begin a line of its own, or drive the terminal."""
    for key, value in line.items():
        if key == "exception":
            line[key] = "\n".join("    " + _printable(each) for each in value.split("\n"))
        elif isinstance(value, str) and not value.isprintable():
            line[key] = _printable(value)
    return line


def _printable(text: str) -> str:
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


# A failure that many UEs share is logged at once, and then once a second with a count.


INTERVAL = 1.0
MAX_KINDS = 1024
MAX_SUPIS = 5  # The most SUPIs that one summary line lists.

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
