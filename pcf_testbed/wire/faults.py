"""What can be made to go wrong with an exchange."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum

from pcf_testbed.wire.exchange import Exchange, Match
from shared.sbi.message import Response
from shared.sbi.problem import ProblemError

Matcher = str | Callable[[Exchange], bool]  # An exchange's name, a Match, or any predicate.

INJECTED = "injected by the testbed"  # The detail of an error that a fault gives.


class FaultKind(StrEnum):
    DROP_REQUEST = "request dropped"
    LOSE_ANSWER = "answer lost"
    DELAY_REQUEST = "request delayed"
    DELAY_ANSWER = "answer delayed"
    DUPLICATE = "duplicated"
    ANSWER = "answered in the peer's place"


@dataclass(eq=False, slots=True)
class InjectedFault:
    kind: FaultKind
    matches: Callable[[Exchange], bool]
    remaining: int | None  # None has no end.
    seconds: float | None = None  # None waits for `release`.
    response: Response | None = None
    _released: asyncio.Event = field(default_factory=asyncio.Event)

    def release(self) -> None:
        """Let go of what is held, and strike no more."""
        self.remaining = 0
        self._released.set()

    async def wait(self) -> None:
        await (self._released.wait() if self.seconds is None else asyncio.sleep(self.seconds))


class FaultInjector:
    """An exchange meets the oldest fault that matches it. `times=None` lasts until released."""

    def __init__(self) -> None:
        self._armed: list[InjectedFault] = []
        self._holds: list[InjectedFault] = []

    def drop_request(self, match: Matcher, *, times: int | None = 1) -> InjectedFault:
        return self._arm(FaultKind.DROP_REQUEST, match, times)

    def lose_answer(self, match: Matcher, *, times: int | None = 1) -> InjectedFault:
        return self._arm(FaultKind.LOSE_ANSWER, match, times)

    def delay_request(
        self, match: Matcher, seconds: float, *, times: int | None = 1
    ) -> InjectedFault:
        return self._arm(FaultKind.DELAY_REQUEST, match, times, seconds)

    def delay_answer(
        self, match: Matcher, seconds: float, *, times: int | None = 1
    ) -> InjectedFault:
        return self._arm(FaultKind.DELAY_ANSWER, match, times, seconds)

    def hold_request(self, match: Matcher, *, times: int | None = 1) -> InjectedFault:
        """Once released it arrives, even if its sender has given up."""
        return self._hold(FaultKind.DELAY_REQUEST, match, times)

    def hold_answer(self, match: Matcher, *, times: int | None = 1) -> InjectedFault:
        return self._hold(FaultKind.DELAY_ANSWER, match, times)

    def duplicate(
        self, match: Matcher, after: float = 0, *, times: int | None = 1
    ) -> InjectedFault:
        """A copy follows `after` seconds behind the request."""
        return self._arm(FaultKind.DUPLICATE, match, times, after)

    def answer(
        self,
        match: Matcher,
        response: int | Response,
        cause: str | None = None,
        *,
        times: int | None = 1,
    ) -> InjectedFault:
        """Answer in the peer's place. A status of 400 or more comes with ProblemDetails."""
        if isinstance(response, int):
            problem = ProblemError(response, cause, INJECTED)
            response = problem.response() if response >= 400 else Response(response)
        fault = self._arm(FaultKind.ANSWER, match, times)
        fault.response = response
        return fault

    def clear(self) -> None:
        """Release every fault."""
        for fault in self._armed + self._holds:
            fault.release()
        self._armed, self._holds = [], []

    def strike(self, exchange: Exchange) -> InjectedFault | None:
        self._armed = [fault for fault in self._armed if fault.remaining != 0]
        for fault in self._armed:
            if fault.matches(exchange):
                if fault.remaining is not None:
                    fault.remaining -= 1
                return fault
        return None

    def _hold(self, kind: FaultKind, match: Matcher, times: int | None) -> InjectedFault:
        self._holds = [fault for fault in self._holds if not fault._released.is_set()]
        self._holds.append(self._arm(kind, match, times))
        return self._holds[-1]

    def _arm(
        self, kind: FaultKind, match: Matcher, times: int | None, seconds: float | None = None
    ) -> InjectedFault:
        fault = InjectedFault(
            kind, Match(match) if isinstance(match, str) else match, times, seconds
        )
        self._armed.append(fault)
        return fault
