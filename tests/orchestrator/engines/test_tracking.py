"""Readings that change, on real processes."""

import numpy as np
import pytest

import polyconsensus
from tests.orchestrator.engines.test_same_trace import EVERY_FAULT, GRAPH, assert_same
from tests.support import cli_json

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize(
    ("sync", "width", "settings"),
    [
        ("barrier", 1, {"method": "two-tap", "signal": "sine:50"}),
        ("neighbor", 3, {"method": "sdp", "signal": "walk:0.1"}),
        ("neighbor", 2, {"method": "admm", "signal": "step:7", "repair": False}),
    ],
)
def test_real_sensors_give_the_simulator_s_bits_under_every_fault(tmp_path, sync, width, settings):
    readings = np.random.default_rng(2).normal(size=(10, width))
    real = assert_same(tmp_path, GRAPH, readings, sync=sync, fault=EVERY_FAULT, max_rounds=45, **settings)
    assert real.status == "completed"
    assert cli_json("replay", tmp_path / "real")["identical"]


def test_the_trace_holds_the_mean_in_force_and_the_sensors_reach_each_in_turn(tmp_path):
    samples = np.array([[1.0, 2.0, 6.0], [10.0, 2.0, 3.0], [0.0, -4.0, 1.0]])
    lines = [f"{time},{sensor},{value}\n" for time, row in enumerate(samples) for sensor, value in enumerate(row)]
    (tmp_path / "log.csv").write_text("time,id,value\n" + "".join(lines))
    table = {"values": tmp_path / "log.csv", "time_column": "time", "rounds_per_sample": 60}
    result = polyconsensus.run("path:3", method="standard", sync="neighbor", **table)
    assert (result.status, result.rounds) == ("completed", 180)
    assert result.trace["mean"].tolist() == [3.0] * 61 + [5.0] * 60 + [-1.0] * 60
    assert result.trace["error"][[60, 120, 180]] == pytest.approx(0, abs=1e-8)
    assert result.trace["error"][61] > 1


def test_without_repair_a_new_reading_makes_everyone_start_again(tmp_path):
    real = assert_same(tmp_path, "ring:4", [1.0, 2.0, 3.0, 6.0], fault="reading:0:9@30", repair=False, sync="neighbor")
    assert (real.status, real.summary["redesigns"]) == ("converged", 1)
    assert real.estimates == pytest.approx(5.0)
