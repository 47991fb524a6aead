"""An accepted result gets home although the UE has left (R16)."""

from pcf_testbed.env.world import World
from pcf_testbed.nfs.ue import Ue
from pcf_testbed.virtual_time.loop import in_virtual_time
from tests.builders import home_policy, settle


@in_virtual_time
async def test_homes_resend_does_not_end_the_association_before_the_last_result():
    world = World()
    await world.vpcf()
    hpcf = await world.hpcf(home_policy(1))
    outage = world.faults.answer("N24 update", 500, times=None)
    registration = await world.amf().register(Ue())
    await settle()
    await registration.deregister()
    await settle(10)

    outage.release()
    await settle(15)

    assert world.trace.find("N24 notify")[0].status == 503
    assert len(hpcf.events("command_complete")) == 1
    assert world.trace.find("N24 delete")[-1].status == 204
