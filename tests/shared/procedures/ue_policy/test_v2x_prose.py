"""V2X and ProSe policy, at home and through the relay (TS 29.525 4.2.2.2.1.2, 4.2.2.2.1.3)."""

import pytest

from pcf_testbed.virtual_time.loop import in_virtual_time
from tests.builders import WINDOW, settle
from tests.shared.procedures.ue_policy.scenes import (
    TRANSFER,
    everywhere,
    from_home,
    named,
    opaque,
    policy,
    stage,
    wifi,
)

SECTIONS = (wifi(1), opaque(2, "v2xp"), opaque(3, "prosep"))
V2X_OVER_PC5, PROSE_DISCOVERY = b"\x01", b"\x04"


@from_home
@pytest.mark.parametrize(
    ("capabilities", "upscs"),
    [({}, [1]), ({"pc5Capab": "NR_PC5"}, [1, 2]), ({"proSeCapab": ["PROSE_DD"]}, [1, 3])],
)
@in_virtual_time
async def test_ue_gets_the_policy_of_its_capabilities(place, capabilities, upscs):
    """4.2.2.1."""
    scene = await stage(place, policy(*SECTIONS))
    await scene.register(**capabilities)
    assert sorted(scene.held()) == upscs


@from_home
@in_virtual_time
async def test_ue_cap_ch_changes_the_prose_policy(place):
    """4.2.3.1 item 14: it needs no subscription."""
    sections = opaque(1, "prosep"), opaque(2, "prosep", prose_capability="PROSE_DC")
    scene = await stage(place, policy(*sections))
    registration = await scene.register(proSeCapab=["PROSE_DD"])
    for capabilities in (["PROSE_DD", "PROSE_DC"], []):
        await registration.change_prose_capabilities(*capabilities)
        await settle()
    assert scene.sent() == [{1: "a"}, {2: "a"}, {1: None, 2: None}]


@from_home
@pytest.mark.parametrize(("requested", "upsc"), [(V2X_OVER_PC5, 2), (PROSE_DISCOVERY, 3)])
@in_virtual_time
async def test_provisioning_request_is_answered_under_the_ues_pti(place, requested, upsc):
    """TS 24.501 D.2.1.2: with what it asks for, even if it has confirmed that before."""
    scene = await stage(place, policy(*SECTIONS))
    registration = await scene.register(pc5Capab="NR_PC5", proSeCapab=["PROSE_DD"])
    await registration.request_policies(requested, pti=0x21)
    await settle(120)
    assert scene.sent()[1:] == [{upsc: "a"}]
    assert scene.ue.commands[1].pti == 0x21


@from_home
@in_virtual_time
async def test_request_that_the_amf_repeats_gets_no_other_command_under_its_pti(place):
    """TS 24.501 D.2.1.6 e: the UE would repeat its old answer, and not read the new command."""
    scene = await stage(place, policy(opaque(2, "v2xp")))
    registration = await scene.register(pc5Capab="NR_PC5")
    scene.faults.duplicate("N1MessageNotify", after=WINDOW / 2)
    await registration.request_policies(V2X_OVER_PC5, pti=0x21)
    await settle()
    await scene.change(opaque(2, "v2xp", "b"))
    await settle(WINDOW)
    answers = [(command.pti == 0x21, named(command)) for command in scene.ue.commands[1:]]
    assert answers == [(True, {2: "a"}), (False, {2: "b"}), (False, {2: "b"})]


@from_home
@in_virtual_time
async def test_two_requests_at_once_are_each_answered(place):
    """4.2.2.2.1.2, 4.2.2.2.1.3."""
    scene = await stage(place, policy(*SECTIONS))
    registration = await scene.register()
    scene.faults.delay_answer(TRANSFER, 2)
    await scene.change(wifi(1, "b"), *SECTIONS[1:])
    await registration.request_policies(V2X_OVER_PC5, pti=0x21)
    await registration.request_policies(PROSE_DISCOVERY, pti=0x22)
    await settle(5)
    answers = {command.pti: named(command) for command in scene.ue.commands[2:]}
    assert answers == {0x21: {2: "a"}, 0x22: {3: "a"}}


@from_home
@in_virtual_time
async def test_request_in_the_create_is_answered(place):
    """5.6.2.3: `uePolReq` may hold it."""
    scene = await stage(place, policy(opaque(2, "v2xp")))
    await scene.register(uePolReq=scene.ue.provisioning_request(pti=0x21))
    assert [(command.pti, named(command)) for command in scene.ue.commands] == [(0x21, {2: "a"})]


@from_home
@in_virtual_time
async def test_request_in_an_update_is_answered(place):
    """5.6.3.3: a Rel-16 AMF reports it with UE_POLICY."""
    scene = await stage(place, policy(opaque(2, "v2xp")))
    registration = await scene.register(suppFeat="8")
    await registration.update(triggers=["UE_POLICY"], uePolReq=bytes.fromhex("21050101"))
    await settle()
    assert [(command.pti, named(command)) for command in scene.ue.commands] == [(0x21, {2: "a"})]


@from_home
@in_virtual_time
async def test_request_for_policy_that_does_not_exist_is_rejected(place):
    """TS 24.587 7.2.2: cause 31, request rejected."""
    scene = await stage(place, policy())
    await (await scene.register()).request_policies(pti=0x21)
    await settle(120)
    assert scene.ue.received == [bytes.fromhex("21061f")]


@from_home
@pytest.mark.parametrize("features", ["0", "100"])
@in_virtual_time
async def test_v2x_request_without_the_feature_is_rejected(place, features):
    """TS 24.587 7.2.2: cause 32, service option not supported."""
    scene = await stage(place, policy(*SECTIONS))
    await (await scene.register(suppFeat=features)).request_policies(pti=0x21)
    await settle()
    assert scene.ue.received[1:] == [bytes.fromhex("210620")]


@everywhere
@pytest.mark.parametrize(("features", "subscriptions"), [("8", 1), ("100", 1), ("f7", 0)])
@in_virtual_time
async def test_n1_subscription_comes_at_once_if_the_ue_may_ask(place, features, subscriptions):
    """4.2.2.1 (iii)."""
    scene = await stage(place, policy())
    assert len((await scene.register(suppFeat=features)).subscriptions) == subscriptions
