"""The cases about AM policy: what conforms passes, and each defect fails its case."""

import pytest

from pcf_testbed.trial.scenario.profile import Profile
from pcf_testbed.trial.target import target_configuration
from pcf_testbed.wire.openapi import OpenApi
from shared.config import DocumentError
from shared.sbi.message import HttpRoute, Response
from tests.needs import OPENAPI_DIR, needs_openapi
from tests.pcf_testbed.trial import other_am_pcfs as other
from tests.pcf_testbed.trial.other_pcfs import OtherVpcf
from tests.pcf_testbed.trial.trials import CATALOGUE, having, scenarios, told, trial

AM = [each for each in CATALOGUE if each.id.startswith("am-")]
NEED_A_HAND = {"am-notify", "am-notify-redirected", "am-terminate"}
OPTIONS = {
    *("am-ue-ambr", "am-location", "am-allowed-nssai", "am-dnn-replacement", "am-target-nssai"),
    *("am-renegotiate", "am-triggers"),
}


def test_the_pattern_of_the_manual_picks_exactly_the_cases_about_am_policy():
    assert [each for each in CATALOGUE if each.is_am] == AM


@pytest.mark.parametrize("role", ["vpcf", "hpcf"])
@pytest.mark.parametrize(
    ("peer", "lacking"), [(other.BareAmPcf, OPTIONS), (other.CuriousAmPcf, set())]
)
def test_a_pcf_with_am_policy_alone_passes_whatever_its_policy(peer, lacking, role):
    result = trial(peer, role, among=AM, unknown_supi="imsi-999990000000001")

    assert having(result, "fail") == having(result, "inconclusive") == set(), told(result)
    assert (result.verdict, having(result, "not applicable")) == ("pass", lacking | NEED_A_HAND)
    assert all(each.is_am for case in result.cases for each in case.trace)


@pytest.mark.parametrize(
    ("peer", "case", "words"),
    [
        (other.omitting("rfsp"), "am-rfsp am-renegotiate", "no rfsp"),
        (other.omitting("servAreaRes"), "am-service-area", "no servAreaRes"),
        (other.omitting("ueAmbr"), "am-ue-ambr", "no ueAmbr"),
        (other.omitting("smfSelInfo"), "am-dnn-replacement", "no smfSelInfo"),
        (other.omitting("targetRfsp"), "am-target-nssai", "no targetRfsp"),
        (other.adding(triggers=[]), "am-triggers", "at least one trigger"),
        (other.adding(triggers=["RFSP_CH"]), "am-triggers", "needs no subscription"),
        (other.adding(triggers=["PRA_CH"]), "am-triggers", "pras with PRA_CH"),
        (other.adding(targetRfsp=1), "am-no-features am-triggers", "without feature 12"),
        (other.adding(servAreaRes={"areas": []}), "am-service-area", "together, or neither"),
        (
            other.adding(
                servAreaRes={"restrictionType": "NOT_ALLOWED_AREAS", "areas": [], "maxNumOfTAs": 1}
            ),
            "am-service-area",
            "no maxNumOfTAs with NOT_ALLOWED_AREAS",
        ),
        (other.KeepsTheDeleted, "am-delete", "AM update, answered 200"),
    ],
)
def test_a_defect_fails_its_cases_and_no_others(peer, case, words):
    result = trial(peer, "vpcf", among=AM)

    assert (result.verdict, having(result, "fail")) == ("fail", set(case.split())), told(result)
    assert words in told(result)


def test_the_rules_of_every_case_cite_ts_29_507():
    result = trial(other.AnswersWith204, "hpcf", "am-relocate")

    assert "TS 29.507 5.3 and 5.5 (shall), at exchange 2 (AM update, AMF to H-PCF)" in told(result)


@pytest.mark.parametrize("status", [404, 501, 200])
def test_missing_or_broken_am_policy_fails_no_case_about_ue_policy(status):
    class Peer(OtherVpcf):
        @property
        def routes(self):
            return [*super().routes, HttpRoute("POST", other.POLICIES, self.on_am_create)]

        async def on_am_create(self, call):
            return Response(status)

    result = trial(Peer, "vpcf", "relay-from-201", "relocate", "am-create")

    assert having(result, "pass") == {"relay-from-201", "relocate"}, told(result)
    assert having(result, "fail" if status == 200 else "not applicable") == {"am-create"}


@needs_openapi
def test_bodies_are_held_to_the_openapi_file_of_am_policy():
    peer, schemas = other.adding(rfsp=257), OpenApi(OPENAPI_DIR / "Rel-18")
    assert trial(peer, "hpcf", "am-create").verdict == "pass"

    result = trial(peer, "hpcf", "am-create", openapi=schemas)

    assert "TS 29.507 annex A" in told(result)
    assert "AM create 201 response: /rfsp" in told(result)


def test_the_target_configuration_for_am_policy_asks_for_nothing_of_ue_policy():
    rows = target_configuration(Profile(role="vpcf", target="http://127.0.0.1:1"), am_only=True)

    assert [what for what, _ in rows] == ["its PLMN", "roaming partner", "roamers", "AMF", "policy"]
    assert "H-PCF" not in str(rows)


@pytest.mark.parametrize(
    ("service", "step", "cause"),
    [
        ("AM policy", "go_idle", "not for the service AM policy"),
        ("AM policy", "expect: relayed", "not for the service AM policy"),
        ("AM policy", "push: {sections: 1}", "not for the service AM policy"),
        ("AM policy", "expect_no: {message: update}", "name a message of AM policy"),
        ("UE policy", "expect: valid triggers", "not for the service UE policy"),
        ("UE policy", "push: {am_policy: {rfsp: 1}}", "not for the service UE policy"),
    ],
)
def test_a_step_of_the_other_service_is_refused(service, step, cause):
    head = f"id: a\ntitle: A\nrole: vpcf\nservice: {service}\nsteps:\n- register\n"

    with pytest.raises(DocumentError, match=f"^own.yaml:7: .*{cause}"):
        scenarios(f"{head}- {step}\n- expect: {{message: AM create}}")
