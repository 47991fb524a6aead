"""A worker that replaces a dead one has its parent's policy, which may be old."""

from contextlib import suppress

from hpcf.program import HPCF
from pcf_testbed.env.world import Replica
from pcf_testbed.nfs.ue import HOME, Ue
from pcf_testbed.virtual_time.loop import in_virtual_time
from shared.io.redis.interface import StoreUnavailableError
from tests.builders import settle
from tests.shared.procedures.ue_policy.scenes import AT_HOME, named, policy, stage, wifi

OLD, NEW = policy(wifi(1)), policy(wifi(1, "b"))


@in_virtual_time
async def test_worker_that_starts_while_the_store_is_loading_follows_the_policy_in_force():
    scene = await stage(AT_HOME, OLD)
    ue = Ue()
    await scene.amf.register(ue)
    await settle()
    assert (await scene.pcf.reload(NEW)).ok
    await settle(10)
    store, load = scene.pcf.store, scene.pcf.store.load
    config = {"plmn": str(HOME), "sbi": {"api_root": scene.pcf.origin}}
    worker = Replica(HPCF, config, OLD, store, scene.world.net.transport("H-PCF"), scene.world.rng)

    async def loading(key):
        raise StoreUnavailableError("still loading its data")

    store.load = loading
    with suppress(StoreUnavailableError):
        await worker.pcf.start(publish=False)
    store.load = load
    worker.background.start(worker.pcf.run())
    await settle(60)

    assert await worker.pcf.ready()
    assert [named(command)[1] for command in ue.commands] == ["a", "b"]
    await worker.crash()
