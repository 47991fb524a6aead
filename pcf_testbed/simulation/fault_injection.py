"""Random faults: a network that disturbs exchanges, and a store that is slow or loses replies."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator, Callable
from dataclasses import replace

from pcf_testbed.env.memory_store import MemoryStore
from pcf_testbed.env.network import Network
from pcf_testbed.simulation.fault_model import (
    AT_THE_STORE,
    LONGEST_PAUSE,
    LONGEST_STORE_DELAY,
    ON_THE_WIRE,
    Chance,
    RandomFault,
)
from pcf_testbed.simulation.invariants import Monitor, ViolationError
from pcf_testbed.virtual_time.tasks import now
from pcf_testbed.wire import faults
from pcf_testbed.wire.exchange import Exchange, split_uri
from pcf_testbed.wire.wire import Deliver, Inform
from shared.io.redis.interface import Commit, Stored, StoreUnavailableError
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


# One replica's connection to a store that is slow, unreachable, or loses its replies.


_MOST_COMMITS = 20_000  # Far above what any run needs.


class SharedStore(MemoryStore):
    def __init__(self) -> None:
        super().__init__(now)
        self.away_until = 0.0


class StoreConnection:
    """`written_at` is when the commit that has just returned took effect."""

    def __init__(
        self, name: str, store: SharedStore, chance: Chance, crash: Callable[[], None]
    ) -> None:
        self.written_at = 0.0
        self._name = name
        self._store = store
        self._chance = chance
        self._crash = crash
        self._commits = 0

    async def load(self, key: str) -> Stored | None:
        self._require_store()
        stored = await self._store.load(key)
        if self._chance.strike((RandomFault.STORE_SLOW,)):
            await asyncio.sleep(self._chance.duration(LONGEST_STORE_DELAY))
        return stored

    async def commit(self, commit: Commit) -> None:
        self._commits += 1
        if self._commits > _MOST_COMMITS:
            raise ViolationError("rest", f"{self._name} never stops committing")
        self._require_store()
        if kind := self._chance.strike(AT_THE_STORE):
            self._chance.log(f"{kind}: {self._name}")
        if kind is RandomFault.STORE_ERROR:
            raise StoreUnavailableError(kind)
        if kind is RandomFault.STORE_SLOW:
            await asyncio.sleep(self._chance.duration(LONGEST_STORE_DELAY))
        await self._store.commit(commit)
        written_at = now()
        if kind is RandomFault.REPLY_LOST:
            raise StoreUnavailableError(kind)
        if kind is RandomFault.PAUSE:
            await asyncio.sleep(self._chance.duration(LONGEST_PAUSE))
        if kind is RandomFault.CRASH_AFTER_COMMIT:
            self._crash()
            await asyncio.Future()
        self.written_at = written_at

    async def claim(self, most: int, lease: float) -> list[str]:
        while True:
            keys = await self._store.claim(most, lease)
            if await self.ready():
                return keys
            await asyncio.sleep(self._store.away_until - now())

    async def fence(self, shard: int, generation: int) -> None:
        self._require_store()
        await self._store.fence(shard, generation)

    def scheduled(self, shard: int) -> AsyncIterator[str]:
        return self._store.scheduled(shard)

    async def count_scheduled(self) -> int:
        self._require_store()
        return await self._store.count_scheduled()

    async def ready(self) -> bool:
        return now() >= self._store.away_until

    def _require_store(self) -> None:
        if now() < self._store.away_until:
            raise StoreUnavailableError("the store is away")
