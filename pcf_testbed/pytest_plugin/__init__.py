"""The pytest plugin, and the project's only public Python API. docs/pytest.md describes it.

pytest imports this in every project that has us installed, so all else is imported on first use.
"""

from collections.abc import Iterator, Mapping
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from pcf_testbed.pytest_plugin.host import Host
    from pcf_testbed.pytest_plugin.setups import AsyncRoaming, Roaming
    from pcf_testbed.pytest_plugin.ue import AsyncUe, Ue
    from pcf_testbed.pytest_plugin.values import Exchange, Result, RoamingError

__all__ = ["AsyncRoaming", "AsyncUe", "Exchange", "Result", "Roaming", "RoamingError", "Ue"]

_MODULES = {"AsyncRoaming": "setups", "AsyncUe": "ue", "Roaming": "setups", "Ue": "ue"}
_ROAMING = pytest.StashKey["Roaming"]()

if not TYPE_CHECKING:  # A type checker would take any name for one of ours.

    def __getattr__(name):
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module = _MODULES.get(name, "values")
        if module != "values" and (clash := _name_clash()):
            raise ImportError(clash)
        return getattr(import_module(f"{__name__}.{module}"), name)


def _name_clash() -> str | None:
    """What to tell a user whose own module hides one of our top-level packages."""
    for name in ("shared", "vpcf", "hpcf"):
        ours = Path(__file__).resolve().parents[2] / name / "__init__.py"
        spec = find_spec(name)
        if spec and spec.origin and Path(spec.origin).resolve() != ours.resolve():
            return (
                f"roaming-pcf needs its own package `{name}`, but {spec.origin} hides it. "
                "Rename that, or run these tests from a folder that does not put it on sys.path."
            )
    return None


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.getgroup("roaming-pcf").addoption(
        "--roaming-profile",
        metavar="FILE",
        help="The trial profile for the fixture `roaming`: role, target, PLMNs, limits.",
    )


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_makereport(item: pytest.Item, call: pytest.CallInfo[None]) -> None:
    if call.when == "call" and call.excinfo and _ROAMING in item.stash:
        item.add_report_section("call", "roaming ladder", item.stash[_ROAMING].ladder())


@pytest.fixture
def roaming_profile() -> Mapping[str, object]:
    """Keys of a trial profile, which win over --roaming-profile. Override or parametrize it."""
    return {}


@pytest.fixture
def roaming(
    request: pytest.FixtureRequest, roaming_profile: Mapping[str, object], _roaming_host: "Host"
) -> Iterator["Roaming"]:
    """A running V-PCF and H-PCF, or your PCF in either role, with simulated AMFs and UEs."""
    from pcf_testbed.pytest_plugin.setups import Roaming
    from pcf_testbed.pytest_plugin.values import RoamingError

    try:
        _roaming_host.start(request.config.getoption("roaming_profile"), roaming_profile)
    except RoamingError as error:
        raise pytest.fail.Exception(str(error), pytrace=False) from None
    request.node.stash[_ROAMING] = Roaming(_roaming_host)
    yield request.node.stash[_ROAMING]
    del request.node.stash[_ROAMING]
    _roaming_host.end_test()


@pytest.fixture
def async_roaming(roaming: "Roaming", _roaming_host: "Host") -> "AsyncRoaming":
    """`roaming` for an async test, in which many UEs can run at once."""
    # A plain fixture, so that it needs no plugin and suits whichever loop runs the test.
    from pcf_testbed.pytest_plugin.setups import AsyncRoaming

    return AsyncRoaming(_roaming_host)


@pytest.fixture(scope="session")
def _roaming_host() -> Iterator[Any]:
    if clash := _name_clash():
        pytest.fail(clash, pytrace=False)
    from pcf_testbed.pytest_plugin.host import Host

    host = Host()
    yield host
    host.close()
