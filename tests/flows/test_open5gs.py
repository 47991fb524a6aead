"""Roaming through Open5GS's own NRFs, SCPs and SEPPs, set up as docs/core.md says."""

import asyncio

import pytest

from testbed.peers.ue import HOME, VISITED
from testbed.virtual.tasks import until
from tests.builders import home_policy, visited_policy
from tests.flows import open5gs
from tests.flows.deployment import Deployment, confirmed, subscriber

ROAMERS = 10


@pytest.mark.skipif(not open5gs.PROGRAMS, reason="PCF_OPEN5GS_DIR does not name Open5GS's programs")
@pytest.mark.parametrize("delegated", [False, True], ids=["own-discovery", "delegated-discovery"])
async def test_policy_reaches_roamers_and_own_subscribers(request, tmp_path, delegated):
    if not open5gs.is_in_namespaces():
        status = open5gs.run_in_namespaces(request.node, tmp_path)
        assert status == 0, "the run in the namespaces has failed: see its output"
        return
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
