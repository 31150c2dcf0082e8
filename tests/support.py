"""Drives the real command line, and reads what it leaves."""

import contextlib
import csv
import json
import re
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import psutil

from tests.launcher import Forked

ROOT = Path(__file__).parent.parent
COMMAND = [sys.executable, "-P", "-m", "polyconsensus"]
# Generous, because it bounds a hang and measures nothing.
DEADLINE_S = 180


@contextlib.contextmanager
def started(*arguments, prefix=(), cwd=None, **options):
    """Starts a command, and ends whatever is left of it afterwards.

    It gets a fresh interpreter if it has a prefix or any option of `subprocess.Popen`, and so do sensors and agents,
    which must work without the heavy imports.
    """
    words = list(map(str, arguments))
    if prefix or options or words[0] in ("node", "agent"):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        process = subprocess.Popen([*prefix, *COMMAND, *words], cwd=cwd, **pipes, **options)
    else:
        process = Forked(words, cwd)
    with process:
        try:
            yield process
        finally:
            if process.poll() is None:
                with contextlib.suppress(psutil.NoSuchProcess):
                    for member in psutil.Process(process.pid).children(recursive=True):
                        with contextlib.suppress(psutil.NoSuchProcess):
                            member.kill()
                process.kill()


def cli(*arguments, **options):
    """Lines of progress are left out, since they depend on how busy the machine is."""
    with started(*arguments, **options) as process:
        output, errors = process.communicate(timeout=DEADLINE_S)
    errors = re.sub(r"(?m)^progress: .*\n", "", errors)
    return subprocess.CompletedProcess(process.args, process.returncode, output, errors)


def cli_json(*arguments, code=0):
    done = cli(*arguments, "--json")
    assert done.returncode == code, done.stdout + done.stderr
    return json.loads(done.stdout)


def wait_until(condition, what):
    deadline = time.monotonic() + DEADLINE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return result


def whole_lines(path):
    text = path.read_text(encoding="utf-8") if path.exists() else ""
    return text.split("\n")[:-1]


def trace(directory):
    return [
        {name: float(cell) for name, cell in row.items()}
        for row in csv.DictReader(whole_lines(directory / "trace.csv"))
    ]


def events(directory, kind=None):
    logged = map(json.loads, whole_lines(directory / "events.jsonl"))
    return [event for event in logged if kind in (None, event["kind"])]


def wait_for_event(directory, kind):
    return wait_until(lambda: events(directory, kind), f"a {kind} event")[0]


def wait_for_rounds(directory, more):
    """Until this many more rounds have been recorded."""
    target = len(whole_lines(directory / "trace.csv")) + more
    wait_until(lambda: len(whole_lines(directory / "trace.csv")) >= target, f"{more} more rounds")


def is_gone(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    return True


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def lay_out_commit(commit, folder):
    """Puts a commit's packages into the folder as pip would. Returns False if git cannot give that commit."""
    inner = "node", "topology", "orchestrator"
    command = ["git", "-c", "safe.directory=*", "-C", ROOT, "archive", commit, "polyconsensus", *inner]
    if not shutil.which("git") or (archive := subprocess.run(command, capture_output=True)).returncode:
        return False
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    for name in inner:
        (folder / name).rename(folder / "polyconsensus" / name)
    return True
