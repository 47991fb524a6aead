"""The H-PCF facing a V-PCF (TS 29.525 4.2.2.2.1.0, 4.2.4)."""

import pytest

from pcf_testbed.env.world import World
from pcf_testbed.virtual_time.loop import in_virtual_time
from pcf_testbed.virtual_time.tasks import now
from tests.builders import T3501, settle
from tests.shared.procedures.ue_policy.scenes import GROUP, named, policy, wifi


async def associated(content, **config):
    world = World()
    hpcf = await world.hpcf(content, **config)
    return world, hpcf, await world.scripted_visited().create()


@in_virtual_time
async def test_first_command_is_in_the_201_and_later_ones_in_notifications():
    """4.2.2.1, 4.2.4.2."""
    world, hpcf, association = await associated(policy(wifi(1)))
    await association.complete(association.commands[0])
    await hpcf.reload(policy(wifi(1), wifi(2)))
    await settle()
    create, _, notify = world.trace
    assert (named(create.response_message), named(notify.message)) == ({1: "a"}, {2: "a"})


@in_virtual_time
async def test_command_that_an_update_causes_is_in_its_200():
    """4.2.3.1."""
    world, _, association = await associated(policy(wifi(1, group=GROUP)))
    await association.update(triggers=["GROUP_ID_LIST_CHG"], groupIds=[GROUP])
    assert named(world.trace.find("N24 update")[0].response_message) == {1: "a"}


@in_virtual_time
async def test_failure_notice_stops_t3501_of_the_ptis_that_it_names():
    """4.2.2.2.1.0."""
    _, _, association = await associated(policy(wifi(1), wifi(2)), delivery={"size_limit": 50})
    first, second = await association.commands.wait_for(2)
    await association.report_failure(first.pti)
    await settle(T3501 + 1)
    assert association.commands[2:] == [second]
    assert association.triggers == {"CON_STATE_CH"}


@in_virtual_time
async def test_retry_after_in_a_failure_notice_is_honoured():
    """4.2.2.2.1.0."""
    _, _, association = await associated(policy(wifi(1)))
    cause = "TEMPORARY_REJECT_REGISTRATION_ONGOING"
    await association.report_failure(association.commands[0].pti, cause=cause, retry_after=25)
    start = now()
    await association.commands.wait_for(2)
    assert now() - start == pytest.approx(25, abs=0.1)


@in_virtual_time
async def test_association_that_the_vpcf_disowns_is_ended():
    """4.2.4.2: a V-PCF has no alternate address."""
    _, _, association = await associated(policy(wifi(1)))
    association.forget()
    await settle(T3501 + 1)
    assert (await association.read()).status == 404
