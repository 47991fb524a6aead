"""Roaming deliveries through an AMF, NRFs, SCPs and SEPPs that have a real core's habits."""

import asyncio
import sys

import pytest

from pcf_testbed.env.processes import Child, free_port
from pcf_testbed.nfs.core.hosting import NfHost
from pcf_testbed.nfs.core.nrf import SimulatedNrf
from pcf_testbed.nfs.core_flavors import FLAVORS, FREE5GC, OPEN5GS
from pcf_testbed.nfs.ue import HOME, VISITED
from pcf_testbed.virtual_time.loop import in_virtual_time
from pcf_testbed.virtual_time.tasks import until
from pcf_testbed.wire.json_body import read
from shared.sbi.message import NoAnswerError, Request
from tests.builders import (
    T3501,
    command_of,
    home_policy,
    home_section,
    settle,
    sublist,
    visited_policy,
    visited_section,
)
from tests.flows.cores import KEYS, SIZE_LIMIT, Cores
from tests.flows.deployment import Deployment, confirmed, subscriber

MANY = list(range(1, 81))  # One command of 9 + 80 * 22 = 1769 octets.
PAGING = 30.0

each_flavor = pytest.mark.parametrize("flavor", FLAVORS.values(), ids=FLAVORS)
each_routing = pytest.mark.parametrize("routing", ["direct", "scp", "delegated"])


async def roamer_with_one_section(flavor, routing):
    cores = await Cores(flavor, routing).start(home_policy(1))
    await cores.register()
    assert await cores.confirmed_at_home() == [1]
    return cores


@each_flavor
@each_routing
@in_virtual_time
async def test_home_and_visited_sections_reach_the_ue_in_one_command(flavor, routing):
    cores = await Cores(flavor, routing).start(home_policy(1), visited_policy(7))

    registration = await cores.register()

    [octets] = cores.ue.received
    assert octets == command_of(
        octets[0], sublist(HOME, home_section(1)), sublist(VISITED, visited_section(7))
    )
    assert await cores.confirmed_at_home() == [1]
    assert registration.am.is_open
    assert [each.source for each in cores.transfers()] == [
        "V-PCF" if routing == "direct" else "SCP 999-70"
    ]

    assert (await registration.deregister()).status == 204
    await settle()
    assert [each.status for each in cores.net.trace.find("delete", target="H-PCF")] == [204]
    assert [each.status for each in cores.net.trace.find("N1N2MessageUnSubscribe")][-1] == 204


@each_flavor
@each_routing
@in_virtual_time
async def test_command_above_the_limit_reaches_the_ue_in_parts_and_has_one_result(flavor, routing):
    cores = await Cores(flavor, routing).start(home_policy(*MANY))

    await cores.register()

    first, second = cores.ue.received
    assert len(second) < len(first) <= SIZE_LIMIT
    assert cores.ue.upscs(HOME) == await cores.confirmed_at_home() == MANY
    assert len(cores.net.trace.find(target="H-PCF", having="uePolDelResult")) == 1


@each_flavor
@each_routing
@pytest.mark.parametrize("answers_after", [0.1, T3501 + 2])
@in_virtual_time
async def test_idle_ue_gets_its_command_when_it_answers_the_paging(flavor, routing, answers_after):
    cores = await roamer_with_one_section(flavor, routing)
    cores.amf.paging_time = answers_after
    await cores.registration.go_idle()

    await cores.change_policy("H-PCF", home_policy(1, 2))
    await settle(answers_after + 0.5)

    assert cores.transfers()[1].status == 202
    assert cores.ue.upscs(HOME) == await cores.confirmed_at_home() == [1, 2]
    assert cores.failures_told_to_home() == []


@each_flavor
@each_routing
@in_virtual_time
async def test_home_hears_that_the_ue_does_not_respond_and_delivers_on_its_return(flavor, routing):
    cores = await roamer_with_one_section(flavor, routing)
    await cores.registration.become_unreachable(paged=True)

    await cores.change_policy("H-PCF", home_policy(1, 2))
    await settle(PAGING + 1)

    assert cores.failures_told_to_home()[:1] == ["UE_NOT_RESPONDING"]
    assert cores.ue.upscs(HOME) == [1]

    await settle(600)  # Retries come by 525 s, and next between 900 s and 1,125 s.
    await cores.registration.connect()
    await settle()
    # free5GC's AMF agrees to no feature, and Open5GS's refuses the notification with the trigger.
    # So they report no connection, and the next retry delivers.
    if flavor in (FREE5GC, OPEN5GS):
        assert cores.ue.upscs(HOME) == [1]
        await settle(500)
    assert cores.ue.upscs(HOME) == await cores.confirmed_at_home() == [1, 2]
    assert "HIGHER_PRIORITY_REQUEST_ONGOING" not in cores.failures_told_to_home()


