"""The one place that exchanges pass, to be recorded and disturbed, on either network."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass, replace

from pcf_testbed.virtual_time.tasks import Background, now
from pcf_testbed.wire.exchange import Exchange
from pcf_testbed.wire.faults import FaultInjector, FaultKind, InjectedFault
from pcf_testbed.wire.trace import Trace
from shared.io.http2.client import Client
from shared.sbi.message import Call, HttpRoute, NoAnswerError, Request, Response, Transport
from shared.sbi.problem import ProblemError

Inform = Callable[[Response], None]
Deliver = Callable[[Request, Inform], Awaitable[Response]]

_SILENCE = 120.0  # A handler cannot stay silent for ever, only for longer than a sender waits.


class Wire:
    """Without tracing, `trace` stays empty and no exchange has a SUPI."""

    def __init__(self, *, tracing: bool = True) -> None:
        self.trace = Trace()
        self.faults = FaultInjector()
        self._tracing = tracing
        self._background = Background()

    def wrap_transport(self, transport: Transport, source: str, target: str) -> Transport:
        """Watch what an NF of ours sends."""
        return _WatchedTransport(self, transport, source, target)

    def wrap_routes(self, routes: Iterable[HttpRoute], source: str, target: str) -> list[HttpRoute]:
        """Watch what an NF of ours, the target, receives."""
        return [self._wrap_route(route, source, target) for route in routes]

    async def stop(self) -> None:
        """Cancel what is still on its way."""
        await self._background.stop()

    async def carry(self, exchange: Exchange, deliver: Deliver, timeout: float) -> Response:
        """The time-out ends the sender's wait, and never the target's work."""
        self._begin(exchange)
        return await self._finish(exchange, deliver, timeout, self.faults.strike(exchange))

    def _begin(self, exchange: Exchange) -> None:
        exchange.sent_at = now()
        if self._tracing:
            self.trace.record_request(exchange)

    async def _finish(
        self, exchange: Exchange, deliver: Deliver, timeout: float, fault: InjectedFault | None
    ) -> Response:
        loop = asyncio.get_running_loop()
        outcome: asyncio.Future[Response | Exception] = loop.create_future()

        def end(result: Response | Exception) -> None:
            if not outcome.done():
                outcome.set_result(result)

        async def travel() -> None:
            try:
                if response := await self._travel(exchange, deliver, fault):
                    end(response)
            except NoAnswerError as error:
                end(error)
            except Exception as error:
                end(error)
                raise  # To the loop as well, since the sender may be gone.

        self._background.start(travel())
        if fault and fault.kind is FaultKind.DUPLICATE:
            self._background.start(self._duplicate(exchange, deliver, timeout, fault))
        timer = loop.call_later(timeout, end, NoAnswerError(f"timed out after {timeout:g} s"))
        try:
            result = await outcome
        finally:
            timer.cancel()
        exchange.ended_at = now()
        if isinstance(result, Exception):
            exchange.no_answer = str(result)
            self._record_answer(exchange, None)
            raise result
        exchange.response = result
        self._record_answer(exchange, result)
        return result

    async def _travel(
        self, exchange: Exchange, deliver: Deliver, fault: InjectedFault | None
    ) -> Response | None:
        def inform(interim: Response) -> None:
            exchange.interim.append(interim)
            self._record_answer(exchange, interim)

        if fault is None:
            exchange.given = await deliver(exchange.request, inform)
            exchange.given_at = exchange.given_at or now()
            return exchange.given
        exchange.fault = fault.kind
        if fault.kind in (FaultKind.DROP_REQUEST, FaultKind.ANSWER):
            await asyncio.sleep(0.001)  # Even a sender that retries at once must let time pass.
            return fault.response
        if fault.kind is FaultKind.DELAY_REQUEST:
            await fault.wait()
        exchange.given = await deliver(exchange.request, inform)
        self.trace.learn_from(exchange, exchange.given)  # What follows may overtake the answer.
        if fault.kind is FaultKind.DELAY_ANSWER:
            await fault.wait()
        return None if fault.kind is FaultKind.LOSE_ANSWER else exchange.given

    async def _duplicate(
        self, original: Exchange, deliver: Deliver, timeout: float, fault: InjectedFault
    ) -> None:
        await fault.wait()
        copy = Exchange(original.source, original.target, original.request, fault="duplicate")
        self._begin(copy)
        try:
            await self._finish(copy, deliver, timeout, None)
        except NoAnswerError:
            return

    def _record_answer(self, exchange: Exchange, response: Response | None) -> None:
        if self._tracing:
            self.trace.record_answer(exchange, response)

    def _wrap_route(self, route: HttpRoute, source: str, target: str) -> HttpRoute:
        async def handler(call: Call) -> Response:
            exchange = Exchange(source, target, call.request)

            async def deliver(request: Request, record: Inform) -> Response:
                def inform(interim: Response) -> None:
                    record(interim)
                    if exchange.ended_at is None:
                        call.inform(interim)

                try:
                    return await route.handler(replace(call, request=request, inform=inform))
                except ProblemError as problem:
                    return problem.response()

            try:
                return await self.carry(exchange, deliver, _SILENCE)
            except NoAnswerError as error:
                raise ProblemError(504, "TIMED_OUT_REQUEST", str(error)) from None

        return replace(route, handler=handler)


@dataclass(frozen=True, slots=True)
class _WatchedTransport:
    wire: Wire
    inner: Transport
    source: str
    target: str

    async def send(self, request: Request, timeout: float) -> Response:
        exchange = Exchange(self.source, self.target, request)
        return await self.wire.carry(exchange, delivery_by(self.inner, timeout), timeout)


def delivery_by(transport: Transport, timeout: float) -> Deliver:
    """Of the transports, only the real client can pass on interim responses."""
    if isinstance(transport, Client):
        return lambda request, inform: transport.send(request, timeout, on_interim=inform)
    return lambda request, _: transport.send(request, timeout)
