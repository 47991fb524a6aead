"""Only the difference goes to the UE (TS 29.525 4.2.2.2.1.1)."""

import pytest

from pcf_testbed.nfs.ue import Ue
from pcf_testbed.virtual_time.loop import in_virtual_time
from tests.builders import SUPI, settle
from tests.shared.procedures.ue_policy.scenes import DAY, TRANSFER, everywhere, policy, stage, wifi

PEI, OTHER_PEI = "imeisv-4370816125816151", "imeisv-4370816125816252"


@everywhere
@in_virtual_time
async def test_new_ue_gets_every_section_in_one_command(place):
    """4.2.2.1: the policy follows the create."""
    scene = await stage(place, policy(wifi(1), wifi(2, "b")))
    await scene.register()
    assert scene.sent() == [{1: "a", 2: "b"}]
    assert scene.held() == {1: "a", 2: "b"}


@everywhere
@in_virtual_time
async def test_only_new_changed_and_deleted_sections_are_sent(place):
    """4.2.2.2.1.0: partial updates go by UPSI."""
    scene = await stage(place, policy(wifi(1), wifi(2), wifi(3)))
    await scene.register()
    scene.sent()
    await scene.change(wifi(1), wifi(2, "b"), wifi(4))
    assert scene.sent() == [{3: None, 2: "b", 4: "a"}]


@everywhere
@in_virtual_time
async def test_ue_that_returns_gets_what_changed_while_it_was_away(place):
    """4.2.2.2.1.1: what a UE holds is stored beyond its association."""
    scene = await stage(place, policy(wifi(1), wifi(2)))
    await (await scene.register()).deregister()
    await scene.change(wifi(1), wifi(2, "b"))
    await settle(DAY)
    await scene.register()
    assert scene.sent()[1:] == [{2: "b"}]


@everywhere
@in_virtual_time
async def test_what_is_stored_of_a_ue_expires(place):
    """4.2.2.2.1.1: after `delivery.remember`, a listed UPSC could hold anything."""
    scene = await stage(place, policy(wifi(1)), delivery={"remember": 600})
    await (await scene.register()).deregister()
    await settle(601)
    assert (await scene.pcf.admin("GET", f"/ues/{SUPI}")).status == 404
    await scene.register()
    assert scene.sent() == [{1: "a"}, {1: "a"}]


@everywhere
@in_virtual_time
async def test_section_missing_from_the_state_indication_is_sent_again(place):
    """4.2.2.2.1.1: the UPSIs in the UE STATE INDICATION count."""
    scene = await stage(place, policy(wifi(1), wifi(2)))
    await (await scene.register()).deregister()
    del scene.ue.sections[scene.plmn, 2]
    await scene.register()
    assert scene.sent()[1:] == [{2: "a"}]


@everywhere
@in_virtual_time
async def test_listed_section_that_the_policy_lacks_is_deleted(place):
    """4.2.2.2.1.0: but a PCF decides only on the sections of its own PLMN."""
    scene = await stage(place, policy(wifi(1)))
    scene.ue.sections[scene.plmn, 9] = ()
    await scene.register()
    assert scene.sent() == [{9: None, 1: "a"}]


@everywhere
@pytest.mark.parametrize("attributes", [{"uePolReq": None}, {"pei": OTHER_PEI}], ids=str)
@in_virtual_time
async def test_without_state_indication_or_with_a_new_pei_all_is_unknown(place, attributes):
    """4.2.2.2.1.1: wanted sections go again, and those once sent are deleted."""
    scene = await stage(place, policy(wifi(1), wifi(2)))
    await (await scene.register(pei=PEI)).deregister()
    await scene.change(wifi(1))
    await scene.register(**{"pei": PEI} | attributes)
    assert scene.sent()[1:] == [{2: None, 1: "a"}]


@everywhere
@in_virtual_time
async def test_same_pei_keeps_what_is_known(place):
    """4.2.2.2.1.1."""
    scene = await stage(place, policy(wifi(1)))
    await (await scene.register(pei=PEI)).deregister()
    await scene.register(pei=PEI)
    assert scene.sent() == [{1: "a"}]


@everywhere
@in_virtual_time
async def test_unconfirmed_section_is_sent_again_though_the_ue_lists_it(place):
    """4.2.2.2.1.0: a list of UPSIs does not say which version the UE holds."""
    scene = await stage(place, policy(wifi(1)))
    registration = await scene.register()
    scene.ue.stay_silent(1)
    await scene.change(wifi(1, "b"))
    await registration.deregister()
    await scene.register()
    assert scene.held() == {1: "b"}


@everywhere
@in_virtual_time
async def test_unconfirmed_change_is_undone_when_the_policy_goes_back(place):
    """TS 24.501 D.2.1.6 c: the UE may have obeyed a command whose answer was lost."""
    scene = await stage(place, policy(wifi(1)))
    registration = await scene.register()
    scene.ue.stay_silent(1, stores=True)
    await scene.change(wifi(1, "b"), wifi(2))
    await registration.deregister()
    await scene.change(wifi(1))
    await scene.register()
    assert scene.sent()[2:] == [{2: None, 1: "a"}]


@everywhere
@in_virtual_time
async def test_policy_that_changes_under_an_open_command_converges(place):
    """4.2.2.2.1.0: the versions in between are never sent."""
    scene = await stage(place, policy(wifi(1), wifi(2)))
    scene.ue.hold_answers()
    await scene.register()
    await scene.change(wifi(1, "b"), wifi(2))
    await scene.change(wifi(1, "c"))
    scene.ue.behave()
    await settle()
    assert scene.sent() == [{1: "a", 2: "a"}, {2: None, 1: "c"}]


@everywhere
@in_virtual_time
async def test_ue_without_andsp_support_gets_none(place):
    """TS 29.525 4.2.2.2.2. Another UE, which supports it, gets it from the same policy."""
    scene = await stage(place, policy(wifi(1)))
    scene.ue.andsp = False
    able = Ue("imsi-001010000000002")
    await scene.amf.register(able)
    await scene.register()
    assert scene.trace.find(TRANSFER, supi=SUPI) == []
    assert scene.held(able) == {1: "a"}


@everywhere
@in_virtual_time
async def test_policy_above_the_size_limit_goes_in_several_commands(place):
    """4.2.2.2.1.0."""
    sections = [wifi(upsc) for upsc in range(1, 6)]
    scene = await stage(place, policy(*sections), delivery={"size_limit": 80})
    await scene.register()
    assert [list(command) for command in scene.sent()] == [[1, 2], [3, 4], [5]]
    assert max(map(len, scene.ue.received)) <= 80
