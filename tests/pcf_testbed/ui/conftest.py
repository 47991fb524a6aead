"""One server and one browser for all these tests, since each takes seconds to start."""

import pytest

from tests.pcf_testbed.browser import chromium
from tests.pcf_testbed.ui.command import serving


@pytest.fixture(scope="session")
def _browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def browser(_browser):
    """With a new tab, which remembers nothing."""
    first = _browser.current_window_handle
    _browser.switch_to.new_window("tab")
    _browser.set_window_size(1500, 1040)
    yield _browser
    errors = _browser.errors()
    for tab in set(_browser.window_handles) - {first}:
        _browser.switch_to.window(tab)
        _browser.close()
    _browser.switch_to.window(first)
    assert errors == []


@pytest.fixture(scope="module")
def port(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("ui")) as port:
        yield port
