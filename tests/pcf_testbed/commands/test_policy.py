"""`pcf-testbed policy`."""

import json

import pytest
from click.testing import CliRunner

from pcf_testbed.cli import main
from tests.paths import ROOT
from tests.shared.policy.policies import rule, section, sections, ursp

POLICY = """\
presence_areas:
  campus: {id: 1, tais: {plmn: 001-01, tac: 00000a}}
sections:
  - upsc: 1
    parts: {type: ursp, hex: "000dff000101000700050100020803"}
  - upsc: 2
    when:
      roaming: false
      presence_area: campus
    parts:
      ursp:
        - precedence: 9
          traffic: {app: {os: android, id: CBS}}
          routes:
            - {precedence: 2, non_seamless_offload: true}
            - {precedence: 1, pdu_session_type: ipv4}
am_policy:
  - {when: {presence_area: campus}, rfsp: 7}
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "p").write_text(POLICY)

    def run(line, **files):
        for name, policy in files.items():
            (tmp_path / name).write_text(json.dumps(policy))
        return CliRunner().invoke(main, ["policy", *line.split(), "--plmn", "001-01", "--json"])

    return run


def explained(run, flags):
    return json.loads(run(f"explain p --supi 001010000000001 {flags}").stdout)


def test_explain_gives_sections_am_policy_and_routes_in_order(run):
    report = explained(run, "--tac 00000A --app CBS")
    assert [each["upsc"] for each in report["sections"]] == [1, 2]
    assert report["sections"][0]["octets"] == 4 + 3 + 15
    assert report["am_policy"] == {"rfsp": {"index": 7}}
    (match,) = report["ursp_match"]
    assert (match["precedence"], [each["precedence"] for each in match["routes"]]) == (9, [1, 2])


@pytest.mark.parametrize(
    ("flags", "places"),
    [("", ["p:9"]), ("--serving-plmn 999-70", ["p:8", "p:9"]), ("--tac 00000a --os ios", ["p:12"])],
)
def test_explain_gives_the_line_of_what_is_left_out(run, flags, places):
    report = explained(run, f"{flags} --app CBS")
    assert [each["at"] for each in report["left_out"]] == places
    assert [each["precedence"] for each in report["ursp_match"]] == [255]


@pytest.mark.parametrize(
    ("flags", "message"),
    [("--supi 234150000000088", "does not serve"), ("--supi 001010000000001 --tac 1", "--tac")],
)
def test_explain_refuses_bad_facts(run, flags, message):
    result = run(f"explain p {flags}")
    assert result.exit_code
    assert message in result.stderr


def test_diff_has_the_exit_statuses_of_diff(run):
    written = sections(section(1, ursp(rule(255, "match_all"))))
    assert run("diff a b", a=sections(section(1)), b=written).exit_code == 0
    assert run("diff a p").exit_code == 1
    assert run("diff a missing").exit_code == 2


def test_diff_says_for_whom(run):
    old = sections(section(1, ursp(rule(1)), roaming=True), section(2))
    new = sections(section(1, ursp(rule(1), rule(2)), roaming=False), am_policy=[{"rfsp": 1}])
    first, second, am = json.loads(run("diff a b", a=old, b=new).stdout)["changes"]
    assert (first["was_for"], first["for"]) == ({"roaming": "true"}, {"roaming": "false"})
    assert [(each["what"], each["change"]) for each in (*first["rules"], second, am)] == [
        ("URSP rule 2", "added"),
        ("section 2", "removed"),
        ("AM rule 1", "added"),
    ]


def test_check_tells_errors_from_warnings(run):
    shadowed = sections(section(1, ursp(rule(1), rule(2))))
    lenient, strict = run("check a", a=shadowed), run("check a --strict")
    assert (lenient.exit_code, strict.exit_code) == (0, 1)
    assert json.loads(lenient.stdout)["warnings"] == json.loads(strict.stdout)["errors"] != []


@pytest.mark.parametrize("name", ["hpcf.yaml", "vpcf.yaml"])
def test_the_example_configurations_pass_a_strict_check(name):
    arguments = ["policy", "check", "--strict", str(ROOT / "examples" / name)]
    assert CliRunner().invoke(main, arguments).exit_code == 0
