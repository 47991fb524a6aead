"""The public API, where the manual's examples do not reach. It must hold for ever."""

import asyncio
from contextlib import closing

import pytest

from pcf_testbed.env.processes import free_port
from pcf_testbed.pytest_plugin import AsyncRoaming, Result, Roaming, RoamingError
from pcf_testbed.pytest_plugin.host import Host
from tests.paths import ROOT

SUPIS = ["imsi-001010000000041", "imsi-001010000000042", "imsi-001010000000043"]


@pytest.fixture(scope="module")
def ours():
    host = Host()
    host.start(None, {"role": "vpcf", "supis": SUPIS})
    yield host
    host.close()


@pytest.fixture
def roaming(ours):
    """As the plugin's, but its services end with this module."""
    yield Roaming(ours)
    ours.end_test()


def test_pushes_before_registration_add_up_and_a_later_one_deletes(roaming):
    ue = roaming.ue()
    ue.push(1)
    ue.push("[2, {upsc: 3}]", "sections: [4]")

    create = ue.register(gpsi="msisdn-491701234567", ratType=None)

    assert (create.name, create.source, create.status) == ("N15 create", "AMF", 201)
    assert (create.json["gpsi"], "ratType" in create.json) == ("msisdn-491701234567", False)
    assert create.nas["message"] == "UE STATE INDICATION"
    h_pti = ue.wait_for("N24 create").answer_nas["pti"]
    assert ue.result() == Result(outcome="complete", ptis=[h_pti], rejected=[], cause=None)
    ue.push({"upsc": 2, "delete": True})
    assert (ue.result().outcome, ue.sections()) == ("complete", [1, 3, 4])


def test_ue_idles_relocates_rejects_and_behaves_again(roaming):
    ue = roaming.ue()
    ue.register()
    ue.go_idle()
    ue.reject()
    ue.push(1, 2)
    assert ue.result().rejected == [1, 2]

    ue.behave()
    ue.go_unreachable()
    ue.connect()
    ue.move("0000a1")
    ue.relocate()
    ue.push(1)
    assert ue.result().outcome == "complete"
    ue.deregister()

    transfers = [ue.wait_for("N1N2MessageTransfer") for _ in range(2)]
    assert [(each.target, each.status) for each in transfers] == [("AMF", 202), ("new AMF", 200)]
    assert (ue.wait_for("N24 delete").status, ue.sections()) == (204, [1])


def test_push_after_a_refused_registration_waits_for_the_next(roaming):
    ue = roaming.ue()
    assert ue.register(supi=None).status == 400

    ue.push(1)
    ue.register()

    assert (ue.result().outcome, ue.sections()) == ("complete", [1])
    assert [each.status for each in ue.exchanges("AM create")] == [201, 201]
    assert [each.name for each in ue.exchanges("create")] == [*["N15 create"] * 2, "N24 create"]


def test_hpcf_serves_a_roamer_over_n24_and_a_subscriber_at_home_through_its_amf():
    with closing(Host()) as host:
        host.start(None, {"role": "hpcf"})
        roamer, resident = Roaming(host).ue(), Roaming(host).ue(at_home=True)
        roamer.push(1)
        resident.push(2)

        abroad, at_home = roamer.register(), resident.register()

        assert (abroad.name, abroad.source, abroad.target) == ("N24 create", "V-PCF", "H-PCF")
        assert roamer.result().ptis == [abroad.answer_nas["pti"]]
        assert (at_home.name, at_home.answer_nas) == ("N15 create", None)
        assert resident.wait_for("N1MessageNotify").nas["message"] == "MANAGE UE POLICY COMPLETE"
        roamer.relocate()
        roamer.reject(3)
        roamer.push(3)
        assert roamer.result().rejected == [3]
        assert roamer.wait_for("N24 notify").target == "new V-PCF"
        assert (roamer.sections(), resident.sections()) == ([1], [2])
        with pytest.raises(RoamingError, match="no means"):
            roamer.push(1, visited=True)


def test_dropped_request_never_arrives(roaming):
    ue = roaming.ue()
    ue.register()
    ue.drop("N1MessageNotify")

    ue.push(1)

    [lost] = ue.wait_until(lambda: ue.exchanges("N1MessageNotify"))
    with pytest.raises(RoamingError, match="no further result"):
        ue.result(timeout=0.2)
    assert (lost.status, ue.sections()) == (None, [1])


