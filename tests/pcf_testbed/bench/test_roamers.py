"""The benchmark takes no wrong outcome of a roaming flow for a right one."""

import random
from dataclasses import replace

import pytest

from pcf_testbed.bench.roamers import SHAPES, Roamers, visited_policy
from pcf_testbed.env.memory_store import MemoryStore
from pcf_testbed.env.network import Network
from pcf_testbed.env.world import Replica
from pcf_testbed.load.generator import FlowError
from pcf_testbed.virtual_time.loop import run
from pcf_testbed.virtual_time.tasks import now
from vpcf.program import VPCF


async def flow(*, combine=True, size_limit=2000, spoil=lambda request: request):
    network, shape = Network(), SHAPES["combined"]
    partner = {"plmn": "001-01", "api_root": "http://home", "combine": combine}
    config = {"plmn": "999-70", "sbi": {"api_root": "http://vpcf"}, "partners": [partner]}
    config["delivery"] = {"size_limit": size_limit}

    class Spoiling:
        async def send(self, request, timeout):
            return await network.transport("V-PCF").send(spoil(request), timeout)

    policy = visited_policy(*shape.visited)
    vpcf = Replica(VPCF, config, policy, MemoryStore(now), Spoiling(), random.Random(0))
    amf = network.transport("AMF")
    roamers = Roamers(amf, amf, "http://vpcf", "http://amf", "http://home", shape)
    network.attach("V-PCF", "http://vpcf", vpcf.pcf.routes)
    network.attach("AMF", "http://amf", roamers.amf_routes)
    network.attach("H-PCF", "http://home", roamers.home_routes)
    await vpcf.start(1)
    await roamers.register()
    return roamers.exchanges


def test_combined_flow_has_six_exchanges():
    assert run(flow()) == 6


@pytest.mark.parametrize(
    ("fault", "error"),
    [
        ({"combine": False}, "not combined or split as configured"),
        ({"size_limit": 100}, "home was not told COMPLETE"),
        (
            {"spoil": lambda r: replace(r, body=r.body.replace(b"\x0d\xff", b"\x0d\xfe"))},
            "did not get home's",
        ),
    ],
)
def test_wrong_outcome_is_an_error(fault, error):
    with pytest.raises(FlowError, match=error):
        run(flow(**fault))
