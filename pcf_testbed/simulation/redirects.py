"""Resources that have moved, and what a PCF may do with a Location (TS 29.500 6.10.9).

A resource moves to another name of the same NF: from `http://amf` to `http://r1.amf`. Its old URI
redirects for the rest of the run, so a request that is not followed never arrives.
"""

import re
from dataclasses import replace

from pcf_testbed.simulation.fault_model import Chance, RandomFault
from pcf_testbed.simulation.invariants import ViolationError
from pcf_testbed.wire.exchange import Exchange
from shared.sbi.message import Request, Response

_STATUS = {RandomFault.MOVED_FOR_NOW: 307, RandomFault.MOVED_FOR_GOOD: 308}
_LOCATION = re.compile(r"http://r(\d+)\.")


class Redirects:
    def __init__(self, chance: Chance) -> None:
        self._chance = chance
        self._moved: dict[str, int] = {}  # The status, by the old URI.
        self._redirected: list[tuple[int, Request]] = []  # By the number in the Location.
        self._told_at_rest: dict[str, bool] = {}  # By URI: whether it has given its 308.

    def has_moved_for_good(self, uri: str) -> bool:
        return self._moved.get(uri) == 308

    def allow_once_more(self, uri: str) -> None:
        """Once the faults have stopped, one 308 for a notification URI must be enough."""
        self._told_at_rest[uri] = False

    def answer(self, exchange: Exchange) -> Response | None:
        """The redirect for a request to an original URI, if there is one."""
        request = exchange.request
        if request.uri not in self._moved:
            if not (kind := self._chance.strike(tuple(_STATUS))):
                return None
            self._moved[request.uri] = _STATUS[kind]
        status = self._moved[request.uri]
        if request.uri in self._told_at_rest:
            if self._told_at_rest[request.uri]:
                raise ViolationError("redirect", f"the {exchange.source} has forgotten a 308")
            self._told_at_rest[request.uri] = True
        number = len(self._redirected)
        self._redirected.append((status, request))
        return Response(status, {"location": request.uri.replace("//", f"//r{number}.", 1)})

    def follow(self, source: str, request: Request) -> Request | None:
        """If it goes to a Location, return it with the original URI."""
        if not (location := _LOCATION.match(request.uri)):
            return None
        status, first = self._redirected[int(location[1])]
        request = replace(request, uri=original(request.uri))
        # A failure notice is rewritten while it waits, if home reuses one of its PTIs (R10).
        has_body = request.body == first.body or b"uePolTransFailNotif" in first.body
        if status == 307 and not (has_body and request.uri == first.uri):
            raise ViolationError("redirect", f"the {source} took a 307 for a later request too")
        return request


def original(uri: str) -> str:
    return _LOCATION.sub("http://", uri, 1)
