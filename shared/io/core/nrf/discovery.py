"""Nnrf_NFDiscovery, with a cache that still answers while the NRF is down (TS 29.510 5.3.2.2)."""

import asyncio
import json
import re
from collections import Counter, OrderedDict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple
from urllib.parse import quote, urlencode

from pydantic import ValidationError

from shared.config import uris
from shared.config.settings import Settings
from shared.io.core.nrf.nnrf import Nrf
from shared.io.core.nrf.pending_queries import PendingQueries
from shared.io.core.nrf.producers import Producer, Query, SearchResult, ranked, read_producers
from shared.io.engine.health import hold_asked
from shared.io.engine.runtime import Io
from shared.plmn import Plmn
from shared.sbi.binding import Indication
from shared.sbi.headers import plmn_id
from shared.sbi.message import NoAnswerError, NotSentError, Peer
from shared.sbi.problem import read_refusal
from shared.step.step import Note

MAX_RESULTS = 10_000
MAX_KNOWN = 1024  # Producers of one kind.
PAUSE = 2.0  # Before asking again, after the NRF has failed or has found no producer.
DOWN_AFTER = 10.0  # An NRF that has failed for so long is no longer waited for.
SHORT_WAIT = 0.5  # How long to wait for the NRF when an expired result is cached.

_AMF_SET = re.compile(r"set(?P<set>\w+)-region(?P<region>\w+)\.amfset\.")  # TS 23.003 28.12
_INVALIDATED = float("-inf")


class TargetService(NamedTuple):
    nf_type: str
    service: str
    plmn: Plmn | None = None


@dataclass(slots=True)
class _CachedResult:
    producers: list[Producer]
    valid_until: float


class _RetryAfterError(NoAnswerError):
    def __init__(self, reason: str, seconds: float) -> None:
        super().__init__(reason)
        self.seconds = seconds


