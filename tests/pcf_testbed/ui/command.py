"""`pcf-testbed ui` as a process."""

import json
import sys
from http.client import HTTPConnection
from pathlib import Path

COMMAND = [str(Path(sys.executable).with_name("pcf-testbed")), "ui"]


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
