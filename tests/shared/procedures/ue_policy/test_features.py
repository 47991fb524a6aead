"""Feature negotiation, and what a peer gets without a feature (TS 29.525 5.8)."""

import json

import pytest

from pcf_testbed.virtual_time.loop import in_virtual_time
from pcf_testbed.wire.openapi import OpenApi
from tests.builders import SUPI, settle
from tests.needs import OPENAPI_DIR, needs_openapi
from tests.shared.procedures.ue_policy.scenes import (
    AT_HOME,
    GROUP,
    ROAMING,
    VISITED_OWN,
    everywhere,
    facing_the_amf,
    from_home,
    opaque,
    policy,
    stage,
    wifi,
)

ALL_TRIGGERS = ["CON_STATE_CH", "LOC_CH", "PLMN_CH"]
REL_16 = "9f"


@facing_the_amf
@pytest.mark.parametrize(
    ("offered", "agreed"),
    [
        ("1FF", "1ff"),
        ("1f77fff", "17377ff"),
        (REL_16, "9f"),
        ("00000008", "8"),
        ("0", "0"),
        ("", "0"),
    ],
)
@in_virtual_time
async def test_201_has_the_features_that_both_sides_support(place, offered, agreed):
    """TS 29.500 6.6.2."""
    scene = await stage(place, policy())
    registration = await scene.register(suppFeat=offered)
    assert json.loads(registration.created.body)["suppFeat"] == agreed


@everywhere
@pytest.mark.parametrize(
    ("features", "triggers"),
    [("", {"LOC_CH"}), ("2", {"LOC_CH", "PLMN_CH"}), ("4", {"LOC_CH", "CON_STATE_CH"})],
    ids=["none", "PlmnChange", "ConnectivityStateChange"],
)
@in_virtual_time
async def test_trigger_is_provisioned_only_with_its_feature(place, features, triggers):
    """4.2.3.2 notes 1 and 3."""
    scene = await stage(place, policy(triggers=ALL_TRIGGERS))
    assert (await scene.register(suppFeat=features)).triggers == triggers


@pytest.mark.parametrize(
    ("place", "name"),
    [
        (VISITED_OWN, "N15 notify"),
        (AT_HOME, "N15 notify"),
        (ROAMING, "N24 notify"),
        (ROAMING, "N24 update"),
    ],
)
@in_virtual_time
async def test_request_that_meets_a_pending_transaction_is_repeated(place, name):
    """5.7.3: well before T3501 would."""
    scene = await stage(place, policy())
    registration = await scene.register()
    scene.faults.answer(name, 400, "PENDING_TRANSACTION", times=2)
    await scene.change(wifi(1), triggers=["LOC_CH"])
    await settle(2)
    refused = scene.trace.find(name)[0]
    assert [each for each in scene.trace.find(name) if each.json == refused.json][-1].response.ok
    assert (registration.triggers, scene.sent()) == ({"LOC_CH"}, [{1: "a"}])


@facing_the_amf
@in_virtual_time
async def test_update_that_crosses_a_notification_is_accepted(place):
    """5.7.3: we never answer PENDING_TRANSACTION."""
    scene = await stage(place, policy())
    registration = await scene.register()
    scene.faults.hold_request("N15 notify")
    await scene.change(wifi(1, group=GROUP), triggers=["LOC_CH"])
    assert (await registration.change_groups(GROUP)).status == 200
    await settle()
    assert scene.held() == {1: "a"}


async def whole_life(place, features):
    """Every operation, with every trigger and kind of policy that the features allow."""
    scene = await stage(place, policy())
    keys = {"triggers": [*ALL_TRIGGERS, "PRA_CH"]}
    sections = [opaque(2, "v2xp"), opaque(3, "prosep")]
    if place != VISITED_OWN:
        keys["n2_pc5"] = [{"type": "v2x", "hex": "15"}, {"type": "prose", "hex": "37"}]
    else:
        sections = []
    areas = {"one": scene.area(1, "000001"), "two": scene.area(2, "000002")}
    await scene.change(wifi(1), *sections, presence_areas=areas, **keys)
    registration = await scene.register(
        suppFeat=features, pc5Capab="NR_PC5", proSeCapab=["PROSE_DD"]
    )
    await registration.move("000002")
    await registration.change_groups(GROUP)
    await registration.request_policies()
    await registration.become_unreachable(paged=True)
    await scene.change(wifi(1, "b"), *sections, presence_areas={"one": areas["one"]}, **keys)
    await registration.connect()
    await registration.relocate(scene.add_amf("AMF2"))
    await registration.read()
    await settle(80)
    await scene.change(wifi(1, "b"), *sections)
    await scene.change(wifi(1, "b"), *sections, triggers=ALL_TRIGGERS)
    await scene.pcf.admin("DELETE", f"/ues/{SUPI}/association")
    await settle()
    return scene, registration


@from_home
@pytest.mark.parametrize(
    ("features", "upscs", "n2"),
    [("", [1], set()), (REL_16, [1, 2], {"V2X"}), ("1ff", [1, 2, 3], {"V2X", "PROSE"})],
)
@in_virtual_time
async def test_peer_gets_no_policy_of_a_feature_that_it_has_not_agreed(place, features, upscs, n2):
    """4.2.2.1. N2 PC5 policy does not cross N24 by default."""
    scene, registration = await whole_life(place, features)
    assert sorted(scene.held()) == upscs
    assert {kind for kind, _ in registration.n2_policies} == (n2 if place == AT_HOME else set())


@needs_openapi
@everywhere
@pytest.mark.parametrize(
    ("features", "release"),
    [("", "Rel-16"), (REL_16, "Rel-16"), ("1ff", "Rel-18"), ("1ff", "2025-03")],
)
@in_virtual_time
async def test_every_exchange_fits_the_openapi_of_the_peers_release(place, features, release):
    """Annex A."""
    scene, registration = await whole_life(place, features)
    openapi = OpenApi(OPENAPI_DIR / release)
    assert [fault for exchange in scene.trace for fault in openapi.faults(exchange)] == []
    assert registration.terminations == ["UNSPECIFIED"]