class Discovery:
    def __init__(self, settings: Settings, nrf: Nrf, io: Io) -> None:
        self._plmn = settings.plmn
        self._nrf = nrf
        self._io = io
        self._results: OrderedDict[tuple[TargetService, Query], _CachedResult] = OrderedDict()
        self._known: dict[TargetService, dict[str, Producer]] = {}  # By apiRoot.
        self._failing: dict[TargetService, float] = {}  # When the NRF may be asked again.
        self._failing_since: dict[TargetService, float] = {}
        self._changes: Counter[str] = Counter()  # That the NRF or an AMF has notified, by NF type.
        self._next_again: dict[tuple[TargetService, tuple[str, ...]], float] = {}
        self._last_dropped: dict[TargetService, list[str]] = {}
        self.pending: PendingQueries[list[Producer]] = PendingQueries()

    def parameters(self, kind: TargetService, query: Mapping[str, str]) -> dict[str, str]:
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
        self, kind: TargetService, query: Mapping[str, str], wait: float, *, again: bool = False
    ) -> list[Producer]:
        """Producers, best first. Raises NotSentError if neither the NRF nor the cache has any.

        `again` says that the producers we know have failed, so a valid result may be out of date.
        """
        key, now = (kind, tuple(query.items())), self._io.clock()
        result = self._results.get(key)
        if result and now < result.valid_until and not (again and self._may_ask_again(key)):
            return result.producers
        remembered = result.producers if result else self._would_match(kind, query)
        retry_at = self._failing.get(kind)
        if remembered and retry_at is not None:
            wait = 0
        elif remembered and not again:
            wait = min(wait, SHORT_WAIT)
        try:
            if retry_at is not None:
                if now < retry_at and key not in self.pending:
                    raise NotSentError("the NRF is failing")
                self._failing[kind] = now + PAUSE
            return await self.pending.join(key, partial(self._ask, *key), wait)
        except NotSentError:
            if remembered:
                return remembered
            raise

    async def identify(self, kind: TargetService, uri: str, wait: float) -> Producer | None:
        """The producer that the NRF has named for a URI's origin. Raises NotSentError."""
        if not self.known_at(kind, uri):
            await self.find(kind, {}, wait)
        return self.known_at(kind, uri)

    async def successors(
        self, kind: TargetService, uri: str, peer: Peer, wait: float
    ) -> list[Producer]:
        """Producers that replace the one at a URI: ask again by its query, or its instance id."""
        with suppress(NotSentError):
            query = peer.discovery
            if not query and (producer := await self.identify(kind, uri, wait / 2)):
                query = {"target-nf-instance-id": producer.instance_id}
            found = await self.find(kind, query, wait / 2, again=True) if query else []
            if not found and peer.successor_query:  # It may have come back as another instance.
                found = await self.find(kind, peer.successor_query, wait / 2, again=True)
            return [each for each in found if uris.endpoint(each.root) != uris.endpoint(uri)]
        return []

    async def alternatives(
        self, kind: TargetService, uri: str, bound: Indication | None, wait: float
    ) -> list[Producer]:
        """Producers that the binding names, then those in the URI's sets (TS 29.500 6.12.1)."""
        queries = _bound_to(bound) if bound else []
        with suppress(NotSentError):
            if producer := await self.identify(kind, uri, wait / 2):
                queries += [query for query in producer.sets[:2] if query not in queries]

        async def members(query: Query) -> list[Producer]:
            with suppress(NotSentError):
                found = await self.find(kind, dict(query), wait / 2, again=True)
                # An NRF ignores a parameter that it does not know.
                return [each for each in found if each.would_match(dict(query))]
            return []

        answers = await asyncio.gather(*map(members, queries))
        by_root = {each.root: each for found in answers for each in found}
        return [each for each in by_root.values() if uris.endpoint(uri) not in each.endpoints]

    def known_at(self, kind: TargetService, uri: str) -> Producer | None:
        """The producer that the NRF has most recently named for a URI's origin."""
        endpoint, known = uris.endpoint(uri), self._known.get(kind, {}).values()
        return next((each for each in reversed(known) if endpoint in each.endpoints), None)

    def is_down(self, kind: TargetService) -> bool:
        now = self._io.clock()
        return now - self._failing_since.get(kind, now) >= DOWN_AFTER

    def own_nf_types(self) -> set[str]:
        """The NF types that we have discovered in our own network."""
        return {kind.nf_type for kind in self._known if not kind.plmn}

    def invalidate(self, nf_type: str) -> None:
        """Expire the cached results for an NF type of our network, whatever their validity."""
        self._changes[nf_type] += 1
        for (kind, _), result in self._results.items():
            if kind.nf_type == nf_type and not kind.plmn:
                result.valid_until = _INVALIDATED

    def _may_ask_again(self, key: tuple[TargetService, Query]) -> bool:
        """Allow one repeat per PAUSE for each form of query, however many UEs are affected."""
        form, now = (key[0], tuple(name for name, _ in key[1])), self._io.clock()
        if key in self.pending:
            return True
        if now < self._next_again.get(form, now):
            return False
        self._next_again[form] = now + PAUSE
        return True

    def _invalidate_removed(
        self, kind: TargetService, before: _CachedResult, now_named: list[Producer]
    ) -> None:
        """When one result drops a producer, expire every other result that names it."""
        gone = {each.root for each in before.producers} - {each.root for each in now_named}
        if gone and before.valid_until != _INVALIDATED:
            for (other, _), result in self._results.items():
                if other == kind and any(each.root in gone for each in result.producers):
                    result.valid_until = _INVALIDATED

    def _would_match(self, kind: TargetService, query: Mapping[str, str]) -> list[Producer]:
        known = self._known.get(kind, {}).values()
        return ranked((each for each in known if each.would_match(query)), str(dict(query)))

    async def _ask(self, kind: TargetService, query: Query) -> list[Producer]:
        dropped: list[str] = []
        changes = self._changes[kind.nf_type]
        try:
            result = await self._search(kind, query, dropped)
        except NoAnswerError as error:
            if kind not in self._failing:
                self._failing_since[kind] = self._io.clock()
                fields = {"service": kind.service, "reason": str(error)}
                self._io.report(Note("discovery_failed", True, fields))
            pause = error.seconds if isinstance(error, _RetryAfterError) else 0
            until = self._io.clock() + max(PAUSE, pause)
            self._failing[kind] = max(until, self._failing.get(kind, 0))
            raise
        self._failing.pop(kind, None)
        self._failing_since.pop(kind, None)
        found = read_producers(result, kind.service, kind.plmn is not None, dropped)
        producers = ranked(found, str(dict(query)))
        if dropped and dropped != self._last_dropped.get(kind):
            self._last_dropped[kind] = dropped
            fields = {"service": kind.service, "dropped": "; ".join(dropped[:10])}
            self._io.report(Note("profile_data_dropped", True, fields))
        if before := self._results.get((kind, query)):
            self._invalidate_removed(kind, before, producers)
        validity = result.validityPeriod if producers else PAUSE
        if changes != self._changes[kind.nf_type]:  # The answer may be from before that change.
            validity = 0
        self._results[kind, query] = _CachedResult(producers, self._io.clock() + validity)
        self._results.move_to_end((kind, query))
        if len(self._results) > MAX_RESULTS:
            self._results.popitem(last=False)
        known = self._known.setdefault(kind, {})
        known.update((producer.root, producer) for producer in producers)
        for root in list(known)[:-MAX_KNOWN]:
            del known[root]
        return producers

    async def _search(self, kind: TargetService, query: Query, dropped: list[str]) -> SearchResult:
        written = urlencode(self.parameters(kind, dict(query)), quote_via=quote)
        response = await self._nrf.call("GET", "nnrf-disc", f"/nf-instances?{written}")
        if response.status in (400, 404):  # That is about this query, not about the NRF.
            fields = {"status": response.status, "cause": read_refusal(response).cause}
            self._io.report(Note("discovery_refused", True, fields))
            return SearchResult()
        with suppress(ValidationError):
            if response.ok:
                result = SearchResult.model_validate_json(response.body, context=dropped)
                result.validityPeriod = _fresh_for(response.headers, result.validityPeriod)
                return result
        reason = f"the NRF answered {response.status} without a SearchResult"
        if seconds := hold_asked(response, self._io.clock()):
            raise _RetryAfterError(reason, seconds)
        raise NoAnswerError(reason)


