"""docs/conformance.md covers TS 29.507 too."""

from tests.test_conformance import LINK, rows


def test_each_of_the_21_features_names_a_test_of_its_number():
    features = rows("Features of TS 29.507")

    assert [int(row[0]) for row in features] == list(range(1, 22))
    for number, *_, tests in features:
        assert LINK.findall(tests)[0][0].startswith(f"test_{number}_")


def test_each_clause_names_a_test_and_says_what_is_missing():
    clauses = rows("TS 29.507")

    assert {"4.2.2.1", "4.2.3.1", "4.2.4.2", "4.2.4.3", "4.2.5"} < {row[0] for row in clauses}
    for clause, _, state, remark, tests in clauses:
        assert LINK.search(tests) and (state == "Done" or remark), clause