@each_routing
@in_virtual_time
async def test_amfs_504_counts_although_open5gs_scp_puts_its_own_server_header_on_it(routing):
    cores = await roamer_with_one_section(OPEN5GS, routing)
    await cores.registration.become_unreachable()

    await cores.change_policy("H-PCF", home_policy(1, 2))

    assert cores.failures_told_to_home() == ["UE_NOT_REACHABLE"]


@in_virtual_time
async def test_resend_delivers_what_free5gc_dropped_when_the_paged_ue_asked_for_data():
    cores = await roamer_with_one_section(FREE5GC, "direct")
    await cores.registration.become_unreachable()
    await cores.change_policy("H-PCF", home_policy(1, 2))

    await cores.registration.connect(for_data=True)
    await settle()
    assert cores.ue.upscs(HOME) == [1]

    await settle(T3501)
    assert [each.status for each in cores.transfers()[1:]] == [202, 200]
    assert await cores.confirmed_at_home() == [1, 2]


@in_virtual_time
async def test_free5gc_accepts_our_amf_status_subscription():
    cores = await roamer_with_one_section(FREE5GC, "direct")
    await settle(10)

    assert len(cores.amf.status_subscriptions) == 1


@in_virtual_time
async def test_free5gc_finds_no_pcf_without_a_locality():
    cores = await Cores(FREE5GC, "direct").start(home_policy(1), nrf={})

    with pytest.raises(NoAnswerError, match=r"finds no PCF .*preferred-locality=area1"):
        await cores.register()


@in_virtual_time
async def test_free5gc_cuts_a_command_if_the_size_limit_is_left_at_its_default():
    cores = await Cores(FREE5GC, "direct").start(home_policy(*MANY), delivery={})

    await cores.register()

    assert [len(octets) for octets in cores.ue.received] == [1400]
    assert cores.ue.upscs(HOME) == []


async def test_no_delivery_is_lost_to_free5gcs_goaway_on_real_sockets(tmp_path):
    """`pcf-testbed amf` registers, and finds the V-PCF. No resend can hide a loss."""
    async with Deployment(tmp_path) as site:
        host = await site.enter_async_context(NfHost("NRF", limits=FREE5GC.sbi.limits))
        nrf_port, listen = free_port(), f"127.0.0.1:{free_port()}"
        nrf = SimulatedNrf(host.transport, f"http://127.0.0.1:{nrf_port}", VISITED, flavor=FREE5GC)
        await host.serve(nrf.routes, "127.0.0.1", nrf_port)
        flags = [f"--listen={listen}", f"--nrf={nrf.origin}", "--register", "--flavor=free5gc"]
        amf = Child(
            [sys.executable, "-P", "-m", "pcf_testbed", "amf", *flags], tmp_path / "amf.log"
        )
        site.push_async_callback(amf.stop)
        hpcf, keys = site.hpcf(home_policy(1)), KEYS["free5gc"]
        membership = {"api_root": nrf.origin, **keys["nrf"]}
        site.vpcf(hpcf, visited_policy(7), amf=keys["amf"], nrf=membership, udr={"enabled": False})
        await site.start()
        await until(lambda: {each["nfType"] for each in nrf.available()} == {"AMF", "PCF"})

        async def roam(number):
            supi = subscriber(number).supi
            await asyncio.sleep(number * 0.01)  # Connections fall idle between the UEs.
            uri = f"http://{listen}/ues/{supi}"
            assert (await site.client.send(Request("PUT", uri), 20)).status == 201
            await confirmed(hpcf, supi, [1])
            return read(await site.client.send(Request("GET", uri), 20))

        ues = await asyncio.gather(*map(roam, range(40)))

        assert {(len(ue.get("sections")), len(ue.get("ptis"))) for ue in ues} == {(2, 1)}
        assert await amf.stop() == 0
        assert [each["nfType"] for each in nrf.available()] == ["PCF"]
