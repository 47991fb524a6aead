"""Nnrf_NFDiscovery, with a memory that outlasts the NRF (TS 29.510 5.3.2.2)."""

import json
from collections import OrderedDict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple
from urllib.parse import quote, urlencode

from pydantic import ValidationError

from shared.interconnect.flights import Flights
from shared.interconnect.headers import plmn_id
from shared.interconnect.nrf import Nrf
from shared.interconnect.producers import Producer, Query, SearchResult, ranked, read_producers
from shared.plmn import Plmn
from shared.runtime.engine import Edge
from shared.runtime.step import Note
from shared.sbi import uris
from shared.sbi.message import NoAnswerError, NotSentError
from shared.sbi.problem import read_refusal
from shared.settings import Settings

MAX_RESULTS = 10_000
MAX_KNOWN = 1024  # Producers of one kind.
PAUSE = 2.0  # After the NRF has failed, or has found nobody.
SHORT_WAIT = 0.5  # For the NRF, when we could do without it.


class Kind(NamedTuple):
    nf_type: str
    service: str
    plmn: Plmn | None = None


@dataclass(slots=True)
class _Result:
    producers: list[Producer]
    valid_until: float


class Discovery:
    def __init__(self, settings: Settings, nrf: Nrf, edge: Edge) -> None:
        self._plmn = settings.plmn
        self._nrf = nrf
        self._edge = edge
        self._results: OrderedDict[tuple[Kind, Query], _Result] = OrderedDict()
        self._known: dict[Kind, dict[str, Producer]] = {}  # By apiRoot.
        self._failing: dict[Kind, float] = {}  # When the NRF may be asked again.
        self.flights: Flights[list[Producer]] = Flights()

    def parameters(self, kind: Kind, query: Mapping[str, str]) -> dict[str, str]:
        parameters = {
            "target-nf-type": kind.nf_type,
            "requester-nf-type": "PCF",
            "service-names": kind.service,
            **query,
        }
        if kind.plmn:
            for name, plmn in (("target", kind.plmn), ("requester", self._plmn)):
                parameters[f"{name}-plmn-list"] = json.dumps([plmn_id(plmn)], separators=(",", ":"))
        return parameters

    async def find(
        self, kind: Kind, query: Mapping[str, str], wait: float, *, has_fallback: bool = False
    ) -> list[Producer]:
        """The best first. Raises NotSentError if neither the NRF nor our memory answers."""
        key, now = (kind, tuple(query.items())), self._edge.clock()
        result = self._results.get(key)
        if result and now < result.valid_until:
            return result.producers
        remembered = result.producers if result else self._would_match(kind, query)
        retry_at = self._failing.get(kind)
        if remembered or has_fallback:
            wait = min(wait, SHORT_WAIT) if retry_at is None else 0
        try:
            if retry_at is not None:
                if now < retry_at and key not in self.flights:
                    raise NotSentError("the NRF is failing")
                self._failing[kind] = now + PAUSE
            return await self.flights.join(key, partial(self._ask, *key), wait)
        except NotSentError:
            if remembered:
                return remembered
            raise

    async def identify(self, kind: Kind, uri: str, wait: float) -> Producer | None:
        """The producer that the NRF has named for a URI's origin. Raises NotSentError."""
        endpoint = uris.endpoint(uri)

        def look() -> Producer | None:
            known = self._known.get(kind, {}).values()
            return next((each for each in known if endpoint in each.endpoints), None)

        if not look():
            await self.find(kind, {}, wait)
        return look()

    async def set_members(self, kind: Kind, uri: str, wait: float) -> list[Producer]:
        """The others in the sets of the producer at that URI."""
        members: list[Producer] = []
        with suppress(NotSentError):
            producer = await self.identify(kind, uri, min(wait / 2, SHORT_WAIT))
            for query in producer.sets[:2] if producer else ():
                found = await self.find(kind, dict(query), wait / 4, has_fallback=True)
                members += [each for each in found if query in each.sets and each not in members]
        return [each for each in members if uris.endpoint(uri) not in each.endpoints]

    def distrust(self, nf_type: str) -> None:
        """Ask again, whatever the validity of the answers."""
        for (kind, _), result in self._results.items():
            if kind.nf_type == nf_type:
                result.valid_until = float("-inf")

    def _would_match(self, kind: Kind, query: Mapping[str, str]) -> list[Producer]:
        known = self._known.get(kind, {}).values()
        return ranked((each for each in known if each.would_match(query)), str(dict(query)))

    async def _ask(self, kind: Kind, query: Query) -> list[Producer]:
        try:
            result = await self._search(kind, query)
        except NoAnswerError as error:
            if kind not in self._failing:
                fields = {"service": kind.service, "reason": str(error)}
                self._edge.report(Note("discovery_failed", True, fields))
            self._failing[kind] = self._edge.clock() + PAUSE
            raise
        self._failing.pop(kind, None)
        found = read_producers(result, kind.service, kind.plmn is not None)
        producers = ranked(found, str(dict(query)))
        validity = result.validityPeriod if producers else PAUSE
        self._results[kind, query] = _Result(producers, self._edge.clock() + validity)
        self._results.move_to_end((kind, query))
        if len(self._results) > MAX_RESULTS:
            self._results.popitem(last=False)
        known = self._known.setdefault(kind, {})
        known.update((producer.root, producer) for producer in producers)
        for root in list(known)[:-MAX_KNOWN]:
            del known[root]
        return producers

    async def _search(self, kind: Kind, query: Query) -> SearchResult:
        written = urlencode(self.parameters(kind, dict(query)), quote_via=quote)
        response = await self._nrf.call("GET", "nnrf-disc", f"/nf-instances?{written}")
        if response.status in (400, 404):  # That is about this query, not about the NRF.
            fields = {"status": response.status, "cause": read_refusal(response).cause}
            self._edge.report(Note("discovery_refused", True, fields))
            return SearchResult()
        with suppress(ValidationError):
            if response.ok:
                return SearchResult.model_validate_json(response.body)
        raise NoAnswerError(f"the NRF answered {response.status} without a SearchResult")
