"""The record of what was really exchanged."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from urllib.parse import unquote

from pcf_testbed.virtual_time.tasks import PATIENCE, now, until
from pcf_testbed.wire.exchange import Exchange, Match, Operation, split_uri
from pcf_testbed.wire.json_body import read_or_empty
from shared.sbi.message import Request, Response

_UE_CONTEXT = re.compile("/ue-contexts/([^/]+)")
_CALLBACKS = ("notificationUri", "n1NotifyCallbackUri", "n1n2FailureTxfNotifURI")
# A consumer may give all its UEs one callback URI, since these tell them apart.
_REFERENCES = ("n1NotifySubscriptionId", "n1n2MsgDataUri", "resourceUri")
_SUFFIXED = (Operation.UPDATE, Operation.NOTIFY, Operation.TERMINATE)


@dataclass(frozen=True, slots=True)
class Sent:
    at: float
    exchange: Exchange


@dataclass(frozen=True, slots=True)
class Responded:
    at: float
    exchange: Exchange
    response: Response | None  # Interim or final. None when the sender gave up.


@dataclass(frozen=True, slots=True)
class OverTheAir:
    """An annex D message between a simulated AMF and its UE."""

    at: float
    source: str
    target: str
    supi: str
    nas: bytes


Event = Sent | Responded | OverTheAir


class Trace:
    def __init__(self) -> None:
        self.events: list[Event] = []
        self.watchers: list[Callable[[Event], None]] = []  # Each is shown every new event.
        self._supis: dict[str, str] = {}  # By URI, and by path for when the authority changes.
        self._shared: set[str] = set()  # Those that have been given for several SUPIs.

    @classmethod
    def of(cls, exchanges: Iterable[Exchange]) -> "Trace":
        """From a bare list. It fills in `supi` and `given` where an exchange lacks them."""
        events: list[Sent | Responded] = []
        for exchange in exchanges:
            exchange.given = exchange.given or (None if exchange.fault else exchange.response)
            events.append(Sent(exchange.sent_at, exchange))
            if exchange.response or exchange.ended_at is not None:
                ended_at = exchange.ended_at or exchange.sent_at
                events.append(Responded(ended_at, exchange, exchange.response))
        trace = cls()
        for event in sorted(events, key=lambda each: each.at):
            if isinstance(event, Responded):
                trace.add(event)
                continue
            trace.record_request(event.exchange)
            if event.exchange.given:  # What follows may overtake the answer.
                trace.learn_from(event.exchange, event.exchange.given)
        return trace

    def by_supi(self) -> dict[str | None, "Trace"]:
        traces = defaultdict[str | None, Trace](Trace)
        for event in self.events:
            traces[supi_of(event)].add(event)
        return dict(traces)

    def __iter__(self) -> Iterator[Exchange]:
        return (event.exchange for event in self.events if isinstance(event, Sent))

    def find(self, name: str | None = None, **criteria: str) -> list[Exchange]:
        """The exchanges so far that fit a Match, in the order in which they began."""
        return list(filter(Match(name, **criteria), self))

    def numbers(self) -> dict[Exchange, int]:
        """Those by which findings and diagrams name the exchanges."""
        return {exchange: number for number, exchange in enumerate(self, 1)}

    async def wait_for(
        self, name: str | None = None, count: int = 1, *, timeout: float = PATIENCE, **criteria: str
    ) -> list[Exchange]:
        """Wait until so many such exchanges have ended, and return all that have."""

        def ended() -> list[Exchange]:
            return [each for each in self.find(name, **criteria) if each.ended_at is not None]

        try:
            await until(lambda: len(ended()) >= count, timeout)
        except TimeoutError:
            raise TimeoutError(
                f"{len(ended())} of {count} {name or 'exchanges'} ended within {timeout:g} s"
            ) from None
        return ended()

    def clear(self) -> None:
        """Drop the events, but keep the SUPI of each URI."""
        self.events.clear()

    def add(self, event: Event) -> None:
        self.events.append(event)
        for watcher in self.watchers:
            watcher(event)

    def as_given(self) -> list[Event]:
        """The events, with each answer where it was given and not where it arrived."""
        events: list[Event] = []
        for event in self.events:
            place = len(events)
            if isinstance(event, Responded) and (at := _given_at(event)) is not None:
                event = replace(event, at=at)
                while place and _may_follow(events[place - 1], event):
                    place -= 1
            events.insert(place, event)
        return events

    def record_request(self, exchange: Exchange) -> None:
        exchange.supi = exchange.supi or self._supi_of(exchange)
        for name in _CALLBACKS:
            self.learn(exchange.json.get(name), exchange.supi)
        self.add(Sent(exchange.sent_at, exchange))

    def record_answer(self, exchange: Exchange, response: Response | None) -> None:
        if response:
            self.learn_from(exchange, response)
        self.add(Responded(now(), exchange, response))

    def record_nas(self, source: str, target: str, supi: str, nas: bytes) -> None:
        self.add(OverTheAir(now(), source, target, supi, nas))

    def learn(self, uri: object, supi: str | None) -> None:
        """Requests to this URI are about this SUPI."""
        if isinstance(uri, str) and supi:
            for key in (uri, split_uri(uri)[1]):
                if self._supis.get(key, supi) != supi:
                    self._shared.add(key)
                self._supis[key] = supi

    def forget(self, supi: str, keep: int = 0) -> None:
        """Drop what `learn` was told of this SUPI, but for the latest entries."""
        keys = [key for key, known in self._supis.items() if known == supi]
        for key in keys[: -keep or None]:
            del self._supis[key]
            self._shared.discard(key)

    def learn_from(self, exchange: Exchange, response: Response) -> None:
        self.learn(response.headers.get("location"), exchange.supi)
        if exchange.operation is Operation.SUBSCRIBE:
            self.learn(read_or_empty(response).get("n1n2NotifySubscriptionId"), exchange.supi)

    def _supi_of(self, exchange: Exchange) -> str | None:
        if isinstance(supi := exchange.json.get("supi"), str):
            return supi
        if "/namf-comm/" in exchange.path and (context := _UE_CONTEXT.search(exchange.path)):
            return unquote(context[1])
        known = self._supis.get
        if exchange.operation is Operation.CREATE:  # A scenario may leave the SUPI out.
            return known(str(exchange.json.get("notificationUri")))
        whole = uri = exchange.request.uri
        if exchange.operation in _SUFFIXED:
            uri = uri.rpartition("/")[0]
        key = next(filter(known, (uri, split_uri(uri)[1])), whole)  # The last, if redirected.
        references = (str(exchange.json.get(name)) for name in _REFERENCES if key in self._shared)
        return known(next(filter(known, references), key))


def supi_of(event: Event) -> str | None:
    return event.supi if isinstance(event, OverTheAir) else event.exchange.supi


def http_messages(
    events: Iterable[Event],
) -> Iterator[tuple[Exchange, Request | Response | None, float]]:
    """The requests and final answers among the events, as a Tracker takes them."""
    for event in events:
        if isinstance(event, Sent):
            yield event.exchange, event.exchange.request, event.at
        elif isinstance(event, Responded) and event.response is event.exchange.response:
            yield event.exchange, event.response, event.at


def _given_at(answer: Responded) -> float | None:
    """A disturbed answer stays where it arrived, since that is the point of the fault."""
    exchange = answer.exchange
    return None if exchange.fault or answer.response is not exchange.given else exchange.given_at


def _may_follow(event: Event, answer: Responded) -> bool:
    if isinstance(event, OverTheAir):
        return event.at >= answer.at
    later = event.at > answer.at if isinstance(event, Responded) else event.at >= answer.at
    return later and event.exchange is not answer.exchange
