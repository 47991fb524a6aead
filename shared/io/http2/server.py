"""One port for HTTP/2 with prior knowledge (TS 29.500 5.2.1) and, for curl, HTTP/1.1."""

import asyncio
import time
from collections import Counter
from contextlib import suppress
from ssl import SSLContext
from typing import cast

from aiohttp import web

from shared.io.http2.application import SERVER_NAME
from shared.io.http2.bridge import Bridge, http1_head
from shared.io.http2.inbound import TOO_MANY_CONNECTIONS, Inbound, ServerState, congestion
from shared.io.http2.limits import DEFAULT_LIMITS, Limits
from shared.sbi.message import Response

_PREFACE = b"PRI * HTTP/2.0\r\n"
_BACKLOG = 1024


class Server:
    _listener: asyncio.Server | None = None
    port: int

    def __init__(self, app: web.Application, limits: Limits = DEFAULT_LIMITS) -> None:
        self._server = ServerState(Bridge(app, limits), limits, app.get(SERVER_NAME))
        self._sockets: set[_Socket] = set()

    async def start(
        self, host: str, port: int, *, reuse_port: bool = False, ssl: SSLContext | None = None
    ) -> None:
        """Listen, on a free port if `port` is 0. Raises OSError if that cannot be done."""
        if ssl:
            ssl.set_alpn_protocols(["h2", "http/1.1"])
        self._server.stopping = False
        await self._server.bridge.start()
        try:
            self._listener = await asyncio.get_running_loop().create_server(
                lambda: _Socket(self._server, self._sockets),
                host,
                port,
                reuse_port=reuse_port,
                backlog=_BACKLOG,
                ssl=ssl,
                ssl_handshake_timeout=self._server.limits.patience if ssl else None,
            )
        except BaseException:
            await self._server.bridge.stop()
            raise
        self.port = self._listener.sockets[0].getsockname()[1]

    async def stop(self, grace: float) -> None:
        """Stop listening, and answer the requests in progress for at most `grace` seconds."""
        if self._listener is None:
            return
        self._listener.close()
        self._listener = None
        self._server.stopping = True
        for socket in list(self._sockets):
            socket.drain()
        handlers = self._server.bridge.handlers
        with suppress(TimeoutError):
            async with asyncio.timeout(grace):
                await self._server.bridge.drain_http1()
                while busy := [*handlers, *(socket.lost for socket in self._sockets)]:
                    await asyncio.wait(busy)
        for socket in list(self._sockets):
            socket.transport.abort()
        await self._server.bridge.stop()


class _Socket(asyncio.Protocol):
    """An accepted connection. Its first octets say which protocol gets it."""

    transport: asyncio.Transport

    def __init__(self, server: ServerState, sockets: set["_Socket"]) -> None:
        self._server = server
        self._sockets = sockets
        self._loop = asyncio.get_running_loop()
        self._protocol: asyncio.Protocol | None = None
        self._first = b""
        self._heard_at = time.monotonic()
        self._has_given_way = False
        self.lost: asyncio.Future[None] = self._loop.create_future()

    def drain(self) -> None:
        if self._protocol is None:
            self.transport.abort()
        elif isinstance(self._protocol, Inbound):
            self._protocol.drain()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self._client = (transport.get_extra_info("peername") or [""])[0]
        self._sockets.add(self)
        self._start_timer()
        limit = self._server.limits.connections
        self._came_at_limit = len(self._sockets) > limit
        self._surplus = self._came_at_limit and not self._make_room(limit)
        # A refusal in the peer's own protocol holds a socket too, so their number is bounded.
        if self._server.stopping:
            self._cut_off("This PCF is stopping.")
        elif self._surplus and len(self._sockets) > 2 * limit:
            self._cut_off(TOO_MANY_CONNECTIONS)

    def data_received(self, data: bytes) -> None:
        self._heard_at = time.monotonic()
        if self._protocol is None:
            data = self._first = self._first + data
            if _PREFACE.startswith(data):
                return
            self._first = b""
            start = self._start_http2 if data.startswith(_PREFACE) else self._start_http1
            self._protocol = start()
        self._protocol.data_received(data)

    def pause_writing(self) -> None:
        self._timer.cancel()
        self._start_timer()
        if self._protocol:
            self._protocol.pause_writing()

    def resume_writing(self) -> None:
        self._timer.cancel()
        if self._protocol:
            self._protocol.resume_writing()

    def connection_lost(self, exc: Exception | None) -> None:
        self._timer.cancel()
        self._sockets.discard(self)
        self.lost.set_result(None)
        if self._protocol:
            self._protocol.connection_lost(exc)

    def _make_room(self, limit: int) -> bool:
        """Close an idle connection: of the client that has the most, the one longest silent."""
        others = [each for each in self._sockets if each is not self and not each._has_given_way]
        if len(others) < limit:
            return True
        counts = Counter(each._client for each in others)
        idle = [each for each in others if each._is_idle()]
        if idle:
            min(idle, key=lambda each: (-counts[each._client], each._heard_at))._give_way(limit)
        return bool(idle)

    def _is_idle(self) -> bool:
        protocol = self._protocol
        if self._surplus:  # It holds no place that another could take.
            return False
        if isinstance(protocol, Inbound):
            return protocol.is_idle and not self.transport.get_write_buffer_size()
        return protocol is None or self._server.bridge.is_http1_idle(protocol)

    def _give_way(self, limit: int) -> None:
        self._has_given_way = True
        reason = f"This idle connection is closed for a new one, since {limit} are open."
        self._server.report_connection(self.transport, reason)
        if isinstance(self._protocol, Inbound):
            self._protocol.drain()
        self.transport.close()  # A peer that never closes its half must not keep the file open.

    def _start_timer(self) -> None:
        """The peer has this long to speak, or to read."""
        patience = self._server.limits.patience
        self._timer = self._loop.call_later(patience, self._on_timeout, patience)

    def _on_timeout(self, patience: float) -> None:
        if type(self._protocol) is asyncio.Protocol:  # It has been refused already.
            self.transport.abort()
        else:
            awaited = "read our answers" if self._protocol else "begun a request"
            self._cut_off(f"The peer has not {awaited} within {patience:g} s.")

    def _cut_off(self, reason: str) -> None:
        self._server.report_connection(self.transport, reason)
        self.transport.abort()

    def _start_http2(self) -> asyncio.Protocol:
        self._timer.cancel()
        connection = Inbound(self._server)
        connection.connection_made(self.transport)
        if self._surplus:
            connection.turn_away()
        return connection

    def _start_http1(self) -> asyncio.Protocol:
        server = self._server
        # aiohttp counts a connection that has given way for a little longer.
        most = server.limits.connections * (2 if self._came_at_limit else 1)
        if self._surplus or server.bridge.http1_connections() >= most:
            refusal = server.refusal(congestion(TOO_MANY_CONNECTIONS))
            server.report_connection(self.transport, refusal)
            head = Response(refusal.status, {**refusal.headers, "connection": "close"})
            self.transport.write(http1_head(head) + refusal.body)
            return asyncio.Protocol()  # It ignores the request, until the peer or the timer closes.
        self._timer.cancel()
        protocol = server.bridge.http1_protocol()
        protocol.connection_made(self.transport)
        return protocol
