"""The service operations for an AMF, and what home sees of them (TS 29.525 4.2)."""

import json

from pcf_testbed.virtual_time.loop import in_virtual_time
from tests.builders import SUPI, command, complete, home_policy, section, settle, visited_policy
from tests.vpcf.visit import Visit

ONE = command(0x80, section(1))


@in_virtual_time
async def test_the_amf_gets_a_location_and_features_but_never_ue_policy():
    """4.2.2.1."""
    visit = await Visit.prepare()

    created = await visit.register(ONE, suppFeat="8401FF")

    assert created.headers["location"].startswith("http://vpcf/npcf-ue-policy-control/v1/policies/")
    assert json.loads(created.body) == {"suppFeat": "1ff"}
    assert [sent[1:] for sent in visit.transfers] == [ONE[1:]]


@in_virtual_time
async def test_home_is_told_our_network_and_nothing_that_only_an_amf_may_send():
    """4.2.2.1. This AMF gives the roamer's home as the serving PLMN."""
    visit = await Visit.prepare()

    await visit.register(
        servingPlmn={"mcc": "001", "mnc": "01"},
        hPcfId="5f0e7b3c-0000-4000-8000-000000000001",
        altNotifFqdns=["amf2.example"],
        serviceName="namf-callback",
        gpsi="msisdn-15550100001",
        suppFeat="0",
        pc5Capab="NR_PC5",
    )

    request = visit.at_home.request
    assert request["servingPlmn"] == {"mcc": "999", "mnc": "70"}
    assert request["notificationUri"].startswith("http://vpcf/")
    assert set(request) == {
        *("notificationUri", "supi", "suppFeat", "servingPlmn", "gpsi"),
        *("accessType", "ratType", "userLoc", "uePolReq"),
    }


@in_virtual_time
async def test_an_association_can_be_read_and_updated():
    """5.3.3.3.1, and 4.2.3.1 note 8."""
    visit = await Visit.begin()

    read = await visit.registration.read()
    updated = await visit.registration.update(triggers=["LOC_CH"])

    assert json.loads(read.body)["request"]["supi"] == SUPI
    assert json.loads(updated.body) == {"resourceUri": visit.registration.uri}


@in_virtual_time
async def test_a_command_in_homes_answer_to_an_update_is_delivered():
    """4.2.3.1."""
    visit = await Visit.begin()
    visit.at_home.answer_next_update(command(0x81, section(2)))

    await visit.push(ONE)

    assert visit.results == [complete(0x80), complete(0x81)]


@in_virtual_time
async def test_delete_ends_homes_association_the_subscription_and_the_delivery():
    """4.2.5."""
    visit = await Visit.prepare(visited_policy(7), combine=False)
    visit.ue.stay_silent()
    await visit.register(ONE)

    assert (await visit.registration.deregister()).status == 204
    await settle(100)

    assert visit.at_home.deleted
    assert visit.statuses("N1N2MessageUnSubscribe") == [204]
    assert len(visit.transfers) == 2
    assert (await visit.registration.read()).status == 404
    assert None not in visit.vpcf.store.keys().values()


@in_virtual_time
async def test_a_second_create_for_the_supi_takes_over_the_delivery():
    visit = await Visit.begin()
    earlier, earlier_at_home = visit.registration, visit.at_home

    await visit.register()

    assert earlier_at_home.deleted
    assert (await earlier.read()).status == 200
    assert (await earlier.delete()).status == 204
    await visit.push(ONE)
    assert visit.results == [complete(0x80)]


@in_virtual_time
async def test_a_malformed_command_in_homes_201_is_dropped_and_the_association_stands():
    visit = await Visit.begin(first=ONE[:-1])
    assert visit.transfers == []

    await visit.push(ONE)

    assert (len(visit.home.created), visit.results) == (1, [complete(0x80)])


@in_virtual_time
async def test_a_visited_policy_with_ursp_is_refused():
    """4.2.2.2.3."""
    visit = await Visit.begin()

    answer = await visit.vpcf.reload(home_policy(1))
    await settle(3)

    assert (answer.status, visit.transfers) == (400, [])
    assert "URSP" in json.loads(answer.body)["detail"]
