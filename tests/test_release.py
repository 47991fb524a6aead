"""What was written against release 0.1 still works.

tests/data/release-0.1 was copied from that release, and is never brought up to date. The examples
of its pytest manual run with today's, in pcf_testbed/pytest_plugin/test_manual.py.
"""

import pkgutil
import runpy
import shutil
import sys

import pytest
from click.testing import CliRunner

from pcf_testbed.nfs.core.certificates import Certificates
from shared.config import Document
from tests.paths import ROOT
from tests.shared.policy.policies import HOME, VISITED, compiled, ue

RELEASE = ROOT / "tests/data/release-0.1"
EXAMPLES = RELEASE / "examples"


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    folder = tmp_path_factory.mktemp("certificates")
    for plmn in (HOME, VISITED):
        Certificates(folder).make(plmn, ())
    return folder


def test_every_released_name_can_be_imported():
    for name in (RELEASE / "names.txt").read_text().split():
        pkgutil.resolve_name(name)


@pytest.mark.parametrize(
    ("module", "command"), [("vpcf", "vpcf"), ("hpcf", "hpcf"), ("testbed", "pcf-testbed")]
)
def test_python_m_runs_the_command(module, command, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [module, "--help"])

    with pytest.raises(SystemExit, match="0"):
        runpy.run_module(module, run_name="__main__")

    assert f"{command} [OPTIONS]" in capsys.readouterr().out


@pytest.mark.parametrize(
    "name", sorted(str(path.relative_to(EXAMPLES)) for path in EXAMPLES.rglob("*pcf.yaml"))
)
def test_released_configuration_and_its_policy_are_valid(name, tmp_path, certificates):
    file = shutil.copytree(EXAMPLES, tmp_path / "examples") / name
    file.write_text(file.read_text().replace("/var/lib/pcf", str(certificates)))
    main = pkgutil.resolve_name(f"{file.stem.removeprefix('core-')}.cli:main")

    result = CliRunner().invoke(main, ["--config", str(file), "--check"])

    assert result.exit_code == 0, result.output


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("policies/*")), ids=lambda path: path.name)
def test_released_policy_gives_a_ue_something(path):
    somebody = ue(v2x=True, prose=True)

    def outcome(policy):
        return policy.decide(somebody), policy.am.rule(somebody, [], 0)

    assert outcome(compiled(Document.read(path).data)) != outcome(compiled({}))
