"""Which association and which subscriber each exchange is about."""

import re
from dataclasses import dataclass, field
from urllib.parse import unquote

from pcf_testbed.capture.hops import Chain
from pcf_testbed.capture.messages import UNKNOWN
from pcf_testbed.wire.exchange import AM_POLICIES, POLICIES, Exchange, Operation, split_uri
from pcf_testbed.wire.trace import Trace

NOTIFICATIONS = (Operation.NOTIFY, Operation.TERMINATE)

_OF_ASSOCIATIONS = (Operation.READ, Operation.UPDATE, Operation.DELETE, *NOTIFICATIONS)
_IMSI = re.compile(r"imsi-[0-9]{14,15}(?![0-9])")


@dataclass(eq=False, slots=True)
class Association:
    """A policy association, or what the capture holds of one."""

    create: Exchange | None
    chains: list[Chain] = field(default_factory=list)


def associations(chains: list[Chain]) -> tuple[dict[Exchange, Association], list[Exchange]]:
    """Return each Npcf exchange's association, and the exchanges that are of other services."""
    found, foreign = dict[Exchange, Association](), list[Exchange]()
    known: dict[str, Association] = {}  # By Location and notificationUri, whole and as paths.
    for chain in chains:
        exchange = chain[0]
        if exchange.operation is Operation.CREATE:
            association = Association(exchange)
            uris = [hop.json.get("notificationUri") for hop in chain]
            uris += (hop.response.headers.get("location") for hop in chain if hop.response)
        elif exchange.operation in _OF_ASSOCIATIONS:
            target = exchange.request.uri.removesuffix("/update").removesuffix("/terminate")
            uris = [exchange.json.get("resourceUri"), target]
            association = next(filter(None, map(known.get, _keys(uris))), Association(None))
            if exchange.operation in NOTIFICATIONS and not association.chains:
                if not any(each in str(uris[0]) for each in (POLICIES, AM_POLICIES)):
                    foreign.append(exchange)
                    continue
                uris.pop()  # A consumer may give all its UEs one callback URI.
            elif association.chains:
                uris = []
            if association.create:
                exchange.is_am = association.create.is_am
        else:
            continue
        known |= dict.fromkeys(_keys(uris), association)
        association.chains.append(chain)
        found[exchange] = association
    return found, foreign


def _keys(uris: list[object]) -> list[str]:
    whole = [uri for uri in uris if isinstance(uri, str) and UNKNOWN not in uri]
    return [*whole, *(split_uri(uri)[1] for uri in whole)]


def attribute(exchanges: list[Exchange], of: dict[Exchange, Association]) -> None:
    """Fill in the SUPIs. The trace finds most, by Location and callback URIs."""
    trace = Trace()
    for exchange in exchanges:
        association = of.get(exchange)
        if association and association.create and association.create is not exchange:
            exchange.supi = association.create.supi
        trace.record_request(exchange)
        if exchange.supi == UNKNOWN:
            exchange.supi = None
        if not exchange.supi:  # The association began before the capture.
            hints = (
                exchange.request.uri,
                exchange.request.headers.get("3gpp-sbi-correlation-info"),
                *(exchange.json.get(name) for name in ("resourceUri", "n1n2MsgDataUri")),
            )
            imsi = _IMSI.search(unquote(str(hints)))
            exchange.supi = imsi[0] if imsi else None
        for answer in filter(None, (exchange.response, exchange.given)):
            trace.learn_from(exchange, answer)
    for association in set(of.values()):
        members = [chain[0] for chain in association.chains]
        supi = next((each.supi for each in members if each.supi), None)
        for each in members:
            each.supi = each.supi or supi
