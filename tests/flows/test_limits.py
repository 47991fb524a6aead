"""One real V-PCF, under caps on memory and CPU time, is taken past each of its limits."""

import asyncio
import json
import resource
import sys
from contextlib import closing
from types import SimpleNamespace

import psutil
import pytest
import pytest_asyncio
from hyperframe import frame as frames

from pcf_testbed.env.sockets import loopback, origin
from pcf_testbed.nfs.home import HomePcf
from pcf_testbed.nfs.ue import HOME
from pcf_testbed.wire.exchange import POLICIES
from pcf_testbed.wire.json_body import NAS, post
from shared.nas.codec import encode
from shared.nas.messages import (
    Instruction,
    ManageUePolicyCommand,
    ManageUePolicyComplete,
    Part,
    PartType,
    Sublist,
)
from shared.sbi.message import JSON, Request
from shared.sbi.multipart import BodyPart
from tests.flows.deployment import Deployment, subscriber
from tests.shared.io.http2.peers import REFUSED_STREAM, Wire

pytestmark = [
    pytest.mark.asyncio(loop_scope="module"),
    pytest.mark.skipif(sys.platform != "linux", reason="prlimit is Linux's"),
]

MIB = 2**20
HEADROOM = 128 * MIB  # Of address space, beyond what the service has when it is ready.
CPU_SECONDS = 30
PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
CREATE = {":method": "POST", ":scheme": "http", ":authority": "pcf", ":path": POLICIES}


class Capped:
    def __init__(self, deployment, service, amf, home):
        self.client, self.service, self.amf, self.home = deployment.client, service, amf, home
        self.numbers = iter(range(1000))

    async def roamer(self):
        ue = subscriber(next(self.numbers))
        registration = await self.amf.register(ue)
        assert registration.created.status == 201
        return ue, registration, await self.home.association(ue.supi)

    async def create(self, body, **headers):
        request = Request(
            "POST", self.service.sbi + POLICIES, {"content-type": JSON} | headers, body
        )
        return await self.client.send(request, 10)

    async def connect(self):
        return await asyncio.open_connection(*self.service.config["sbi"]["listen"].split(":"))

    async def dial(self):
        wire = Wire(*await self.connect())
        wire.writer.write(PREFACE)
        wire.settings()
        return wire


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def capped(tmp_path_factory):
    async with Deployment(tmp_path_factory.mktemp("limits")) as deployment:
        address = loopback()
        home = HomePcf(deployment.client, origin(address))
        await deployment.listen("PCF", address, home.routes)
        service = await deployment.vpcf(SimpleNamespace(sbi=home.origin), None).start()
        space = psutil.Process(service.pid).memory_info().vms + HEADROOM
        resource.prlimit(service.pid, resource.RLIMIT_AS, (space, space))
        resource.prlimit(service.pid, resource.RLIMIT_CPU, (CPU_SECONDS, CPU_SECONDS))
        yield Capped(deployment, service, await deployment.amf(service.sbi), home)


@pytest_asyncio.fixture(loop_scope="module")
async def pcf(capped):
    """After each test, the same process still relays a command."""
    yield capped
    _, _, at_home = await capped.roamer()
    await at_home.push(command(0x80, [section(1, 20)]))
    assert await at_home.results.next() == ManageUePolicyComplete(0x80)


def section(upsc, octets):
    return Instruction(upsc, (Part(PartType.URSP, bytes(octets)),))


def command(pti, instructions):
    return ManageUePolicyCommand(pti, (Sublist(HOME, tuple(instructions)),))


def problem(response):
    assert response.headers["content-type"] == "application/problem+json"
    return response.status, json.loads(response.body)["detail"]


async def test_body_larger_than_a_mebibyte_gets_413(pcf):
    refusal = problem(await pcf.create(bytes(MIB + 1)))
    assert refusal == (413, "The body is larger than 1048576 octets.")


