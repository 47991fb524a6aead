"""A service that cannot start says why in one line, with file, line and key."""

import asyncio
import socket
import sys
from asyncio.subprocess import PIPE

import pytest

from pcf_testbed.env.processes import PcfProcess, free_port
from tests.builders import home_policy
from tests.flows.deployment import shown
from tests.redis_servers import RedisServer, needs_redis


async def refusal(folder, *flags, sbi=None, admin=None, rest=""):
    """`rest` begins on line 4."""
    (folder / "pcf.yaml").write_text(
        f"plmn: 001-01\nsbi: {{listen: {sbi or free_port()}}}\n"
        f"admin: {{listen: {admin or free_port()}}}\n{rest}"
    )
    command = sys.executable, "-m", "hpcf", "--config", "pcf.yaml", *flags
    process = await asyncio.create_subprocess_exec(*command, cwd=folder, stdout=PIPE, stderr=PIPE)
    try:
        output, errors = await asyncio.wait_for(process.communicate(), 60)
    finally:
        if process.returncode is None:
            process.kill()
    assert (process.returncode, output) == (1, b"")
    assert errors.count(b"\n") == 1, errors.decode()
    return errors.decode().strip()


async def test_unknown_key(tmp_path):
    line = await refusal(tmp_path, rest="delivery:\n  size_limt: 2000\n")

    assert line.startswith("pcf.yaml:5: delivery.size_limt: ")
    assert not (tmp_path / "state").exists()


@pytest.mark.parametrize(("key", "line", "workers"), [("sbi", 2, "1"), ("admin", 3, "2")])
async def test_port_in_use(tmp_path, key, line, workers):
    port = free_port()
    with socket.create_server(("127.0.0.1", port), reuse_port=True):
        message = await refusal(tmp_path, "--workers", workers, **{key: port})

    cause = f"cannot listen on 127.0.0.1:{port}: address already in use"
    assert message == f"pcf.yaml:{line}: {key}.listen: {cause}"


@pytest.mark.parametrize("workers", ["1", "2"])
async def test_redis_unreachable(tmp_path, workers):
    store = f"store:\n  url: redis://:hunter2@127.0.0.1:{free_port()}/0\n"

    line = await refusal(tmp_path, "--workers", workers, rest=store)

    assert line.startswith("pcf.yaml:5: store.url: cannot use Redis")
    assert "hunter2" not in line


@needs_redis
async def test_wrong_password(tmp_path):
    with RedisServer(tmp_path, password="right") as redis:
        store = f"store:\n  url: redis://{redis.address}\n  password: hunter2\n"
        line = await refusal(tmp_path, rest=store)

    assert line.startswith("pcf.yaml:6: store.password: ")
    assert "hunter2" not in line


async def test_directory_taken(tmp_path):
    async with PcfProcess("hpcf", tmp_path, {"plmn": "001-01"}, home_policy(1)) as first:
        line = await refusal(tmp_path, rest="store: {dir: ./state/hpcf}\n")

        assert line.startswith("pcf.yaml:4: store.dir: ")
        assert line.endswith("is in use by another service")
        assert (await shown(first, "/policy"))["policy"]["sections"]
