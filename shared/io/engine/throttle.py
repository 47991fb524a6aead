"""Withholding the share of our requests that a peer asks for in 3gpp-Sbi-Oci (TS 29.500 6.4.3)."""

from dataclasses import dataclass

from shared.config import uris
from shared.sbi.overload import DEFAULT_PRIORITY, Oci
from shared.step.record import Outgoing

MAX_SCOPES = 32
LONGEST_VALIDITY = 300.0
# How much more must be owed, for each level of priority above the default, before a request of
# that level is withheld. 100 is one request.
OWED_PER_LEVEL = 50


@dataclass(slots=True)
class _Overload:
    oci: Oci
    until: float
    origin: str  # Whose answer carried it. Empty if we do not know.
    is_of_consumer: bool  # Then it covers notifications, and else service requests.
    owed: int = 0  # Hundredths of a request that are yet to be withheld.

    def covers(self, request: Outgoing) -> bool:
        if self.oci.is_of_proxy:
            return True
        if callbacks := self.oci.callback_uris:
            return any(f"{request.uri}/".startswith(f"{each.rstrip('/')}/") for each in callbacks)
        origin = uris.origin(request.uri)
        is_there = not origin or self.origin in ("", origin)
        return is_there and self.is_of_consumer == (not request.peer.service)


class Throttle:
    """What one peer or proxy has announced, with one element for each scope."""

    def __init__(self) -> None:
        self._overloads: dict[tuple[str, str, bool], _Overload] = {}

    def learn(self, oci: Oci, origin: str, is_of_consumer: bool, now: float) -> bool:
        """Return whether an overload begins. An element that is not newer is discarded."""
        scope = oci.scope, oci.name, is_of_consumer and not oci.is_of_proxy
        known = self._overloads.get(scope)
        if known and oci.timestamp <= known.oci.timestamp:
            return False
        until = now + min(oci.validity, LONGEST_VALIDITY)
        owed = known.owed if known else 0
        self._overloads[scope] = _Overload(oci, until, origin, is_of_consumer, owed)
        if len(self._overloads) > MAX_SCOPES:
            del self._overloads[min(self._overloads, key=lambda each: self._overloads[each].until)]
        return oci.reduction > 0 and not (known and known.oci.reduction and now < known.until)

    def withholds(self, request: Outgoing, now: float) -> float:
        """For how long the overload is to last, if this request is one to withhold; else 0."""
        if not self._overloads:
            return 0.0
        valid = (each for each in self._overloads.values() if now < each.until)
        matching = (each for each in valid if each.covers(request))
        overload = min(matching, key=lambda each: each.oci.coarseness, default=None)
        if not overload or not overload.oci.reduction:
            return 0.0
        if overload.oci.reduction < 100:
            overload.owed += overload.oci.reduction
            if overload.owed < 100 + OWED_PER_LEVEL * max(DEFAULT_PRIORITY - request.priority, 0):
                return 0.0
            overload.owed -= 100
        return overload.until - now
