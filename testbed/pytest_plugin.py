"""The earlier name of pcf_testbed.pytest_plugin."""

from pcf_testbed.pytest_plugin import Exchange, Result, Roaming, RoamingError, Ue

__all__ = ["Exchange", "Result", "Roaming", "RoamingError", "Ue"]
