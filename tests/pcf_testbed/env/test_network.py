import asyncio
import random

import pytest

from pcf_testbed.env.network import Network
from pcf_testbed.virtual_time.loop import EPOCH, in_virtual_time, run
from pcf_testbed.virtual_time.tasks import now
from pcf_testbed.wire.ladder import ladder
from shared.sbi.message import HttpRoute, NoAnswerError, Request, Response
from shared.sbi.problem import ProblemError, read_refusal
from tests.pcf_testbed.stage import Stage


def serve(handler, **options):
    network = Network(**options)
    network.attach("server", "http://server", [HttpRoute("GET", "/things/{id}", handler)])
    transport = network.transport("client")

    def get(path="/things/1", method="GET", timeout=5):
        return transport.send(Request(method, "http://server" + path), timeout)

    return network, get


async def echo(call):
    call.inform(Response(102))
    return Response(200, body=call.params["id"].encode())


@in_virtual_time
async def test_a_request_reaches_its_route_and_takes_the_latency_each_way():
    network, get = serve(echo, latency=0.25)
    assert (await get("/things/a%2Fb?q=1")).body == b"a/b"
    assert now() == EPOCH + 0.5
    [exchange] = network.trace
    assert (exchange.source, exchange.target) == ("client", "server")
    assert (exchange.interim, exchange.status) == ([Response(102)], 200)


@in_virtual_time
async def test_refusals_are_problem_details():
    async def refuse(call):
        raise ProblemError(403, "NOT_TODAY", "no")

    _, get = serve(refuse)
    assert read_refusal(await get()).cause == "NOT_TODAY"
    assert (await get("/other")).status == 404
    assert (await get(method="PUT")).headers["allow"] == "GET"


@in_virtual_time
async def test_a_time_out_leaves_the_handler_to_finish():
    async def slow(call):
        await asyncio.sleep(10)
        return Response(204)

    network, get = serve(slow)
    with pytest.raises(NoAnswerError):
        await get()
    assert now() == EPOCH + 5
    await asyncio.sleep(10)
    [exchange] = network.trace
    assert (exchange.response, exchange.given) == (None, Response(204))


@in_virtual_time
async def test_a_crash_ends_the_handlers_and_nothing_answers_after_it():
    async def stuck(call):
        await asyncio.Event().wait()

    network, get = serve(stuck)
    pending = asyncio.create_task(get())
    await asyncio.sleep(1)
    network.detach("http://server", crash=True)
    with pytest.raises(NoAnswerError, match="crashed"):
        await pending
    with pytest.raises(NoAnswerError, match="nothing listens"):
        await get()


def test_a_broken_handler_fails_the_run_even_when_its_caller_has_gone():
    async def broken(call):
        await asyncio.sleep(10)
        raise KeyError("planted")

    async def main():
        with pytest.raises(NoAnswerError):
            await serve(broken)[1]()
        await asyncio.sleep(10)

    with pytest.raises(KeyError, match="planted"):
        run(main())


@in_virtual_time
async def test_without_tracing_nothing_is_kept():
    network, get = serve(echo, tracing=False)
    assert (await get()).ok
    assert network.trace.events == []


def test_a_seed_repeats_a_run_exactly():
    async def play(seed):
        stage = Stage(latency=random.Random(seed).random)
        await stage.register()
        await asyncio.gather(*(stage.transfer() for _ in range(5)))
        await stage.uplinks.wait_for(5)
        return ladder(stage.trace)

    assert run(play(1)) == run(play(1)) != run(play(2))
