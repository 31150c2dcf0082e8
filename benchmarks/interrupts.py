"""How soon does SIGTERM end a command that is stuck in a plug-in or busy in compiled code?

    python -m benchmarks.interrupts

Exits 1 if one takes over 2 s, has another exit code than 130, or leaves a process.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from tests.support import COMMAND, DEADLINE_S, is_gone

LIMIT_S = 2.0
_MOMENTS_S = (3.0, 7.0)
_STUCK = """
from polyconsensus import UpdateRule

class Stuck(UpdateRule):
    name = "stuck"

    def update(self, inbox):
        while True:
            try:
                while True:
                    sum(range(1000))
            except BaseException:
                pass
"""
_COMMANDS = (
    "simulate --plugin stuck.py --method stuck",
    "run --topology ring:4 --plugin stuck.py --method stuck",
    "compare --plugin stuck.py --methods stuck",
    "design --topology rgg:100 --weights optimal",
    "run --topology rgg:100 --weights optimal",
    "simulate --topology rgg:80 --method sdp --solver lmi",
    "design --topology grid:300x300 --link-failure 0.2",
)


def seconds_to_end(command, moment_s, folder):
    """None if the command had ended by itself."""
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([*COMMAND, *command.split()], cwd=folder, **quiet) as process:
        time.sleep(moment_s)
        if process.poll() is not None:
            return None
        family, signalled = psutil.Process(process.pid).children(recursive=True), time.monotonic()
        process.terminate()
        try:
            assert process.wait(DEADLINE_S) == 130, command
        finally:
            process.kill()
        _, alive = psutil.wait_procs([member for member in family if not is_gone(member)], LIMIT_S)
        assert all(map(is_gone, alive)), command
        return time.monotonic() - signalled


def main():
    slowest_s = 0.0
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "stuck.py").write_text(_STUCK)
        for command in _COMMANDS:
            spent_s = [seconds_to_end(command, moment_s, folder) for moment_s in _MOMENTS_S]
            print(*("  done" if each is None else f"{each:4.2f} s" for each in spent_s), command, sep="  ", flush=True)
            slowest_s = max([slowest_s, *filter(None, spent_s)])
    return int(slowest_s > LIMIT_S)


if __name__ == "__main__":
    sys.exit(main())
