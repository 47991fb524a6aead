"""docs/pytest.md, as a user with no other plugin would follow it."""

import inspect
import re

from pcf_testbed import pytest_plugin
from tests.paths import ROOT
from tests.pcf_testbed.pytest_plugin.project import run_pytest

MANUAL = (ROOT / "docs/pytest.md").read_text()
RELEASED_MANUAL = (ROOT / "tests/data/release-0.1/docs/pytest.md").read_text()

FAILING = """
def test_failing(roaming):
    ue = roaming.ue()
    ue.register()
    ue.result(timeout=0.01)
"""
WRONG_PROFILE = """
import pytest

@pytest.mark.parametrize("roaming_profile", [{"size_limt": 300}])
def test_wrong_profile(roaming):
    pass
"""


def test_todays_and_the_released_examples_pass_and_a_failure_shows_cause_and_ladder(tmp_path):
    blocks = re.findall("```python\n(.*?)```", MANUAL + RELEASED_MANUAL, re.S)
    examples = dict.fromkeys(blocks)  # One that has not changed runs once.
    for number, text in enumerate([FAILING, *examples, WRONG_PROFILE]):
        (tmp_path / f"test_{number}.py").write_text(text)
    scratch = tmp_path / "scratch"
    scratch.mkdir()

    output = run_pytest(
        tmp_path,
        *("-p", "pcf_testbed.pytest_plugin", "--basetemp", "base"),
        PYTEST_DISABLE_PLUGIN_AUTOLOAD="1",
        TMPDIR=str(scratch),
    )

    assert f"1 failed, {''.join(examples).count('def test_')} passed, 1 error in" in output, output
    assert "RoamingError: home has had no further result for imsi-001010000000001" in output
    assert re.search("Captured roaming ladder call.*N15 create", output, re.S)
    assert "roaming_profile: size_limt: " in output
    assert list(scratch.iterdir()) == []


def test_manual_names_exactly_what_is_public_with_its_signature():
    def as_written(name, member):
        if not inspect.isfunction(member):
            return name
        _, *parameters = inspect.signature(member).parameters.values()
        bare = [each.replace(annotation=each.empty) for each in parameters]
        return f"{name}{inspect.Signature(bare)}"

    assert f"import {', '.join(pytest_plugin.__all__)}\n" in MANUAL
    for name in set(pytest_plugin.__all__) - {"RoamingError"}:
        members = vars(getattr(pytest_plugin, name)).items()
        public = {as_written(*each) for each in members if not each[0].startswith("_")}
        table = MANUAL.partition(f"### {name}\n")[2].partition("###")[0]
        cells = " ".join(re.findall(r"^\| (`.*?`) \|", table, re.M))
        assert set(re.findall("`(.*?)`", cells)) == public
