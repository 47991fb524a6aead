"""One subscriber in the admin API: a policy of its own, and the view of its state."""

import json

import pytest

from pcf_testbed.nfs.ue import Ue
from pcf_testbed.virtual_time.loop import in_virtual_time
from tests.builders import SUPI, settle
from tests.shared.procedures.ue_policy.scenes import (
    DAY,
    ROAMING,
    everywhere,
    facing_the_amf,
    policy,
    stage,
    wifi,
)

OWN_POLICY = f"/ues/{SUPI}/policy"


async def put(scene, *sections):
    response = await scene.pcf.admin("PUT", OWN_POLICY, json.dumps(policy(*sections)))
    await settle()
    return response


async def view(scene):
    return json.loads((await scene.pcf.admin("GET", f"/ues/{SUPI}")).body)


@everywhere
@in_virtual_time
async def test_own_policy_is_laid_over_the_general_one_for_that_supi_alone(place):
    scene = await stage(place, policy(wifi(1), wifi(2), wifi(3)))
    other = Ue("imsi-001010000000002")
    await scene.amf.register(other)
    await scene.register()
    assert (await put(scene, wifi(2, "b"), {"upsc": 3, "parts": []}, wifi(4))).status == 204
    assert scene.sent()[1:] == [{3: None, 2: "b", 4: "a"}]
    assert len(other.commands) == 1


@everywhere
@in_virtual_time
async def test_deleting_an_own_policy_brings_the_general_one_back(place):
    scene = await stage(place, policy(wifi(1)))
    await scene.register()
    await put(scene, wifi(1, "b"), wifi(2))
    assert (await scene.pcf.admin("DELETE", OWN_POLICY)).status == 204
    await settle()
    assert scene.sent()[2:] == [{2: None, 1: "a"}]
    assert (await scene.pcf.admin("GET", OWN_POLICY)).status == 404


@facing_the_amf
@in_virtual_time
async def test_own_policy_waits_for_the_ue_through_restarts_and_does_not_expire(place):
    scene = await stage(place, policy(), delivery={"remember": 600})
    await put(scene, wifi(1))
    await scene.pcf.crash()
    await settle(DAY)
    await scene.pcf.restart()
    await scene.register()
    assert scene.held() == {1: "a"}


@facing_the_amf
@in_virtual_time
async def test_own_policy_can_be_read_and_put_back_unchanged(place):
    scene = await stage(place, policy())
    await put(scene, wifi(1, tai=scene.tai("000001")))
    await scene.register()
    text = (await scene.pcf.admin("GET", OWN_POLICY)).body.decode()
    assert (await scene.pcf.admin("PUT", OWN_POLICY, text)).status == 204
    await settle()
    assert scene.sent() == [{1: "a"}]


@facing_the_amf
@in_virtual_time
async def test_own_policy_that_clashes_with_the_general_one_is_refused(place):
    scene = await stage(place, policy(wifi(1)))
    await scene.register()
    await put(scene, wifi(2))
    assert (await put(scene, wifi(1) | {"upsc": 9})).status == 400
    assert scene.held() == {1: "a", 2: "a"}


@everywhere
@in_virtual_time
async def test_view_shows_what_is_held_and_what_is_open(place):
    scene = await stage(place, policy(wifi(1)))
    await scene.register()
    scene.ue.hold_answers()
    await scene.change(wifi(1), wifi(2))
    shown = await view(scene)
    assert shown["sections"] == {"held": [1], "unknown": [2], "pending": [2], "rejected": []}
    [command] = shown["commands"]
    assert (command["own_upscs"], command["transmissions"]) == ([2], 1)
    assert command["expires"].startswith("2027-01-15T08:00:09.")


@everywhere
@in_virtual_time
async def test_view_shows_the_last_failure_and_the_time_of_the_retry(place):
    scene = await stage(place, policy())
    (await scene.register()).refuse_transfers(retry_after=30)
    await scene.change(wifi(1))
    shown = await view(scene)
    assert shown["last_failure"]["cause"] == "TEMPORARY_REJECT_HANDOVER_ONGOING"
    assert shown["retry_at"].startswith("2027-01-15T08:00:31.")


@in_virtual_time
async def test_view_at_the_vpcf_maps_homes_pti_to_the_one_that_the_ue_saw():
    """TS 29.525 4.2.2.2.1.0."""
    scene = await stage(ROAMING, policy(wifi(1)))
    scene.ue.hold_answers()
    await scene.register()
    h_pti = scene.trace.find("N24 create")[0].response_message.pti
    shown = json.loads((await scene.vpcf.admin("GET", f"/ues/{SUPI}")).body)
    assert shown["home"]["commands"] == [{"h_pti": h_pti, "v_ptis": [scene.ue.commands[0].pti]}]


@facing_the_amf
@pytest.mark.parametrize(("method", "path"), [("GET", ""), ("DELETE", "/association")])
@in_virtual_time
async def test_supi_of_which_nothing_is_stored_is_not_found(place, method, path):
    scene = await stage(place, policy())
    assert (await scene.pcf.admin(method, f"/ues/{SUPI}{path}")).status == 404


@everywhere
@in_virtual_time
async def test_body_that_curl_has_made_one_comment_leaves_the_own_policy(place):
    scene = await stage(place, policy(wifi(1)))
    await put(scene, wifi(2))

    assert (await scene.pcf.admin("PUT", OWN_POLICY, "# A policy.sections:")).status == 400
    assert (await scene.pcf.admin("GET", OWN_POLICY)).status == 200
