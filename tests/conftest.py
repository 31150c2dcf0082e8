import contextlib
import gc
import os

import pytest
from hypothesis import HealthCheck, settings

from tests.support import started

collect_ignore = ["clusters"]  # too slow for every run: see `make test-clusters`

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def start():
    """Starts commands in the background, and ends whatever is left of them afterwards."""
    with contextlib.ExitStack() as stack:
        yield lambda *arguments, **options: stack.enter_context(started(*arguments, **options))


def pytest_collection_modifyitems(config, items):
    """Among several workers the slow tests go first, so that none is left to run alone at the end."""
    if hasattr(config, "workerinput"):
        items.sort(key=lambda item: item.get_closest_marker("slow") is None)


def pytest_collection_finish():
    """Spares the collector its walks through the libraries and the thousands of tests, which all stay to the end."""
    gc.freeze()
    gc.set_threshold(10_000)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("POLYCONSENSUS_REQUIRE_ALL") == "1":
        report.outcome, report.longrepr = (
            "failed",
            f"every test must run here, and this one was skipped: {report.longrepr}",
        )
    return report
