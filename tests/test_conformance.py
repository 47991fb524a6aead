"""Each clause, feature and relay rule names its code. test_manual_links.py follows the links."""

import re

from shared.sbi.ue_policy import Feature
from tests.paths import ROOT

DOCS = ROOT / "docs"
PAGE = (DOCS / "conformance.md").read_text(encoding="utf-8")

LINK = re.compile(r"\[`(test_\w+)`\]\(([^)]+)\)")
CODE = re.compile(r"\[`[\w.]+`\]\(\.\./(?:vpcf|hpcf|shared)/[\w/]+\.py\)")
CLAUSES = """
    4.1.1 4.1.2 4.1.3.1 4.1.3.2 4.2.1 4.2.2.1
    4.2.2.2.1.0 4.2.2.2.1.1 4.2.2.2.1.1a 4.2.2.2.1.2 4.2.2.2.1.3 4.2.2.2.1.4 4.2.2.2.1.5
    4.2.2.2.2 4.2.2.2.3.1 4.2.2.2.3.2 4.2.2.2.4 4.2.2.2.5 4.2.2.2.6 4.2.2.2.7
    4.2.2.3 4.2.2.4 4.2.2.5 4.2.2.6 4.2.3.1 4.2.3.2 4.2.3.3 4.2.3.4
    4.2.4.1 4.2.4.2 4.2.4.3 4.2.4.4 4.2.4.5 4.2.4.6 4.2.4.7 4.2.4.8 4.2.4.9 4.2.4.10 4.2.5 5.7
    B.2.1 B.3.1 B.3.2 B.3.3 B.3.4 B.3.5
"""


def rows(*headings):
    """The cells of the numbered rows under those headings."""
    sections = [PAGE.partition(f"\n## {each}\n")[2].partition("\n## ")[0] for each in headings]
    lines = re.findall(r"^\|( [B0-9][0-9.a]* \|.*)\|$", "".join(sections), re.MULTILINE)
    return [[cell.strip() for cell in line.split("|")] for line in lines]


def test_every_named_test_is_a_link():
    assert re.findall(r"\btest_\w+", LINK.sub("", PAGE)) == [], "write it as [`name`](file)"


def test_every_clause_has_one_row():
    assert [row[0] for row in rows("Clause 4", "Annex B")] == CLAUSES.split()


def test_every_feature_has_one_row_with_its_number():
    expected = [[str(feature.bit_length()), feature.name] for feature in Feature]
    assert [row[:2] for row in rows("Features")] == expected


def test_what_works_names_its_code_and_a_test_and_what_does_not_says_why():
    every = rows("Clause 4", "Annex B", "Features", "TS 29.500")
    for number, _, state, remark, code, tests in every:
        assert state in ("Done", "Partly", "Not done"), number
        assert state == "Not done" or (CODE.search(code) and LINK.search(tests)), number
        assert state == "Done" or remark, number


def test_each_of_the_21_am_features_names_its_code_and_a_test_of_its_number():
    features = rows("Features of TS 29.507")

    assert [int(row[0]) for row in features] == list(range(1, 22))
    for number, *_, code, tests in features:
        assert CODE.search(code), number
        assert LINK.findall(tests)[0][0].startswith(f"test_{number}_")


def test_each_am_clause_names_its_code_and_a_test_and_says_what_is_missing():
    clauses = rows("TS 29.507")

    assert {"4.2.2.1", "4.2.3.1", "4.2.4.2", "4.2.4.3", "4.2.5"} < {row[0] for row in clauses}
    for clause, _, state, remark, code, tests in clauses:
        assert CODE.search(code) and LINK.search(tests) and (state == "Done" or remark), clause


def test_each_relay_rule_names_its_code():
    rules = re.split(r"^\*\*R(\d+)\. ", (DOCS / "relay.md").read_text(), flags=re.M)[1:]

    assert rules[::2] == [str(number) for number in range(1, 17)]
    for text in rules[1::2]:
        assert re.search(f"^Code: {CODE.pattern}", text, re.M), text
