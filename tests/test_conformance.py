"""docs/conformance.md has a row for everything, and names only tests that exist."""

import re

from shared.sbi.ue_policy import Feature
from tests.paths import ROOT

DOCS = ROOT / "docs"
PAGE = (DOCS / "conformance.md").read_text(encoding="utf-8")

LINK = re.compile(r"\[`(test_\w+)`\]\(([^)]+)\)")
CLAUSES = """
    4.1.1 4.1.2 4.1.3.1 4.1.3.2 4.2.1 4.2.2.1 4.2.2.2.1.0 4.2.2.2.1.1 4.2.2.2.1.2 4.2.2.2.1.3
    4.2.2.2.2 4.2.2.2.3 4.2.2.2.4 4.2.2.2.5 4.2.2.3 4.2.2.4 4.2.3.1 4.2.3.2 4.2.3.3
    4.2.4.1 4.2.4.2 4.2.4.3 4.2.4.4 4.2.4.5 4.2.4.6 4.2.4.7 4.2.5
    B.2.1 B.3.1 B.3.2 B.3.3 B.3.4 B.3.5
"""


def rows(*headings):
    """The cells of the numbered rows under those headings."""
    sections = [PAGE.partition(f"\n## {each}\n")[2].partition("\n## ")[0] for each in headings]
    lines = re.findall(r"^\|( [B0-9][0-9.]* \|.*)\|$", "".join(sections), re.MULTILINE)
    return [[cell.strip() for cell in line.split("|")] for line in lines]


def defines(path, name):
    source = path.read_text(encoding="utf-8") if path.is_file() else ""
    return re.search(rf"^(async )?def {name}\(", source, re.MULTILINE)


def test_every_named_test_exists_in_the_file_that_it_links_to():
    assert [name for name, path in LINK.findall(PAGE) if not defines(DOCS / path, name)] == []
    assert re.findall(r"\btest_\w+", LINK.sub("", PAGE)) == [], "write it as [`name`](file)"


def test_every_clause_has_one_row():
    assert [row[0] for row in rows("Clause 4", "Annex B")] == CLAUSES.split()


def test_every_feature_has_one_row_with_its_number():
    expected = [[str(feature.bit_length()), feature.name] for feature in Feature]
    assert [row[:2] for row in rows("Features")] == expected


def test_what_works_names_a_test_and_what_does_not_says_why():
    for number, _, state, remark, tests in rows("Clause 4", "Annex B", "Features"):
        assert state in ("Done", "Partly", "Not done"), number
        assert state == "Not done" or LINK.search(tests), number
        assert state == "Done" or remark, number


def test_each_of_the_21_am_features_names_a_test_of_its_number():
    features = rows("Features of TS 29.507")

    assert [int(row[0]) for row in features] == list(range(1, 22))
    for number, *_, tests in features:
        assert LINK.findall(tests)[0][0].startswith(f"test_{number}_")


def test_each_am_clause_names_a_test_and_says_what_is_missing():
    clauses = rows("TS 29.507")

    assert {"4.2.2.1", "4.2.3.1", "4.2.4.2", "4.2.4.3", "4.2.5"} < {row[0] for row in clauses}
    for clause, _, state, remark, tests in clauses:
        assert LINK.search(tests) and (state == "Done" or remark), clause
