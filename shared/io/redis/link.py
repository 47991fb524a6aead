"""One connection to one Redis server, which sends a loop turn's commands as one pipeline."""

import asyncio
from collections.abc import Iterable
from typing import Any

import hiredis
import structlog
from redis.asyncio.connection import AbstractConnection
from redis.exceptions import AuthenticationError, BusyLoadingError, ResponseError

from shared.io.redis.interface import StoreUnavailableError

TIMEOUT = 2.0
MOST_WAITING = 10_000

Command = tuple[str | bytes | int, ...]
_Call = tuple[bytes, asyncio.Future[Any]]

log = structlog.get_logger()


class LinkLostError(StoreUnavailableError):
    """The connection broke or was refused. A new one may work at once."""


class PasswordRefusedError(StoreUnavailableError):
    pass


class LoadingError(StoreUnavailableError):
    pass


class Link:
    """One pipeline is in flight at a time, so pipelines grow, and get cheaper, with the load.

    redis-py's own pipelines cost more CPU, and fail as a whole.
    """

    def __init__(self, name: str, connection: AbstractConnection) -> None:
        self._name = name
        self._connection = connection
        self._loop = asyncio.get_running_loop()
        self._waiting: list[_Call] = []
        self._sending: list[_Call] = []
        self._work = asyncio.Event()
        self._up: bool | None = None  # None until the first answer: opening reports for itself.
        self._task = asyncio.create_task(self._run())

    def send(self, command: Command) -> asyncio.Future[Any]:
        """The reply, or the server's ResponseError, or StoreUnavailableError."""
        reply = self._loop.create_future()
        if self._task.done():
            reply.set_exception(StoreUnavailableError("the store is closed"))
        elif len(self._waiting) >= MOST_WAITING:
            reply.set_exception(StoreUnavailableError(f"{self._name} has too much work waiting"))
        else:
            self._waiting.append((hiredis.pack_command(command), reply))  # type: ignore[arg-type]
            self._work.set()
        return reply

    async def close(self) -> None:
        self._task.cancel()
        await asyncio.wait([self._task])
        _fail(self._sending + self._waiting, StoreUnavailableError, "the store is closed")
        await self._connection.disconnect(nowait=True)

    async def _run(self) -> None:
        while True:
            await self._work.wait()
            self._work.clear()
            self._sending, self._waiting = self._waiting, []
            if not self._sending:
                continue
            try:
                async with asyncio.timeout(TIMEOUT):
                    await self._exchange(self._sending)
            except TimeoutError:
                await self._give_up(StoreUnavailableError, f"no answer in {TIMEOUT:g} s")
            except AuthenticationError:
                await self._give_up(PasswordRefusedError, "the password is wrong or missing")
            except BusyLoadingError:
                await self._give_up(LoadingError, "still loading its data")
            except Exception as error:  # Whatever it is, callers must not wait for ever.
                await self._give_up(LinkLostError, str(error))
            else:
                if self._up is False:
                    log.info("store_back", server=self._name)
                self._up = True
            self._sending = []

    async def _exchange(self, calls: list[_Call]) -> None:
        await self._connection.send_packed_command(
            b"".join([octets for octets, _ in calls]), check_health=False
        )
        for _, reply in calls:
            try:
                value = await self._connection.read_response()
            except ResponseError as error:
                if not reply.done():
                    reply.set_exception(error.with_traceback(None))
            else:
                if not reply.done():
                    reply.set_result(value)

    async def _give_up(self, error: type[StoreUnavailableError], reason: str) -> None:
        """Waiting calls fail too, or they would wait for a second time-out."""
        await self._connection.disconnect(nowait=True)
        if self._up:
            log.warning("store_away", server=self._name, reason=reason)
            self._up = False
        _fail(self._sending + self._waiting, error, f"{self._name}: {reason}")
        self._waiting = []


def _fail(calls: Iterable[_Call], error: type[StoreUnavailableError], message: str) -> None:
    for _, reply in calls:
        if not reply.done():
            reply.set_exception(error(message))
