"""Certificates and keys, which are read again when their files change."""

import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Generic, TypeVar

import structlog

T = TypeVar("T")

CHECK_EVERY = 1.0

log = structlog.get_logger()


class CredentialError(Exception):
    """`key` is the dotted configuration key that names the file."""

    def __init__(self, key: str, path: Path, reason: object) -> None:
        reason = getattr(reason, "strerror", None) or reason
        super().__init__(f"cannot use {path}: {reason}")
        self.key = key


class WatchedFiles(Generic[T]):
    """The first read may raise CredentialError. If a later one fails, the old value stays."""

    def __init__(
        self, paths: Iterable[Path], read: Callable[[], T], clock: Callable[[], float] | None = None
    ) -> None:
        self._paths = list(paths)
        self._read = read
        self._clock = clock or time.monotonic
        self._checked = self._clock()
        self._stamps = [*map(_stamp, self._paths)]
        self._value = read()

    def get(self) -> T:
        now = self._clock()
        if now - self._checked >= CHECK_EVERY:
            self._checked = now
            if (stamps := [*map(_stamp, self._paths)]) != self._stamps:
                self._stamps = stamps
                try:
                    self._value = self._read()
                    log.info("credentials_reloaded")
                except CredentialError as error:
                    log.warning("credentials_not_reloaded", key=error.key, reason=str(error))
        return self._value


def _stamp(path: Path) -> tuple[int, int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_ctime_ns, status.st_size
