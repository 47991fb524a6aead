"""Which server the embedded store runs."""

import os

import pytest

from shared.io.redis.embedded import find_valkey
from tests.shared.io.redis.records import KEY, opened, put


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Puts a valkey-server on the path that runs `answer` for --version, and notes each start."""
    real, folder = find_valkey(), tmp_path / "bin"
    folder.mkdir()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", "bin" + os.pathsep + os.environ["PATH"])

    def write(answer):
        script = folder / "valkey-server"
        script.write_text(
            f'#!/bin/sh\nif [ "$1" = --version ]; then {answer}; exit; fi\n'
            f'touch installed-ran\nexec "{real}" "$@"\n'
        )
        script.chmod(0o755)

    return write


@pytest.mark.parametrize(
    ("answer", "runs"),
    [
        ("echo 'Valkey server v=9.0.3 sha=af40ddca:0 bits=64'", True),
        ("echo 'Valkey server v=10.0.0 sha=00000000:0 bits=64'", True),
        ("echo 'Valkey server v=8.1.1 sha=00000000:0 bits=64'", False),
        ("echo 'Redis server v=9.0.0 sha=00000000:0 bits=64'", False),
        ("exit 127", False),
    ],
)
async def test_installed_server_runs_if_it_can_read_our_files(tmp_path, install, answer, runs):
    directory = tmp_path / "state"
    async with opened(dir=directory) as store:
        stored = await put(store)
    install(answer)
    async with opened(dir=directory) as store:
        assert await store.load(KEY) == stored
    assert (directory / "installed-ran").exists() == runs
