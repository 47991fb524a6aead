"""Real PCF processes, and simulated AMFs that reach them over real sockets."""

import asyncio
import json
import os
from contextlib import suppress
from itertools import cycle
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from pcf_testbed.env.environment import hpcf_config, vpcf_config
from pcf_testbed.env.sockets import Processes, loopback, origin
from pcf_testbed.nfs.amf import Amf
from pcf_testbed.nfs.ue import VISITED, Ue
from pcf_testbed.wire.wire import Wire
from shared.sbi.message import NoAnswerError

NO_RESEND = {"t3501": "600s"}  # So that a resend cannot hide a loss.


class Deployment(Processes):
    """It also fails the test if a PCF has logged a traceback."""

    def __init__(self, folder):
        super().__init__(folder)
        self.wire = Wire()
        self.client = self.connect("AMF")
        self.push_async_callback(self.wire.stop)

    async def __aexit__(self, *error):
        await self.stop_pcfs()
        await super().__aexit__(*error)
        for service in self.pcfs:
            if service.log_file.exists():
                print(f"--- {service.name}\n{service.log[-6000:]}")  # pytest shows it on failure.
                assert "Traceback" not in service.log

    def hpcf(self, policy, *, name=None, workers=1, **keys):
        config = hpcf_config() | {"delivery": NO_RESEND} | keys
        return self.pcf("hpcf", config, policy, name=name, workers=workers)

    def vpcf(self, home, policy, *, name=None, **keys):
        config = vpcf_config(home.sbi) | {"delivery": NO_RESEND} | keys
        return self.pcf("vpcf", config, policy, name=name)

    async def amf(self, pcf, plmn=VISITED, transport=None):
        address = loopback()
        watched = self.wire.wrap_transport(transport or self.client, "AMF", "PCF")
        amf = Amf(watched, origin(address), pcf, plmn)
        await self.listen("AMF", address, self.wire.wrap_routes(amf.routes, "PCF", "AMF"))
        self.push_async_callback(amf.stop)
        return amf

    async def balance(self, port, replicas):
        """Give each connection to the next replica that takes it, as a layer 4 balancer does."""
        turns = cycle(replicas)

        async def carry(reader, writer):
            for _ in replicas:
                address = next(turns).config["sbi"]["listen"].split(":")
                with suppress(OSError):
                    far_reader, far_writer = await asyncio.open_connection(*address)
                    await asyncio.gather(_pour(reader, far_writer), _pour(far_reader, writer))
                    break
            writer.close()

        self.callback((await asyncio.start_server(carry, "127.0.0.1", port)).close)


async def _pour(reader, writer):
    with suppress(OSError):
        while octets := await reader.read(65536):
            writer.write(octets)
    writer.close()


def is_alive(pid):
    """A zombie, which no init has reaped, is dead."""
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    with suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    return True


def subscriber(number):
    return Ue(f"imsi-00101{number:010}")


async def eventually(probe, expected, timeout=30):
    """Wait until the coroutine function gives what is expected."""
    seen = None
    with suppress(TimeoutError):
        async with asyncio.timeout(timeout):
            while True:
                with suppress(NoAnswerError):
                    if (seen := await probe()) == expected:
                        return
                await asyncio.sleep(0.02)
    raise AssertionError(f"after {timeout} s it is {seen!r}, not {expected!r}")


async def shown(service, path):
    return json.loads((await service.admin("GET", path)).body)


async def confirmed(service, supi, upscs):
    """Wait until the PCF knows that the UE holds just these of its sections."""

    async def sections():
        return (await shown(service, f"/ues/{supi}")).get("sections")

    await eventually(sections, {"held": upscs, "unknown": [], "pending": [], "rejected": []})


async def status_of(service, path):
    return (await service.admin("GET", path)).status


async def metric(service, name, **labels):
    """The sum of the samples that have these labels."""
    text = (await service.admin("GET", "/metrics")).body.decode()
    return sum(
        sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
        if sample.name == name and labels.items() <= sample.labels.items()
    )
