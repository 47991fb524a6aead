"""Dry runs, generations, rollbacks, and the guards against accidents."""

import json
from datetime import UTC, datetime
from functools import partial

import pytest

from pcf_testbed.env import world
from pcf_testbed.nfs.ue import Ue
from pcf_testbed.virtual_time.loop import in_virtual_time
from pcf_testbed.virtual_time.tasks import now
from shared.app import rehearsal
from shared.policy.policy import Policy
from shared.procedures.association import subscriber_policy
from tests.builders import settle
from tests.shared.procedures.am_policy.stage import notified, staged
from tests.shared.procedures.ue_policy.scenes import (
    AT_HOME,
    DAY,
    everywhere,
    facing_the_amf,
    policy,
    stage,
    wifi,
    written,
)

SUPIS = [f"imsi-00101{number:010}" for number in range(1, 41)]
RFSP = [{"rfsp": 7}]


async def call(scene, method, path, body=None, status=200):
    response = await scene.pcf.admin(method, path, "" if body is None else json.dumps(body))
    assert response.status == status, response.body
    await settle()
    return json.loads(response.body or "null")


async def generations(scene):
    return (await call(scene, "GET", "/policy/generations"))["generations"]


async def register(scene, supis):
    for supi in supis:
        await scene.amf.register(Ue(supi))
    await settle()


@everywhere
@in_virtual_time
async def test_dry_run_counts_by_section_and_changes_nothing(place):
    first, second = SUPIS[:2]
    scene = await stage(place, policy(wifi(1, supi=first), wifi(2, supi=[first, second])))
    await register(scene, SUPIS[:4])
    stored = {key: await scene.pcf.store.load(key) for key in scene.pcf.store.keys()}  # noqa: SIM118
    scene.trace.clear()
    new = policy(wifi(1, "b", supi=first), wifi(2, supi=first), wifi(3, supi=SUPIS[:3]))
    preview = await call(scene, "PUT", "/policy?dry_run=true", new)
    assert (preview["associations"], preview["touched"], preview["sampled"]) == (4, 3, False)
    assert preview["sections"] == [
        {"upsc": 1, "added": 0, "changed": 1, "removed": 0},
        {"upsc": 2, "added": 0, "changed": 0, "removed": 1},
        {"upsc": 3, "added": 3, "changed": 0, "removed": 0},
    ]
    assert list(scene.trace) == []
    assert {key: await scene.pcf.store.load(key) for key in scene.pcf.store.keys()} == stored  # noqa: SIM118


@in_virtual_time
async def test_dry_run_counts_those_who_would_lose_their_association():
    scene = await stage(AT_HOME, policy(wifi(1)))
    await register(scene, SUPIS[:3])
    scene.pcf.replica.policy_file = policy(wifi(1), subscribers=SUPIS[:1])
    preview = await call(scene, "POST", "/policy/reload?dry_run=true")
    assert (preview["touched"], preview["terminated"]) == (2, 2)
    assert scene.pcf.events("termination_requested") == []


@in_virtual_time
async def test_dry_run_on_a_large_store_scales_a_sample_and_says_so(monkeypatch):
    monkeypatch.setattr(rehearsal, "SAMPLE", 10)
    scene = await stage(AT_HOME, policy(wifi(1)))
    await register(scene, SUPIS)
    preview = await call(scene, "PUT", "/policy?dry_run=true", policy(wifi(1, "b")))
    assert (preview["sampled"], preview["examined"], preview["touched"]) == (True, 10, 40)


@pytest.mark.parametrize(
    ("method", "path"),
    [
        ("PUT", "/policy?dryrun=true"),
        ("PUT", "/policy?dry_run=perhaps"),
        ("PUT", "/policy?dry_run=true&dry_run=false"),
        ("POST", "/policy/reload?force"),
        ("POST", "/policy/rollback?generation=last"),
        ("PUT", f"/ues/{SUPIS[0]}/policy?dry_run=true"),
        ("DELETE", f"/ues/{SUPIS[0]}/policy?dry_run=true"),
        ("DELETE", f"/ues/{SUPIS[0]}/association?dry_run=true"),
    ],
)
@in_virtual_time
async def test_query_that_is_not_understood_changes_nothing(method, path):
    scene = await stage(AT_HOME, policy(wifi(1)))
    await scene.register()
    scene.trace.clear()
    problem = await call(scene, method, path, policy(wifi(1, "b")), 400)
    assert problem["cause"] == "INVALID_QUERY_PARAM"
    assert list(scene.trace) == []


