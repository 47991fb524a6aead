"""The conditions of a run, without which its figures cannot be compared with another's."""

import os
import platform
import tempfile
from pathlib import Path

import psutil

from shared.sbi.library import LIBRARY
from testbed.trace.bodies import Json


def describe() -> Json:
    return {
        "cores": os.cpu_count(),
        "platform": platform.platform(),
        "python": platform.python_version(),
        "http2": LIBRARY,
        "filesystem": filesystem(),
    }


def filesystem() -> str | None:
    """Of the temporary folder, where Redis keeps its append-only file."""
    folder = Path(tempfile.gettempdir()).resolve()
    types = {Path(each.mountpoint): each.fstype for each in psutil.disk_partitions(all=True)}
    return next((types[each] for each in (folder, *folder.parents) if each in types), None)
