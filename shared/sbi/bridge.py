"""Runs an aiohttp application for either HTTP version. Only this file knows aiohttp's insides."""

import asyncio
import logging
from collections.abc import Callable, Mapping
from http.client import responses as phrases
from ssl import PEM_cert_to_DER_cert
from typing import Any, cast

from aiohttp import HttpVersion, HttpVersion11, web
from aiohttp.abc import AbstractStreamWriter
from aiohttp.http import SERVER_SOFTWARE, HttpProcessingError, RawRequestMessage
from aiohttp.streams import EMPTY_PAYLOAD, StreamReader
from multidict import CIMultiDict, CIMultiDictProxy
from yarl import URL

from shared.sbi.fields import check_fields, read_fields
from shared.sbi.limits import Limits
from shared.sbi.message import Response

_HTTP2 = HttpVersion(2, 0)


def _is_our_fault(record: logging.LogRecord) -> bool:
    """A peer's bad HTTP/1.1 gets a 400, and does not deserve a traceback."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


_http1_log = logging.getLogger(__name__)
_http1_log.addFilter(_is_our_fault)


class Peer:
    """Stands in for aiohttp's own protocol object, of which a request reads a few things."""

    def __init__(self, transport: asyncio.Transport) -> None:
        self.transport = transport
        self.ssl_context = transport.get_extra_info("sslcontext")
        self.peername = transport.get_extra_info("peername")
        self.sockname = transport.get_extra_info("sockname")
        self.certificates = _verified_chain(transport)  # Now, while the connection is there.

    def pause_reading(self) -> None:
        """The body is in memory already."""

    def resume_reading(self, resume_parser: bool = True) -> None:
        """Reading was never paused."""


class _Collector(AbstractStreamWriter):
    """Keeps what aiohttp would have written to a socket."""

    def __init__(self, inform: Callable[[Response], None]) -> None:
        self.inform = inform
        self.headers: dict[str, str] = {}
        self.chunks: list[bytes] = []

    async def write_headers(self, status_line: str, headers: CIMultiDict[str]) -> None:
        for name, value in headers.items():
            if value != SERVER_SOFTWARE:
                key = name.lower()
                self.headers[key] = (
                    f"{self.headers[key]}, {value}" if key in self.headers else value
                )

    async def write(self, chunk: "bytes | bytearray | memoryview[Any]") -> None:
        self.chunks.append(bytes(chunk))

    async def write_eof(self, chunk: bytes = b"") -> None:
        self.chunks.append(chunk)

    async def drain(self) -> None:
        """Nothing is sent before the response is whole."""

    def enable_chunking(self) -> None:
        """HTTP/2 has its own framing."""

    def enable_compression(self, encoding: str = "deflate", strategy: int | None = None) -> None:
        raise RuntimeError("a streamed response cannot be compressed over HTTP/2")


class Bridge:
    _server: web.Server

    def __init__(self, app: web.Application, limits: Limits) -> None:
        self.handlers: set[asyncio.Task[Any]] = set()  # Running now, for either version.
        self._runner = web.AppRunner(
            app,
            access_log=None,
            logger=_http1_log,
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
        peer: Peer,
        method: str,
        target: str,
        headers: Mapping[str, str],
        body: bytes,
        inform: Callable[[Response], None],
    ) -> Response:
        """Pass one whole HTTP/2 request through the application."""
        protocol = cast(web.RequestHandler, peer)
        path, _, query = target.partition("?")
        message = RawRequestMessage(
            method=method,
            path=target,
            version=_HTTP2,
            headers=CIMultiDictProxy(CIMultiDict(headers)),
            raw_headers=(),
            should_close=False,
            compression=None,
            upgrade=False,
            chunked=False,
            url=URL.build(path=path, query_string=query, encoded=True),
        )
        payload: StreamReader = EMPTY_PAYLOAD
        if body:
            payload = StreamReader(protocol, len(body))
            payload.feed_data(body)
            payload.feed_eof()
        collector = _Collector(inform)
        task = cast(asyncio.Task[None], asyncio.current_task())
        request = self._server.request_factory(message, payload, protocol, collector, task)
        try:
            response = await self._handle(request)
        except web.HTTPException as error:
            response = error
        await response.prepare(request)
        await response.write_eof()
        check_fields(collector.headers)
        return Response(response.status, collector.headers, b"".join(collector.chunks))


def request_headers(request: web.Request) -> dict[str, str]:
    """The same text for either version. aiohttp leaves bad octets in as lone surrogates."""
    if request.version == _HTTP2:
        return dict(request.headers.items())
    return read_fields(request.raw_headers)


def client_certificates(request: web.Request) -> tuple[bytes, ...]:
    protocol: object = request.protocol
    if isinstance(protocol, Peer):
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
    writer, transport = request.writer, request.transport
    if isinstance(writer, _Collector):
        writer.inform(interim)
    elif request.version == HttpVersion11 and transport and not writer.output_size:
        transport.write(http1_head(interim))


def http1_head(response: Response) -> bytes:
    lines = [f"HTTP/1.1 {response.status} {phrases.get(response.status, '')}"]
    lines += [f"{name}: {value}" for name, value in response.headers.items()]
    return "\r\n".join([*lines, "", ""]).encode()
