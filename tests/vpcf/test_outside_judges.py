"""Both real PCFs, as the OpenAPI files and Wireshark see them."""

import pytest

from pcf_testbed.env.world import World
from pcf_testbed.nfs.ue import HOME, Ue
from pcf_testbed.virtual_time.loop import in_virtual_time
from pcf_testbed.wire.exchange import Operation
from pcf_testbed.wire.openapi import OpenApi
from tests.builders import home_policy, settle, visited_policy
from tests.needs import OPENAPI_DIR, needs, needs_openapi
from tests.tshark import dissect


@pytest.fixture(scope="module")
@in_virtual_time
async def trace():
    """Five home sections go in two fragments. The visited section rides on the second."""
    world, ue = World(), Ue()
    await world.vpcf(visited_policy(7), delivery={"size_limit": 100})
    hpcf, amf = await world.hpcf(home_policy(11, 12, 13, 14, 15)), world.amf()
    ue.reject(HOME, 12, 15, times=1)
    registration = await amf.register(ue)
    await settle(5)
    await registration.request_policies()
    await registration.read()
    await registration.update()
    await amf.register(Ue("imsi-262010000000001"))
    await registration.become_unreachable(paged=True)
    await hpcf.reload(home_policy(11))
    await settle(5)
    registration.refuse_transfers(retry_after=1)
    await registration.connect()
    await settle(5)
    await hpcf.admin("DELETE", f"/ues/{ue.supi}/association")
    await settle(5)
    return world.trace


@needs_openapi
def test_every_body_is_valid_in_rel_18(trace):
    openapi = OpenApi(OPENAPI_DIR / "Rel-18")

    assert {each.operation for each in trace} == set(Operation) - {Operation.OTHER}
    assert [fault for each in trace for fault in openapi.faults(each)] == []


@needs("tshark")
def test_wireshark_reads_the_fragments_and_the_aggregated_reject(trace):
    first, second = (each.nas for each in trace.find("N1N2MessageTransfer")[:2])
    h_pti = trace.find("N24 create")[0].response_nas[0]
    result = trace.find("N24 update", having="uePolDelResult")[0].nas

    split, combined, reject = dissect(first, second, result)

    assert split.complaints == reject.complaints == []
    assert (split["updp.upsc"], split["e212.mcc"]) == (["11", "12", "13", "14"], ["1"])
    assert (combined["updp.upsc"], combined["e212.mcc"]) == (["15", "7"], ["1", "999"])
    assert combined["updp.ue_policy_part_type"] == ["1", "2"]
    assert not [each for each in combined.complaints if "not dissected" not in each]
    assert reject["proc_trans_id"] == [str(h_pti)]
    assert reject["updp.upsc"] == ["12", "15"]
    assert reject["updp.failed_instruction_order"] == ["2", "5"]
