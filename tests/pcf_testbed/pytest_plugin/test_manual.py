"""docs/pytest.md, as a user with no other plugin would follow it."""

import inspect
import os
import re
import subprocess
import sys

from pcf_testbed import pytest_plugin
from tests.paths import ROOT

MANUAL = (ROOT / "docs/pytest.md").read_text()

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


def run_pytest(folder, *arguments, **environment):
    environment |= {name: os.environ[name] for name in ("PATH", "HOME") if name in os.environ}
    command = [sys.executable, "-m", "pytest", "-q", "-W", "error", *arguments]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    return done.stdout + done.stderr


def test_examples_pass_and_a_failure_shows_its_cause_and_ladder(tmp_path):
    examples = [each for each in re.findall("```python\n(.*?)```", MANUAL, re.S) if "test_" in each]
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

    assert f"1 failed, {MANUAL.count('def test_')} passed, 1 error in" in output, output
    assert "RoamingError: home has had no further result for imsi-001010000000001" in output
    assert re.search("Captured roaming ladder call.*N15 create", output, re.S)
    assert "roaming_profile: size_limt: " in output
    assert list(scratch.iterdir()) == []


def test_installed_plugin_imports_none_of_the_kit_when_unused(tmp_path):
    (tmp_path / "test_other.py").write_text(
        "import sys, threading\n"
        "def test_other(pytestconfig):\n"
        "    assert pytestconfig.pluginmanager.has_plugin('roaming_pcf')\n"
        "    ours = ('testbed', 'shared', 'vpcf', 'hpcf', 'pydantic', 'redis')\n"
        "    loaded = [name for name in sys.modules if name.split('.')[0] in ours]\n"
        "    assert sorted(loaded) == ['pcf_testbed', 'pcf_testbed.pytest_plugin']\n"
        "    assert threading.active_count() == 1\n"
    )
    others = ("asyncio", "aiohttp", "hypothesispytest", "xdist", "timeout")

    output = run_pytest(tmp_path, *(f"-pno:{name}" for name in others))

    assert "1 passed" in output, output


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
