"""Network functions that exchange requests in memory."""

import asyncio
import functools
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import unquote

from pcf_testbed.virtual_time.tasks import now
from pcf_testbed.wire.exchange import Exchange, split_uri
from pcf_testbed.wire.wire import Wire
from shared.sbi.message import (
    Call,
    HttpRoute,
    NoAnswerError,
    NotSentError,
    Request,
    Response,
    Transport,
)
from shared.sbi.problem import ProblemError


@dataclass(slots=True)
class _Listener:
    routes: list[tuple[re.Pattern[str], HttpRoute]]
    handlers: dict[asyncio.Task[Any], None] = field(default_factory=dict)
    crashed: bool = False


class Network(Wire):
    """`latency` is one way, in seconds. A function is asked anew for each message."""

    def __init__(self, *, latency: float | Callable[[], float] = 0.001, tracing: bool = True):
        super().__init__(tracing=tracing)
        self.latency = latency
        self._listeners: dict[str, _Listener] = {}
        self._names: dict[str, str] = {}

    def attach(self, name: str, origin: str, routes: Iterable[HttpRoute]) -> None:
        """Serve the routes at an origin such as `http://amf`, in place of any before."""
        self._names[origin] = name
        self._listeners[origin] = _Listener([(_pattern(route.path), route) for route in routes])

    def detach(self, origin: str, *, crash: bool = False) -> None:
        """Refuse new requests. A crash also cancels the handlers at work."""
        listener = self._listeners.pop(origin)
        listener.crashed = crash
        if crash:
            for handler in listener.handlers:
                handler.cancel()

    def transport(self, name: str) -> Transport:
        return _Link(self, name)

    async def _send(self, source: str, request: Request, timeout: float) -> Response:
        origin, _ = split_uri(request.uri)
        exchange = Exchange(source, self._names.get(origin, origin), request)
        return await self.carry(exchange, functools.partial(self._deliver, exchange), timeout)

    async def _deliver(
        self, exchange: Exchange, request: Request, inform: Callable[[Response], None]
    ) -> Response:
        await self._lag()
        origin, path = split_uri(request.uri)
        listener = self._listeners.get(origin)
        if listener is None:
            raise NotSentError(f"nothing listens at {origin}")
        task = asyncio.current_task()
        assert task is not None
        listener.handlers[task] = None
        try:
            route, params = _find_route(listener, request.method, path)
            response = await route.handler(Call(request, params, inform))
        except ProblemError as problem:
            response = problem.response()
        except NoAnswerError as error:
            raise RuntimeError(f"the handler of {request.uri} let NoAnswerError out") from error
        except asyncio.CancelledError:
            if not listener.crashed:
                raise
            task.uncancel()
            raise NoAnswerError(f"{origin} has crashed") from None
        finally:
            del listener.handlers[task]
        if exchange.given_at is None:  # Else this is a duplicate.
            exchange.given_at = now()
        await self._lag()
        return response

    async def _lag(self) -> None:
        await asyncio.sleep(self.latency() if callable(self.latency) else self.latency)


@dataclass(frozen=True, slots=True)
class _Link:
    network: Network
    name: str

    async def send(self, request: Request, timeout: float) -> Response:
        return await self.network._send(self.name, request, timeout)


@functools.lru_cache(maxsize=256)
def _pattern(path: str) -> re.Pattern[str]:
    return re.compile(re.sub(r"\\\{(\w+)\\\}", r"(?P<\1>[^/]+)", re.escape(path)))


def _find_route(listener: _Listener, method: str, path: str) -> tuple[HttpRoute, dict[str, str]]:
    allowed = []
    for pattern, route in listener.routes:
        if match := pattern.fullmatch(path):
            if route.method == method:
                return route, {name: unquote(text) for name, text in match.groupdict().items()}
            allowed.append(route.method)
    if allowed:
        raise ProblemError(405, None, "no such method here", headers={"allow": ", ".join(allowed)})
    raise ProblemError(404, "RESOURCE_URI_STRUCTURE_NOT_FOUND", "no such resource")
