"""The earlier name of pcf_testbed.pytest_plugin, both to import from and to load as a plugin.

This folder has no __init__.py, so that a user's own package `testbed` wins or merges with it.
"""

from typing import TYPE_CHECKING

import pytest

from pcf_testbed import pytest_plugin as _plugin

__all__ = ["Exchange", "Result", "Roaming", "RoamingError", "Ue"]

if TYPE_CHECKING:
    from pcf_testbed.pytest_plugin import Exchange, Result, Roaming, RoamingError, Ue
else:
    __getattr__ = _plugin.__getattr__


def pytest_addoption(pluginmanager: pytest.PytestPluginManager) -> None:
    """Load the plugin, unless its entry point has. pytest refuses to load a module twice."""
    if not pluginmanager.is_registered(_plugin):
        pluginmanager.set_blocked("roaming_pcf")
        pluginmanager.register(_plugin)
