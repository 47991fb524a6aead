import gc
import os

import psutil
import pytest
from hypothesis import HealthCheck, settings

quick = settings(
    derandomize=True, database=None, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.register_profile("quick", quick, max_examples=100)
settings.register_profile("long", quick, max_examples=20_000, derandomize=False)
settings.load_profile(os.environ.get("PCF_FUZZ", "quick"))


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than there are cores, since a test with real processes often waits."""
    if "PYTEST_XDIST_AUTO_NUM_WORKERS" not in os.environ:
        return (psutil.cpu_count(logical=False) or 1) + 1
    return None


def pytest_sessionstart():
    gc.set_threshold(20_000)  # By default, it walks what a test builds again and again.


def pytest_collection_finish():
    gc.freeze()  # The modules and the collected tests live until the end.


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """CI installs all that the tests need but Open5GS, so there any other skip is a failure."""
    report = yield
    if report.skipped and os.environ.get("PCF_NO_SKIP") and item.path.name != "test_open5gs.py":
        report.outcome = "failed"
        report.longrepr = f"skipped, which PCF_NO_SKIP forbids: {report.longrepr[2]}"
    return report
