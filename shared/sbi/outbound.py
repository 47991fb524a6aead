"""The client's end of one HTTP/2 connection: requests become streams."""

import asyncio
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

from shared.sbi.connection import Connection
from shared.sbi.fields import RawFields, check_fields, fields_size, has_length, read_fields
from shared.sbi.library import ErrorCodes
from shared.sbi.limits import Limits
from shared.sbi.message import NoAnswerError, NotSentError, Response

LAST_STREAM_ID = 2**31 - 1

_STATUS = re.compile(r"[1-9][0-9][0-9]")


@dataclass(slots=True, eq=False)
class Exchange:
    """One request, from the queue to its answer."""

    fields: dict[str, str]
    body: bytes
    on_interim: Callable[[Response], None] | None
    answer: asyncio.Future[Response]
    attempts: int = 0
    stream: "tuple[Outbound, int] | None" = None

    def fail(self, reason: str) -> None:
        if not self.answer.done():
            error = NoAnswerError if self.attempts else NotSentError
            self.answer.set_exception(error(f"{self.fields[':authority']}: {reason}"))

    def time_out(self, seconds: float) -> None:
        self.fail(f"no answer in {seconds:g} s")


class Owner(Protocol):
    def retry(self, exchange: Exchange) -> None:
        """The peer has not processed this request (TS 29.500 5.2.8)."""

    def dispatch(self) -> None:
        """A connection has gained room, or lost it for good."""


@dataclass(slots=True)
class _Stream:
    exchange: Exchange
    started: float
    status: int = 0
    headers: dict[str, str] = field(default_factory=dict)
    body: bytearray = field(default_factory=bytearray)


class Outbound(Connection):
    def __init__(self, owner: Owner, limits: Limits) -> None:
        super().__init__(limits, client=True)
        self.settled = asyncio.Event()  # The peer's SETTINGS have come, or never will.
        self.lost = asyncio.Event()
        self._owner = owner
        self._streams: dict[int, _Stream] = {}
        self._last_heard = self.loop.time()
        self._pinged: float | None = None

    @property
    def has_room(self) -> bool:
        most = min(self.h2.remote_settings.max_concurrent_streams, self.limits.streams)
        usable = self.settled.is_set() and not self.draining and self._pinged is None
        return usable and len(self._streams) < most

    def start(self, exchange: Exchange) -> None:
        stream_id = self.h2.get_next_available_stream_id()
        self._streams[stream_id] = _Stream(exchange, self.loop.time())
        exchange.attempts += 1
        exchange.stream = self, stream_id
        self.send(stream_id, exchange.fields, exchange.body)
        if stream_id >= LAST_STREAM_ID:  # TS 29.500 5.2.6
            self.draining = True

    def cancel(self, stream_id: int) -> None:
        """Give up on a stream. If the peer has been silent all along, ask whether it is there."""
        stream = self._take(stream_id)
        if stream and stream.started >= self._last_heard and not (self._pinged or self.closed):
            self._pinged = self.loop.time()
            self.h2.ping(bytes(8))
        self._settle()

    def close(self, reason: str = "the peer broke the HTTP/2 protocol") -> None:
        super().close()
        self._fail_all(reason)

    def hang_up(self) -> None:
        """Close at once: we are waiting for nothing that the peer could still send."""
        if not self.closed:
            self.h2.go_away(ErrorCodes.NO_ERROR)
            self.close("the client has been closed")
        self.transport.abort()

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        self._fail_all("the connection was lost")
        self.lost.set()
        self._owner.dispatch()

    def data_received(self, data: bytes) -> None:
        self._last_heard, self._pinged = self.loop.time(), None
        super().data_received(data)
        self._settle()

    def on_settings(self) -> None:
        self.settled.set()

    def on_headers(self, stream_id: int, raw: RawFields) -> None:
        stream = self._streams.get(stream_id)
        if stream is None:
            return
        headers = read_fields(raw)
        status = headers.pop(":status", "")
        try:
            check_fields(headers)
            if not _STATUS.fullmatch(status):
                raise ValueError("it has no valid status")
            if fields_size(raw) > self.limits.headers:
                raise ValueError(f"its headers are larger than {self.limits.headers} octets")
        except ValueError as error:
            self._fail(stream_id, f"unusable response: {error}")
            return
        if int(status) >= 200:
            stream.status, stream.headers = int(status), headers
        elif stream.exchange.on_interim:
            self.loop.call_soon(stream.exchange.on_interim, Response(int(status), headers))

    def on_data(self, stream_id: int, data: bytes) -> None:
        if stream := self._streams.get(stream_id):
            stream.body += data
            if len(stream.body) > self.limits.body:
                self._fail(stream_id, f"the response is larger than {self.limits.body} octets")

    def on_end(self, stream_id: int) -> None:
        stream = self._take(stream_id)
        if stream is None or stream.exchange.answer.done():
            return
        bodiless = stream.status in (204, 304) or stream.exchange.fields[":method"] == "HEAD"
        if bodiless or has_length(stream.headers, len(stream.body)):
            response = Response(stream.status, stream.headers, bytes(stream.body))
            stream.exchange.answer.set_result(response)
        else:
            stream.exchange.fail("the response is not as long as its Content-Length says")

    def on_reset(self, stream_id: int, code: int) -> None:
        if code != ErrorCodes.REFUSED_STREAM:
            self._fail(stream_id, f"the peer reset the stream ({getattr(code, 'name', code)})")
        elif stream := self._take(stream_id):
            self._owner.retry(stream.exchange)

    def on_goaway(self, last_stream_id: int) -> None:
        self.draining = True
        for stream_id in reversed(list(self._streams)):  # Each goes to the head of the queue.
            if stream_id > last_stream_id:
                self.on_reset(stream_id, ErrorCodes.REFUSED_STREAM)

    def on_tick(self, now: float) -> None:
        if self._pinged is not None and now - self._pinged >= self.limits.patience:
            self._fail_all("the connection has gone silent")
            self.hang_up()

    def on_idle(self) -> None:
        if not self._streams:
            self.hang_up()

    def _settle(self) -> None:
        if self.draining and not self._streams:
            self.hang_up()
        self._owner.dispatch()

    def _take(self, stream_id: int) -> _Stream | None:
        self.reset(stream_id, ErrorCodes.CANCEL)
        if stream := self._streams.pop(stream_id, None):
            stream.exchange.stream = None
            if not self._streams:
                self.note_idle()
        return stream

    def _fail(self, stream_id: int, reason: str) -> None:
        if stream := self._take(stream_id):
            stream.exchange.fail(reason)

    def _fail_all(self, reason: str) -> None:
        self.settled.set()
        for stream_id in list(self._streams):
            self._fail(stream_id, reason)
