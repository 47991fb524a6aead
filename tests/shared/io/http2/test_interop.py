"""Our server and client against HTTP/2 stacks that we did not write, and over TLS."""

import asyncio
import ssl

import pytest
import trustme
from hypercorn.asyncio import serve as hypercorn
from hypercorn.config import Config

from shared.sbi.message import NoAnswerError, Request
from tests.needs import needs
from tests.shared.io.http2.peers import free_port, run

BODY = bytes(range(256)) * 400  # More than the initial window.


async def once_listening(client, request):
    for _ in range(500):
        try:
            return await client.send(request, 10)
        except NoAnswerError:
            await asyncio.sleep(0.02)
    raise AssertionError("the server did not start")


@needs("nghttp")
async def test_nghttp_with_tiny_windows_gets_its_body_back(serve):
    uri = (await serve()).uri("echo")
    options = ["-w", "10", "-W", "10", "--padding", "9", "--continuation", "--trailer", "a: b"]
    assert await run("nghttp", *options, "-d", "-", uri, stdin=BODY) == BODY


@needs("h2load")
async def test_h2load_gets_every_answer(serve, tmp_path):
    (tmp_path / "body").write_bytes(BODY[:550])
    uri = (await serve()).uri("echo")
    report = await run("h2load", "-n400", "-c4", "-m32", "-d", str(tmp_path / "body"), uri)
    assert b"400 2xx" in report


@needs("nghttpd")
async def test_nghttpd_with_tiny_windows_and_few_streams_echoes_all(make_client, tmp_path):
    port, client = free_port(), make_client()
    options = ["--no-tls", "-a127.0.0.1", f"-d{tmp_path}", "--echo-upload", "-m2", "-w12"]
    process = await asyncio.create_subprocess_exec("nghttpd", *options, str(port))
    try:
        request = Request("POST", f"http://127.0.0.1:{port}/", {}, BODY)
        await once_listening(client, request)
        responses = await asyncio.gather(*(client.send(request, 10) for _ in range(12)))
    finally:
        process.terminate()
        await process.wait()
    assert [response.body for response in responses] == [BODY] * 12


async def test_hypercorn_echoes_all(make_client):
    async def echo(scope, receive, send):
        if scope["type"] == "http":
            chunks = [await receive()]
            while chunks[-1]["more_body"]:
                chunks.append(await receive())
            await send({"type": "http.response.start", "status": 200})
            await send({"type": "http.response.body", "body": b"".join(c["body"] for c in chunks)})

    config, done, client = Config(), asyncio.Event(), make_client()
    config.bind = [f"127.0.0.1:{free_port()}"]
    server = asyncio.create_task(hypercorn(echo, config, shutdown_trigger=done.wait))
    request = Request("POST", f"http://{config.bind[0]}/", {}, BODY)
    await once_listening(client, request)
    responses = await asyncio.gather(*(client.send(request, 10) for _ in range(10)))
    await client.close()
    done.set()
    await server
    assert [response.body for response in responses] == [BODY] * 10


@needs("curl")
async def test_tls_negotiates_h2_and_the_certificate_is_checked(serve, make_client, tmp_path):
    authority = trustme.CA()
    identity = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    trust = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    authority.issue_cert("127.0.0.1").configure_cert(identity)
    authority.configure_trust(trust)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    site = await serve(ssl=identity)
    uri = site.uri("echo").replace("http:", "https:")
    request = Request("POST", uri, {}, BODY)

    assert (await make_client({"127.0.0.1": trust}.get).send(request, 10)).body == BODY
    with pytest.raises(NoAnswerError, match="CERTIFICATE_VERIFY_FAILED"):
        await make_client().send(request, 10)
    curl = ["curl", "-sSi", "--noproxy", "*", "--cacert", str(tmp_path / "ca.pem"), "-d1", uri]
    assert (await run(*curl)).startswith(b"HTTP/2 201")
    await asyncio.wait_for(site.server.stop(60), 10)
