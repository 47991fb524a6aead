import asyncio

import pytest
import uvloop

from shared.io.http2.client import Client
from shared.io.http2.engines import choice
from shared.io.http2.limits import Limits
from tests.shared.io.http2.peers import RawServer, Site, Wire


def pytest_asyncio_loop_factories(config, item):
    return {"asyncio": asyncio.new_event_loop, "uvloop": uvloop.new_event_loop}


@pytest.fixture(params=["h2", "ngh2"])
def engine(request, monkeypatch):
    """Each test of our server or client runs on both."""
    pytest.importorskip(request.param)
    monkeypatch.setattr(choice, "ENGINE", choice.engine_named(request.param))
    return choice.ENGINE


@pytest.fixture
async def serve(engine):
    """Start our server, with the limits given as keywords."""
    sites = []

    async def start(ssl=None, is_pcf=False, **limits):
        sites.append(site := Site(Limits(**limits), is_pcf))
        await site.server.start("127.0.0.1", 0, ssl=ssl)
        return site

    yield start
    for site in sites:
        await site.server.stop(0)


@pytest.fixture
async def dial():
    """Connect to a site as a scripted peer."""
    wires = []

    async def connect(site, settings=None, *, greet=True):
        wires.append(wire := Wire(*await asyncio.open_connection("127.0.0.1", site.server.port)))
        if greet:
            wire.writer.write(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n")
            wire.settings(settings)
        return wire

    yield connect
    for wire in wires:
        wire.writer.transport.abort()


@pytest.fixture
async def make_client(engine):
    clients = []

    def make(ssl=None, resolve=None, **limits):
        clients.append(Client("PCF-client", limits=Limits(**limits), ssl=ssl, resolve=resolve))
        return clients[-1]

    yield make
    for client in clients:
        await client.close()


@pytest.fixture
async def peer():
    """A scripted server."""
    server = RawServer()
    await server.start()
    yield server
    server.stop()
