"""Random faults: a network that disturbs exchanges, and a store that is slow or loses replies."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Sequence
from dataclasses import replace
from enum import StrEnum

from pcf_testbed.env.memory_store import MemoryStore
from pcf_testbed.env.network import Network
from pcf_testbed.simulation.fault_model import (
    AT_THE_STORE,
    LONGEST_OUTAGE,
    LONGEST_PAUSE,
    LONGEST_STORE_DELAY,
    ON_THE_WIRE,
    Chance,
    RandomFault,
)
from pcf_testbed.simulation.invariants import ViolationError, Watcher
from pcf_testbed.simulation.redirects import Redirects
from pcf_testbed.virtual_time.tasks import now
from pcf_testbed.wire import faults
from pcf_testbed.wire.exchange import Exchange, split_uri
from pcf_testbed.wire.wire import Inform
from shared.io.redis.interface import Commit, Postponement, Stored, StoreUnavailableError
from shared.sbi.message import NoAnswerError, NotSentError, Request, Response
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
_BELIEVED_OF_A_UDR = (400, 403, 404)


class _Outage(StrEnum):
    REFUSES = "refuses connections"
    IS_SILENT = "never answers"
    IS_CONGESTED = "answers 503"


class FaultyNetwork(Network):
    """`replicas` holds the origins that are up behind each PCF's own."""

    def __init__(
        self,
        chance: Chance,
        longest_delay: float,
        watcher_of: Callable[[Exchange], Watcher],
        *,
        tracing: bool,
    ) -> None:
        super().__init__(tracing=tracing)
        self.tracing = tracing
        self.redirects = Redirects(chance)
        self.replicas: defaultdict[str, list[str]] = defaultdict(list)
        self.jitter = chance.rng.choice((0.002, 0.02, 0.2))  # Enough to reorder messages.
        self._chance = chance
        self._rng = chance.rng
        self._longest_delay = longest_delay
        self._watcher_of = watcher_of
        self._outages: dict[str, tuple[_Outage, float]] = {}  # By origin, each with its end.

    def begin_outage(self, what: str, origin: str, seconds: float | None = None) -> None:
        """Other networks cannot reach the origin. Its own AMFs can."""
        kind, seconds = (
            self._rng.choice(list(_Outage)),
            seconds or self._rng.uniform(1, LONGEST_OUTAGE),
        )
        self._chance.happened(what, f"{origin} {kind} for {seconds:.3f} s")
        self._outages[origin] = kind, now() + seconds

    async def _send(self, source: str, request: Request, timeout: float) -> Response:
        followed = self.redirects.follow(source, request)
        origin, _ = split_uri((followed or request).uri)
        exchange = Exchange(source, self._names.get(origin, origin), followed or request)
        watcher = self._watcher_of(exchange)
        watcher.on_sent(exchange)
        outage, end = self._outages.get(origin, (None, 0.0))
        if not source.endswith("PCF") or now() >= end:
            outage = None
        arrivals = 0

        async def deliver(request: Request, inform: Inform) -> Response:
            nonlocal arrivals
            await asyncio.sleep(self._rng.uniform(0.0005, self.jitter))
            if outage:
                raise NotSentError(f"{origin} {outage}")
            arrivals += 1
            is_stray = arrivals > 1 or now() > exchange.sent_at + timeout
            if watcher.is_overtaken(exchange, is_stray=is_stray):
                raise NoAnswerError("the request was overtaken")
            response = None
            try:
                response = await self._deliver(exchange, self._to_a_replica(request), inform)
            finally:
                watcher.on_handled(exchange, response)
            await asyncio.sleep(self._rng.uniform(0.0005, self.jitter))
            return response

        fault = _during(outage) if outage else self._fault(exchange, may_move=not followed)
        self._begin(exchange)
        try:
            response = await self._finish(exchange, deliver, timeout, fault)
        finally:
            watcher.on_ended(exchange)
        if watcher.is_answer_overtaken(exchange):
            self._chance.log(f"the answer to the {exchange.name} was overtaken, and is lost")
            raise NoAnswerError("the answer was overtaken")
        return response

    def _fault(self, exchange: Exchange, *, may_move: bool) -> faults.InjectedFault | None:
        may_move = may_move and exchange.source.endswith("PCF")
        if may_move and (redirect := self.redirects.answer(exchange)):
            return _answer(redirect)
        is_create = exchange.name in ("N15 create", "AM create")
        kind = self._chance.strike(_NO_COPIES if is_create else ON_THE_WIRE)
        if kind is None:
            return None
        if kind in _REFUSALS:
            barred = _BELIEVED_OF_A_UDR if exchange.target.endswith("UDR") else ()
            refusals = [each for each in _REFUSALS[kind] if each.status not in barred]
            return _answer(self._rng.choice(refusals).response())
        seconds = self._chance.duration(self._longest_delay)
        return faults.InjectedFault(_ON_THE_WIRE[kind], bool, 0, seconds)

    async def _lag(self) -> None:
        """`_send` has already added the delay."""

    def _to_a_replica(self, request: Request) -> Request:
        origin, path = split_uri(request.uri)
        if origin not in self.replicas:
            return request
        if not self.replicas[origin]:
            raise NoAnswerError(f"no replica of {origin} is up")
        return replace(request, uri=self._rng.choice(self.replicas[origin]) + path)


def _answer(response: Response) -> faults.InjectedFault:
    return faults.InjectedFault(faults.FaultKind.ANSWER, bool, 0, response=response)


def _during(outage: _Outage) -> faults.InjectedFault | None:
    if outage is _Outage.IS_CONGESTED:
        problem = ProblemError(503, "NF_CONGESTION", "injected", headers={"retry-after": "5"})
        return _answer(problem.response())
    is_silent = outage is _Outage.IS_SILENT
    return faults.InjectedFault(faults.FaultKind.DROP_REQUEST, bool, 0) if is_silent else None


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

    async def postpone(self, shard: int, postponements: Sequence[Postponement]) -> list[str]:
        self._require_store()
        return await self._store.postpone(shard, postponements)

    async def fence(self, shard: int, generation: int) -> None:
        self._require_store()
        await self._store.fence(shard, generation)

    def scheduled(self, shard: int) -> AsyncIterator[tuple[str, float]]:
        return self._store.scheduled(shard)

    async def count_scheduled(self) -> int:
        self._require_store()
        return await self._store.count_scheduled()

    async def ready(self) -> bool:
        return now() >= self._store.away_until

    def _require_store(self) -> None:
        if now() < self._store.away_until:
            raise StoreUnavailableError("the store is away")
