"""The conditions of a run: who runs on which core, and what a report says of the machine."""

import os
import platform
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil

from pcf_testbed.wire.json_body import Json
from shared.io.http2.engines.choice import ENGINE
from shared.io.redis.embedded import find_valkey

_CORES = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []


@contextmanager
def sparing_a_core() -> Iterator[None]:
    """This process, and those that it starts, stay off the last core."""
    _pin(0, _CORES[:-1])
    try:
        yield
    finally:
        _pin(0, _CORES)


def give_the_spare_core(pid: int) -> None:
    """Cores of a virtual machine differ in speed, so all that we compare must run on one."""
    _pin(pid, _CORES[-1:])


def _pin(pid: int, cores: list[int]) -> None:
    if len(_CORES) > 1:
        os.sched_setaffinity(pid, cores)


def describe() -> Json:
    return {
        "cores": os.cpu_count(),
        "platform": platform.platform(),
        "python": platform.python_version(),
        "http2": ENGINE.NAME,
        "valkey": str(find_valkey()),
        "filesystem": filesystem(),
    }


def filesystem() -> str | None:
    """Of the temporary folder, where Redis keeps its append-only file."""
    folder = Path(tempfile.gettempdir()).resolve()
    types = {Path(each.mountpoint): each.fstype for each in psutil.disk_partitions(all=True)}
    return next((types[each] for each in (folder, *folder.parents) if each in types), None)
