"""What several test modules need is in a module that holds no tests."""

import re

from tests.paths import ROOT

IMPORT_OF_TESTS = re.compile(r"^ *(?:from \S+ import \([^)]*|(?:from|import) .*)\btest_\w+", re.M)


def test_no_module_imports_a_test_module():
    modules = (ROOT / "tests").rglob("*.py")

    assert [str(path) for path in modules if IMPORT_OF_TESTS.search(path.read_text())] == []
