"""Runs an aiohttp application for either HTTP version. Only this file knows aiohttp's insides."""

import asyncio
import logging
from collections.abc import Callable
from dataclasses import dataclass
from http.client import responses as phrases
from ssl import PEM_cert_to_DER_cert
from typing import Any, cast

from aiohttp import HttpVersion, HttpVersion11, web
from aiohttp.helpers import rfc822_formatted_time
from aiohttp.http import HttpProcessingError, RawRequestMessage
from aiohttp.streams import EMPTY_PAYLOAD
from multidict import CIMultiDict, CIMultiDictProxy
from yarl import URL

from shared.io.http2.header_fields import check_fields, read_fields
from shared.io.http2.limits import Limits
from shared.sbi.log_fields import OnRefusal
from shared.sbi.message import Response

ON_REFUSAL = web.AppKey[OnRefusal]("on_refusal")

_HTTP2 = HttpVersion(2, 0)
_WITHOUT_LENGTH = (204, 304)  # RFC 9110 8.6


class _Http1Log(logging.Logger):
    """A peer's bad HTTP/1.1 gets a 400 from aiohttp, which tells only its logger."""

    def __init__(self, on_refusal: OnRefusal) -> None:
        super().__init__(__name__, logging.DEBUG)
        self._on_refusal = on_refusal

    def handle(self, record: logging.LogRecord) -> None:
        error = record.exc_info[1] if record.exc_info else None
        if isinstance(error, HttpProcessingError):  # Its text may quote an Authorization header.
            reason = f"Malformed HTTP/1.1: {type(error).__name__}."
            self._on_refusal({"status": 400, "reason": reason})
        elif record.levelno >= logging.WARNING:
            logging.getLogger(__name__).handle(record)


class ProtocolAdapter:
    """Replaces aiohttp's protocol object on HTTP/2, with the attributes that a request reads."""

    def __init__(self, transport: asyncio.Transport) -> None:
        self.transport = transport
        self.ssl_context = transport.get_extra_info("sslcontext")
        self.peername = transport.get_extra_info("peername")
        self.sockname = transport.get_extra_info("sockname")
        self.certificates = _verified_chain(transport)  # Now, while the connection is there.


@dataclass(slots=True)
class Http2Stream:
    """Takes the place of aiohttp's writer, and so goes with the request to its handler."""

    headers: dict[str, str]  # The request's, read and checked.
    inform: Callable[[Response], None]
    after_response: list[Callable[[], None]]


class Bridge:
    _server: web.Server

    def __init__(self, app: web.Application, limits: Limits) -> None:
        self.handlers: set[asyncio.Task[Any]] = set()  # Running now, for either version.
        self.on_refusal = app.get(ON_REFUSAL, lambda fields: None)
        self._runner = web.AppRunner(
            app,
            access_log=None,
            logger=_Http1Log(self.on_refusal),
            auto_decompress=False,
            keepalive_timeout=limits.patience,
            lingering_time=limits.patience,
            max_line_size=limits.headers,
            max_field_size=limits.headers,
            shutdown_timeout=0.01,  # The grace is over by then. Zero would mean for ever.
        )

    async def start(self) -> None:
        await self._runner.setup()
        self._server = cast(web.Server, self._runner.server)
        self._handle = self._server.request_handler
        self._server.request_handler = self._handle_http1

    def track(self, handler: asyncio.Task[Any]) -> None:
        self.handlers.add(handler)
        handler.add_done_callback(self.handlers.discard)

    async def _handle_http1(self, request: web.BaseRequest) -> web.StreamResponse:
        self.track(cast(asyncio.Task[Any], asyncio.current_task()))
        return await self._handle(request)

    def http1_protocol(self) -> asyncio.Protocol:
        return self._server()

    def http1_connections(self) -> int:
        """One that has been lost counts for as long as its handler runs."""
        return len(self._server.connections)

    @staticmethod
    def is_http1_idle(protocol: asyncio.Protocol) -> bool:
        """Whether the connection is waiting for its next request."""
        waiter = getattr(protocol, "_waiter", None)
        return waiter is not None and not waiter.done()

    async def drain_http1(self) -> None:
        """Close each HTTP/1.1 connection as soon as it has no request to answer."""
        self._server.pre_shutdown()
        await asyncio.gather(*(each.shutdown(None) for each in self._server.connections))

    async def stop(self) -> None:
        """Cancel the handlers that still run, and shut the application down."""
        for handler in self.handlers:
            handler.cancel()
        await asyncio.gather(*self.handlers, return_exceptions=True)
        await self._runner.cleanup()

    async def answer(
        self,
        peer: ProtocolAdapter,
        method: str,
        target: str,
        body: bytes,
        stream: Http2Stream,
    ) -> Response:
        """Pass one whole HTTP/2 request through the application, which must answer in one piece.

        So neither body goes through aiohttp's streams. The response is never prepared: cookies and
        `on_response_prepare` have no effect, and a header has one value.
        """
        path, _, query = target.partition("?")
        headers = CIMultiDictProxy(CIMultiDict(stream.headers))
        url = URL.build(path=path, query_string=query, encoded=True)
        message = RawRequestMessage(
            method, target, _HTTP2, headers, (), False, None, False, False, url
        )
        make_request: Callable[..., web.BaseRequest] = self._server.request_factory
        request = make_request(message, EMPTY_PAYLOAD, peer, stream, None)
        request._read_bytes = body
        try:
            response = await self._handle(request)
        except web.HTTPException as error:
            response = error.with_traceback(None)  # Or a cycle would keep the body in memory.
        return _whole(cast(web.Response, response))


