"""`pcf-testbed ui` as a process."""

import json
import os
import subprocess
import sys
from contextlib import contextmanager
from http.client import HTTPConnection
from pathlib import Path

from pcf_testbed.env.processes import free_port

COMMAND = [str(Path(sys.executable).with_name("pcf-testbed")), "ui"]


@contextmanager
def serving(scratch, *flags):
    port = free_port()
    with subprocess.Popen(
        [*COMMAND, "--listen", str(port), *flags],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env=os.environ | {"TMPDIR": str(scratch)},
    ) as process:
        try:
            assert "Starting" in process.stdout.readline()
            assert f"Open http://127.0.0.1:{port}/" in process.stdout.readline()
            yield port
        finally:
            process.terminate()
        assert (process.stdout.read(), process.wait()) == ("", 0)
    assert list(scratch.iterdir()) == []


def call(port, path, body=None, **headers):
    """Return the response, with its body as `content`. A body makes it a POST."""
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    connection = HTTPConnection("127.0.0.1", port, timeout=60)
    try:
        if body is None:
            connection.request("GET", path, headers=headers)
        else:
            headers = {"content-type": "application/json"} | headers
            connection.request("POST", path, json.dumps(body), headers)
        response = connection.getresponse()
        octets = response.read()
    finally:
        connection.close()
    response.content = json.loads(octets) if octets.startswith(b"{") else octets
    return response
