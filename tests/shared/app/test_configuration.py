from pathlib import Path

import pytest
from click.testing import CliRunner
from structlog.testing import capture_logs

from hpcf.cli import main as hpcf
from hpcf.settings import HpcfSettings
from shared.app.configuration import Configuration
from shared.config import DocumentError
from tests.builders import MATCH_ALL
from tests.paths import ROOT
from vpcf.cli import main as vpcf

EXAMPLES = ROOT / "examples"


def sections(upsc):
    return f"sections: [{{upsc: {upsc}, parts: [{{type: ursp, hex: {MATCH_ALL}}}]}}]"


def upsc_of(policy):
    return policy.data["sections"][0]["upsc"]


@pytest.fixture
def file(tmp_path, monkeypatch):
    """Its folder is not the working directory."""
    monkeypatch.chdir(tmp_path)
    Path("etc").mkdir()
    return Path("etc/pcf.yaml")


def read(file, text):
    file.write_text(f"plmn: 001-01\n{text}\n")
    return Configuration.read(file, HpcfSettings)


@pytest.mark.parametrize("folder", [EXAMPLES, EXAMPLES / "compose"])
@pytest.mark.parametrize("command", [vpcf, hpcf])
def test_check_accepts_the_examples(command, folder):
    result = CliRunner().invoke(command, ["--config", f"{folder}/{command.name}.yaml", "--check"])

    assert result.exit_code == 0
    assert "valid" in result.stdout


@pytest.mark.parametrize("flags", [[], ["--check"]])
@pytest.mark.parametrize(
    ("text", "start"),
    [
        ("", "etc/pcf.yaml:1: plmn: "),
        ("# Ours\nplmn: 1-1", "etc/pcf.yaml:2: plmn: "),
        ("plmn: 001-01\nsbii: {}", "etc/pcf.yaml:2: sbii: "),
        ("plmn: 001-01\nsbi: {listen: '0.0.0.0:1'}", "etc/pcf.yaml:2: sbi: peers cannot call"),
        ("plmn: 001-01\nsbi: {ping_interval: 59s}", "etc/pcf.yaml:2: sbi.ping_interval: must be"),
        ("plmn: 001-01\npolicy: a.yaml", "etc/pcf.yaml:2: policy: etc/a.yaml: there is no such"),
        ("plmn: 001-01\nstore: {url: 'redis:/:hunter2@h'}", "etc/pcf.yaml:2: store.url: "),
        ("plmn: 001-01\nstore: 'redis://:hunter2@h'", "etc/pcf.yaml:2: store: "),
        ("plmn: 001-01\nstore: {password: *hunter2}", "etc/pcf.yaml:2: store.password: "),
        ("plmn: 001-01\nadmin: {token: hunter2}", "etc/pcf.yaml:2: admin.token: a token has 8"),
        ("plmn: 001-01\nadmin: {token: *hunter2}", "etc/pcf.yaml:2: admin.token: "),
        ("plmn: 001-01\nstore: {password:hunter2}", "etc/pcf.yaml:2: store.password: "),
        ("plmn: 001-01\nstore: {cluster: 'redis://:hunter2@h'}", "etc/pcf.yaml:2: store.cluster"),
        ("plmn: 001-01\nstore: {sentinel: 'redis://:hunter2@h'}", "etc/pcf.yaml:2: store.sent"),
        ("plmn: 001-01\nstore: {password: hunter2}", "etc/pcf.yaml:2: store: "),
        (
            "plmn: 001-01\nstore: {pasword: hunter2}",
            "etc/pcf.yaml:2: store.pasword: unknown key; did you mean 'password'?",
        ),
        ("plmn: 001-01\nstore:\n  url:", "etc/pcf.yaml:3: store.url: has no value"),
        ("plmn: 001-01\nstore:\n  cluster: a:1\n  tls:", "etc/pcf.yaml:4: store.tls: has no value"),
        (
            "plmn: 001-01\nstore: {url: 'rediss://127.0.0.1:1', tls: {ca: ca.pem}}",
            "etc/pcf.yaml:2: store.tls.ca: cannot read etc/ca.pem",
        ),
        (
            f"plmn: 001-01\ndelivery: {{size_limit: 30}}\npolicy:\n  {sections(1)}",
            "etc/pcf.yaml:4: policy.sections[0]",
        ),
    ],
)
def test_wrong_configuration_gets_one_line_with_file_line_and_key(file, flags, text, start):
    file.write_text(text)

    result = CliRunner().invoke(hpcf, ["--config", str(file), *flags], catch_exceptions=False)

    assert (result.exit_code, result.stdout) == (1, "")
    (line,) = result.stderr.splitlines()
    assert line.startswith(start)
    assert "hunter2" not in line


def test_relative_paths_start_at_the_folder_of_the_file(file):
    Path("etc/rules.yaml").write_text(sections(5))
    tls = "store: {url: 'rediss://h', tls: {ca: ca.pem, certificate: /own.pem, key: ~/own.key}}"

    assert upsc_of(read(file, "policy: rules.yaml").policy) == "5"
    assert read(file, "").settings.store.dir == Path("etc/state/hpcf")
    assert read(file, "store: {dir: ./data}").settings.store.dir == Path("etc/data")
    assert dict(read(file, tls).settings.store.tls) == {
        "ca": Path("etc/ca.pem"),
        "certificate": Path("/own.pem"),
        "key": Path.home() / "own.key",
    }


def test_reload_follows_the_policy_from_inline_to_a_file(file):
    reload = read(file, f"policy:\n  {sections(1)}").policy_reader()
    read(file, f"policy:\n  {sections(2)}")
    assert [upsc_of(reload()), upsc_of(reload())] == ["1", "2"]

    Path("etc/rules.yaml").write_text(sections(3))
    read(file, "policy: rules.yaml")
    assert upsc_of(reload()) == "3"


@pytest.mark.parametrize("left", ["", " \r\n\t\n", "\ufeff", "# Our policy\n", "sections:\n"])
def test_truncated_policy_file_is_refused(file, left):
    Path("etc/rules.yaml").write_text(left, encoding="utf-8")

    with pytest.raises(DocumentError, match=r"etc/rules\.yaml is empty"):
        read(file, "policy: rules.yaml")


@pytest.mark.parametrize("left", ["", "policy:", "policy:\n  sections:"])
def test_reload_refuses_a_configuration_that_was_cut_off_before_its_policy(file, left):
    reload = read(file, f"policy:\n  {sections(1)}").policy_reader()
    reload()
    read(file, left)

    with pytest.raises(DocumentError, match="policy: this key is empty or gone"):
        reload()

    read(file, "policy: {sections: []}")
    assert reload().data == {"sections": []}


def test_reload_names_the_changed_keys_that_it_cannot_apply(file):
    reload = read(file, "").policy_reader()
    reload()
    read(file, f"delivery: {{t3501: 2s}}\npolicy:\n  {sections(1)}")

    with capture_logs() as lines:
        reload()

    assert [(line["event"], line["keys"]) for line in lines] == [("restart_needed", ["delivery"])]
