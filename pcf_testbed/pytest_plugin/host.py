"""A set-up in a thread of its own, so that tests are plain functions, or have their own loop."""

import asyncio
import json
from collections.abc import Awaitable, Callable, Mapping
from contextlib import AsyncExitStack
from inspect import isawaitable
from threading import Thread
from typing import TypeVar, overload

from pcf_testbed.pytest_plugin.values import RoamingError
from pcf_testbed.trial.scenario.profile import Profile, read_profile
from pcf_testbed.trial.scenario.setup import Setup
from pcf_testbed.trial.scenario.subscriber import Subscriber
from pcf_testbed.trial.scenario.terms import NotPossibleError, NotReachedError, SetupError
from pcf_testbed.trial.target import require_reachable
from shared.config import Document, DocumentError
from shared.config.errors import Fault
from shared.sbi.message import NoAnswerError

T = TypeVar("T")

_EXPECTED = (
    DocumentError,
    NoAnswerError,
    NotPossibleError,
    NotReachedError,
    SetupError,
    TimeoutError,
)


class Host:
    """The set-up lasts from test to test, while the profile stays the same."""

    setup: Setup

    def __init__(self) -> None:
        self.subscribers: list[Subscriber] = []  # Of the present test.
        self._profile: Profile | None = None
        self._free: list[str] = []  # The SUPI that has rested longest comes first.
        self._stack = AsyncExitStack()
        self._loop = asyncio.new_event_loop()
        self._thread = Thread(target=self._loop.run_forever, name="roaming-pcf", daemon=True)
        self._thread.start()

    @overload
    def call(self, work: Callable[[], Awaitable[T]]) -> T: ...
    @overload
    def call(self, work: Callable[[], T]) -> T: ...
    def call(self, work: Callable[[], object]) -> object:
        """Run it in the set-up's loop, and wait. Raises RoamingError."""
        __tracebackhide__ = True

        async def run() -> object:
            value = work()
            return await value if isawaitable(value) else value

        future = asyncio.run_coroutine_threadsafe(run(), self._loop)
        try:
            return future.result()
        except _EXPECTED as error:
            cause = str(error) or "it has not happened in time"
        finally:
            future.cancel()  # After Ctrl-C, or a test's time-out.
        raise RoamingError(cause)

    def start(self, file: str | None, keys: Mapping[str, object]) -> None:
        self.call(lambda: self._start(_read_profile(file, keys)))

    def new_subscriber(self, supi: str | None, andsp: bool, roaming: bool) -> Subscriber:
        """In the set-up's loop."""
        in_use = {each.supi for each in self.subscribers}
        supi = supi or next((each for each in self._free if each not in in_use), None)
        if not supi or supi in in_use:
            raise NotPossibleError(f"{supi or 'every SUPI of the profile'} is in use in this test")
        self.subscribers.append(self.setup.subscriber(supi, andsp=andsp, roaming=roaming))
        self._free.sort(key=lambda each: each == supi)
        return self.subscribers[-1]

    def end_test(self) -> None:
        self.call(self._end_test)

    def close(self) -> None:
        try:
            self.call(self._stack.aclose)
        finally:
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()

    async def _start(self, profile: Profile) -> None:
        if profile == self._profile:
            return
        self._profile = None
        await self._stack.aclose()  # First, since the next may need its ports.
        if profile.target:
            await require_reachable(profile.target, profile)
        self.setup = await self._stack.enter_async_context(Setup(profile))
        self._profile, self._free = profile, profile.subscribers()

    async def _end_test(self) -> None:
        subscribers, self.subscribers = self.subscribers, []
        self.setup.faults.clear()
        await asyncio.gather(*(each.leave() for each in subscribers))
        for subscriber in subscribers:
            self.setup.release(subscriber)
        self.setup.trace.clear()


def written(value: object, name: str) -> Document:
    """A Python value, to be checked as if it stood in a file."""
    return Document.parse(json.dumps(value, default=str), name)


def _read_profile(file: str | None, keys: Mapping[str, object]) -> Profile:
    try:
        return read_profile(Document.read(file) if file else None, written(dict(keys), "").data)
    except DocumentError as error:
        raise DocumentError(*map(_as_key, error.faults)) from None


def _as_key(fault: Fault) -> Fault:
    """What a trial has from flags comes from a fixture here."""
    if not fault.name.startswith("--"):
        return fault
    return Fault("roaming_profile", None, (fault.name[2:].replace("-", "_"),), fault.cause)
