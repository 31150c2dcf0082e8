"""A run in the foreground of a real terminal, whose job control must not reach the sensors."""

import json
import os
import pty
import sys
import termios

import psutil
import pytest

from tests.support import DEADLINE_S, events, is_gone, trace, wait_for_rounds, wait_until

ADOPT_TERMINAL = """
import fcntl, os, sys, termios
fcntl.ioctl(0, termios.TIOCSCTTY, 0)
os.dup2(0, 2)
os.execv(sys.argv[1], sys.argv[1:])
"""
TALKATIVE = """
from polyconsensus import UpdateRule
print("imported", flush=True)

class Talkative(UpdateRule):
    name = "talkative"
    def update(self, inbox):
        print("updating", flush=True)
        self.estimate += sum(self.weights[name] * (heard - self.estimate) for name, heard in inbox.items())
"""


@pytest.fixture
def terminal():
    """Its two ends. It stops any background job that writes to it, as after `stty tostop`."""
    keyboard, inner = pty.openpty()
    modes = termios.tcgetattr(inner)
    modes[3] |= termios.TOSTOP
    termios.tcsetattr(inner, termios.TCSANOW, modes)
    os.set_blocking(keyboard, False)
    yield keyboard, inner
    os.close(keyboard)
    os.close(inner)


@pytest.fixture
def run_in_terminal(start, terminal, tmp_path):
    options = {"prefix": [sys.executable, "-c", ADOPT_TERMINAL], "stdin": terminal[1], "start_new_session": True}
    return lambda *flags: start("run", *flags, "--out", tmp_path / "run", "--json", **options)


def read_screen(keyboard):
    try:
        return os.read(keyboard, 1 << 16)
    except BlockingIOError:
        return b""


@pytest.mark.parametrize(
    ("sync", "size", "shares_session"),
    [("barrier", 4, True), ("barrier", 101, False), ("neighbor", 4, False), ("clock", 4, False)],
)
def test_ctrl_c_reaches_the_orchestrator_alone(terminal, run_in_terminal, tmp_path, sync, size, shares_session):
    process = run_in_terminal("--topology", f"ring:{size}", "--sync", sync, "--tol", 0, "--max-rounds", 10**9)
    wait_for_rounds(tmp_path / "run", 5)
    family = psutil.Process(process.pid).children(recursive=True)
    assert os.tcgetpgrp(terminal[0]) == process.pid not in {os.getpgid(member.pid) for member in family}
    assert {os.getsid(member.pid) == process.pid for member in family} == {shares_session}
    os.write(terminal[0], b"\x03")
    wait_until(lambda: not read_screen(terminal[0]) and process.poll() is not None, "the run to end")
    summary = json.loads(process.communicate(timeout=DEADLINE_S)[0])
    assert (process.returncode, summary["status"], len(summary["estimates"])) == (130, "interrupted", size)
    assert len(trace(tmp_path / "run")) == summary["rounds"] + 1
    assert not events(tmp_path / "run", "sensor_lost")
    assert all(map(is_gone, family))


def test_a_sensor_that_prints_is_not_stopped_as_a_background_job(terminal, run_in_terminal, tmp_path):
    (tmp_path / "talkative.py").write_text(TALKATIVE)
    plugin = ["--method", "talkative", "--plugin", tmp_path / "talkative.py"]
    process, screen = run_in_terminal("--topology", "ring:4", *plugin, "--tol", 0, "--max-rounds", 3), bytearray()

    def has_ended():
        has_exited = process.poll() is not None
        screen.extend(shown := read_screen(terminal[0]))
        return has_exited and not shown

    wait_until(has_ended, "the run to end")
    summary = json.loads(process.communicate(timeout=DEADLINE_S)[0])
    assert (summary["status"], summary["rounds"], len(summary["estimates"])) == ("completed", 3, 4)
    assert screen.count(b"updating") >= 4 * 3
