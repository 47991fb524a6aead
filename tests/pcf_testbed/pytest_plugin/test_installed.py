"""Installing us does not break a user's project."""

from importlib.metadata import entry_points

import pytest

from tests.pcf_testbed.pytest_plugin.project import run_pytest

OTHERS = [f"-pno:{e.name}" for e in entry_points(group="pytest11") if e.name != "roaming_pcf"]
UNUSED = """
import sys, threading

def test_unused(request):
    assert request.getfixturevalue("roaming_profile") == {}
    assert request.config.getoption("roaming_profile") is None
    ours = ("pcf_testbed", "shared", "vpcf", "hpcf", "pydantic", "redis")
    loaded = [name for name in sys.modules if name.split(".")[0] in ours]
    assert sorted(loaded) == ["pcf_testbed", "pcf_testbed.pytest_plugin"]
    assert threading.active_count() == 1
"""


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)


@pytest.mark.parametrize(
    ("testbed", "shared"),
    [("testbed/__init__.py", "shared/__init__.py"), ("testbed.py", "shared.py")],
)
def test_project_keeps_its_own_testbed_and_shared_and_the_fixture_names_the_clash(
    tmp_path, testbed, shared
):
    tests = """
def test_own():
    import shared, testbed
    assert shared.MINE and testbed.MINE

def test_import():
    from pcf_testbed.pytest_plugin import Ue

def test_fixture(roaming):
    pass
"""
    write(tmp_path, {testbed: "MINE = 1", shared: "MINE = 1", "test_it.py": UNUSED + tests})

    output = run_pytest(tmp_path, *OTHERS)

    clash = f"roaming-pcf needs its own package `shared`, but {tmp_path / shared} hides it"
    assert "1 failed, 2 passed, 1 error" in output, output
    assert f"\n{clash}" in output and f"ImportError: {clash}" in output


def test_namespace_package_testbed_merges_with_ours(tmp_path):
    imports = "from testbed.mine import MINE\nimport testbed.pytest_plugin\n"
    write(tmp_path, {"testbed/mine.py": "MINE = 1", "test_it.py": imports + UNUSED})

    assert "1 passed" in (output := run_pytest(tmp_path, *OTHERS)), output


@pytest.mark.parametrize("entry_point", [[], ["-pno:roaming_pcf"]], ids=["on", "off"])
@pytest.mark.parametrize(
    ("flags", "conftest"),
    [(["-p", "testbed.pytest_plugin"], ""), ([], "pytest_plugins = ['testbed.pytest_plugin']")],
    ids=["flag", "conftest"],
)
def test_earlier_name_loads_the_plugin_and_none_of_the_kit(tmp_path, flags, conftest, entry_point):
    write(tmp_path, {"conftest.py": conftest, "test_it.py": UNUSED})

    assert "1 passed" in (output := run_pytest(tmp_path, *flags, *entry_point, *OTHERS)), output
