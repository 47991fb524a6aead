"""Whole deliveries while the NRF fails, the H-PCF moves, or a peer forbids retries."""

import pytest

from pcf_testbed.nfs.core.profiles import nf_profile
from pcf_testbed.nfs.core_flavors import STANDARD
from pcf_testbed.nfs.ue import HOME
from pcf_testbed.virtual_time.loop import in_virtual_time
from pcf_testbed.wire.json_body import respond
from shared.sbi.message import Response
from tests.builders import home_policy, settle
from tests.flows.cores import Cores, root


def asks_for(nf_type):
    return lambda each: each.source == "V-PCF" and f"target-nf-type={nf_type}" in each.request.uri


@in_virtual_time
@pytest.mark.parametrize(("failures", "is_found"), [(1, True), (None, False)])
async def test_callback_host_is_used_only_once_the_nrf_has_failed_for_all_retries(
    failures, is_found
):
    cores = await Cores(STANDARD, "direct").start(home_policy(1))
    cores.net.attach("callbacks", "http://callbacks", cores.amf.routes)
    cores.net.faults.answer(asks_for("AMF"), 503, times=failures)
    await cores.amf.register(cores.ue, notificationUri="http://callbacks/n")
    await settle(12)

    assert cores.ue.upscs(HOME) == [1]
    assert (cores.net.trace.find(target="callbacks") == []) == is_found


@in_virtual_time
async def test_result_finds_an_hpcf_that_has_moved_and_so_has_another_instance_id():
    cores = await Cores(STANDARD, "direct").start(home_policy(1))
    await cores.register()
    moved = root("pcf2", HOME)
    profile = nf_profile("PCF", "npcf-ue-policy-control", moved, "v1")
    unreachable = respond(504, {"cause": "TARGET_NF_NOT_REACHABLE"})
    target, faults = "3gpp-sbi-target-apiroot", cores.net.faults

    def to(origin):
        return lambda each: each.source == "V-PCF" and each.request.headers.get(target) == origin

    faults.answer(to(root("pcf", HOME)), unreachable, times=None)
    faults.answer(to(moved), 204, times=None)
    by_id = respond(200, {"nfInstances": []})
    faults.answer(lambda each: "target-nf-instance-id" in each.request.uri, by_id, times=None)
    faults.answer(asks_for("PCF"), respond(200, {"nfInstances": [profile]}), times=None)
    await cores.change_policy("H-PCF", home_policy(1, 2))
    await settle(5)

    assert [each for each in cores.net.trace.find(having="uePolDelResult") if to(moved)(each)]


@in_virtual_time
@pytest.mark.parametrize(
    ("server", "statuses"), [("PCF-1", [503]), ("SEPP-1", [503, 200]), ("", [503, 200])]
)
async def test_only_the_peers_own_no_retry_drops_a_result(server, statuses):
    """TS 29.500 6.10.8.1."""
    cores = await Cores(STANDARD, "direct").start(home_policy(1))
    refusal = Response(
        503,
        {"3gpp-sbi-response-info": "no-retry=true", "server": server},
        b'{"cause": "NF_CONGESTION"}',
    )
    cores.net.faults.answer(lambda each: b"uePolDelResult" in each.request.body, refusal)
    await cores.register()
    await settle(3)

    reports = cores.net.trace.find(source="V-PCF", having="uePolDelResult")
    assert [each.status for each in reports] == statuses