@facing_the_amf
@in_virtual_time
async def test_rollback_returns_to_the_policy_before_or_to_a_named_one(place):
    scene = await stage(place, policy(wifi(1)))
    await scene.register()
    await call(scene, "POST", "/policy/rollback", status=404)
    await scene.change(wifi(1, "b"))
    await call(scene, "PUT", "/policy", policy(wifi(1, "c")))
    assert (await call(scene, "POST", "/policy/rollback?dry_run=true"))["touched"] == 1
    assert scene.held() == {1: "c"}
    await call(scene, "POST", "/policy/rollback")
    assert scene.held() == {1: "b"}
    kept = await generations(scene)
    assert [each["origin"] for each in kept] == ["rollback", "put", "reload", "start"]
    assert kept[0]["copy_of"] == kept[2]["generation"]
    await call(scene, "POST", f"/policy/rollback?generation={kept[-1]['generation']}")
    await scene.pcf.crash()
    await scene.pcf.restart()
    await settle()
    assert scene.held() == {1: "a"}


@in_virtual_time
async def test_twenty_generations_are_kept_for_as_long_as_the_pcf_runs():
    scene = await stage(AT_HOME, policy(wifi(1, "0")))
    [first] = await generations(scene)
    for number in range(1, 21):
        await scene.change(wifi(1, str(number)))
    await settle(40 * DAY)
    kept = await generations(scene)
    assert len(kept) == 20
    assert not any(first["digest"] in key for key in scene.pcf.store.keys())  # noqa: SIM118
    await call(scene, "POST", f"/policy/rollback?generation={first['generation']}", status=404)
    await call(scene, "POST", f"/policy/rollback?generation={kept[-1]['generation']}")
    await scene.register()
    assert scene.held() == {1: "1"}


@in_virtual_time
async def test_what_get_gives_can_be_put_back():
    scene = await stage(AT_HOME, policy(wifi(1)))
    await scene.register()
    saved = await call(scene, "GET", "/policy")
    await scene.change(wifi(1, "b"))
    await call(scene, "PUT", "/policy", saved)
    assert scene.held() == {1: "a"}


@pytest.mark.parametrize(
    ("cut", "key"),
    [
        ({"subscribers": SUPIS}, "sections"),
        (policy(wifi(1), subscribers=SUPIS), "am_policy"),
        (policy(wifi(1), am_policy=RFSP), "subscribers"),
    ],
)
@in_virtual_time
async def test_reload_is_refused_if_a_list_in_force_has_vanished(cut, key):
    scene = await stage(AT_HOME, policy(wifi(1), subscribers=SUPIS, am_policy=RFSP))
    await scene.register()
    response = await scene.pcf.reload(cut)
    await settle()
    assert response.status == 400
    assert f"`{key}` is in force, and has vanished" in json.loads(response.body)["detail"]
    assert scene.held() == {1: "a"}
    await scene.change(subscribers=SUPIS, am_policy=[])
    assert scene.held() == {}


@in_virtual_time
async def test_reload_of_the_unchanged_file_undoes_a_put_that_added_a_list():
    scene = await stage(AT_HOME, policy(wifi(1)))
    await call(scene, "PUT", "/policy", policy(wifi(1), am_policy=RFSP))
    assert (await call(scene, "POST", "/policy/reload"))["policy"].keys() == {"sections"}


@facing_the_amf
@in_virtual_time
async def test_bare_imsi_names_the_subscriber(place):
    scene = await stage(place, policy())
    await scene.register()
    imsi = scene.ue.supi.removeprefix("imsi-")
    await call(scene, "PUT", f"/ues/{imsi}/policy", policy(wifi(1)), 204)
    assert scene.held() == {1: "a"}
    assert (await call(scene, "GET", f"/ues/{imsi}"))["supi"] == scene.ue.supi


