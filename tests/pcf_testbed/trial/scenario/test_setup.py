"""The running set-up, as a user's own code drives it."""

import pytest

from pcf_testbed.env.world import World
from pcf_testbed.trial.scenario.policy_sections import ScenarioSection
from pcf_testbed.trial.scenario.profile import Profile
from pcf_testbed.trial.scenario.setup import Setup
from pcf_testbed.trial.scenario.terms import NotPossibleError, NotReachedError, Role
from pcf_testbed.virtual_time.loop import in_virtual_time
from shared.contents import PartModel
from shared.nas import codec
from shared.nas.messages import ManageUePolicyCommandReject, ManageUePolicyComplete


@pytest.mark.parametrize("role", list(Role))
@in_virtual_time
async def test_the_same_calls_work_in_every_staging(role):
    async with Setup(Profile(role=role), World()) as setup:
        roamer = setup.subscriber()
        await roamer.provide([1])
        assert (await roamer.register()).status == 201
        assert isinstance(await roamer.result(), ManageUePolicyComplete)

        roamer.ue.reject(setup.profile.home, 3, times=1)
        await roamer.push([ScenarioSection(upsc=1, delete=True), 2, 3])
        reject = await roamer.result()
        assert isinstance(reject, ManageUePolicyCommandReject)
        assert [each.upsc for each in reject.subresults[0].results] == [3]
        assert roamer.ue.upscs(setup.profile.home) == [2]


@pytest.mark.parametrize("role", list(Role))
@in_virtual_time
async def test_a_failure_notice_is_a_result_too(role):
    async with Setup(Profile(role=role), World()) as setup:
        roamer = setup.subscriber()
        await roamer.register()
        await roamer.become_unreachable()
        await roamer.push([1])
        assert (await roamer.result())["cause"] == "UE_NOT_REACHABLE"


@in_virtual_time
async def test_each_subscriber_has_its_own_trace_and_faults():
    async with Setup(env=World()) as setup:
        lucky, unlucky = setup.subscriber(), setup.subscriber()
        setup.faults.drop_request(unlucky.only("N1MessageNotify"), times=None)
        for roamer in (lucky, unlucky):
            await roamer.provide([1])
            await roamer.register()
        await lucky.result()
        with pytest.raises(TimeoutError, match="no further result for imsi-001010000000002"):
            await unlucky.result()
        assert {each.supi for each in lucky.trace} == {"imsi-001010000000001"}


@in_virtual_time
async def test_what_cannot_be_done_is_said():
    async with Setup(Profile(role=Role.VPCF), World()) as setup:
        roamer = setup.subscriber()
        with pytest.raises(NotReachedError, match="created no association"):
            await roamer.relocate()
        with pytest.raises(NotReachedError, match=r"our V-PCF refused.*URSP"):
            ursp = PartModel(type=1, hex="000dff000101000700050100020803")
            await roamer.provide([ScenarioSection(upsc=1, parts=ursp)], visited=True)
        with pytest.raises(NotPossibleError, match="no command can hold"):
            roamer.command([ScenarioSection(upsc=upsc, size="40000") for upsc in (1, 2)])
        with pytest.raises(NotPossibleError, match="needs the role hpcf"):
            setup.subscriber(roaming=False)


@pytest.mark.parametrize("size", [40, 41, 294, 295, 296, 800, 60_000])
def test_filler_has_exactly_its_size_and_is_readable_ursp(size):
    instruction = ScenarioSection(upsc=7, size=str(size)).instruction(2000)
    assert len(codec.encode_instruction(instruction)) == size
    [rule] = PartModel.from_part(instruction.parts[0]).ursp
    assert rule.precedence == 7


def test_a_share_is_of_the_size_limit():
    assert ScenarioSection(upsc=1, size="40%").instruction(1500).size == 600
