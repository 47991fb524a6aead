"""Scenario files and profiles, as users write them."""

import re

import pytest

from pcf_testbed.trial.scenario.files import load
from pcf_testbed.trial.scenario.profile import read_profile
from pcf_testbed.trial.scenario.steps import ScenarioStep
from pcf_testbed.trial.scenario.terms import Check
from shared.config import Document, DocumentError
from tests.paths import ROOT
from tests.pcf_testbed.trial.trials import having, scenarios, told, trial

MANUAL = (ROOT / "docs/trials.md").read_text()
HEAD = "id: mine\ntitle: Mine\nrole: vpcf\nsteps:\n"


@pytest.mark.parametrize(
    ("steps", "fault"),
    [
        ("- regster", r"5: steps\[0\].*did you mean 'register'"),
        ("- register\n- expect: relayd", r"6: steps\[1\].*did you mean 'relayed'"),
        ("- register\n- expect: {message: N24 updat}", r"6: .*did you mean 'N24 update'"),
        ("- register\n- expect: {status: 200}", "6: .*give one of check"),
        ("- register\n- expect: {check: relayed, status: 200}", "6: .*give one of check"),
        ("- register\n- expect_no: relayed", "6: .*expect_no needs a message"),
        ("- register\n- wait: soon", "6: .*such as 500ms, 2s or 1.5 T3501"),
        ("- register\n- expect:", r"6: steps\[1\].expect: "),
        ("- register\n- push: {}", "6: .*nothing to push"),
        ("- register\n- push: {sections: [{upsc: 1, size: big}]}", "6: .*such as 40%"),
        ("- register\n- push: {sections: [70000]}", "6: .*65535"),
        ("- register:\n  expect: relayed", "5: .*start each with a dash"),
        ("- deregister\n- expect: relayed", "5: .*deregister needs register before it"),
        ("- register\n- resend\n- expect: relayed", "6: .*resend needs push before it"),
        ("- {ue: b, register: {}}\n- expect: relayed", "5: .*no such UE"),
        ("- register", "4: steps: nothing is expected"),
    ],
)
def test_a_bad_scenario_gets_file_line_and_cause(steps, fault):
    with pytest.raises(DocumentError, match=f"^own.yaml:{fault}"):
        scenarios(HEAD + steps)


def test_an_id_is_used_once_for_a_role(tmp_path):
    for name in ("a.yaml", "b.yml"):
        (tmp_path / name).write_text(HEAD + "- register\n- expect: relayed")
    with pytest.raises(DocumentError, match=r"b.yml:1: id: the scenario at .*a.yaml:1 has this"):
        load([tmp_path])


def test_a_wrong_expectation_fails_with_what_was_seen():
    steps = """\
- register
- misbehave: {rejects: 1}
- push: {sections: 1}
- expect: {message: N24 update, nas: complete}"""
    result = trial(among=scenarios(HEAD + steps))
    assert result.verdict == "fail"
    assert "expected: N24 update with MANAGE UE POLICY COMPLETE" in told(result)
    assert "with COMMAND REJECT under PTI 0xC1 for 001-01 UPSC 1, answered 200" in told(result)


def test_a_message_from_before_the_last_action_does_not_count():
    steps = "- register\n- settle\n- read\n- expect: {message: N24 create}"
    assert trial(among=scenarios(HEAD + steps)).verdict == "fail"


@pytest.mark.parametrize("name", ["lost-answer", "cap"])
def test_the_manuals_scenarios_pass(name):
    [text] = re.findall(rf"```yaml\n(# {name}.yaml.*?)```", MANUAL, re.DOTALL)
    assert having(trial(among=scenarios(text)), "pass") == {name}


def test_the_manual_names_every_step_and_check():
    steps = [field.alias or name for name, field in ScenarioStep.model_fields.items()]
    assert [word for word in (*steps, *Check) if f"`{word}`" not in MANUAL] == []


def test_flags_win_over_the_profile():
    [text] = re.findall(r"```yaml\n(# partner.yaml.*?)```", MANUAL, re.DOTALL)
    profile = read_profile(Document.parse(text, "p.yaml"), {"t3501": "500ms"})
    assert (profile.timer, profile.limit("V-PCF"), len(profile.subscribers())) == (0.5, 1400, 20)
    assert (profile.address(1), profile.origin(1, 7779)) == (
        ("0.0.0.0", 7779),
        "http://kit.example.org:7779",
    )


@pytest.mark.parametrize(
    ("text", "flags", "fault"),
    [
        ("home: 001-01\nt3501: long", {}, "p.yaml:2: t3501: expected a time"),
        ("t3501: 8s", {"t3501": "long"}, "--t3501: expected a time"),
        ("", {"size_limit": "9"}, "--size-limit: .*250"),
        ("", {"target": "http://127.0.0.1:1"}, "a target needs its role"),
        ("", {"supis": ["262010000000001"]}, "imsi-262010000000001 is not a subscriber of"),
        ("", {"listen": "0.0.0.0:7778"}, "a peer cannot call 0.0.0.0"),
        ("", {"advertise": "http://kit/x"}, "--advertise: expected a host"),
        ("# to do", {}, "p.yaml.*the profile is empty"),
        ("- a", {}, "p.yaml:1: "),
    ],
)
def test_a_bad_setting_names_its_line_or_its_flag(text, flags, fault):
    with pytest.raises(DocumentError, match=f"^{fault}"):
        read_profile(Document.parse(text, "p.yaml") if text else None, flags)
