"""Roaming through Open5GS's own NRFs, SCPs and SEPPs, set up as the manual's guide says."""

import asyncio
from dataclasses import replace

import pytest

from pcf_testbed.nfs.core_flavors import STANDARD
from pcf_testbed.nfs.ue import HOME, VISITED
from pcf_testbed.virtual_time.tasks import until
from pcf_testbed.wire.json_body import post
from tests.builders import SUPI, home_policy, visited_policy
from tests.flows import open5gs
from tests.flows.deployment import Deployment, confirmed, subscriber

ROAMERS = 10

pytestmark = [
    pytest.mark.skipif(not open5gs.PROGRAMS, reason="PCF_OPEN5GS_DIR does not name its programs"),
    pytest.mark.parametrize("delegated", [False, True], ids=["own", "delegated"]),
]


@open5gs.in_namespaces
async def test_policy_reaches_roamers_and_own_subscribers(tmp_path, delegated):
    async with Deployment(tmp_path) as site:
        visited, home = open5gs.Network(site, VISITED), open5gs.Network(site, HOME)
        await open5gs.start_cores(visited, home)
        vpcf = visited.pcf("vpcf", visited_policy(7), delegated)
        hpcf = home.pcf("hpcf", home_policy(1, 2), delegated)
        # In each network, the PCF that does not serve these UEs is the first that Open5GS finds.
        await asyncio.gather(
            open5gs.start_in_turn(visited.pcf("hpcf", home_policy(8), delegated), vpcf),
            open5gs.start_in_turn(home.pcf("vpcf", visited_policy(9), delegated), hpcf),
        )
        abroad, at_home = await visited.amf("127.0.1.5"), await home.amf("127.0.2.5")
        roamers = [subscriber(number) for number in range(ROAMERS)]
        ues = [*roamers, own := subscriber(ROAMERS)]

        registrations = await asyncio.gather(*map(abroad.register, roamers), at_home.register(own))
        assert {each.created.status for each in registrations} == {201}
        assert all(each.am.is_open for each in registrations)
        for ue in ues:
            await confirmed(hpcf, ue.supi, [1, 2])
            assert ue.upscs(HOME) == [1, 2]
        for ue in roamers:
            await confirmed(vpcf, ue.supi, [7])
            assert ue.upscs(VISITED) == [7]

        hpcf.write_policy(home_policy(2, 3))
        assert (await hpcf.admin("POST", "/policy/reload")).ok
        for ue in ues:
            await confirmed(hpcf, ue.supi, [2, 3])
            assert ue.upscs(HOME) == [2, 3]

        await asyncio.gather(*(each.deregister() for each in registrations))
        await until(lambda: len(hpcf.events("association_deleted")) == len(ues), 30)


@open5gs.in_namespaces
async def test_amf_that_restarts_at_a_new_address_is_found_again(tmp_path, delegated):
    async with Deployment(tmp_path) as site:
        home = open5gs.Network(site, HOME)
        await home.start_core()
        hpcf = home.pcf("hpcf", home_policy(1), delegated)
        await open5gs.start_in_turn(hpcf)

        async def deliver(amf, ue):
            """Nothing listens at `notificationUri`, so only discovery can find the AMF."""
            await amf.register(ue, notificationUri="http://127.0.2.99:7777/nobody")
            await confirmed(hpcf, ue.supi, [1])

        first = await home.amf("127.0.2.5", STANDARD)
        await deliver(first, subscriber(1))
        await home.stop_amf()
        second = await home.amf("127.0.2.6", STANDARD, first.identity)
        await deliver(second, subscriber(2))

        if not delegated:
            await until(lambda: about_amfs(hpcf.events("nf_status_subscription")), 30)
            await home.deregister(second)
            await until(lambda: about_amfs(hpcf.events("nf_status_changed")), 30)


def about_amfs(events):
    return [event for event in events if event["nf_type"] == "AMF"]


@open5gs.in_namespaces
async def test_partner_behind_the_sepp_and_the_scp_does_not_pass_for_our_amf(tmp_path, delegated):
    async with Deployment(tmp_path) as site:
        visited, home = open5gs.Network(site, VISITED), open5gs.Network(site, HOME)
        await open5gs.start_cores(visited, home)
        await open5gs.start_in_turn(home.pcf("hpcf", home_policy(1), delegated))
        hpcf = "http://hpcf.5gc.mnc001.mcc001.3gppnetwork.org:7777"

        async def am_create(network, agent, host, **attributes):
            body = {"supi": SUPI, "suppFeat": "0", "notificationUri": f"http://{host}/n"}
            request = post(f"{hpcf}/npcf-am-policy-control/v1/policies", body | attributes)
            request = replace(request, headers={**request.headers, "user-agent": agent})
            return (await network.send(request, 30)).status

        abroad = "amf.5gc.mnc070.mcc999.3gppnetwork.org"
        guami = {"plmnId": {"mcc": "999", "mnc": "70"}, "amfId": "cafe00"}
        assert await am_create(visited, "PCF", "127.0.1.14") == 403
        assert await am_create(visited, "AMF", abroad, guami=guami) == 403
        assert await am_create(home, "AMF", "127.0.2.5") == 201