async def test_body_of_no_stated_length_is_refused_and_not_kept(pcf):
    """It is larger than all the memory that the service may take."""
    wire = await pcf.dial()
    with closing(wire.writer):
        wire.headers(1, CREATE, end=False)
        frame = frames.DataFrame(1, bytes(2**14)).serialize()
        for sent in range(HEADROOM * 5 // 4 // (MIB // 4)):
            wire.writer.write(frame * 16)
            if sent == 4:
                assert await wire.status() == (1, 413)
            else:
                await wire.round_trip()  # By then the window is open again.


@pytest.mark.parametrize("depth", [33, 500_000])
async def test_json_deeper_than_32_gets_400(pcf, depth):
    body = b'{"a":' + b"[" * (depth - 1) + b"]" * (depth - 1) + b"}"
    assert problem(await pcf.create(body)) == (400, "JSON nests deeper than 32")


async def test_headers_larger_than_32_kibibytes_get_431(pcf):
    wire = await pcf.dial()
    with closing(wire.writer):
        wire.headers(1, [*CREATE.items(), *[("x-padding", "a" * 1000)] * 33])
        assert await wire.status() == (1, 431)


async def test_body_of_more_than_16_parts_gets_400(pcf):
    _, _, at_home = await pcf.roamer()
    parts = [BodyPart(str(number), NAS, b"") for number in range(10_000)]
    request = post(at_home.notification_uri + "/update", {"resourceUri": at_home.uri}, parts)
    refusal = problem(await pcf.client.send(request, 10))
    assert refusal == (400, "Malformed multipart body: there are more than 16 parts.")


async def test_stream_257_is_refused_and_the_others_stay_open(pcf):
    wire = await pcf.dial()
    with closing(wire.writer):
        for stream in range(1, 2 * 257, 2):
            wire.headers(stream, CREATE | {"content-type": JSON}, end=False)
        assert await wire.was_reset() == (513, REFUSED_STREAM)
        wire.data(511, b"{}", end=True)
        assert await wire.status() == (511, 400)


async def test_connection_513_takes_the_place_of_the_one_that_is_longest_idle(pcf):
    wires = []
    try:
        for _ in range(513):
            wires.append(await pcf.dial())
            await wires[-1].round_trip()
        assert (await wires[0].next(frames.GoAwayFrame)).error_code == 0
        await wires[1].round_trip()
        await pcf.roamer()
    finally:
        for wire in wires:
            wire.writer.close()


async def test_home_gets_429_once_half_a_mebibyte_waits_for_one_ue(pcf):
    ue, _, at_home = await pcf.roamer()
    ue.stay_silent()
    sections = [section(upsc, 1900) for upsc in range(32)]  # 61,033 octets
    answers = [await at_home.push(command(0x80 + number, sections)) for number in range(9)]
    assert [answer.status for answer in answers[:8]] == [204] * 8
    assert problem(answers[8]) == (
        429,
        "More than 524288 octets of policy are waiting for this UE.",
    )
    assert "retry-after" in answers[8].headers


async def test_slow_and_silent_peers_are_cut_off_and_delay_nobody(pcf):
    silent, slow = Wire(*await pcf.connect()), await pcf.dial()
    with closing(silent.writer), closing(slow.writer):
        slow.headers(1, CREATE, end=False)
        slow.data(1, b"{")
        await pcf.roamer()
        assert not silent.reader.at_eof()
        assert await asyncio.wait_for(silent.reader.read(), 30) == b""
        assert await slow.status() == (1, 408)


async def test_largest_command_of_the_smallest_sections_is_relayed(pcf):
    """An instruction with no parts has 4 octets (TS 24.501 figure D.6.2.5)."""
    ue, _, at_home = await pcf.roamer()
    instructions = [*map(Instruction, range(16_379)), section(16_379, 3)]
    assert len(encode(command(0x80, instructions))) == 65_535

    assert (await at_home.push(command(0x80, instructions))).status == 204

    assert await at_home.results.next() == ManageUePolicyComplete(0x80)
    assert max(map(len, ue.received)) <= 2000
    assert [each for got in ue.commands for each in got.sublists[0].instructions] == instructions
