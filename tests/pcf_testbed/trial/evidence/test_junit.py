"""CI is red exactly when the command's exit status is."""

from xml.etree import ElementTree

from pcf_testbed.trial import evidence
from pcf_testbed.trial.results import TrialFinding, Verdict
from pcf_testbed.trial.scenario.terms import Level
from tests.pcf_testbed.trial.evidence.runs import case, of_a_wrong_peer, run_of


def written(run, folder):
    evidence.write(run, folder)
    root = ElementTree.parse(folder / "junit.xml").getroot()
    return root, [int(root.get(name)) for name in ("tests", "failures", "errors", "skipped")]


def test_broken_shall_is_a_failure_with_clause_expected_seen_and_ladder(tmp_path):
    run = of_a_wrong_peer()
    finding = run.cases[0].findings[0]

    root, counts = written(run, tmp_path)

    [test] = root.iter("testcase")
    assert counts == [1, 1, 0, 0]
    assert (test.get("classname"), test.get("name")) == ("vpcf", "relay-from-201")
    for words in (finding.clause, finding.expected, finding.seen):
        assert words in test.find("failure").get("message")
    assert "N24 update" in test.find("system-out").text


def test_cases_that_do_not_fail_the_run_are_skipped_with_their_verdict(tmp_path):
    should = TrialFinding("4.2", Level.SHOULD, "one", "two")
    run = run_of(
        case(),
        case(verdict=Verdict.FAIL, findings=(should,)),
        case(verdict=Verdict.INCONCLUSIVE, reason="no command came"),
        case(verdict=Verdict.NOT_APPLICABLE, reason="it does not combine"),
    )

    root, counts = written(run, tmp_path)

    assert counts == [4, 0, 0, 3]
    assert [each.get("message") for each in root.iter("skipped")] == [
        "fail: 4.2 (should): expected one; seen: two",
        "inconclusive: no command came",
        "not applicable: it does not combine",
    ]


def test_run_that_judged_nothing_is_an_error(tmp_path):
    _, counts = written(run_of(case(verdict=Verdict.INCONCLUSIVE, reason="none")), tmp_path)

    assert counts == [2, 0, 1, 1]


def test_text_that_xml_cannot_hold_is_spelt_out(tmp_path):
    finding = TrialFinding("4.2", Level.SHALL, "better", "]]></failure>\x00\x1b\ud800")

    root, _ = written(run_of(case(verdict=Verdict.FAIL, findings=(finding,))), tmp_path)

    assert root.find(".//failure").text.endswith(r"]]></failure>\x00\x1b\ud800")
