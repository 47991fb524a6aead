"""The tracker, the rules and the report need only a list of exchanges, as a capture gives."""

import pytest

from pcf_testbed.trial import evidence
from pcf_testbed.trial.call_flow import KnownFacts
from pcf_testbed.trial.evidence.diagram import diagram
from pcf_testbed.trial.findings import judge
from pcf_testbed.trial.results import Verdict
from pcf_testbed.wire.exchange import Exchange
from shared.plmn import Plmn
from tests.pcf_testbed.trial.other_pcfs import LeaksItsPti
from tests.pcf_testbed.trial.trials import trial


def bare(run):
    """Without SUPIs, and without what only the kit can know."""
    return [
        Exchange(e.source, e.target, e.request, e.sent_at, response=e.response, ended_at=e.ended_at)
        for case in run.cases
        for e in case.trace
    ]


@pytest.fixture(scope="module")
def ours():
    return trial(None, "pair", "combined", "split", "unreachable")


def test_good_traffic_passes_with_no_fact_known_and_has_the_pti_tables_of_its_trial(ours, tmp_path):
    run = judge(bare(ours), KnownFacts())
    evidence.write(run, tmp_path)

    tables = {case.supis: diagram(case.trace)["deliveries"] for case in run.cases}
    assert tables == {case.supis: diagram(case.trace)["deliveries"] for case in ours.cases}
    assert run.verdict is Verdict.PASS
    assert all(case.id in (tmp_path / "report.html").read_text() for case in run.cases)


@pytest.mark.parametrize(
    ("facts", "expected"),
    [
        (KnownFacts(size_limits={"V-PCF": 100}), "no command above the size limit"),
        (KnownFacts(home=Plmn.parse("001-02")), "only sections of 001-02"),
    ],
)
def test_a_known_fact_brings_its_rule_into_force(ours, facts, expected):
    run = judge(bare(ours), facts)

    assert any(f.expected.startswith(expected) for case in run.cases for f in case.findings)


def test_wrong_peer_gets_the_finding_that_its_trial_gave():
    wrong = trial(LeaksItsPti, "vpcf", "relay-from-201")

    [case] = judge(bare(wrong), KnownFacts(judged=("V-PCF",))).cases

    [finding] = case.findings
    assert "which is the V-PCF's own" in finding.seen
    assert (finding.expected, finding.seen) in [
        (f.expected, f.seen) for f in wrong.cases[0].findings
    ]
