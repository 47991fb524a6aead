"""What the UE and the AMF end up with, against a scenario and against an agreement."""

import pytest

from pcf_testbed.policy import files
from pcf_testbed.trial.scenario.files import AGREEMENT_CASES, load
from pcf_testbed.trial.scenario.profile import read_profile
from shared.config import Document, DocumentError
from shared.nas.messages import Instruction, Part
from tests.pcf_testbed.trial import other_am_pcfs, other_pcfs
from tests.pcf_testbed.trial.trials import having, scenarios, told, trial

# TS 24.526 5.2: precedence 10, DNN "ims", and one route with slice 1-000010 and IPv4v6.
IMS = Part(1, bytes.fromhex("0018 0a 0006 880403696d73 000d 000b 01 0008 020401000010 0803"))
AGREED = """
sections:
  - upsc: 1
    parts:
      ursp:
        - precedence: 10
          traffic: {dnn: ims}
          routes: {precedence: 1, snssai: 1-000010, pdu_session_type: ipv4v6}
        - {precedence: 255, traffic: match_all, routes: {precedence: 1, pdu_session_type: ipv4v6}}
"""


class TwoSections(other_pcfs.OtherHpcf):
    def sections(self, attempt):
        return [[Instruction(900, (other_pcfs.DEFAULT_RULE,))], [Instruction(77, (IMS,))]]


def against(tmp_path, text, peer, case):
    (file := tmp_path / "agreed.yaml").write_text(text)
    agreement = files.load(file, other_pcfs.HOME, "hpcf")
    return trial(peer, "hpcf", case, among=load([AGREEMENT_CASES]), agreement=agreement)


@pytest.mark.parametrize(
    ("peer", "text", "verdict", "words"),
    [
        (TwoSections, AGREED, "pass", ""),
        (TwoSections, AGREED.replace("1-000010", "1-000020"), "fail", "000020"),
        (TwoSections, AGREED.replace("        - {prec", "#"), "fail", "expected: no URSP rule 255"),
        (other_pcfs.OtherHpcf, AGREED, "fail", "seen:     no URSP rule 10"),
        (TwoSections, "am_policy: [{rfsp: 3}]", "not applicable", "no UE policy"),
        (TwoSections, AGREED + "subscribers: imsi-001019999999999", "inconclusive", "not cover"),
    ],
)
def test_rules_are_compared_whatever_their_upscs_and_cuts(tmp_path, peer, text, verdict, words):
    result = against(tmp_path, text, peer, "agreement")
    assert having(result, verdict) == {"agreement"}, told(result)
    assert words in told(result)


@pytest.mark.parametrize(
    ("rule", "verdict"),
    [
        ("{rfsp: 5, ue_ambr: {max_downlink: 50 Mbps, uplink: 1 Mbps}}", "pass"),
        ("{ue_ambr: {max_downlink: 49 Mbps}}", "fail"),
        ("{rfsp: 6}", "fail"),
        ("{service_area: {allowed: ['000002', '000001']}}", "pass"),
        ("{service_area: {allowed: ['000001']}}", "fail"),
        ("{triggers: LOC_CH}", "not applicable"),
    ],
)
def test_am_policy_is_compared_by_value(tmp_path, rule, verdict):
    areas = [{"tacs": ["000001"]}, {"tacs": ["000002"]}]
    peer = other_am_pcfs.adding(
        rfsp=5,
        ueAmbr={"uplink": "1000 Kbps", "downlink": "0.05 Gbps"},
        servAreaRes={"restrictionType": "ALLOWED_AREAS", "areas": areas},
    )
    result = against(tmp_path, f"am_policy: [{rule}]", peer, "am-agreement")
    assert having(result, verdict) == {"am-agreement"}, told(result)


def own(expectation, service="UE policy"):
    head = f"id: own, title: Own, role: hpcf, service: {service}"
    return scenarios(f"{{{head}, steps: [register, expect: {expectation}]}}")


@pytest.mark.parametrize(
    ("expectation", "verdict"),
    [
        ("{traffic: {dnn: ims}, route: {snssai: 1-000010}}", "pass"),
        ("{traffic: {dnn: ims}, route: {snssai: 1}}", "fail"),
        ("{traffic: {app: com.example.video}, route: {snssai: 1-000010}}", "fail"),
        ("{route: {pdu_session_type: ipv4v6}}", "pass"),
    ],
)
def test_a_scenario_can_expect_the_route_of_some_traffic(expectation, verdict):
    result = trial(TwoSections, "hpcf", among=own(expectation))
    assert result.verdict == verdict, told(result)


@pytest.mark.parametrize(
    ("bound", "verdict"),
    [("at most 1000 Mbps", "pass"), ("at most 50 Mbps", "fail"), ("at least 2 Gbps", "fail")],
)
def test_a_scenario_can_bound_a_rate(bound, verdict):
    among = own(f"{{am_policy: {{ueAmbr: {{downlink: {bound}}}}}}}", "AM policy")
    assert trial(None, "hpcf", among=among).verdict == verdict


@pytest.mark.parametrize(
    "expectation", ["{am_policy: {rfsp: at most many}}", "{route: {}}", "{traffic: {dnn: ims}}"]
)
def test_an_expectation_that_could_never_be_judged_is_refused(expectation):
    with pytest.raises(DocumentError):
        own(expectation, "AM policy" if "am_policy" in expectation else "UE policy")


def test_an_agreement_lies_beside_its_profile():
    file = Document.parse("{role: hpcf, target: 'http://a', agreement: a.yaml}", "acme/p.yaml")
    assert str(read_profile(file, {}).agreement) == "acme/a.yaml"
