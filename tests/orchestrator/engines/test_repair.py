"""`--repair` on real processes: the simulator's bits, the exact mean, and nobody starting again."""

import json
import random
import signal

import numpy as np
import pytest

import polyconsensus
from tests.endless_runs import EndlessRun
from tests.orchestrator.engines.test_same_trace import EVERY_FAULT, GRAPH, assert_same
from tests.support import events, whole_lines

READINGS = [3.0, 41.0, 15.5, 92.0, 6.25, 53.0]

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize(
    ("method", "sync", "width"),
    [
        ("sdp", "barrier", 1),
        ("sdp", "neighbor", 3),
        ("two-tap", "neighbor", 1),
        ("chebyshev", "barrier", 2),
        ("admm", "barrier", 2),
        ("push-sum", "neighbor", 1),
    ],
)
def test_every_fault_at_once_leaves_the_exact_mean(tmp_path, method, sync, width):
    readings = np.random.default_rng(2).normal(size=(10, width))
    faults = [*EVERY_FAULT, "cut:0>2@30", "reading:4:" + ",".join(["7.5"] * width) + "@33"]
    real = assert_same(tmp_path, GRAPH, readings, method=method, sync=sync, repair=True, fault=faults, loss=0.05)
    readings[4] = 7.5
    present = np.delete(readings, 8, axis=0)
    assert (real.status, real.summary["redesigns"]) == ("converged", 0)
    np.testing.assert_allclose(np.delete(real.estimates, 8, axis=0) - present.mean(axis=0), 0, atol=1e-8)


def test_the_others_keep_their_estimates_when_a_sensor_leaves_and_it_returns_from_its_reading(tmp_path):
    settings = {"method": "standard", "repair": True, "fault": "crash:0@60..62", "patience": 20}
    polyconsensus.simulate("ring:6", READINGS, out=tmp_path, **settings)
    estimates = [json.loads(line)["estimates"] for line in whole_lines(tmp_path / "snapshots.jsonl")]
    mean = sum(READINGS) / 6
    assert estimates[61] == [None, *[pytest.approx(mean)] * 5]
    assert estimates[62][2:5] == [pytest.approx(mean)] * 3
    assert abs(estimates[62][0] - mean) > 1
    assert len(whole_lines(tmp_path / "designs.jsonl")) == 1


@pytest.mark.parametrize("sync", ["barrier", "neighbor"])
def test_a_kill_a_stop_and_a_return_need_no_restart(start, tmp_path, sync):
    flags = ["--topology", "complete:6", "--repair", "--loss", 0.1, "--sync", sync, "--round-timeout", 2]
    run = EndlessRun(start, tmp_path, READINGS, *flags)
    run.signal(5, signal.SIGKILL)
    run.wait_for("sensor_lost")
    run.signal(1, signal.SIGSTOP)
    run.wait_for("sensor_lost", 2)
    run.signal(1, signal.SIGCONT)
    returned = int(run.wait_for("sensor_rejoined")["sensor"])
    assert returned == 1
    assert run.finish_on_mean_of(range(5))["redesigns"] == 0
    assert not events(run.out, "redesign")


@pytest.mark.parametrize("seed", range(12))
def test_any_mix_of_faults_ends_on_the_mean_of_each_part(seed):
    rng = random.Random(seed)
    readings = [rng.uniform(-100, 100) for _ in range(8)]

    def rounds():
        first = rng.randint(1, 60)
        return f"@{first}" + rng.choice(["", f"..{first + rng.randint(1, 80)}"])

    sensors = rng.sample(range(8), 4)
    faults = [f"crash:{sensor}{rounds()}" for sensor in sensors[:2]] + [f"pause:{sensors[2]}{rounds()}"]
    faults += [f"cut:{sensor}{rng.choice('->')}{(sensor + 1) % 8}{rounds()}" for sensor in rng.sample(range(8), 2)]
    method = ["sdp", "standard", "two-tap", "admm", "newton", "push-sum"][seed % 6]
    result = polyconsensus.simulate("ring:8", readings, method=method, repair=True, loss=0.1, fault=faults, seed=seed)
    present = [str(sensor) for sensor in range(8) if not np.isnan(result.estimates[sensor])]
    parts = [part["sensors"] for part in result.summary["parts"]] or [present]
    assert result.status == ("converged" if len(parts) == 1 else "partitioned"), faults
    for part in ([int(name) for name in names] for names in parts):
        mean = sum(readings[sensor] for sensor in part) / len(part)
        assert result.estimates[part] == pytest.approx(mean, abs=1e-6), faults
