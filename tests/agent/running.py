"""Real agents in processes of their own, seen only through their pipes."""

import contextlib
import json
import socket
import subprocess
import threading
from statistics import fmean

from tests.support import COMMAND, DEADLINE_S, wait_until

PERIOD = "20ms"


def free_address(host="127.0.0.1"):
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind((host, 0))
        return f"{host}:{probe.getsockname()[1]}"


class RunningAgent:
    def __init__(
        self, name, reading, *peers, flags=(), address=None, period=PERIOD, prefix=(), is_read=True, **options
    ):
        self.name, self.address, self.last, self.remarks = name, address or free_address(), None, []
        named = [word for peer in peers for word in ("--peer", getattr(peer, "address", peer))]
        words = ["agent", "--id", name, "--listen", self.address, "--period", period, *named, *map(str, flags)]
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        self.process = subprocess.Popen([*prefix, *COMMAND, *words], text=True, **pipes, **options)
        self._threads = [threading.Thread(target=job) for job in (self._keep_remarks, self._keep_last)[: 1 + is_read]]
        for thread in self._threads:
            thread.start()
        if reading is not None:
            self.read(reading)

    def read(self, reading):
        self.reading = reading
        self.write(",".join(map(repr, reading)) if isinstance(reading, list) else repr(reading))

    def write(self, line):
        with contextlib.suppress(BrokenPipeError):
            print(line, file=self.process.stdin, flush=True)

    @property
    def warnings(self):
        return [text for text in self.remarks if not text.startswith("note: ")]

    def wait_for_remark(self, words):
        return wait_until(lambda: [text for text in self.remarks if words in text], f"{self.name} to say {words!r}")[0]

    def wait_for_rounds(self, more):
        target = wait_until(lambda: self.last, f"the first round of {self.name}")["round"] + more
        wait_until(lambda: self.last["round"] >= target, f"{more} more rounds of {self.name}")

    def exit_code(self):
        """Waits for it, and for the last of what it printed."""
        code = self.process.wait(DEADLINE_S)
        for thread in self._threads:
            thread.join(DEADLINE_S)
        return code

    def end(self):
        self.process.kill()
        self.exit_code()
        with contextlib.suppress(BrokenPipeError), self.process:
            pass

    def _keep_last(self):
        for line in self.process.stdout:
            self.last = json.loads(line)

    def _keep_remarks(self):
        for line in self.process.stderr:
            self.remarks.append(line.rstrip("\n"))


def wait_for_mean(agents, of=None, tolerance=1e-8):
    """Until every one of these agents shows the mean of the readings `of` those, which by default are the same."""
    rows = [_columns(each.reading) for each in of or agents]
    means = [fmean(column) for column in zip(*rows, strict=True)]

    def shows_mean(each):
        assert each.process.poll() is None, (each.name, each.remarks)
        return each.last and all(
            abs(found - mean) < tolerance for found, mean in zip(_columns(each.last["estimate"]), means, strict=True)
        )

    wait_until(lambda: all(map(shows_mean, agents)), f"the mean {means} at {[each.name for each in agents]}")


def _columns(value):
    return value if isinstance(value, list) else [value]
