"""Lines on their way to a reader that may stall, such as a pipe or a terminal."""

import os
import select
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress

import structlog

MAX_OCTETS = 4 * 2**20

log = structlog.get_logger()


class LogBuffer:
    """A thread does the writing. Lines that find the buffer full are dropped, and counted."""

    def __init__(self, descriptor: int) -> None:
        self.on_drop: Callable[[], None] = lambda: None  # Called for each line.
        self._descriptor = descriptor
        self._changed = threading.Condition()
        self._chunks: deque[bytes] = deque()
        self._octets = 0  # With those that are being written.
        self._dropped = 0
        threading.Thread(target=self._run, name="log", daemon=True).start()

    def write(self, text: str) -> None:
        chunk = text.encode(errors="backslashreplace")
        with self._changed:
            if not self._octets or self._octets + len(chunk) <= MAX_OCTETS:
                self._chunks.append(chunk)
                self._octets += len(chunk)
                self._changed.notify_all()
                return
            self._dropped += text.count("\n")
        for _ in range(text.count("\n")):
            self.on_drop()

    def flush(self, timeout: float) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self._octets, timeout)

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._chunks)
                chunk = self._chunks.popleft()
                # Workers share the stream, and only so much is written in one piece.
                while self._chunks and len(chunk) + len(self._chunks[0]) <= select.PIPE_BUF:
                    chunk += self._chunks.popleft()
            self._write_all(chunk)
            with self._changed:
                self._octets -= len(chunk)
                if self._dropped and self._octets <= MAX_OCTETS // 2:
                    count, self._dropped = self._dropped, 0
                    log.error("log_lines_dropped", count=count)
                self._changed.notify_all()

    def _write_all(self, chunk: bytes) -> None:
        with suppress(OSError):  # The reader has gone.
            while chunk:
                try:
                    chunk = chunk[os.write(self._descriptor, chunk) :]
                except BlockingIOError:
                    select.select([], [self._descriptor], [])
