"""If these fail after an upgrade of aiohttp, read bridge.py beside its new source."""

import aiohttp
from aiohttp import web

from shared.io.http2.server import Server
from shared.sbi.message import Request


def test_aiohttp_is_the_release_whose_insides_the_bridge_knows():
    assert aiohttp.__version__.startswith("3.14.")


async def test_an_ordinary_aiohttp_application_runs_over_http2(make_client):
    async def echo(request):
        text = request.query["q"] + (await request.json())["tail"]
        return web.Response(text=text, headers={"X-Peer": f"{request.remote} {request.version[0]}"})

    async def lifetime(app):
        stages.append("up")
        yield
        stages.append("down")

    stages = []
    app = web.Application()
    app.router.add_post("/", echo)
    app.cleanup_ctx.append(lifetime)
    server = Server(app)
    await server.start("127.0.0.1", 0)
    client, root = make_client(), f"http://127.0.0.1:{server.port}"

    found = await client.send(Request("POST", f"{root}?q=a%20b", {}, b'{"tail": "c"}'), 10)
    missing = await client.send(Request("GET", f"{root}/missing"), 10)
    await server.stop(10)

    assert (found.status, found.body, found.headers["x-peer"]) == (200, b"a bc", "127.0.0.1 2")
    assert found.headers.keys() == {"content-length", "content-type", "date", "x-peer"}
    assert missing.status == 404
    assert stages == ["up", "down"]