@facing_the_amf
@pytest.mark.parametrize("supi", ["234150000000088", "imsi-234150000000088"])
@in_virtual_time
async def test_supi_that_we_do_not_serve_is_refused(place, supi):
    scene = await stage(place, policy())
    keys = scene.pcf.store.keys()
    for route in ("PUT /policy", "GET /policy", "DELETE /policy", "GET ", "DELETE /association"):
        method, rest = route.split(" ")
        problem = await call(scene, method, f"/ues/{supi}{rest}", policy(wifi(1)), 404)
        assert problem["cause"] == "USER_UNKNOWN"
    assert scene.pcf.store.keys() == keys


@in_virtual_time
async def test_policy_of_a_former_subscriber_can_still_be_deleted():
    scene = await stage(AT_HOME, policy())
    path = f"/ues/{SUPIS[0]}/policy"
    await call(scene, "PUT", path, policy(wifi(1)), 204)
    await scene.change(subscribers=SUPIS[1:])
    await call(scene, "PUT", path, policy(wifi(2)), 404)
    assert (await call(scene, "GET", path))["sections"][0]["upsc"] == "1"
    await call(scene, "DELETE", path, status=204)
    assert not [key for key in scene.pcf.store.keys() if "own" in key or "ue:" in key]  # noqa: SIM118


@in_virtual_time
async def test_reload_is_checked_against_the_own_policy_of_an_absent_subscriber():
    scene = await stage(AT_HOME, policy())
    path = f"/ues/{SUPIS[0]}/policy"
    await call(scene, "PUT", path, policy(wifi(1)), 204)
    same_rule = written(2, wifi(1)["parts"][0])
    response = await scene.pcf.reload(policy(same_rule))
    assert response.status == 400
    assert f"own policy of {SUPIS[0]}" in json.loads(response.body)["detail"]
    await scene.change(same_rule | {"when": {"supi": SUPIS[1]}})
    await call(scene, "DELETE", path, status=204)
    await scene.change(same_rule)


@in_virtual_time
async def test_own_policy_is_compiled_beside_the_loop_at_a_put_and_after_a_restart(monkeypatch):
    is_beside, compiled = [False], []

    async def offload(work):
        is_beside[0] = True
        try:
            return work()
        finally:
            is_beside[0] = False

    def noting(*arguments, **keys):
        compiled.append(is_beside[0])
        return initialise(*arguments, **keys)

    monkeypatch.setattr(world, "Replica", partial(world.Replica, offload=offload))
    scene = await stage(AT_HOME, policy())
    initialise = Policy.__init__
    with monkeypatch.context() as patch:
        patch.setattr(Policy, "__init__", noting)
        await call(scene, "PUT", f"/ues/{scene.ue.supi}/policy", policy(wifi(1, "own")), 204)
    await scene.pcf.crash()
    await scene.pcf.restart()
    subscriber_policy._compiled.cache_clear()  # As in a new process.
    at_the_put = len(compiled)
    monkeypatch.setattr(Policy, "__init__", noting)
    await scene.register()
    assert scene.held() == {1: "own"}
    assert 0 < at_the_put < len(compiled)
    assert all(compiled)


@staged
async def test_am_policy_is_previewed_and_its_rollout_counted(stage):
    await stage.start()
    for supi in SUPIS[:3]:
        await stage.associate(supi, rfsp=1)
    await settle(1)
    new = {"am_policy": [{"when": {"supi": SUPIS[:2]}, "rfsp": 7}]}
    preview = await call(stage, "PUT", "/policy?dry_run=true", new)
    assert (preview["associations"], preview["touched"], preview["am_policy"]) == (3, 2, 2)
    await call(stage, "PUT", "/policy", new)
    rollout = await call(stage, "GET", "/policy/rollout")
    assert (rollout["changed"], rollout["confirmed"], rollout["failed"]) == (2, 2, 0)


@staged
async def test_rule_for_a_later_time_of_day_reaches_an_idle_association(stage):
    await stage.start()
    association = await stage.associate(rfsp=1)
    await settle(1)
    start, stop = (f"{datetime.fromtimestamp(now() + 3600 * n, UTC):%H:%M}" for n in (1, 2))
    when = {"time": {"start_time": start, "stop_time": stop, "zone": "UTC"}}
    await call(stage, "PUT", "/policy", {"am_policy": [{"when": when, "rfsp": 7}]})
    assert notified(association) == []
    await settle(3700)
    assert notified(association) == [{"rfsp": 7}]
