"""Several replicas on one port, under a parent that keeps their number.

A worker's standard input carries its assignment, and then a line for each reload. When that input
ends the worker stops, so none outlives the parent, however the parent dies.
"""

import asyncio
import json
import os
import pickle
import shutil
import sys
from asyncio.subprocess import PIPE, Process
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import structlog

from shared.app.configuration import Configuration
from shared.app.metrics import SHARED_FOLDER
from shared.app.ports import hold_ports
from shared.app.signals import Orders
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
class Assignment:
    """What the parent has read. The files may be half-edited by the time that a worker starts."""

    path: Path
    settings: Settings
    policy: str  # JSON
    store: StoreSettings
    parent: int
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
        """What a killed parent could not."""
        if os.getppid() != self.parent:
            shutil.rmtree(os.environ[SHARED_FOLDER], ignore_errors=True)


class Lifeline(asyncio.Protocol):
    """A worker's end of its standard input."""

    def __init__(self, orders: Orders) -> None:
        self._orders = orders

    def data_received(self, data: bytes) -> None:
        self._orders.reload.set()

    def connection_lost(self, exc: Exception | None) -> None:
        self._orders.stop.set()


async def supervise(configuration: Configuration[Any], count: int, orders: Orders) -> bool:
    """Run until told to stop. Return whether all workers could start."""
    settings = configuration.settings
    with hold_ports(configuration), TemporaryDirectory(prefix="pcf-metrics-") as folder:
        async with provide_server(settings.store, settings.SERVICE) as store:
            async with open_store(store, settings.SERVICE):
                pass  # A wrong `store` gets one message, and not one from each worker.
            policy = json.dumps(configuration.policy.data)
            assignment = Assignment(configuration.path, settings, policy, store, os.getpid())
            return await _Crew(assignment, folder, orders).run(count)


class _Crew:
    def __init__(self, assignment: Assignment, metrics_folder: str, orders: Orders) -> None:
        self._assignment = assignment
        self._orders = orders
        self._workers: set[Process] = set()
        self._environment = os.environ | {
            SHARED_FOLDER: metrics_folder,
            "PYTHONPATH": os.pathsep.join(sys.path),
        }

    async def run(self, count: int) -> bool:
        async with asyncio.TaskGroup() as group:
            posts = [group.create_task(self._keep_one()) for _ in range(count)]
            reloads = group.create_task(self._pass_on_reloads())
            await self._orders.stop.wait()
            reloads.cancel()
        return all(post.result() for post in posts)

    async def _pass_on_reloads(self) -> None:
        while True:
            await self._orders.next_reload()
            for worker in self._workers:
                _tell(worker, "reload")

    async def _keep_one(self) -> bool:
        assignment, stop = self._assignment, self._orders.stop
        while not stop.is_set():
            worker = await self._spawn(assignment)
            await self._watch(worker)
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
        stopping = asyncio.create_task(self._orders.stop.wait())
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
