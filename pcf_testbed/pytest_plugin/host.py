"""A set-up in a thread of its own, so that tests are plain functions, or have their own loop."""

import asyncio
import json
from collections.abc import Awaitable, Callable, Mapping
from contextlib import AsyncExitStack
from inspect import isawaitable
from pathlib import Path
from threading import Thread
from typing import TypeVar, overload

from hpcf.settings import HpcfSettings
from pcf_testbed.env.processes import PcfProcess
from pcf_testbed.pytest_plugin.values import RoamingError
from pcf_testbed.trial.scenario.profile import Profile, read_profile
from pcf_testbed.trial.scenario.setup import Setup
from pcf_testbed.trial.scenario.subscriber import Subscriber
from pcf_testbed.trial.scenario.terms import NotPossibleError, NotReachedError, SetupError
from pcf_testbed.trial.target import require_reachable
from pcf_testbed.wire.json_body import Json, read_or_empty
from shared.app.configuration import Configuration, read_policy_file
from shared.app.live_policy import compile_for
from shared.config import Document, DocumentError
from shared.config.errors import Fault
from shared.config.settings import Settings
from shared.sbi.message import NoAnswerError
from vpcf.settings import VpcfSettings

T = TypeVar("T")

_EXPECTED = (
    DocumentError,
    NoAnswerError,
    NotPossibleError,
    NotReachedError,
    RoamingError,
    SetupError,
    TimeoutError,
)
_TOO_LATE = "it has not happened in time"


class Host:
    """The set-up lasts from test to test, while the profile stays the same."""

    setup: Setup

    def __init__(self) -> None:
        self.subscribers: list[Subscriber] = []  # Of the present test.
        self._profile: Profile | None = None
        self._free: list[str] = []  # The SUPI that has rested longest comes first.
        self._loaded: set[PcfProcess] = set()  # Those with a policy file of the present test.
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
        future = asyncio.run_coroutine_threadsafe(_result_of(work), self._loop)
        try:
            return future.result()
        except _EXPECTED as error:
            cause = str(error) or _TOO_LATE
        finally:
            future.cancel()  # After Ctrl-C, or a test's time-out.
        raise RoamingError(cause)

    @overload
    async def run(self, work: Callable[[], Awaitable[T]]) -> T: ...
    @overload
    async def run(self, work: Callable[[], T]) -> T: ...
    async def run(self, work: Callable[[], object]) -> object:
        """As `call`, from any event loop. Cancelling it cancels the work."""
        __tracebackhide__ = True
        future = asyncio.run_coroutine_threadsafe(_result_of(work), self._loop)
        try:
            return await asyncio.wrap_future(future)
        except _EXPECTED as error:
            cause = str(error) or _TOO_LATE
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

    async def load_policy(self, file: Path, visited: bool) -> None:
        """In the set-up's loop."""
        pcf, name = (self.setup.vpcf, "V-PCF") if visited else (self.setup.hpcf, "H-PCF")
        if not isinstance(pcf, PcfProcess):
            raise NotPossibleError(f"only our own {name} takes a policy file, and it does not run")
        kind: type[Settings] = VpcfSettings if visited else HpcfSettings
        settings, keys = kind.model_validate(pcf.config), Document.read(file).data
        if isinstance(keys, dict) and keys.keys() & {"plmn", "policy"}:
            policy = Configuration.read(file, kind).policy
        else:
            policy = read_policy_file(file, settings)
        compile_for(settings, policy)  # Here, so that a fault names its file and line.
        self._loaded.add(pcf)
        await _put_policy(pcf, policy.data)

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
        while self._loaded:
            await _put_policy(self._loaded.pop(), None)


async def _result_of(work: Callable[[], object]) -> object:
    value = work()
    return await value if isawaitable(value) else value


async def _put_policy(pcf: PcfProcess, policy: Json | None) -> None:
    response = await pcf.admin("PUT", "/policy", policy or {"sections": []})
    if not response.ok:
        raise NotReachedError(f"our PCF refused: {read_or_empty(response).get('detail')}")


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
