"""A real run with no end, which a test damages and then watches settle. Nothing here depends on the machine's speed."""

import json
import os
import signal

import psutil
import pytest

from tests.support import DEADLINE_S, cli_json, events, is_gone, trace, wait_for_event, wait_for_rounds, wait_until

ENDLESS = ["--tol", 0, "--max-rounds", 10**9]


def wait_until_settled(run, sensors):
    """Until this many sensors hold their mean, in a round later than any recorded so far."""
    recorded = len(trace(run))

    def is_settled():
        rows = trace(run)[recorded:]
        return rows and rows[-1]["sensors"] == sensors and rows[-1]["relative_error"] < 1e-10

    wait_until(is_settled, f"{sensors} sensors to agree on their mean")


def assert_exact_and_replays(run, readings, *flags):
    """Exactly these sensors hold the mean of these readings, worked out here and not taken from the run."""
    summary, mean = json.loads((run / "summary.json").read_text()), sum(readings.values()) / len(readings)
    assert summary["estimates"] == pytest.approx(dict.fromkeys(readings, mean), abs=1e-7)
    assert [row["round"] for row in trace(run)] == list(range(summary["rounds"] + 1))
    assert cli_json("replay", run, *flags)["identical"]
    return summary


class EndlessRun:
    def __init__(self, start, folder, readings, *flags):
        self.out, self._start, self._readings = folder / "run", start, readings
        (folder / "values.csv").write_text("id,value\n" + "".join(f"{i},{v}\n" for i, v in enumerate(readings)))
        self.process = start("run", "--values", folder / "values.csv", *ENDLESS, "--out", self.out, *flags)
        self._started = wait_for_event(self.out, "start")
        wait_for_rounds(self.out, 4)
        self.family = psutil.Process(self.process.pid).children(recursive=True)

    def signal(self, sensor, number):
        os.kill(self._started["processes"][str(sensor)]["pid"], number)

    def add_sensor(self):
        return self._start("node", "--orchestrator", self._started["orchestrator"])

    def wait_for(self, kind, count=1):
        wait_until(lambda: len(events(self.out, kind)) >= count, f"{count} {kind} events")
        return events(self.out, kind)[count - 1]

    def finish_on_mean_of(self, sensors):
        wait_until_settled(self.out, len(sensors))
        self.process.send_signal(signal.SIGINT)
        output = self.process.communicate(timeout=DEADLINE_S)
        assert self.process.returncode == 130, output
        assert all(map(is_gone, self.family))
        return assert_exact_and_replays(self.out, {str(sensor): self._readings[sensor] for sensor in sensors})
