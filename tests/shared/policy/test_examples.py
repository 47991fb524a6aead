import json
import re

import jsonschema
import pytest
from ruamel.yaml import YAML

from shared.config import Document
from shared.policy.model import json_schema
from tests.paths import ROOT
from tests.shared.policy.policies import VISITED, compiled, faults, sent, ue

EXAMPLES = ROOT / "examples" / "policies"
SCHEMA = json.loads((ROOT / "examples" / "policy.schema.json").read_text())
BLOCKS = re.findall(
    r"```yaml\n(.*?)```\n(?:\n```text\n(.*?)```)?", (ROOT / "docs/policy.md").read_text(), re.S
)
EDITOR = jsonschema.Draft202012Validator(SCHEMA)


def example(name, **options):
    return compiled((EXAMPLES / name).read_bytes(), **options)


def outcome(policy, somebody):
    return policy.decide(somebody), policy.am.rule(somebody, [], 0)


def test_the_schema_file_is_current():
    assert json_schema() == SCHEMA, "python -m shared.policy.model > examples/policy.schema.json"


@pytest.mark.parametrize("path", sorted(EXAMPLES.iterdir()), ids=lambda path: path.name)
def test_an_example_suits_the_schema_and_means_the_same_as_json(path):
    EDITOR.validate(YAML(typ="safe").load(path))
    somebody = ue(v2x=True, prose=True)
    decided = outcome(example(path.name), somebody)
    assert decided != outcome(compiled({}), somebody)
    assert outcome(compiled(Document.read(path).data), somebody) == decided


def test_the_schema_refuses_a_misspelt_key():
    assert not EDITOR.is_valid({"sections": [{"upsc": 1, "parts": [], "wen": {}}]})


@pytest.mark.parametrize(("text", "message"), BLOCKS, ids=range(len(BLOCKS)))
def test_the_manual_s_examples_do_what_it_says(text, message):
    if message:
        assert faults(text) == message.splitlines()
    else:
        EDITOR.validate(YAML(typ="safe").load(text))
        decision, ruling = outcome(compiled(text), ue())
        assert ruling.values.ue_ambr if "am_policy:" in text else 1 in decision.sections


def test_android_s_latency_category_gets_its_slice():
    traffic = "08 97a498e3fc925c9489860333d06e4e47 12" + b"PRIORITIZE_LATENCY".hex()
    route = "02 04 02000020  04 08 07" + b"latency".hex() + "08 03"
    rule = bytes.fromhex(f"0040 14 0024 {traffic} 0017 0015 01 0012 {route}")
    assert sent(example("android-slices.yaml").decide(ue()))[2] == [(1, rule.hex())]


def test_the_lounge_is_offered_only_at_the_airport():
    policy = example("visited-wifi.yaml", plmn=VISITED, visited=True)
    town = policy.decide(ue(serving_plmn=VISITED, tai=(VISITED, "000001")))
    airport = policy.decide(ue(serving_plmn=VISITED, tai=(VISITED, "0000a1")))
    assert (list(town.sections), town.triggers) == ([1], {"LOC_CH"})
    assert b"airport-lounge".hex() in sent(airport)[2][0][1]
