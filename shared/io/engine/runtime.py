"""The one loop around every procedure: load, step, commit, and only then answer and send."""

import asyncio
import copy
from collections.abc import Awaitable, Callable, Coroutine, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Generic, Protocol, TypeVarTuple

from shared.io.engine.admission import Admission
from shared.io.engine.backlog import Leases
from shared.io.engine.failures import SENDING_FOR, report_failure
from shared.io.engine.health import loop_time
from shared.io.engine.key_locks import KeyLocks
from shared.io.engine.peer_state import Destination
from shared.io.engine.peers import Gate, Peers
from shared.io.engine.record_cache import RecordCache
from shared.io.http2.inbound import congestion
from shared.io.redis.interface import ConflictError, StalePolicyError, Store, StoreUnavailableError
from shared.io.stages import next_stage
from shared.policy.policy import Policy
from shared.procedures.senders import sender_of
from shared.sbi.headers import requester
from shared.sbi.message import Call, NoAnswerError, Request, Response, Transport
from shared.sbi.overload import MESSAGE_PRIORITY, OCI, read_priority
from shared.sbi.problem import ProblemError
from shared.step import bindings
from shared.step.record import Outgoing, Record, key_for_id, key_for_supi, kind_of
from shared.step.service import HELD_GRACE, Event, R, S, Service, answered, hand_back, take_step
from shared.step.step import Note, Step

Args = TypeVarTuple("Args")

MAX_ATTEMPTS = 50  # The most tries of one step, while other replicas keep committing first.
MAX_UNSTORED, MAX_UNSTORED_OF_KEY = 32_768, 64
CLAIM_BATCH = 64
CLAIM_LEASE = 3.0
POLL = 1.0  # How often a held request looks for what other replicas have done.

_OVERLOADED = "This PCF is overloaded."


