"""The service operations for a V-PCF (TS 29.525 4.2)."""

import json
from base64 import b64decode

import pytest

from pcf_testbed.virtual_time.loop import in_virtual_time
from tests.builders import (
    SUPI,
    WINDOW,
    command,
    complete,
    deletion,
    home_policy,
    home_section,
    settle,
    visited_policy,
)
from tests.hpcf.roaming import Roaming

HOME_ID, VISITED_ID = {"mcc": "001", "mnc": "01"}, {"mcc": "999", "mnc": "70"}


@in_virtual_time
async def test_the_201_holds_the_first_command():
    """4.2.2.1."""
    roaming = await Roaming.begin(1)

    created = roaming.association.created
    body = json.loads(created.body)
    octets = b64decode(body.pop("uePolicy"))
    assert created.headers["location"].startswith("http://hpcf/npcf-ue-policy-control/v1/policies/")
    assert body == {"suppFeat": "1ff"}
    assert 0x80 <= octets[0] <= 0xFE
    assert octets[1:] == bytes.fromhex(
        "01 001b 0019 00f110 0014 0001 0010 01 000dff000101000700050100020803"
    )


@in_virtual_time
async def test_with_no_sections_there_is_no_command():
    roaming = await Roaming.begin()

    assert json.loads(roaming.association.created.body) == {"suppFeat": "1ff"}


@in_virtual_time
async def test_another_networks_subscriber_is_unknown():
    """4.2.2.1."""
    roaming = await Roaming.begin(1)

    refused = (await roaming.visited.create("imsi-001020000000001")).created

    assert (refused.status, json.loads(refused.body)["cause"]) == (400, "USER_UNKNOWN")


@pytest.mark.parametrize(
    ("guami", "serving", "is_roaming"),
    [
        (None, VISITED_ID, True),
        (VISITED_ID, HOME_ID, False),
        (HOME_ID, VISITED_ID, False),
        (None, HOME_ID, False),
        (None, None, False),
    ],
)
@in_virtual_time
async def test_only_a_consumer_in_another_plmn_gets_ue_policy(guami, serving, is_roaming):
    """TS 29.525 4.2.2.1: only an AMF sends a GUAMI."""
    roaming = await Roaming.begin(1)

    other = await roaming.visited.create(
        "imsi-001010000000002",
        guami=guami and {"plmnId": guami, "amfId": "020040"},
        servingPlmn=serving,
    )

    assert ("uePolicy" in json.loads(other.created.body)) == is_roaming


@in_virtual_time
async def test_read_returns_the_request():
    """5.3.3.3.1."""
    roaming = await Roaming.begin(1)

    body = json.loads((await roaming.association.read()).body)

    assert (body["request"]["supi"], body["suppFeat"]) == (SUPI, "1ff")


@in_virtual_time
async def test_an_update_that_changes_nothing_gets_only_the_resource_uri():
    """4.2.3.1, note 8."""
    roaming = await Roaming.begin(1)

    updated = await roaming.association.send_result(complete(roaming.ptis[0]))

    assert json.loads(updated.body) == {"resourceUri": roaming.association.uri}


@in_virtual_time
async def test_a_new_section_is_notified():
    """4.2.4.2."""
    roaming = await Roaming.begin()

    await roaming.hpcf.reload(home_policy(2))
    await settle(3)

    [notification] = roaming.trace.find("N24 notify")
    assert notification.request.uri == roaming.association.notification_uri + "/update"
    assert notification.json["resourceUri"] == roaming.association.uri
    assert notification.nas == command(roaming.ptis[0], home_section(2))


@in_virtual_time
async def test_delete_stops_t3501_and_leaves_nothing_without_an_expiry():
    """4.2.5."""
    roaming = await Roaming.begin(1)
    assert len(roaming.received) == 1

    assert (await roaming.association.delete()).status == 204
    await settle(WINDOW)

    assert roaming.trace.find("N24 notify") == []
    assert (await roaming.association.read()).status == 404
    assert None not in roaming.hpcf.store.keys().values()


@in_virtual_time
async def test_an_association_that_the_v_pcf_disowns_is_ended():
    """R15: an abandoned create's callback gets 404."""
    roaming = await Roaming.begin(1)
    roaming.association.forget()

    await settle(WINDOW)

    assert [each.status for each in roaming.trace.find("N24 notify")] == [404]
    assert (await roaming.association.read()).status == 404


@in_virtual_time
async def test_an_abandoned_create_that_arrives_last_does_not_displace_the_real_one_for_good():
    """R14, R15."""
    roaming = await Roaming.begin(1)
    (await roaming.visited.create()).forget()

    await settle(10)

    assert roaming.received[1:] == [command(roaming.ptis[1], home_section(1))]


@in_virtual_time
async def test_a_section_is_deleted_though_an_abandoned_creates_older_upsi_list_lacks_it():
    """R14, R15: that create is from before the UE moved to NR and got the section."""
    roaming = await Roaming.begin()
    [section] = home_policy(1)["sections"]
    await roaming.hpcf.reload({"sections": [section | {"when": {"rat_type": "NR"}}]})
    real = await roaming.visited.create(ratType="NR")
    assert real.received == [command(real.commands[0].pti, home_section(1))]
    await real.complete(real.commands[0])

    lists_nothing = bytes.fromhex("01 04 0000 0100")
    (await roaming.visited.create(ratType="EUTRA", uePolReq=lists_nothing)).forget()
    await settle(2)
    await roaming.hpcf.reload(home_policy(2))
    await settle(3)

    assert real.received[1:] == [command(real.commands[-1].pti, deletion(1), home_section(2))]


@pytest.mark.parametrize(("classmark", "commands"), [("00", 0), ("01", 1)])
@in_virtual_time
async def test_andsp_goes_only_to_a_ue_that_supports_it(classmark, commands):
    """4.2.2.2.2."""
    roaming = await Roaming.begin()
    await roaming.hpcf.reload(visited_policy(1))

    other = await roaming.visited.create(
        "imsi-001010000000002", uePolReq=bytes.fromhex("01 04 0000 01" + classmark)
    )

    assert len(other.commands) == commands
