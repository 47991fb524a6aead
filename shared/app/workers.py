"""Several replicas on one port, under a parent that keeps their number.

A worker's standard input carries its assignment, and then a line for each reload. When that input
ends the worker stops, so none outlives the parent, however the parent dies.
"""

import asyncio
import json
import os
import pickle
import shutil
import signal
import sys
import time
from asyncio.subprocess import PIPE, Process
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import structlog
from prometheus_client.multiprocess import mark_process_dead

from shared.app.configuration import Configuration
from shared.app.metrics import SHARED_FOLDER
from shared.app.ports import hold_ports
from shared.config import Document
from shared.config.settings import Settings
from shared.config.store_settings import StoreSettings
from shared.io.redis.opening import open_store, provide_server

FLAG = "--as-worker"
CANNOT_START = os.EX_CONFIG

_RESTART_PAUSE = 0.5
_STOP_WAIT = 15.0

log = structlog.get_logger()


@dataclass(frozen=True, slots=True)
class Signals:
    stop: asyncio.Event = field(default_factory=asyncio.Event)
    reload: asyncio.Event = field(default_factory=asyncio.Event)

    @classmethod
    def install(cls) -> "Signals":
        signals, loop = cls(), asyncio.get_running_loop()
        loop.add_signal_handler(signal.SIGTERM, signals.stop.set)
        loop.add_signal_handler(signal.SIGINT, signals.stop.set)
        loop.add_signal_handler(signal.SIGHUP, signals.reload.set)
        return signals

    async def next_reload(self) -> None:
        """Wait for a reload signal. Several that come at once count as one."""
        await self.reload.wait()
        self.reload.clear()


@dataclass(frozen=True, slots=True)
class Assignment:
    """What the parent has read. The files may be half-edited by the time that a worker starts."""

    path: Path
    settings: Settings
    policy: str  # JSON
    store: StoreSettings
    parent: int
    read_at: float  # A worker follows any reload of partners since then.
    is_replacement: bool = False  # Then it follows the policy in force, and publishes none.

    @classmethod
    def receive(cls) -> "Assignment":
        with open(sys.stdin.fileno(), "rb", buffering=0, closefd=False) as pipe:
            # Unbuffered, as a reload may follow at once.
            assignment: Assignment = pickle.loads(bytes.fromhex(pipe.readline().decode()))
        return assignment

    def configuration(self) -> Configuration[Any]:
        name = str(self.path)
        policy = Document.parse(self.policy, name)
        return Configuration(self.path, Document.parse("", name), self.settings, policy)

    def clean_up(self) -> None:
        """Remove the metrics folder, if the parent was killed before it could."""
        if os.getppid() != self.parent:
            shutil.rmtree(os.environ[SHARED_FOLDER], ignore_errors=True)


class ParentPipe(asyncio.Protocol):
    """A worker's standard input: a line means reload, and its end means stop."""

    def __init__(self, signals: Signals) -> None:
        self._signals = signals

    def data_received(self, data: bytes) -> None:
        self._signals.reload.set()

    def connection_lost(self, exc: Exception | None) -> None:
        self._signals.stop.set()


async def supervise(configuration: Configuration[Any], count: int, signals: Signals) -> bool:
    """Run until told to stop. Return whether all workers could start."""
    settings = configuration.settings
    with hold_ports(configuration), TemporaryDirectory(prefix="pcf-metrics-") as folder:
        async with provide_server(settings.store, settings.SERVICE) as store:
            async with open_store(store, settings.SERVICE):
                pass  # A wrong `store` gets one message, and not one from each worker.
            policy = json.dumps(configuration.policy.data)
            assignment = Assignment(
                configuration.path, settings, policy, store, os.getpid(), time.time()
            )
            return await _Supervisor(assignment, folder, signals).run(count)


class _Supervisor:
    def __init__(self, assignment: Assignment, metrics_folder: str, signals: Signals) -> None:
        self._assignment = assignment
        self._signals = signals
        self._workers: set[Process] = set()
        self._environment = os.environ | {
            SHARED_FOLDER: metrics_folder,
            "PYTHONPATH": os.pathsep.join(sys.path),
        }

    async def run(self, count: int) -> bool:
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(self._keep_one()) for _ in range(count)]
            reloads = group.create_task(self._pass_on_reloads())
            await self._signals.stop.wait()
            reloads.cancel()
        return all(task.result() for task in tasks)

    async def _pass_on_reloads(self) -> None:
        while True:
            await self._signals.next_reload()
            for worker in self._workers:
                _tell(worker, "reload")

    async def _keep_one(self) -> bool:
        assignment, stop = self._assignment, self._signals.stop
        while not stop.is_set():
            worker = await self._spawn(assignment)
            await self._watch(worker)
            mark_process_dead(worker.pid, self._environment[SHARED_FOLDER])  # type: ignore[no-untyped-call]
            if worker.returncode == CANNOT_START and not assignment.is_replacement:
                stop.set()
                return False
            if not stop.is_set():
                log.error("worker_died", pid=worker.pid, status=worker.returncode)
                assignment = replace(assignment, is_replacement=True)
                await asyncio.sleep(_RESTART_PAUSE)
        return True

    async def _spawn(self, assignment: Assignment) -> Process:
        worker = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", assignment.settings.SERVICE),
            *("--config", assignment.path, FLAG),
            stdin=PIPE,
            env=self._environment,
            start_new_session=True,  # A terminal's signals are for the parent.
        )
        _tell(worker, pickle.dumps(assignment).hex())
        return worker

    async def _watch(self, worker: Process) -> None:
        """Return when it has ended, by itself or because we are stopping."""
        self._workers.add(worker)
        ended = asyncio.create_task(worker.wait())
        stopping = asyncio.create_task(self._signals.stop.wait())
        await asyncio.wait([ended, stopping], return_when=asyncio.FIRST_COMPLETED)
        stopping.cancel()
        self._workers.remove(worker)
        if worker.stdin:
            worker.stdin.close()
        await asyncio.wait([ended], timeout=_STOP_WAIT)
        if worker.returncode is None:
            with suppress(ProcessLookupError):
                worker.kill()
        await ended


def _tell(worker: Process, line: str) -> None:
    if worker.stdin and not worker.stdin.is_closing():
        worker.stdin.write(f"{line}\n".encode())
