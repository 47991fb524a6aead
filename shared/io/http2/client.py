"""A pooled, multiplexing HTTP/2 client (TS 29.500 5.2). It follows no redirects."""

import asyncio
import re
from collections import OrderedDict
from collections.abc import Awaitable, Callable, Sequence
from functools import cache, partial
from socket import SOCK_STREAM
from ssl import SSLContext, create_default_context
from typing import NamedTuple

from shared.config.hosts import literal
from shared.io.http2.addresses import first_reached, in_order
from shared.io.http2.header_fields import check_fields
from shared.io.http2.limits import DEFAULT_LIMITS, Limits
from shared.io.http2.outbound import NO_HTTP2, Outbound, PendingRequest
from shared.sbi.message import NotSentError, Request, Response

_URI = re.compile(
    r"""(?P<scheme>(?i:https?))://
        (?P<authority>(?P<host>[\w.~-]+|\[[0-9A-Fa-f:.]+\])(?::(?P<port>[0-9]{0,5}))?)
        (?P<target>[/?][!"$-~]*)?(?:\#[!-~]*)?""",
    re.ASCII | re.VERBOSE,
)
_DEFAULT_PORTS = {"http": 80, "https": 443}
_REOPEN_AFTER = 1.0
_EARLY_STREAMS = 100  # What a peer should allow at the least (RFC 9113 6.5.2).
_MAX_PREFERRED = 1024
_SILENT = ""  # In place of a preferred address: the last connection has brought no SETTINGS.


Resolve = Callable[[str, int], Awaitable[Sequence[str]]]


class _Origin(NamedTuple):
    scheme: str
    host: str
    port: int


class Client:
    """A Transport. `ssl` gives the TLS context for a host; the default trusts the system's CAs.

    `resolve` gives the addresses to try for a host and port, or raises to forbid the connection.
    """

    def __init__(
        self,
        user_agent: str,
        *,
        limits: Limits = DEFAULT_LIMITS,
        ssl: Callable[[str], SSLContext] | None = None,
        resolve: Resolve | None = None,
    ) -> None:
        self._user_agent = user_agent
        self.resolve = resolve or _look_up
        self.limits = limits
        self.ssl = ssl or (lambda host: _system_trust())
        self._pools: dict[_Origin, _Pool] = {}
        self.preferred: dict[_Origin, str] = {}  # The address that last spoke HTTP/2.
        self._closed = False

    async def send(
        self,
        request: Request,
        timeout: float,
        *,
        on_interim: Callable[[Response], None] | None = None,
    ) -> Response:
        """Return the final response. `timeout` covers connecting, queueing and retries too."""
        if self._closed:
            raise NotSentError("the client has been closed")
        try:
            origin, fields = _prepare(request, self._user_agent)
        except ValueError as error:
            raise NotSentError(f"cannot send to {request.uri[:200]!r}: {error}") from None
        pool = self._pools.get(origin)
        if pool is None:
            pool = self._pools[origin] = _Pool(self, origin, partial(self._pools.pop, origin, None))
        pending = PendingRequest(fields, request.body, on_interim, pool.loop.create_future())
        timer = pool.loop.call_later(timeout, pending.time_out, timeout)
        try:
            pool.submit(pending)
            return await pending.answer
        finally:
            timer.cancel()
            pool.withdraw(pending)

    async def close(self) -> None:
        """Say GOAWAY to every peer. Requests still open get NoAnswerError."""
        self._closed = True
        await asyncio.gather(*(pool.close() for pool in self._pools.values()))


async def _look_up(host: str, port: int) -> list[str]:
    if literal(host):
        return [host]
    found = await asyncio.get_running_loop().getaddrinfo(host, port, type=SOCK_STREAM)
    return [str(address[0]) for *_, address in found]


@cache
def _system_trust() -> SSLContext:
    return create_default_context()


def _prepare(request: Request, user_agent: str) -> tuple[_Origin, dict[str, str]]:
    uri = _URI.fullmatch(request.uri)
    if uri is None:
        raise ValueError("it is not an absolute http or https URI")
    scheme, target = uri["scheme"].lower(), uri["target"] or ""
    port = int(uri["port"] or _DEFAULT_PORTS[scheme])
    if not 0 < port < 65536:
        raise ValueError("its port is out of range")
    fields = {
        ":method": request.method,
        ":scheme": scheme,
        ":authority": uri["authority"],
        ":path": target if target.startswith("/") else f"/{target}",
        "user-agent": user_agent,
        **request.headers,
    }
    if request.body:
        fields["content-length"] = str(len(request.body))
    check_fields(fields)
    return _Origin(scheme, uri["host"].strip("[]").lower(), port), fields