def _whole(response: web.Response) -> Response:
    status, body = response.status, cast("bytes | None", response.body) or b""
    headers = {name.lower(): value for name, value in response.headers.items()}
    check_fields(headers)
    if status not in _WITHOUT_LENGTH:
        headers["content-length"] = str(len(body))
    headers["date"] = rfc822_formatted_time()
    return Response(status, headers, body)


def is_whole(request: web.Request) -> bool:
    """Over HTTP/2, a request has been read in full and held to the limits before it is routed."""
    return request.version is _HTTP2


def request_headers(request: web.Request) -> dict[str, str]:
    """The same text for either version. aiohttp leaves bad octets in as lone surrogates."""
    writer: object = request.writer
    if isinstance(writer, Http2Stream):
        return writer.headers
    return read_fields(request.raw_headers)


def body_read(request: web.Request) -> bytes:
    """The request's body if it has been read in full, or else b""."""
    return request._read_bytes or b""


def client_certificates(request: web.Request) -> tuple[bytes, ...]:
    protocol: object = request.protocol
    if isinstance(protocol, ProtocolAdapter):
        return protocol.certificates
    return _verified_chain(request.transport) if request.transport else ()


def _verified_chain(transport: asyncio.Transport) -> tuple[bytes, ...]:
    """A resumed session has no chain, only the client's own certificate."""
    tls = transport.get_extra_info("ssl_object")
    own = tls.getpeercert(binary_form=True) if tls else None
    if not own:
        return ()
    chain = tls._sslobj.get_verified_chain() or ()  # Public only from Python 3.13 on.
    return (own, *(PEM_cert_to_DER_cert(each.public_bytes()) for each in chain[1:]))


def inform(request: web.Request, interim: Response) -> None:
    """Send a 1xx, unless the final response has left or the peer has gone."""
    if not 100 <= interim.status < 200 or interim.status == 101:
        raise ValueError(f"{interim.status} is not an interim status")
    check_fields(interim.headers)
    writer: object = request.writer
    transport = request.transport
    if isinstance(writer, Http2Stream):
        writer.inform(interim)
    elif request.version == HttpVersion11 and transport and not request.writer.output_size:
        transport.write(http1_head(interim))


def when_answered(request: web.Request, then: Callable[[], None]) -> None:
    """Over HTTP/1.1, the task that runs the handler also writes the response, and then ends."""
    writer: object = request.writer
    if isinstance(writer, Http2Stream):
        writer.after_response.append(then)
    elif task := asyncio.current_task():
        task.add_done_callback(lambda _: then())


def http1_head(response: Response) -> bytes:
    lines = [f"HTTP/1.1 {response.status} {phrases.get(response.status, '')}"]
    lines += [f"{name}: {value}" for name, value in response.headers.items()]
    return "\r\n".join([*lines, "", ""]).encode()
