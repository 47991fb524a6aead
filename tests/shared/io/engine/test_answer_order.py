"""An answer leaves before the requests that follow from it. Only real sockets show this."""

import asyncio
import random
import socket
from contextlib import AsyncExitStack

import pytest

from hpcf.program import HPCF
from pcf_testbed.env.memory_store import MemoryStore
from pcf_testbed.env.world import Replica
from pcf_testbed.nfs.amf import Amf
from pcf_testbed.nfs.core.hosting import NfHost
from pcf_testbed.nfs.home import HomePcf
from pcf_testbed.nfs.ue import HOME, VISITED, Ue
from pcf_testbed.virtual_time.tasks import now, until
from shared.sbi.message import Request
from tests.builders import SUPI
from tests.shared.io.http2.peers import free_port
from vpcf.program import VPCF

LOOPBACK = "127.0.0.1"
TURNS = 80  # Far more than a create takes.


@pytest.fixture
def written(monkeypatch):
    """All that this process gives to its sockets, in that order. We compress no header."""
    octets, send = bytearray(), socket.socket.send

    def record(sock, data):
        count = send(sock, data)
        octets.extend(data[:count])
        return count

    monkeypatch.setattr(socket.socket, "send", record)
    return octets


@pytest.fixture(params=[HOME, VISITED], ids=["answered at once", "held for home"])
async def site(request):
    """An AMF that faces the real PCF of its network, and that PCF's transport."""
    plmn = request.param
    async with AsyncExitStack() as stack:
        at_amf, at_home, at_pcf = [
            await stack.enter_async_context(NfHost("test")) for _ in range(3)
        ]
        amf, home = Amf(at_amf.transport, "", "", plmn), HomePcf(at_home.transport, "")
        for party, host in ((amf, at_amf), (home, at_home)):
            party.origin = f"http://{LOOPBACK}:{await host.serve(party.routes, LOOPBACK, 0)}"
        port = free_port()
        amf.pcf = f"http://{LOOPBACK}:{port}"
        program, config = HPCF, {"plmn": str(plmn), "sbi": {"api_root": amf.pcf}}
        if plmn == VISITED:
            program, config["partners"] = VPCF, [{"plmn": str(HOME), "api_root": home.origin}]
        replica = Replica(program, config, "", MemoryStore(now), at_pcf.transport, random.Random(0))
        await replica.start(poll=3600)
        stack.push_async_callback(replica.crash)
        await at_pcf.serve(replica.pcf.routes, LOOPBACK, port)
        yield amf, at_pcf.transport


async def keep_busy(transport, uri):
    """Start a request in each turn of the loop, as the work for other UEs does under load."""
    async with asyncio.TaskGroup() as tasks:
        for _ in range(TURNS):
            tasks.create_task(transport.send(Request("GET", uri, {}, b""), 10))
            await asyncio.sleep(0)


@pytest.mark.parametrize("head_start", range(4))
async def test_the_201_is_written_before_the_n1_subscription(site, written, head_start):
    """A request can overtake only on a busy connection, and only in some turns of the loop."""
    amf, from_pcf = site
    await amf.register(Ue("imsi-001010000000002"))  # It opens the connections.
    await until(lambda: amf.registrations["imsi-001010000000002"].subscriptions)

    traffic = asyncio.create_task(keep_busy(from_pcf, amf.origin + "/other"))
    for _ in range(head_start):
        await asyncio.sleep(0)
    registration = await amf.register(Ue())
    await until(lambda: registration.subscriptions)
    await traffic

    created = written.index(registration.created.headers["location"].encode())
    subscribed = written.index(f"/{SUPI}/n1-n2-messages/subscriptions".encode())
    assert created < subscribed