def _fresh_for(fields: Mapping[str, str], validity: int) -> int:
    """Cache-Control and Age can shorten the validity period (TS 29.500 table 5.2.2.2-2)."""
    control, age = fields.get("cache-control", "").lower(), fields.get("age", "")
    if "no-cache" in control or "no-store" in control:
        return 0
    if max_age := re.search(r'\bmax-age="?([0-9]{1,10})', control):
        validity = min(validity, int(max_age[1]))
    return validity - (int(age) if re.fullmatch("[0-9]{1,10}", age) else 0)


def _bound_to(bound: Indication) -> list[Query]:
    """The discovery queries for a binding indication, in the order of TS 29.500 6.12.1."""
    names = ["backupnf", "nfinst", "backupamfinst"]
    if bound.level == "nf-instance":  # The entity of the binding level comes first.
        names = ["nfinst", "backupnf", "backupamfinst"]
    instances: list[Query] = [
        (("target-nf-instance-id", bound.entities[name].lower()),)
        for name in names
        if name in bound.entities
    ]
    sets: list[Query] = []
    if nf_set := bound.entities.get("nfset"):
        sets.append((("target-nf-set-id", nf_set),))
        if amf := _AMF_SET.match(nf_set):  # An AMF's profile need not list this name of its set.
            region, number = amf["region"].lower().zfill(2), amf["set"].lower().zfill(3)
            sets.append((("amf-region-id", region), ("amf-set-id", number)))
    return sets + instances if bound.level == "nf-set" else instances + sets
