"""`pcf-testbed trial` over real sockets."""

import asyncio
import socket
import sys
from contextlib import ExitStack, suppress

from pcf_testbed.env.processes import free_port
from shared.io.http2.application import make_app
from shared.io.http2.client import Client
from shared.io.http2.server import Server
from tests.needs import OPENAPI_DIR, needs_openapi
from tests.pcf_testbed.trial.other_pcfs import LIMIT, LeaksItsPti


async def trial(*flags):
    command = sys.executable, "-m", "pcf_testbed", "trial", *map(str, flags)
    process = await asyncio.create_subprocess_exec(*command, stdout=asyncio.subprocess.PIPE)
    output, _ = await process.communicate()
    return process.returncode, output.decode()


def three_free_ports():
    for _ in range(100):
        first = free_port()
        with suppress(OSError), ExitStack() as stack:
            for port in range(first, first + 3):
                stack.enter_context(socket.create_server(("127.0.0.1", port)))
            return first
    raise AssertionError("no three ports in a row are free")


@needs_openapi
async def test_our_own_processes_pass_every_case_with_valid_bodies():
    status, output = await trial("--openapi", OPENAPI_DIR / "Rel-18")
    [verdict] = [line for line in output.splitlines() if line.startswith("Verdict")]
    assert (status, "," in verdict) == (0, False), output


async def test_a_target_that_leaks_its_pti_fails_with_the_clause_and_the_message():
    port, client = three_free_ports(), Client("PCF-other")
    peer = LeaksItsPti(client, home=f"http://127.0.0.1:{port}")
    server = Server(make_app(peer.routes, server_name="other"))
    await server.start("127.0.0.1", 0)
    peer.origin = f"http://127.0.0.1:{server.port}"
    flags = "--role", "vpcf", "--target", peer.origin, "--listen", port, "--size-limit", LIMIT
    try:
        status, output = await trial(*flags, "--patience", "3s", "--case", "create,relay-from-201")
    finally:
        await server.stop(0)
        await peer.tasks.stop()
        await client.close()
    assert status == 1, output
    assert f"whose H-PCF is http://127.0.0.1:{port}" in output
    assert "(N24 update, V-PCF to H-PCF)" in output
    assert "PTI 0x81, which is the V-PCF's own" in output  # Its own section took 0x80.
    assert "(1 pass, 1 fail;" in output
