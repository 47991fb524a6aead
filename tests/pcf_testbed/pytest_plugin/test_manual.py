"""The guide to writing tests, and docs/pytest.md, as a user with no other plugin follows them."""

import inspect
import re

import pytest

from pcf_testbed import pytest_plugin
from tests.paths import ROOT
from tests.pcf_testbed.pytest_plugin.project import run_pytest

GUIDE = (ROOT / "docs/guides/write-tests.md").read_text()
MANUAL = GUIDE + (ROOT / "docs/pytest.md").read_text()
RELEASED_MANUAL = (ROOT / "tests/data/release-0.1/docs/pytest.md").read_text()

FAILING = """
def test_failing(roaming):
    ue = roaming.ue()
    ue.register()
    ue.result(timeout=0.01)
"""
WRONG_PROFILE = """
import pytest

@pytest.mark.parametrize("roaming_profile", [{"size_limt": 300}])
def test_wrong_profile(roaming):
    pass
"""


def test_todays_and_the_released_examples_pass_and_a_failure_shows_cause_and_ladder(tmp_path):
    blocks = re.findall("```python\n(.*?)```", MANUAL + RELEASED_MANUAL, re.S)
    examples = dict.fromkeys(blocks)  # One that has not changed runs once.
    for number, text in enumerate([FAILING, *examples, WRONG_PROFILE]):
        (tmp_path / f"test_{number}.py").write_text(text)
    scratch = tmp_path / "scratch"
    scratch.mkdir()

    output = run_pytest(
        tmp_path,
        *("-p", "pcf_testbed.pytest_plugin", "--basetemp", "base"),
        PYTEST_DISABLE_PLUGIN_AUTOLOAD="1",
        TMPDIR=str(scratch),
    )

    assert f"1 failed, {''.join(examples).count('def test_')} passed, 1 error in" in output, output
    assert "RoamingError: home has had no further result for imsi-001010000000001" in output
    assert re.search("Captured roaming ladder call.*N15 create", output, re.S)
    assert "roaming_profile: size_limt: " in output
    assert list(scratch.iterdir()) == []


def test_manual_names_exactly_what_is_public_with_its_signature():
    def as_written(name, member):
        if not inspect.isfunction(member):
            return name
        _, *parameters = inspect.signature(member).parameters.values()
        bare = [each.replace(annotation=each.empty) for each in parameters]
        return f"{name}{inspect.Signature(bare)}"

    imported = ", ".join(re.findall("pcf_testbed.pytest_plugin import (.*)", MANUAL))
    assert sorted(imported.split(", ")) == pytest_plugin.__all__
    for name in set(pytest_plugin.__all__) - {"RoamingError", "AsyncRoaming", "AsyncUe"}:
        members = inspect.getmembers(getattr(pytest_plugin, name))
        public = {as_written(*each) for each in members if not each[0].startswith("_")}
        table = MANUAL.partition(f"### {name}\n")[2].partition("###")[0]
        cells = " ".join(re.findall(r"^\| (`.*?`) \|", table, re.M))
        assert set(re.findall("`(.*?)`", cells)) == public


def test_async_forms_have_the_same_members_and_the_manual_names_those_to_await():
    def public(kind):
        members = inspect.getmembers(kind, inspect.isfunction)
        return {name: each for name, each in members if not name.startswith("_")}

    awaited = set()
    for name in ("Roaming", "Ue"):
        plain, twin = (public(getattr(pytest_plugin, each)) for each in (name, f"Async{name}"))
        assert plain.keys() == twin.keys()
        assert not any(map(inspect.iscoroutinefunction, plain.values()))
        awaited |= {each for each in twin if inspect.iscoroutinefunction(twin[each])}
    named = MANUAL.partition("is\nawaited:")[2].partition("###")[0]
    assert set(re.findall("`(.*?)`", named)) == awaited


@pytest.mark.parametrize(
    "plugins",
    [
        ["pytest_asyncio.plugin"],
        ["pytest_asyncio.plugin", "pytest_aiohttp.plugin", "--asyncio-mode=auto"],
    ],
    ids=["pytest-asyncio", "pytest-aiohttp"],
)
def test_async_example_passes(tmp_path, plugins):
    [example] = re.findall("```py\n(.*?)```", MANUAL, re.S)
    if "pytest_aiohttp.plugin" in plugins:
        example = example.replace("@pytest.mark.asyncio\n", "")
        example = example.replace("(async_roaming):", "(async_roaming, aiohttp_client):")
    (tmp_path / "test_it.py").write_text(example)
    flags = [each if each.startswith("-") else f"-p{each}" for each in plugins]

    output = run_pytest(
        tmp_path,
        *("-ppcf_testbed.pytest_plugin", "-oasyncio_default_fixture_loop_scope=function", *flags),
        PYTEST_DISABLE_PLUGIN_AUTOLOAD="1",
    )

    assert "1 passed" in output, output