def test_mistakes_raise_with_their_cause(roaming):
    ues = [roaming.ue() for _ in SUPIS]
    assert sorted(ue.supi for ue in ues) == SUPIS
    for mistake, cause in [
        (roaming.ue, "every SUPI of the profile is in use"),
        (lambda: roaming.ue(SUPIS[0]), "is in use"),
        (lambda: roaming.ue("imsi-001010000000099", at_home=True), "needs the role hpcf"),
        (ues[0].go_idle, "no association"),
        (lambda: ues[0].move("paris"), "move:1: tac: "),
        (lambda: ues[0].register(supi="imsi-262010000000001"), "for another, use roaming.ue"),
        (lambda: ues[0].push("upsc: 1\nparts: {urps: []}"), "push:2: .*did you mean 'ursp'"),
        (lambda: ues[0].wait_for("N24 update", timeout=0), "no further N24 update"),
    ]:
        with pytest.raises(RoamingError, match=cause):
            mistake()
    with pytest.raises(ValueError, match="is not one of"):
        ues[0].wait_for("N24 updat")


def test_profile_file_names_a_target_whose_policy_the_kit_cannot_change(ours, tmp_path):
    file = tmp_path / "profile.yaml"
    file.write_text(f"role: vpcf\ntarget: {ours.setup.vpcf.sbi}\nlisten: 127.0.0.1:{free_port()}\n")
    host = Host()
    try:
        with pytest.raises(RoamingError, match="cannot be reached"):
            host.start(str(file), {"target": f"http://127.0.0.1:{free_port()}"})
        host.start(str(file), {})
        ue = Roaming(host).ue()

        assert ue.register().answer_headers["location"].startswith(ours.setup.vpcf.sbi)
        with pytest.raises(RoamingError, match="no means"):
            ue.push(1, visited=True)
    finally:
        host.close()


def test_loaded_policy_lasts_for_one_test_and_a_fault_names_its_line(ours, roaming, tmp_path):
    (tmp_path / "bad.yaml").write_text("sections:\n- upsc: x\n")
    with pytest.raises(RoamingError, match=r"bad\.yaml:2: sections"):
        roaming.load_policy(tmp_path / "bad.yaml", visited=True)
    with pytest.raises(RoamingError, match="only our own H-PCF"):
        roaming.load_policy(ROOT / "examples/hpcf.yaml")

    roaming.load_policy(ROOT / "examples/vpcf.yaml", visited=True)
    ue = roaming.ue()
    ue.register()
    assert "visited-wifi" in str(ue.wait_until(lambda: ue.rules("andsp", visited=True)))
    assert ue.rules() == ue.rules(visited=True) == []
    roaming.load_policy(ROOT / "examples/policies/roaming-agreement.yaml", visited=True)
    ue.wait_until(lambda: ue.am_policy()["ueAmbr"]["downlink"] == "200 Mbps")
    ours.end_test()

    later = roaming.ue()
    later.register()
    assert later.am_policy()["ueAmbr"]["downlink"] == "1 Gbps"


def test_am_policy_that_is_set_later_is_notified_and_a_wrong_rule_is_named(roaming):
    ue = roaming.ue()
    ue.register(am_attributes={"rfsp": 7, "ueAmbr": None})
    assert (ue.am_policy()["rfsp"], "ueAmbr" in ue.am_policy()) == (7, False)

    ue.set_am_policy("am_policy: [{rfsp: 20, triggers: LOC_CH}]")

    assert ue.wait_for("AM notify").json["rfsp"] == ue.am_policy()["rfsp"] == 20
    assert "LOC_CH" in ue.am_policy()["triggers"]
    with pytest.raises(RoamingError, match="set_am_policy:1: rfps"):
        ue.set_am_policy({"rfps": 1})


async def test_async_ue_waits_without_holding_up_another_and_can_be_cancelled(ours, roaming):
    silent, other = AsyncRoaming(ours).ue(), AsyncRoaming(ours).ue()
    await silent.register()
    waiting = asyncio.create_task(silent.result())

    await other.register()
    await other.push(1)
    await other.wait_until(lambda: other.sections() == [1])

    assert waiting.cancel()
    with pytest.raises(RoamingError, match="has not come true"):
        await other.wait_until(lambda: asyncio.sleep(0, False), timeout=0)
    await silent.push(2)
    assert (await silent.result()).outcome == "complete"
