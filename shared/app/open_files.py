"""Sharing out the open-file limit, so that callers cannot use up what the process itself needs."""

import resource
from contextlib import suppress
from typing import NamedTuple

import structlog

_WANTED = 65_536
_OWN_FILES = 64  # Redis, the log, metrics and credentials.

log = structlog.get_logger()


class Shares(NamedTuple):
    open_files: int
    sbi_connections: int
    admin_connections: int


def share_open_files(sbi_connections: int, admin_connections: int) -> Shares:
    """Raise the soft limit if the hard one allows, and fit both ports' connections into it."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = max(_WANTED, 4 * sbi_connections)
    if soft == resource.RLIM_INFINITY:
        soft = wanted
    elif soft < wanted:
        with suppress(ValueError, OSError):
            raised = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
            resource.setrlimit(resource.RLIMIT_NOFILE, (raised, hard))
            soft = raised
    # A port holds as many sockets again for the connections that it is refusing. That leaves
    # seven sixteenths for the connections that we open.
    spare = max(soft - _OWN_FILES, 32)
    shares = Shares(soft, min(sbi_connections, spare // 4), min(admin_connections, spare // 32))
    if shares.sbi_connections < sbi_connections:
        log.warning("open_files_low", open_files=soft, max_connections=shares.sbi_connections)
    return shares
