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


def test_links_that_fit_only_as_datagrams_are_refused_with_that_way_out(monkeypatch):
    monkeypatch.setattr(capacity, "available_bytes", lambda: 1 << 30)
    capacity.check_processes(200, 19_900, "udp")
    with pytest.raises(InputError, match="would fit with --transport udp"):
        capacity.check_processes(200, 19_900, "tcp")