class _Pool:
    """The connections to one origin, and the requests that wait for a stream, oldest first."""

    def __init__(self, client: Client, origin: _Origin, forget: Callable[[], object]) -> None:
        self._client = client
        self._origin = origin
        self._limits = client.limits
        self._forget: Callable[[], object] | None = forget
        self.loop = asyncio.get_running_loop()
        self._queue: OrderedDict[PendingRequest, None] = OrderedDict()
        self._connections: list[Outbound] = []
        self._opening: asyncio.Task[None] | None = None
        self._grow_after = 0.0
        self._dispatch_due = False
        self._trusted: str | None = None  # The address that gets requests with the preface.
        self.early_streams = _EARLY_STREAMS

    def submit(self, pending: PendingRequest) -> None:
        self._queue[pending] = None
        if not self._dispatch_due:  # A turn's requests are framed together, as a stage.
            self._dispatch_due = True
            self.loop.call_soon(self.dispatch)

    def withdraw(self, pending: PendingRequest) -> None:
        self._queue.pop(pending, None)
        if pending.stream:
            connection, stream_id = pending.stream
            connection.cancel(stream_id)

    def connected(self, connection: Outbound) -> None:
        """Do not wait for SETTINGS: free5GC says GOAWAY after 1 ms without a request."""
        if self._origin not in self._client.preferred:
            self._remember(_SILENT)
        if connection.address == self._trusted:
            self._connections.append(connection)
            self.dispatch()

    def greeted(self, connection: Outbound) -> None:
        self.early_streams = max(connection.max_streams, 1)
        self._remember(connection.address)
        if connection not in self._connections:
            self._trusted = None  # Another address has answered before the trusted one.
            self._connections.append(connection)

    def turned_away(self) -> bool:
        self._grow_after = self.loop.time() + _REOPEN_AFTER
        return self._live() > 0

    def retry(self, pending: PendingRequest) -> None:
        if pending.refusals > self._limits.retries or pending.crossings > self._limits.crossings:
            times = pending.refusals + pending.crossings
            pending.fail(f"the peer refused the request {times} times")
        else:
            self._queue[pending] = None
            self._queue.move_to_end(pending, last=False)

    def dispatch(self) -> None:
        self._dispatch_due = False
        self._connections = [each for each in self._connections if not each.lost.is_set()]
        for connection in self._connections:
            while self._queue and connection.has_room:
                pending, _ = self._queue.popitem(last=False)
                if not pending.answer.done():
                    connection.start(pending)
        if self._opening:
            return
        if self._queue:
            live = self._live()
            may_grow = self.loop.time() >= self._grow_after
            if not live or (may_grow and live < self._limits.connections_per_origin):
                self._opening = self.loop.create_task(self._open())
        elif not self._connections and self._forget:
            self._forget()
            self._forget = None

    async def close(self) -> None:
        self._fail_queue("the client has been closed")
        if self._opening:
            self._trusted = None
            self._opening.cancel()
            await asyncio.wait([self._opening])
        connections = self._connections
        for connection in connections:
            connection.close_now()
        self._fail_queue("the client has been closed")  # Those that have come back meanwhile.
        for connection in connections:
            await connection.lost.wait()

    def _remember(self, address: str) -> None:
        self._client.preferred[self._origin] = address
        if len(self._client.preferred) > _MAX_PREFERRED:
            del self._client.preferred[next(iter(self._client.preferred))]

    def _live(self) -> int:
        return sum(not connection.draining for connection in self._connections)

    def _fail_queue(self, reason: str) -> None:
        while self._queue:
            self._queue.popitem(last=False)[0].fail(reason)

    async def _open(self) -> None:
        try:
            async with asyncio.timeout(self._limits.patience):
                await self._connect()
        except Exception as error:  # The resolver and the caller's `ssl` raise more than OSError.
            if not self.turned_away():
                self._fail_queue(f"cannot connect: {str(error) or type(error).__name__}")
        self._opening = None
        self.dispatch()

    async def _connect(self) -> None:
        """A request cannot be taken back from a silent address, so one of several must speak first.

        The preferred address has done so before, and stays preferred only if it does so again.
        A sole address must speak first if it was silent last time.
        """
        found = await self._client.resolve(self._origin.host, self._origin.port)
        preferred = self._client.preferred.pop(self._origin, None)
        addresses = in_order(found, preferred or None)
        self._trusted = addresses[0] if len(addresses) == 1 and preferred != _SILENT else preferred
        await first_reached(addresses, self._connect_to)

    async def _connect_to(self, address: str) -> None:
        scheme, host, port = self._origin
        context = self._client.ssl(host) if scheme == "https" else None
        if context:
            context.set_alpn_protocols(["h2"])
        transport, connection = await self.loop.create_connection(
            lambda: Outbound(self, self._limits, address),
            address,
            port,
            ssl=context,
            server_hostname=host if context else None,
        )
        if connection in self._connections:
            return
        try:
            await connection.settled.wait()
        finally:
            if not connection.greeted:
                transport.abort()
        if not connection.greeted:
            raise ConnectionError(NO_HTTP2)
