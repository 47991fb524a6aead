"""Ending the association of a create that we have answered with an error.

A commit that times out may still take effect. The consumer then has no Location, so it can never
delete that association, and the UE would get policy from it.
"""

from __future__ import annotations  # Else each inner function evaluates its own, at every call.

import asyncio
from collections import deque
from contextlib import suppress
from typing import Any, Generic, NamedTuple

from shared.io.engine.runtime import Runtime
from shared.io.redis.interface import StoreUnavailableError
from shared.sbi.message import Call, Response
from shared.sbi.problem import ProblemError
from shared.step.record import key_for_supi
from shared.step.service import Event, R, S, Service, undo_create
from shared.step.step import Step

MAX_WAITING = 20_000  # The earliest are kept: later creates of an outage never reach the store.
RETRY = 0.1
LATE_COMMIT = 3.0  # A commit that was held up may arrive so long after the store's return.
_AT_ONCE = 32


class _Undo(NamedTuple):
    key: str
    event: Event[Any, Any]
    is_repeat: bool = False


class RefusedCreates(Generic[S]):
    def __init__(self, runtime: Runtime[S]) -> None:
        self._runtime = runtime
        self._waiting: deque[_Undo] = deque()
        self._work = asyncio.Event()

    async def create(
        self,
        service: Service[R, S],
        call: Call,
        supi: str,
        create: Event[R, S],
        *,
        expects_no_record: bool = False,
    ) -> Response:
        """Run a create. If it fails after a commit was tried, `run` deletes what it has made."""
        made: list[str] = []

        def create_and_note(step: Step[R, S]) -> None:
            create(step)
            made[:] = [step.record.association_id]

        def undo(step: Step[R, S]) -> None:
            undo_create(service, step, made[0])

        try:
            return await self._runtime.ask_by_supi(
                service, call, supi, create_and_note, expects_no_record=expects_no_record
            )
        except ProblemError as error:
            if made and error.status >= 500 and len(self._waiting) < MAX_WAITING:
                self._queue(_Undo(key_for_supi(service.record_type.KIND, supi), undo))
            raise

    async def run(self) -> None:
        """Until cancelled."""
        while True:
            await self._work.wait()
            self._work.clear()
            while self._waiting:
                batch = [self._waiting.popleft() for _ in range(min(_AT_ONCE, len(self._waiting)))]
                done = await asyncio.gather(*map(self._try, batch))
                failed = [undo for undo, is_done in zip(batch, done, strict=True) if not is_done]
                self._waiting.extend(failed)
                if failed:
                    await asyncio.sleep(RETRY)

    async def _try(self, undo: _Undo) -> bool:
        try:
            with suppress(ProblemError):  # A record that we cannot read holds nothing of ours.
                await self._runtime.step(undo.key)
        except StoreUnavailableError:
            return False
        if not undo.is_repeat:
            repeat = undo._replace(is_repeat=True)
            asyncio.get_running_loop().call_later(LATE_COMMIT, self._queue, repeat)
        return True

    def _queue(self, undo: _Undo) -> None:
        self._runtime.put_first(undo.key, undo.event)  # Before a timer can deliver anything.
        self._waiting.append(undo)
        self._work.set()
