import gc
import os
import tempfile

from meshbench.common.settings import ONE_THREAD

os.environ.update(ONE_THREAD)
# Tests neither read nor fill the user's own cache. Processes that they start inherit this one.
if "MESHBENCH_TEST_CACHE" not in os.environ:
    _cache = tempfile.TemporaryDirectory(prefix="meshbench-cache-")
    os.environ["XDG_CACHE_HOME"] = os.environ["MESHBENCH_TEST_CACHE"] = _cache.name

import pytest
import same_process
from hypothesis import HealthCheck, settings

gc.set_threshold(100_000)  # as in the command, or the libraries are scanned again and again
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    same_process.switch(on=not item.get_closest_marker("real_processes"))


@pytest.fixture
def no_plots(monkeypatch):
    """Reports have all their tables and text, but no plots, which take most of their time."""
    monkeypatch.setattr("meshbench.results.report.write.PLOTS", {})


@pytest.fixture
def no_report(monkeypatch):
    """For a sweep of which only the rows are checked."""
    monkeypatch.setattr("meshbench.results.report.write.write_reports", lambda *arguments: None)
