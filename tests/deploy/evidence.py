"""What every deployment must leave behind, however it was launched."""

import json

import pytest

from tests.support import cli, cli_json, events

ENDLESS = ["--tol", "0", "--max-rounds", "1000000", "--fault", "delay:50ms"]


def held_open(rounds=80):
    """Slow rounds, in which a test does its damage. They stand still while the fault is diagnosed."""
    return ["--fault", f"delay:50ms@1..{rounds}", "--round-timeout", "3", "--heal-timeout", "170"]


def summary_of(run):
    return json.loads((run / "summary.json").read_text())


def seats(run):
    """Each sensor's host, pid and address at the start."""
    return events(run, "start")[0]["processes"]


def unplanned(run):
    return [(e["kind"], e.get("sensor") or e["link"]) for e in events(run) if e.get("planned") is False]


def assert_same_as_simulation(run, scratch, *flags):
    cli_json("simulate", *flags, "--out", scratch / "simulated")
    assert (run / "trace.csv").read_text() == (scratch / "simulated" / "trace.csv").read_text()


def assert_replays(run, *flags):
    done = cli("replay", run, *flags)
    assert done.returncode == 0, done.stdout + done.stderr


def write_readings(path, count):
    readings = {str(sensor): float(sensor**2) for sensor in range(count)}
    path.write_text("id,value\n" + "".join(f"{sensor},{value}\n" for sensor, value in readings.items()))
    return readings


def assert_agree_on_mean(run, readings):
    """Exactly these sensors hold the mean of these readings, worked out here and not taken from the run."""
    summary, mean = summary_of(run), sum(readings.values()) / len(readings)
    assert summary["status"] == "converged"
    assert summary["estimates"] == pytest.approx(dict.fromkeys(readings, mean), abs=1e-6)
