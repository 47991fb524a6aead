import os
import subprocess
import sys
from pathlib import Path

import pytest


def python_with(library, *arguments):
    environment = os.environ | {"PCF_HTTP2": library}
    return subprocess.run(
        [sys.executable, *arguments], env=environment, capture_output=True, text=True, check=False
    )


def test_jh2_passes_the_tests_of_server_and_client():
    pytest.importorskip("jh2")
    show = "from shared.io.http2.library import H2Connection; print(H2Connection.__module__)"
    files = [str(Path(__file__).with_name(f"test_{end}.py")) for end in ("server", "client")]

    run = python_with("jh2", "-m", "pytest", "-q", "-p", "no:cacheprovider", *files)

    assert python_with("jh2", "-c", show).stdout == "jh2.connection\n"
    assert run.returncode == 0, run.stdout


def test_importing_us_leaves_h2_as_it_was():
    check = """
import h2.connection
before = dict(vars(h2.connection)), dict(vars(h2.connection.H2Connection))
import shared.io.http2.client, shared.io.http2.server
assert (vars(h2.connection), vars(h2.connection.H2Connection)) == before
"""
    run = python_with("h2", "-c", check)

    assert run.returncode == 0, run.stderr


def test_an_unknown_library_is_refused_in_one_line():
    run = python_with("nghttp2", "-m", "vpcf", "--help")

    assert run.returncode == 1
    assert (
        run.stderr == "PCF_HTTP2 is 'nghttp2'. It can be h2, or jh2 if that extra is installed.\n"
    )
