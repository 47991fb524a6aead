"""The embedded server's life, beside that of its service."""

import asyncio
import fcntl
import os
import signal
import stat
import sys
from asyncio.subprocess import PIPE
from contextlib import asynccontextmanager, suppress

import pytest
import redis

from shared.config.store_settings import StoreSettings
from shared.io.redis.interface import Stored
from shared.io.redis.opening import StoreSetupError, open_store, provide_server
from tests.shared.io.redis.records import (
    KEY,
    ONE_PER_SHARD,
    eventually,
    load_all,
    opened,
    put,
    put_all,
)

# Commits once at the start, and once more after Ctrl-C.
SERVICE = """
import asyncio, signal, sys, uvloop
from shared.io.redis.interface import Commit, Stored
from shared.io.redis.opening import open_store
from shared.config.store_settings import StoreSettings

async def main():
    interrupted = asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGINT, interrupted.set)
    async with open_store(StoreSettings(dir=sys.argv[1]), "vpcf") as store:
        await store.commit(Commit("ue:3fa9", None, Stored(1, "first", b"")))
        print("committed", file=sys.stderr, flush=True)
        await interrupted.wait()
        await store.commit(Commit("ue:3fa9", "first", Stored(1, "last", b"")))

uvloop.run(main())
"""


@asynccontextmanager
async def service(directory):
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-c", SERVICE, directory, stderr=PIPE, start_new_session=True
    )
    try:
        assert await process.stderr.readline() == b"committed\n"
        yield process
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()


def server_pid(directory):
    return int((directory / "server.pid").read_text())


async def no_server_in(directory):
    with (directory / "server.lock").open() as lock, suppress(BlockingIOError):
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return True
    return False


async def test_default_directory_is_private_and_holds_everything(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    directory = tmp_path / "state" / "hpcf"
    async with provide_server(StoreSettings(), "hpcf") as provided:
        with redis.from_url(provided.url) as client:
            assert client.config_get("port", "appendfsync") == {
                "port": "0",
                "appendfsync": "always",
            }
        for path in (directory, *directory.rglob("*")):
            assert stat.S_IMODE(path.stat().st_mode) & 0o077 == 0, path
        pid = server_pid(directory)
    with pytest.raises(ProcessLookupError):
        os.kill(pid, 0)
    assert {*tmp_path.glob("*"), *tmp_path.glob("*/*")} == {directory.parent, directory}


async def test_workers_share_the_provided_server_under_a_long_and_odd_path(tmp_path):
    for directory in (tmp_path / ("long" * 40), tmp_path / "a b'?#%41"):
        async with (
            provide_server(StoreSettings(dir=directory), "vpcf") as provided,
            open_store(provided, "vpcf") as one,
            open_store(provided, "vpcf") as other,
        ):
            assert await put(one) == await other.load(KEY)


@pytest.mark.parametrize("fsync", ["always", "no"])
async def test_killed_server_comes_back_with_all_that_it_acknowledged(tmp_path, fsync):
    async with opened(dir=tmp_path, fsync=fsync) as store:
        stored = await put_all(store, ONE_PER_SHARD, due=1)
        pid = server_pid(tmp_path)
        os.kill(pid, signal.SIGKILL)
        await eventually(store.ready)
        assert server_pid(tmp_path) != pid
        assert await load_all(store, ONE_PER_SHARD) == stored
        assert await store.count_scheduled() == 256


async def test_server_does_not_outlive_a_killed_service(tmp_path):
    async with service(tmp_path) as process:
        assert not await no_server_in(tmp_path)
        process.kill()
        await eventually(lambda: no_server_in(tmp_path))


async def test_second_service_is_refused_until_the_first_is_killed(tmp_path):
    async with service(tmp_path) as process:
        with pytest.raises(StoreSetupError, match=r"store\.dir: .* in use by another service"):
            async with opened(dir=tmp_path):
                pass
        process.kill()
        async with opened(dir=tmp_path) as store:
            assert await store.load(KEY) == Stored(1, "first", b"")


async def test_service_can_still_commit_after_ctrl_c(tmp_path):
    async with service(tmp_path) as process:
        assert os.getsid(server_pid(tmp_path)) != process.pid
        os.killpg(process.pid, signal.SIGINT)
        assert await process.wait() == 0
        assert await no_server_in(tmp_path)
    async with opened(dir=tmp_path) as store:
        assert await store.load(KEY) == Stored(1, "last", b"")


async def test_unusable_directory_is_refused_and_damaged_files_are_kept(tmp_path):
    (tmp_path / "file").touch()
    async with opened(dir=tmp_path) as store:
        await put(store)
    (damaged,) = tmp_path.glob("appendonlydir/*.incr.aof")
    damaged.write_text("damaged\n")
    for directory, message in [
        (tmp_path / "file", "is not a directory"),
        (tmp_path / "file" / "below", "cannot use"),
        (tmp_path, r"did not start: see .*server\.log\. It is .*valkey-server"),
    ]:
        with pytest.raises(StoreSetupError, match=rf"store\.dir: .*{message}"):
            async with opened(dir=directory):
                pass
    assert damaged.read_text() == "damaged\n"
