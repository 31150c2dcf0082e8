import resource
from types import SimpleNamespace

import pytest

from polyconsensus import InputError
from polyconsensus.orchestrator.engines.sockets.processes import capacity


@pytest.mark.parametrize(("platform", "most", "unit"), [("linux", 33, "threads"), ("darwin", 100, "processes")])
def test_the_process_limit_counts_threads_only_on_linux(monkeypatch, platform, most, unit):
    monkeypatch.setattr(capacity, "sys", SimpleNamespace(platform=platform))
    monkeypatch.setattr(capacity.os, "geteuid", lambda: 501)
    monkeypatch.setattr(resource, "getrlimit", lambda _: (100, 100))
    capacity.check_processes(most)
    with pytest.raises(InputError, match=f"{unit}, and `ulimit -u` allows 100"):
        capacity.check_processes(most + 1)
