"""One connection to one Redis server, which sends a loop turn's commands as one pipeline."""

import asyncio
from collections.abc import Iterable
from typing import Any

import hiredis
import structlog
from redis.asyncio.connection import AbstractConnection
from redis.exceptions import AuthenticationError, BusyLoadingError, ReadOnlyError, ResponseError

from shared.io.redis.interface import StoreUnavailableError

TIMEOUT = 2.0
MOST_WAITING = 10_000
REPLICA_WAIT_MS = 1000

Command = tuple[str | bytes | int, ...]
_Call = tuple[bytes, asyncio.Future[Any], bool]  # The last: whether it waits for replicas.

log = structlog.get_logger()


class LinkLostError(StoreUnavailableError):
    """The connection broke or was refused. A new one may work at once."""


class PasswordRefusedError(StoreUnavailableError):
    pass


class LoadingError(StoreUnavailableError):
    pass


class NotReplicatedError(StoreUnavailableError):
    """The master has run the command, but a fail-over could undo it."""


class Link:
    """One pipeline is in flight at a time, so pipelines grow, and get cheaper, with the load.

    redis-py's own pipelines cost more CPU, and fail as a whole.
    """

    def __init__(self, name: str, connection: AbstractConnection) -> None:
        self.name = name
        self.replicas = 0  # So many must confirm a replicated command.
        self._connection = connection
        self._loop = asyncio.get_running_loop()
        self._waiting: list[_Call] = []
        self._sending: list[_Call] = []
        self._work = asyncio.Event()
        self._up: bool | None = None  # None until the first answer: opening reports for itself.
        self._task = asyncio.create_task(self._run())

    def send(self, command: Command, replicated: bool = False) -> asyncio.Future[Any]:
        """The reply, or the server's ResponseError, or StoreUnavailableError."""
        reply = self._loop.create_future()
        if self._task.done():
            reply.set_exception(StoreUnavailableError("the store is closed"))
        elif len(self._waiting) >= MOST_WAITING:
            reply.set_exception(StoreUnavailableError(f"{self.name} has too much work waiting"))
        else:
            octets = hiredis.pack_command(command)  # type: ignore[arg-type]
            self._waiting.append((octets, reply, replicated))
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
                    log.info("store_back", server=self.name)
                self._up = True
            self._sending = []

    async def _exchange(self, calls: list[_Call]) -> None:
        """One WAIT at the end of the pipeline covers all of its writes."""
        pipeline = [octets for octets, _, _ in calls]
        replicas = self.replicas if self.replicas and any(call[2] for call in calls) else 0
        if replicas:
            wait: Command = ("WAIT", replicas, REPLICA_WAIT_MS)
            pipeline.append(hiredis.pack_command(wait))  # type: ignore[arg-type]
        await self._connection.send_packed_command(b"".join(pipeline), check_health=False)
        unconfirmed, is_demoted = [], False
        for _, reply, replicated in calls:
            try:
                value = await self._connection.read_response()
            except ResponseError as error:
                # Before Redis 7, a script's error has the code within its text.
                is_demoted |= isinstance(error, ReadOnlyError) or "READONLY" in str(error)
                if not reply.done():
                    reply.set_exception(error.with_traceback(None))
            else:
                if replicas and replicated:
                    unconfirmed.append((reply, value))
                elif not reply.done():
                    reply.set_result(value)
        if replicas:
            _settle(unconfirmed, await self._shortfall(replicas))
        if is_demoted:  # The same address may lead to the new master by now.
            await self._connection.disconnect(nowait=True)

    async def _shortfall(self, replicas: int) -> str | None:
        try:
            count = await self._connection.read_response()
        except ResponseError as error:
            return f"Redis refuses WAIT: {error}"
        if isinstance(count, int) and count >= replicas:
            return None
        return f"only {count} of {replicas} Redis replicas confirm writes (store.min_replicas)"

    async def _give_up(self, error: type[StoreUnavailableError], reason: str) -> None:
        """Waiting calls fail too, or they would wait for a second time-out."""
        await self._connection.disconnect(nowait=True)
        if self._up:
            log.warning("store_away", server=self.name, reason=reason)
            self._up = False
        _fail(self._sending + self._waiting, error, f"{self.name}: {reason}")
        self._waiting = []


def _settle(replies: list[tuple[asyncio.Future[Any], Any]], shortfall: str | None) -> None:
    for reply, value in replies:
        if shortfall and not reply.done():
            reply.set_exception(NotReplicatedError(shortfall))
        elif not reply.done():
            reply.set_result(value)


def _fail(calls: Iterable[_Call], error: type[StoreUnavailableError], message: str) -> None:
    for _, reply, _ in calls:
        if not reply.done():
            reply.set_exception(error(message))
