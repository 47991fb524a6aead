"""What loads, but cannot work. The notes are those of TS 24.526 tables 5.2.1 and 5.3.2.1."""

import json

import pytest
from click.testing import CliRunner
from structlog.testing import capture_logs

from hpcf.cli import main
from hpcf.settings import HpcfSettings
from shared.app import command
from shared.app.live_policy import compile_for
from shared.config import Document
from shared.policy.warnings import find_warnings
from tests.paths import ROOT
from tests.shared.policy.policies import ROUTE, compiled, rule, section, sections, sent, ue, ursp
from vpcf.settings import VpcfSettings

HOME = HpcfSettings(plmn="001-01")
VISITED = VpcfSettings(plmn="999-70", partners=[{"plmn": "001-01", "api_root": "http://127.0.0.1"}])
PARTNER = {"priority": 1, "fqdn_match": "example.org", "country": "*"}


def warnings(policy, settings=HOME):
    document = Document.parse(json.dumps(policy, indent=1), "policy.yaml")
    return list(map(str, find_warnings(document, compile_for(settings, document), settings)))


def wlansp(criterion=None, **keys):
    criteria = {"priority": 1} | (criterion or {"preferred_ssids": "wifi"})
    return {
        "andsp": {"wlansp": {"id": 1, "priority": 1, "roaming": True, "criteria": criteria} | keys}
    }


def n3an(*plmns):
    entry = {"priority": 1, "prefer": "n3iwf", "fqdn_format": "operator_identifier"}
    return {"andsp": {"n3an": {"selection": [entry | {"plmn": plmn} for plmn in plmns]}}}


def android(app_id):
    return ursp(rule(1, {"app": {"os": "android", "id": app_id}}))


@pytest.mark.parametrize(
    ("settings", "part", "warning"),
    [
        (HOME, n3an("001-01"), "without an entry for plmn: any"),
        (HOME, n3an("any"), "without an entry for plmn: 001-01"),
        (VISITED, n3an("any"), "n3an.selection: only the home PCF"),
        (HOME, wlansp({"home_network_only": True, "preferred_ssids": "a"}), "notes 4 and 5"),
        (VISITED, wlansp({"home_network_only": True}), "note 3"),
        (VISITED, wlansp({"roaming_partners": PARTNER}), "note 5"),
        (VISITED, wlansp(roaming=False), "note 1"),
        (HOME, ursp(rule(1, {"ctag_vid": [1, 2]})), "ctag_vid[1]: a rule can have only one"),
        (HOME, ursp(rule(1) | {"report_enforcement": True}), "note 12"),
        (HOME, ursp(rule(1, {"connectivity_group_id": "g", "dnn": "a"})), "ignores dnn"),
        (
            HOME,
            ursp(rule(1, routes=ROUTE | {"rsn": "v1", "preferred_access": "non_3gpp"})),
            "note 5",
        ),
        (HOME, ursp(rule(1, {"pin_id": "p"}, ROUTE | {"rsn": "v1"})), "note 9"),
        (
            HOME,
            wlansp(validity_area={"networks": {"plmn": "001-01", "nr_cells": "01"}}),
            "5 octets",
        ),
        (HOME, wlansp(validity_area={"wlans": {"ssid": "x" * 33}}), "1 to 32 octets"),
        (HOME, wlansp({"preferred_ssids": "wi\u200bfi"}), "U+200B ZERO WIDTH SPACE"),
        (HOME, android("PRIORITISE_LATENCY"), "did you mean 'PRIORITIZE_LATENCY'?"),
        (HOME, android("org.example.app"), "not a package name"),
        (HOME, ursp(rule(1), rule(2, {"dnn": "A", "port": "80"})), "ursp[1]: the rule at"),
        (
            HOME,
            ursp(rule(2, {"remote": "10.1.0.0/16"}), rule(1, {"remote": "10.0.0.0/8"})),
            "ursp[0]",
        ),
    ],
)
def test_a_rule_that_cannot_work_loads_with_a_warning(settings, part, warning):
    (found,) = warnings(sections(section(1, part)), settings)
    assert warning in found


@pytest.mark.parametrize(
    ("part", "warning"),
    [
        (android("org.example.app"), "not a package name"),
        (n3an("001-01"), "without an entry for plmn: any"),
        (ursp(rule(1), rule(2, {"dnn": "A", "port": "80"})), "comes first"),
    ],
)
def test_a_part_in_hex_gets_the_same_warning(part, warning):
    [(kind, digits)] = sent(compiled(sections(section(1, part))).decide(ue()))[1]
    (found,) = warnings(sections(section(1, {"type": kind, "hex": digits})))
    assert warning in found
    assert "parts[0].hex" in found


def test_warnings_are_logged_at_the_start(tmp_path, monkeypatch):
    async def serve(*arguments):
        pass

    monkeypatch.setattr(command, "serve", serve)
    monkeypatch.setattr(command, "check_ports", lambda configuration: None)
    monkeypatch.setattr(command.Signals, "install", lambda: None)
    monkeypatch.setattr(command.logs, "configure", lambda settings: None)
    file = tmp_path / "hpcf.yaml"
    file.write_text(json.dumps({"plmn": "001-01", "policy": sections(section(1, n3an("any")))}))
    with capture_logs() as logged:
        assert CliRunner().invoke(main, ["--config", str(file)]).exit_code == 0
    assert [(each["event"], "plmn: 001-01" in each["reason"]) for each in logged] == [
        ("policy_warning", True)
    ]


def test_sound_rules_get_no_warning():
    narrow_first = ursp(rule(2, {"remote": "10.1.0.0/16"}), rule(3, {"remote": "10.0.0.0/8"}))
    parts = n3an("001-01", "any"), wlansp(), android("ENTERPRISE2"), narrow_first
    assert warnings(sections(section(1, *parts))) == []


def test_a_rule_shadows_another_section_s_only_if_all_its_ues_get_both():
    first, second = ursp(rule(1)), ursp(rule(2))
    assert len(warnings(sections(section(1, first), section(2, second, roaming=True)))) == 1
    assert warnings(sections(section(1, first, roaming=True), section(2, second))) == []


@pytest.mark.parametrize("settings", [HOME, VISITED])
def test_subscribers_that_are_never_served_get_a_warning(settings):
    when = {"supi": ["001010000000001", "234150000000088"], "home_plmn": ["001-01", "234-15"]}
    supi, plmn = warnings(sections(section(1, wlansp(), **when)), settings)
    assert "never serves imsi-234150000000088" in supi
    assert "no subscriber of 234-15" in plmn


def test_any_plmn_is_sent_as_zeros():
    """TS 24.526 5.3.3.2."""
    decision = compiled(sections(section(1, n3an("any")))).decide(ue())
    assert sent(decision) == {1: [(2, "02000700050400000001")]}


def test_strict_makes_a_warning_an_error(tmp_path):
    file = tmp_path / "hpcf.yaml"
    file.write_text(json.dumps({"plmn": "001-01", "policy": sections(section(1, n3an("any")))}))
    lenient, strict = (
        CliRunner().invoke(main, ["--config", str(file), "--check", *flags])
        for flags in ([], ["--strict"])
    )
    assert (lenient.exit_code, strict.exit_code) == (0, 1)
    assert "warning: " + strict.stderr == lenient.stderr


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("examples/policies/*")), ids=lambda each: each.name
)
def test_our_examples_get_no_warning(path):
    settings = VISITED if path.stem in ("visited-wifi", "roaming-agreement") else HOME
    assert warnings(Document.read(path).data, settings) == []
