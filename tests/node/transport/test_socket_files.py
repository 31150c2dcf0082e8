"""ipc:// addresses, on real sockets."""

import os
import signal
import socket
import tempfile
from collections import Counter
from contextlib import closing
from pathlib import Path

import psutil
import pytest

from polyconsensus.node.transport.router import Router
from tests.support import DEADLINE_S, cli, is_gone, wait_for_rounds, wait_until


@pytest.fixture
def folder():
    with tempfile.TemporaryDirectory(dir="/tmp") as name:  # a socket's path must be short
        yield Path(name)


def router():
    return closing(Router(None, Counter()))


def dead_socket(path):
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(path))


def test_the_command_refuses_a_file_and_keeps_it(folder):
    (folder / "thesis").write_text("years of work")
    done = cli("orchestrator", "--topology", "ring:3", "--bind", "ipc://thesis", cwd=folder)
    assert done.returncode == 2 and "thesis exists and is not a socket" in done.stderr
    assert [path.read_text() for path in folder.iterdir()] == ["years of work"]


@pytest.mark.parametrize("make", [Path.mkdir, os.mkfifo, lambda path: path.symlink_to("nowhere")])
def test_nothing_else_is_replaced_either(folder, make):
    make(folder / "at")
    before = (folder / "at").lstat()
    with router() as ours, pytest.raises(OSError, match="not a socket"):
        ours.bind(f"ipc://{folder}/at")
    assert (folder / "at").lstat() == before


def test_a_dead_socket_is_reused_a_live_one_refused_and_ours_removed(folder):
    endpoint = f"ipc://{folder}/at"
    dead_socket(folder / "at")
    with router() as first:
        assert first.bind(endpoint) == endpoint
        with router() as second, pytest.raises(OSError, match="is listening there"):
            second.bind(endpoint)
        with router() as caller:
            caller.send(caller.dial(endpoint), b"still there")
            assert first.receive(DEADLINE_S * 1000)[1] == b"still there"
    assert list(folder.iterdir()) == []


def test_a_file_that_took_our_sockets_place_stays(folder):
    with router() as ours:
        ours.bind(f"ipc://{folder}/at")
        (folder / "new").write_text("theirs")
        (folder / "new").replace(folder / "at")
    assert (folder / "at").read_text() == "theirs"


def test_no_file_is_left_after_a_planned_crash_a_killed_sensor_and_a_killed_host(start, folder, tmp_path):
    endpoint, run = f"ipc://{folder}/at", tmp_path / "run"
    (folder / "at-1").write_text("only named like a sensor's")
    kept, doomed = (start("node", "--orchestrator", endpoint, "--count", count) for count in (3, 2))
    endless = ["--tol", 0, "--max-rounds", 10**6, "--fault", "delay:10ms", "--fault", "crash:1@2..4"]
    orchestrator = start("orchestrator", "--topology", "complete:5", "--bind", endpoint, "--out", run, *endless)
    wait_for_rounds(run, 8)
    victim, orphans = psutil.Process(kept.pid).children()[0], psutil.Process(doomed.pid).children()
    assert len(list(folder.iterdir())) == 7
    victim.kill()
    wait_until(lambda: not (folder / f"at-{victim.pid}").exists(), "the host to clear up")
    doomed.kill()
    wait_until(lambda: all(map(is_gone, orphans)), "the killed host's sensors to end")
    orchestrator.send_signal(signal.SIGTERM)
    assert orchestrator.wait(DEADLINE_S) == 130
    kept.wait(DEADLINE_S)
    assert [path.name for path in folder.iterdir()] == ["at-1"]
