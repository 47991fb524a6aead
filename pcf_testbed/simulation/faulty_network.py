"""A network that disturbs exchanges at random, and hands each to any replica of a PCF."""

import asyncio
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

from pcf_testbed.env.network import Network
from pcf_testbed.simulation.fault_model import ON_THE_WIRE, Chance, RandomFault
from pcf_testbed.simulation.invariants import Monitor
from pcf_testbed.virtual_time.tasks import now
from pcf_testbed.wire import faults
from pcf_testbed.wire.exchange import Exchange, split_uri
from pcf_testbed.wire.wire import Deliver, Inform
from shared.sbi.message import NoAnswerError, Request, Response
from shared.sbi.problem import ProblemError

_ON_THE_WIRE = {
    RandomFault.REQUEST_LOST: faults.FaultKind.DROP_REQUEST,
    RandomFault.ANSWER_LOST: faults.FaultKind.LOSE_ANSWER,
    RandomFault.REQUEST_DELAYED: faults.FaultKind.DELAY_REQUEST,
    RandomFault.ANSWER_DELAYED: faults.FaultKind.DELAY_ANSWER,
    RandomFault.DUPLICATE: faults.FaultKind.DUPLICATE,
}
_NO_COPIES = tuple(kind for kind in ON_THE_WIRE if kind is not RandomFault.DUPLICATE)
_REFUSALS = {
    RandomFault.CLIENT_ERROR: (
        ProblemError(400, "PENDING_TRANSACTION", "injected"),
        ProblemError(403, None, "injected"),
        ProblemError(404, None, "injected"),
        ProblemError(429, "NF_CONGESTION_RISK", "injected", headers={"retry-after": "2"}),
    ),
    RandomFault.SERVER_ERROR: (
        ProblemError(500, "SYSTEM_FAILURE", "injected"),
        ProblemError(503, "NF_CONGESTION", "injected", headers={"retry-after": "1"}),
        ProblemError(504, "TARGET_NF_NOT_REACHABLE", "injected"),
    ),
}


class _RandomFaults(faults.FaultInjector):
    def __init__(self, chance: Chance, longest_delay: float) -> None:
        super().__init__()
        self._chance = chance
        self._longest_delay = longest_delay

    def strike(self, exchange: Exchange) -> faults.InjectedFault | None:
        kind = self._chance.strike(_NO_COPIES if exchange.name == "N15 create" else ON_THE_WIRE)
        if kind is None:
            return None
        if kind in _REFUSALS:
            refusal = self._chance.rng.choice(_REFUSALS[kind]).response()
            return faults.InjectedFault(faults.FaultKind.ANSWER, bool, 0, response=refusal)
        seconds = self._chance.duration(self._longest_delay)
        return faults.InjectedFault(_ON_THE_WIRE[kind], bool, 0, seconds)


class FaultyNetwork(Network):
    """`replicas` holds the origins that are up behind each PCF's own."""

    def __init__(
        self,
        chance: Chance,
        longest_delay: float,
        monitor_of: Callable[[Request], Monitor],
        *,
        tracing: bool,
    ) -> None:
        super().__init__(tracing=tracing)
        self.tracing = tracing
        self.faults = _RandomFaults(chance, longest_delay)
        self.replicas: defaultdict[str, list[str]] = defaultdict(list)
        self._rng = chance.rng
        self._monitor_of = monitor_of
        self._jitter = chance.rng.choice((0.002, 0.02, 0.2))  # Enough to reorder messages.

    async def carry(self, exchange: Exchange, deliver: Deliver, timeout: float) -> Response:
        monitor = self._monitor_of(exchange.request)
        monitor.on_sent(exchange)
        arrivals = 0

        async def watched(request: Request, inform: Inform) -> Response:
            nonlocal arrivals
            await asyncio.sleep(self._rng.uniform(0.0005, self._jitter))
            arrivals += 1
            is_stray = arrivals > 1 or now() > exchange.sent_at + timeout
            if is_stray and monitor.is_overtaken(exchange):
                raise NoAnswerError("the request was overtaken")
            response = None
            try:
                response = await deliver(self._to_a_replica(request), inform)
            finally:
                monitor.on_handled(exchange, response)
            await asyncio.sleep(self._rng.uniform(0.0005, self._jitter))
            return response

        try:
            return await super().carry(exchange, watched, timeout)
        finally:
            monitor.on_ended(exchange)

    async def _lag(self) -> None:
        """`carry` has already added the delay."""

    def _to_a_replica(self, request: Request) -> Request:
        origin, path = split_uri(request.uri)
        if origin not in self.replicas:
            return request
        if not self.replicas[origin]:
            raise NoAnswerError(f"no replica of {origin} is up")
        return replace(request, uri=self._rng.choice(self.replicas[origin]) + path)
