"""What `GET /ues/{supi}` and the log tell an operator of a roamer's deliveries."""

import json

from pcf_testbed.nfs.ue import HOME
from pcf_testbed.virtual_time.loop import in_virtual_time
from tests.builders import SUPI, command, section, settle, visited_policy
from tests.vpcf.visit import Visit

NAMED = [{"name": "Alpha", "plmn": "001-01", "api_root": "http://hpcf", "combine": True}]


async def shown(visit):
    return json.loads((await visit.vpcf.admin("GET", f"/ues/{SUPI}")).body)


@in_virtual_time
async def test_history_and_log_have_both_networks_upscs_and_both_ptis():
    first = command(0x90, section(1), section(2))
    visit = await Visit.begin(visited_policy(7), first, partners=NAMED)

    ue = await shown(visit)

    sent = {"h_pti": 0x90, "v_pti": visit.ptis[0], "home_upscs": [1, 2], "visited_upscs": [7]}
    (entry,) = ue["history"]
    assert entry == sent | {"at": entry["at"], "outcome": "complete", "cause": None}
    assert (ue["partner"], ue["healthy"], ue["problems"]) == ("Alpha", True, [])
    for event in ("command_sent", "command_complete"):
        assert visit.vpcf.events(event)[0].items() >= (sent | {"partner": "Alpha"}).items()


@in_virtual_time
async def test_roamer_who_rejects_homes_sections_is_unhealthy_whatever_else_is_stored():
    visit = await Visit.begin()
    visit.ue.reject(HOME, 1)
    await visit.push(command(0x90, section(1)))

    ue = await shown(visit)
    assert (ue["healthy"], ue["problems"]) == (False, ["sections_rejected"])
    assert ue["last_failure"]["cause"] == "REJECTED"
    entry = ue["history"][-1]
    assert (entry["outcome"], entry["cause"], entry["home_rejected"]) == ("rejected", "111", [1])

    await visit.push(command(0x91, section(2)))
    assert not (await shown(visit))["healthy"]


@in_virtual_time
async def test_roamer_whose_home_is_down_is_unhealthy_and_retries_make_one_entry():
    visit = await Visit.prepare()
    visit.world.net.detach(visit.home.origin)
    await visit.amf.register(visit.ue)
    await settle(60)

    ue = await shown(visit)

    assert not ue["healthy"]
    assert "no_home_association" in ue["problems"]
    assert [entry["outcome"] for entry in ue["history"]] == ["home_failed"]


@in_virtual_time
async def test_history_is_bounded_and_outlives_the_association():
    visit = await Visit.begin()
    for pti in range(0x80, 0xA0):
        await visit.push(command(pti, section(1)))
    await visit.push(command(0xA0, *map(section, range(1, 31))))
    await visit.registration.deregister()
    await settle(3600)

    ue = await shown(visit)

    assert ue["association"] is None
    assert 5 <= len(ue["history"]) <= 10
    last = ue["history"][-1]
    assert (last["h_pti"], len(last["home_upscs"]), last["omitted_upscs"]) == (0xA0, 12, 18)