class PolicySource(Protocol):
    @property
    def current(self) -> tuple[int, Policy]:
        """The policy in force at this replica, and its generation."""

    async def refresh(self) -> None:
        """Catch up with the policy that another replica has published."""

    async def prepare(self, own_policy: str) -> None:
        """Compile a subscriber's own policy beside the loop, if this replica has not met it."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Io:
    """All I/O, with the clock and randomness. A simulator supplies its own."""

    store: Store
    transport: Transport
    clock: Callable[[], float]
    random: Callable[[int], bytes]
    report: Callable[[Note], None]
    offload: Callable[[Callable[[], Any]], Awaitable[Any]]  # Runs slow work beside the loop.


@dataclass(slots=True)
class _Waiter:
    call: Call
    expects_no_record: bool = False
    arrived: float = 0.0
    deadline: float = 0.0
    response: Response | None = None
    woken: asyncio.Event = field(default_factory=asyncio.Event)
    sent: asyncio.Event | None = None  # If requests of ours must follow the response.


@dataclass(slots=True)
class _Flight:
    """One attempt at a request of ours. `outgoing` is a copy, which no later step changes."""

    key: str
    supi: str
    outgoing: Outgoing
    request: Request
    to: Destination


class Runtime(Generic[S]):
    """Runs the procedures of every service of one PCF, each on its own kind of record."""

    def __init__(
        self, services: Sequence[Service[Any, S]], settings: S, policy: PolicySource, io: Io
    ) -> None:
        self.settings = settings
        self._services = {
            service.record_type.KIND: (service, RecordCache(service.record_type, io.store))
            for service in services
        }
        self._policy = policy
        self._io = io
        self._waiters: dict[str, _Waiter] = {}
        self._tasks: set[asyncio.Task[object]] = set()
        self._in_flight: dict[str, str] = {}  # The key of each request that we are sending.
        self._unstored: dict[str, list[Event[Any, S]]] = {}  # By key; see `put_first`.
        self._admission = Admission(io.clock)
        self._locks = KeyLocks()
        self._sending = True
        self.peers = Peers(lambda: self.settings, self._take_turn, io.report, io.clock)
        self._leases = Leases(io.store, io.clock)

    def shed_if_overloaded(self, call: Call) -> None:
        """New work is refused first, so that what we have taken on can finish."""
        if self._admission.is_overloaded(read_priority(call.request.headers)):
            raise self._shed()

    def _shed(self) -> ProblemError:
        self._io.report(Note("create_shed", False, {"status": 503, "reason": _OVERLOADED}))
        self._admission.on_shed()
        problem = congestion(_OVERLOADED).logged()
        problem.headers = self._with_oci(problem.headers)
        return problem

    def _with_oci(self, headers: Mapping[str, str]) -> Mapping[str, str]:
        oci = self._admission.oci(self.settings)
        return {**headers, OCI: oci} if oci else headers

    async def ask_by_supi(
        self,
        service: Service[R, S],
        call: Call,
        supi: str,
        event: Event[R, S],
        *,
        expects_no_record: bool = False,
        may_be_shed: bool = True,
    ) -> Response:
        """This is new work, so it gives way to what is under way.

        `expects_no_record` saves a read. If there is one after all, the step is taken twice.
        """
        priority = read_priority(call.request.headers)
        if not await self._admission.wait_for_room(priority) and may_be_shed:
            raise self._shed()
        return await self._ask(
            key_for_supi(service.record_type.KIND, supi), _Waiter(call, expects_no_record), event
        )

    async def ask_by_id(
        self,
        service: Service[R, S],
        call: Call,
        procedure: Callable[[Step[R, S], str, *Args], None],
        *args: *Args,
    ) -> Response:
        """Run a procedure on the record to which the identifier in the path leads."""
        identifier = call.params["id"]
        key = key_for_id(service.record_type.KIND, identifier)
        if not key:
            raise ProblemError(404, "CONTEXT_NOT_FOUND", "There is no such resource.")
        return await self._ask(key, _Waiter(call), lambda step: procedure(step, identifier, *args))

    async def _ask(self, key: str, waiter: _Waiter, event: Event[Any, S]) -> Response:
        """Run a peer's request, and return its answer once that is stored."""
        waiter.arrived = self._io.clock()
        ticket = self._io.random(6).hex()
        self._waiters[ticket] = waiter
        try:
            await self.step(key, event, ticket)
            while not waiter.response:
                await self._poll(key, waiter)
        except StoreUnavailableError:
            if not waiter.response:
                raise store_unavailable() from None
        finally:
            del self._waiters[ticket]
            if waiter.sent:
                waiter.call.when_answered(waiter.sent.set)
        if self._admission.has_shed:
            return replace(waiter.response, headers=self._with_oci(waiter.response.headers))
        return waiter.response

    async def _poll(self, key: str, waiter: _Waiter) -> None:
        left = waiter.deadline - self._io.clock()
        if left < -HELD_GRACE:  # We were away or stuck, and another replica may have given it up.
            raise ProblemError(504, "TIMED_OUT_REQUEST", "The answer came too late.")
        await wait_at_most(waiter.woken, min(max(left, 0.005), POLL))
        # A step that is running for this key may produce our answer, so do not queue behind it.
        if not waiter.response and not self._locks.is_locked(key):
            await self.step(key)

    async def step(self, key: str, event: Event[Any, S] | None = None, ticket: str = "") -> None:
        """With no event, only the timers run."""
        kind = kind_of(key)
        if kind not in self._services:
            raise ProblemError(500, "SYSTEM_FAILURE", f"This release has no records like {key}.")
        service, records = self._services[kind]
        self._admission.step_begins()
        try:
            await self._locks.acquire(key)
            try:
                if not self._policy.current[0]:  # Our own file may be older than the one in force.
                    await self._policy.refresh()
                if unstored := self._unstored.get(key):
                    await self._commit_and_perform(service, records, key, _all_of(unstored), "")
                    if self._unstored.get(key) is unstored:
                        del self._unstored[key]
                await self._commit_and_perform(service, records, key, event, ticket)
            finally:
                self._locks.release(key)
        finally:
            self._admission.step_ends()

    def put_first(self, key: str, event: Event[Any, S]) -> None:
        """Keep an event that the store could not take, and run it before the record's next step."""
        self._unstored[key] = [*self._unstored.get(key, ())[-MAX_UNSTORED_OF_KEY:], event]
        if len(self._unstored) > MAX_UNSTORED:
            del self._unstored[next(iter(self._unstored))]

    async def run_timers(self) -> None:
        """Take on whatever falls due, at this replica or any other. Runs until cancelled."""
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._leases.renew())
            while True:
                keys = await self._io.store.claim(CLAIM_BATCH, CLAIM_LEASE)
                if keys:
                    await asyncio.wait([self._spawn(self.step_or_leave(key)) for key in keys])

    def reconsider_waiting(self) -> None:
        """Step each record that waits for a peer when its lease ends, since addresses changed."""
        self._leases.stop_renewing()

    def _take_turn(self, key: str, then: Callable[[], None]) -> None:
        """Step a record that has waited for a peer. If that fails, its lease runs out."""
        self._leases.drop(key)
        self._spawn(self.step_or_leave(key)).add_done_callback(lambda task: then())

    async def drain(self, grace: float) -> None:
        """Start nothing more, let our requests be answered, and hand back the leases left."""
        self._sending = False
        self.peers.stop()
        with suppress(TimeoutError):
            async with asyncio.timeout(grace):
                while self._tasks:  # A step under way may yet start a request.
                    await asyncio.wait(self._tasks)
        flights = dict(self._in_flight)
        await self.abort()
        await asyncio.gather(*(self.step_or_leave(k, hand_back(f)) for f, k in flights.items()))

    async def abort(self) -> None:
        """Stop at once, as a crash would."""
        self._sending = False
        self.peers.stop()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def _commit_and_perform(
        self,
        service: Service[R, S],
        records: RecordCache[R],
        key: str,
        event: Event[R, S] | None,
        ticket: str,
    ) -> None:
        waiter = self._waiters.get(ticket)
        caller = waiter.call.caller if waiter else None
        nf_type = requester(waiter.call.request.headers) if waiter else ""
        priority = read_priority(waiter.call.request.headers) if waiter else None
        # A full store can drain only if reads, deletes and the work under way go on.
        may_fill = not waiter or waiter.call.request.method in ("GET", "DELETE")
        loaded = await records.take(key, is_likely_new=bool(waiter and waiter.expects_no_record))
        await next_stage()  # For speed alone, here and before the commit.
        for _ in range(MAX_ATTEMPTS):
            await self._policy.prepare(loaded.record.policy)
            association = loaded.record.association_id
            generation, policy = self._policy.current
            now, seed = self._io.clock(), self._io.random(16)
            waited = now - waiter.arrived if waiter else 0.0
            gate = Gate(self.peers, key, loaded.record, now)
            step = Step(
                key,
                loaded.record,
                now,
                seed,
                self.settings,
                policy,
                ticket,
                caller,
                waited,
                nf_type,
                priority,
                gate,
            )
            try:
                take_step(service, step, event, self._waiters, self._sending)
                if waiter:
                    bindings.on_request(step, waiter.call)
                bindings.prune(step.record)
                keep_for = step.record.keep_for(self.settings)
                timer, version = step.effects.due, self._io.random(8).hex()
                if gate.waits:
                    step.wake_at(now + self._leases.term)
                await next_stage()
                await records.commit(step, loaded, version, keep_for, generation, may_fill)
            except ProblemError:
                if not loaded.unchecked:  # A refusal stands only if it rests on the stored record.
                    raise
                loaded = await records.load(key)
            except ConflictError as conflict:
                if loaded.version or not loaded.unchecked:  # Else we only assumed no record.
                    self._io.report(Note("commit_conflict", False, {}))
                loaded = records.parse(key, conflict.current)
            except StalePolicyError:
                await self._policy.refresh()
                if self._policy.current[0] == generation:
                    break
                loaded = await records.load(key)
            else:
                waits = {to.backlog: rank for to, rank in gate.waits.items()}
                self._leases.keep(key, version, timer, waits)
                self._perform(step, association, gate)
                self._take_oci(waiter, step.record)
                for to in gate.waits:
                    self.peers.release(to)
                return
            finally:
                gate.abandon()
        raise StoreUnavailableError(f"{key} could not be committed")

    def _take_oci(self, waiter: _Waiter | None, record: Record) -> None:
        """Only once the request is accepted, since any caller could claim to be any peer."""
        header = waiter.call.request.headers.get(OCI) if waiter else None
        if waiter and header and (sender := sender_of(waiter.call, record)):
            self.peers.on_request(*sender, header)

    def _perform(self, step: Step[R, S], association: str, gate: Gate) -> None:
        record, effects = step.record, step.effects
        about = {"supi": record.supi, "association": record.association_id or association}
        for event, warning, fields in effects.notes:
            self._io.report(Note(event, warning, about | fields))
        for held in record.held:
            if waiter := self._waiters.get(held.ticket):
                waiter.deadline = held.deadline
        answers_sent = []
        for ticket, response in effects.responses:
            waiter = self._waiters.get(ticket)
            if waiter and response.status >= 200:
                waiter.response = response
                waiter.woken.set()
                if effects.requests:
                    waiter.sent = waiter.sent or asyncio.Event()
                    answers_sent.append(waiter.sent)
            elif waiter:
                waiter.call.inform(response)
        for request in effects.requests:
            self._in_flight[request.attempt] = step.key
            wire = bindings.addressed(record, request, _wire(request))
            flight = _Flight(step.key, record.supi, copy.copy(request), wire, gate.taken.pop(0))
            self._spawn(self._send(flight, answers_sent))

    async def _send(self, flight: _Flight, answers_sent: list[asyncio.Event]) -> None:
        service, _ = self._services[kind_of(flight.key)]
        attempt, outcome = flight.outgoing.attempt, None
        try:
            for sent in answers_sent:  # The AMF must have its 201 before the first Namf request.
                await sent.wait()
            if self._io.clock() < flight.outgoing.due:  # Else another replica has the lease now.
                outcome = await self._exchange(flight)
        finally:
            self.peers.give_back(flight.to.peer)
        if isinstance(outcome, NoAnswerError):
            await self.step_or_leave(flight.key, answered(service, attempt, None, outcome))
        elif outcome:
            event = answered(service, attempt, outcome)
            if not await self.step_or_leave(flight.key, event) and outcome.status == 201:
                self.put_first(flight.key, event)  # It has the only copy of the Location.
        del self._in_flight[attempt]

    async def _exchange(self, flight: _Flight) -> Response | NoAnswerError:
        SENDING_FOR.set((flight.supi, flight.outgoing.association))
        sent_at = loop_time()
        outcome: Response | NoAnswerError
        try:
            outcome = await self._io.transport.send(flight.request, self.settings.sbi.timeout)
        except NoAnswerError as error:
            report_failure(self._io.report, flight.request, error)
            outcome = error
        self.peers.on_outcome(flight.to, flight.key, flight.outgoing, outcome, sent_at)
        return outcome

    async def step_or_leave(self, key: str, event: Event[Any, S] | None = None) -> bool:
        """A step that nobody waits for. If it fails, its lease runs out and it is taken again."""
        try:
            await self.step(key, event)
        except (StoreUnavailableError, ProblemError) as error:
            self._io.report(Note("step_postponed", True, {"key": key, "reason": str(error)}))
            return False
        return True

    def _spawn(self, work: Coroutine[Any, Any, object]) -> asyncio.Task[object]:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._on_done)
        return task

    def _on_done(self, task: asyncio.Task[object]) -> None:
        self._tasks.discard(task)
        if not task.cancelled() and (error := task.exception()):
            task.get_loop().call_exception_handler({"message": "a step failed", "exception": error})


def _all_of(events: list[Event[Any, S]]) -> Event[Any, S]:
    def run(step: Step[Any, S]) -> None:
        for event in events:
            event(step)

    return run


def _wire(request: Outgoing) -> Request:
    headers = {"accept": "application/json, application/problem+json"}
    headers[MESSAGE_PRIORITY] = str(request.priority)
    if request.content_type:
        headers["content-type"] = request.content_type
    return Request(
        request.method, request.uri, headers, request.body, request.peer, request.unsent_retries > 0
    )


async def wait_at_most(event: asyncio.Event, timeout: float) -> None:
    timer = asyncio.get_running_loop().call_later(timeout, event.set)
    await event.wait()
    timer.cancel()
    event.clear()


def store_unavailable() -> ProblemError:
    return congestion("The store is unavailable.", "NF_SERVICE_CONGESTION")
