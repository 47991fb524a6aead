"""The head of a report, what has changed since an earlier run, and the summary of several."""

import re
from dataclasses import replace
from datetime import timedelta

from click.testing import CliRunner

from pcf_testbed.cli import main
from pcf_testbed.trial import evidence
from pcf_testbed.trial.history import SavedRun
from pcf_testbed.trial.results import TrialFinding, Verdict
from pcf_testbed.trial.scenario.terms import Level
from tests.pcf_testbed.trial.evidence.runs import case, run_of
from tests.pcf_testbed.trial.trials import trial

BROKEN = {"verdict": Verdict.FAIL, "findings": (TrialFinding("4.2", Level.SHALL, "a", "b"),)}
FIRST = run_of(case(id="a", **BROKEN), case(id="b"), case(id="c", **BROKEN))
SECOND = replace(
    run_of(case(id="a"), case(id="b", verdict=Verdict.NOT_APPLICABLE, reason="skipped")),
    started=FIRST.started + timedelta(days=1),
)


def words(file):
    page = re.sub(r"<(script|style).*?</\1>", "", file.read_text(), flags=re.S)
    return " ".join(re.sub("<[^>]*>", " ", page).split())


def summary(folder, *runs):
    for place, run in enumerate(runs):
        evidence.write(run, folder / str(place))
    folders = [str(folder / str(place)) for place in range(len(runs))]
    return CliRunner().invoke(main, ["summary", *folders, "--report", str(folder)])


def test_the_report_names_the_partner_the_role_that_was_judged_and_its_rules(tmp_path):
    evidence.write(trial(None, "vpcf", "split", partner="<i>Acme", version="1.10"), tmp_path)
    text = words(tmp_path / "report.html")
    assert "The V-PCF of roaming-pcf" in text
    assert "Partner &lt;i&gt;Acme Version 1.10" in text
    assert "R3 A command above the limit is cut" in text
    assert "R4" not in text


def test_the_report_says_what_has_changed_and_what_was_not_run_again(tmp_path):
    evidence.write(FIRST, tmp_path)
    evidence.write(SECOND, tmp_path, earlier=SavedRun.read(tmp_path))
    text = words(tmp_path / "report.html")
    assert "fail → pass A title vpcf/a pass → not applicable A title vpcf/b" in text
    assert "not run again: 1, of which 1 had failed" in text


def test_in_a_summary_the_latest_run_that_has_judged_a_case_stands(tmp_path):
    result = summary(tmp_path, SECOND, FIRST)
    assert (result.exit_code, "(2 pass, 1 fail)" in result.output) == (1, True)
    assert "Must be corrected Not met: A title vpcf/c Runs" in words(tmp_path / "summary.html")


def test_a_pass_of_another_target_mends_nothing(tmp_path):
    result = summary(tmp_path, run_of(FIRST.cases[0]), replace(SECOND, target=None))
    assert result.exit_code == 1


def test_a_folder_without_results_is_named(tmp_path):
    for cause in ("cannot read", "does not hold the results of a trial"):
        result = CliRunner().invoke(main, ["summary", str(tmp_path)])
        assert (result.exit_code, cause in result.output) == (2, True)
        (tmp_path / "results.json").write_text("{}")


def test_saved_results_are_masked_too(tmp_path):
    supi = "imsi-001010000012345"
    run = run_of(case(verdict=Verdict.INCONCLUSIVE, reason=f"no {supi}", supis=(supi,)))
    evidence.write(run, tmp_path, mask=True)
    assert SavedRun.read(tmp_path).cases[0].reason == "no imsi-00101xxxxxxxxx1"
