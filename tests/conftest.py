import contextlib
import os
import subprocess

import psutil
import pytest
from hypothesis import HealthCheck, settings

from tests.support import COMMAND

collect_ignore = ["clusters"]  # too slow for every run: see `make test-clusters`

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def start():
    """Starts commands in the background, and ends whatever is left of them afterwards."""
    started = []

    def start_command(*arguments, prefix=(), **options):
        command = [*prefix, *COMMAND, *map(str, arguments)]
        started.append(subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options))
        return started[-1]

    yield start_command
    for process in started:
        if process.poll() is None:
            for member in [*psutil.Process(process.pid).children(recursive=True), process]:
                with contextlib.suppress(psutil.NoSuchProcess):
                    member.kill()
        with process:
            pass


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("POLYCONSENSUS_REQUIRE_ALL") == "1":
        report.outcome, report.longrepr = (
            "failed",
            f"every test must run here, and this one was skipped: {report.longrepr}",
        )
    return report
