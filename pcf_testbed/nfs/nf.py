"""What every simulated network function has: an address, a way to send, and an inbox."""

import asyncio
import itertools
from dataclasses import replace
from enum import IntFlag
from typing import Self, TypeVar

from pcf_testbed.virtual_time.tasks import PATIENCE, Background
from pcf_testbed.wire.json_body import Json
from shared.plmn import Plmn
from shared.sbi.message import NoAnswerError, Request, Response, Transport

ALL_FEATURES = "1ff"  # Those of Rel-17.
REL_18_FEATURES = "17bf7ff"  # Those of V18.9.0, but for EpsUrsp, URSPEnforcement and SLAMUP.
N2_POLICIES = ("n2Pc5Pol", "n2Pc5ProSePol", "n2Pc5PolA2x", "n2Pc5RsppPol")

_MAX_REDIRECTS = 3


class PeerFeature(IntFlag):
    """TS 29.525 table 5.8-1, as far as the peers act on it."""

    GROUP_ID_LIST_CHANGE = 0x10
    IMMEDIATE_REPORT = 0x20
    PROSE = 0x100


class SimulatedNf:
    """`retry_delays` are the pauses, in seconds, between the attempts of `send_with_retries`."""

    def __init__(self, transport: Transport, origin: str) -> None:
        self.transport = transport
        self.origin = origin
        self.timeout = 10.0
        self.retry_delays: tuple[float, ...] = (0.25, 0.5, 1, 2, 4, 8)
        self.background = Background()
        self._ids = itertools.count(1)

    def number_from(self, first: int) -> None:
        """So that a peer's late request from an earlier run finds nothing of this one."""
        self._ids = itertools.count(first)

    def new_id(self) -> str:
        return str(next(self._ids))

    async def send(self, request: Request) -> Response:
        """Try once, following redirects (TS 29.500 6.10.9). Raises NoAnswerError."""
        for _ in range(1 + _MAX_REDIRECTS):
            response = await self.transport.send(request, self.timeout)
            if response.status not in (307, 308) or "location" not in response.headers:
                break
            request = replace(request, uri=response.headers["location"])
        return response

    async def send_with_retries(self, request: Request) -> Response | None:
        """Retry after no answer or a 5xx. Return the last attempt's response, if it had one."""
        response = None
        for delay in (0, *self.retry_delays):
            if delay:
                await asyncio.sleep(delay)
            try:
                response = await self.send(request)
            except NoAnswerError:
                response = None
            if response and response.status < 500:
                break
        return response

    async def stop(self) -> None:
        """Cancel what it does of its own accord."""
        await self.background.stop()


def plmn_id(plmn: Plmn) -> Json:
    return {"mcc": plmn.mcc, "mnc": plmn.mnc}


def feature_mask(supp_feat: object) -> int:
    """What cannot be read means no features."""
    try:
        return int(supp_feat, 16) if isinstance(supp_feat, str) else 0
    except ValueError:
        return 0


def present(attributes: Json) -> Json:
    return {name: value for name, value in attributes.items() if value is not None}


T = TypeVar("T")

KEPT = 1000


class Inbox(list[T]):
    """A list of the latest arrivals that can be waited on. `total` counts all there have been."""

    __slots__ = ("_read", "_waiters", "_what", "total")

    def __init__(self, what: str) -> None:
        self.total = 0
        self._what = what
        self._read = 0
        self._waiters: list[asyncio.Future[None]] = []

    def add(self, item: T) -> None:
        self.append(item)
        self.total += 1
        del self[:-KEPT]
        for waiter in self._waiters:
            if not waiter.done():
                waiter.set_result(None)

    async def wait_for(self, count: int, timeout: float = PATIENCE) -> Self:
        """Wait until there have been so many in all."""
        try:
            async with asyncio.timeout(timeout):
                while self.total < count:
                    await self._arrival()
        except TimeoutError:
            raise TimeoutError(
                f"{self.total} of {count} {self._what} came within {timeout:g} s"
            ) from None
        return self

    async def next(self, timeout: float = PATIENCE) -> T:
        """The oldest that this method has not yet returned. It stays in the list."""
        while self._read >= self.total:
            await self.wait_for(self._read + 1, timeout)
        self._read = max(self._read, self.total - len(self)) + 1
        return self[self._read - self.total - 1]

    async def _arrival(self) -> None:
        waiter = asyncio.get_running_loop().create_future()
        self._waiters.append(waiter)
        try:
            await waiter
        finally:
            self._waiters.remove(waiter)
