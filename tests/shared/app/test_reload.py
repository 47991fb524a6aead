"""Changing the general policy of a running PCF (TS 29.525 4.2.4)."""

import json

import pytest

from pcf_testbed.virtual_time.loop import in_virtual_time
from tests.builders import settle
from tests.shared.procedures.ue_policy.scenes import (
    VISITED_OWN,
    everywhere,
    facing_the_amf,
    from_home,
    policy,
    stage,
    wifi,
    written,
)

MISSPELT = "sections:\n  - upsc: 1\n    prats: []\n"


async def in_force(scene):
    return json.loads((await scene.pcf.admin("GET", "/policy")).body)


@everywhere
@in_virtual_time
async def test_put_policy_reaches_a_registered_ue(place):
    """4.2.2.2.1.0: only the changed section goes."""
    scene = await stage(place, policy(wifi(1), wifi(2)))
    await scene.register()
    response = await scene.pcf.admin("PUT", "/policy", json.dumps(policy(wifi(1), wifi(2, "b"))))
    await settle()
    assert response.status == 200
    assert scene.sent()[1:] == [{2: "b"}]


@everywhere
@in_virtual_time
async def test_reload_of_the_same_file_sends_nothing(place):
    scene = await stage(place, policy(wifi(1)))
    await scene.register()
    before = await in_force(scene)
    scene.trace.clear()
    await scene.change(wifi(1))
    assert await in_force(scene) == before
    assert list(scene.trace) == []


@in_virtual_time
async def test_a_reload_with_a_rule_that_cannot_work_applies_and_logs_a_warning():
    scene = await stage(VISITED_OWN, policy(wifi(1)))
    await scene.register()
    await scene.change(wifi(1, "b "))
    assert scene.held() == {1: "b "}
    reasons = [each["reason"] for each in scene.pcf.events("policy_warning")]
    assert any("ends with a space" in reason for reason in reasons)


@facing_the_amf
@in_virtual_time
async def test_bad_file_leaves_the_old_policy_in_force_and_says_why(place):
    scene = await stage(place, policy(wifi(1)))
    response = await scene.pcf.reload(MISSPELT)
    await scene.register()
    assert response.status == 400
    detail = json.loads(response.body)["detail"]
    assert "policy.yaml:3: sections[0].prats: unknown key; did you mean 'parts'?" in detail
    assert scene.pcf.events("policy_refused") == [{"reason": detail}]
    assert scene.held() == {1: "a"}


@facing_the_amf
@pytest.mark.parametrize("text", ["", "# Everything is commented out.\n"])
@in_virtual_time
async def test_put_of_no_policy_deletes_nothing(place, text):
    scene = await stage(place, policy(wifi(1)))
    await scene.register()
    assert (await scene.pcf.admin("PUT", "/policy", text)).status == 400
    await settle()
    assert scene.held() == {1: "a"}


@facing_the_amf
@in_virtual_time
async def test_reload_of_a_file_that_an_editor_has_just_truncated_deletes_nothing(place):
    scene = await stage(place, policy(wifi(1)))
    await scene.register()
    assert (await scene.pcf.reload("")).status == 400
    await settle()
    assert scene.held() == {1: "a"}


@in_virtual_time
async def test_ursp_is_refused_in_a_visited_policy():
    """4.2.2.2.3."""
    scene = await stage(VISITED_OWN, policy())
    routes = {"precedence": 1, "pdu_session_type": "ipv4"}
    rule = {"precedence": 255, "traffic": "match_all", "routes": routes}
    response = await scene.pcf.reload(policy(written(1, {"ursp": [rule]})))
    assert response.status == 400
    assert b"URSP" in response.body


@from_home
@in_virtual_time
async def test_subscriber_who_is_taken_off_the_list_loses_the_association(place):
    """4.2.4.3, 5.6.3.4."""
    scene = await stage(place, policy(wifi(1)))
    registration = await scene.register()
    await scene.change(wifi(1), subscribers=["imsi-001010000000002"])
    assert registration.terminations == ["UE_SUBSCRIPTION"]
    assert (await scene.register()).created.status == 400
