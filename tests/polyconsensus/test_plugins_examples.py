"""The shipped rules on real processes, against values worked out here, and what they show of the interface."""

import random

import numpy as np
import pytest

from polyconsensus import InputError, load_run, run, simulate
from polyconsensus.node.plugins import load_plugins
from polyconsensus.orchestrator.experiments.replay import replay
from tests.support import ROOT, cli_json

EXAMPLES = sorted((ROOT / "examples/plugins").glob("*.py"))
READINGS = [3.0, 9.0, -1.0, 4.0, 0.5, 2.0]


def on_both(out, *arguments, **settings):
    real = run(*arguments, plugins=EXAMPLES, out=out, **settings)
    simulated = simulate(*arguments, plugins=EXAMPLES, **settings)
    for column in ("checksum", "messages"):
        assert real.trace[column].tolist() == simulated.trace[column].tolist()
    assert load_run(out).status == real.status
    assert replay(out, load_plugins(map(str, EXAMPLES))).identical
    return real


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_an_example_is_short(path):
    assert len(path.read_text().splitlines()) < 30


def test_gossip_is_push_sum_with_each_sensors_own_draws(tmp_path):
    result = on_both(tmp_path / "run", "complete:6", READINGS, method="gossip", seed=7, tol=1e-6)
    generators = [random.Random(f"7 1 {sensor}") for sensor in range(6)]
    pairs = np.column_stack([READINGS, np.ones(6)])
    for _ in range(result.rounds):
        matrix = np.eye(6) / 2
        for sensor, generator in enumerate(generators):
            matrix[generator.choice([other for other in range(6) if other != sensor]), sensor] += 0.5
        pairs = matrix @ pairs
    np.testing.assert_allclose(result.estimates, pairs[:, 0] / pairs[:, 1], rtol=1e-13)
    np.testing.assert_allclose(result.estimates, 17.5 / 6, rtol=1e-5)
    assert (result.summary["messages"], result.summary["bytes"]) == (6 * result.rounds, 96 * result.rounds)


def test_max_consensus_takes_as_many_rounds_as_the_largest_is_far(tmp_path):
    result = on_both(tmp_path / "run", "path:6", READINGS, method="max-consensus")
    assert (result.status, result.rounds, result.mean, result.estimates.tolist()) == ("converged", 4, 9, [9] * 6)
    assert "the target, 9," in result.message


def test_gradient_tracking_reaches_the_least_squares_solution(tmp_path):
    rows = np.array([[1, -2, 0.3], [1, -1, 1.1], [1, 0, 2.4], [1, 1, 2.8], [1, 2.5, 4.4]])
    result = on_both(tmp_path / "run", "ring:5", rows, method="gradient-tracking", tol=1e-7)
    assert result.status == "converged"
    np.testing.assert_allclose(result.estimates, [np.polyfit(rows[:, 1], rows[:, 2], 1)[::-1]] * 5, rtol=1e-6)


def test_a_rule_heals_and_tracks_without_a_restart(tmp_path):
    faults = ["crash:2@4", "crash:4@6..8", "cut:0>1@5", "reading:5:12@9"]
    result = on_both(tmp_path / "run", "complete:6", READINGS, method="flow-updating", fault=faults, tol=1e-6)
    assert (result.status, result.summary["redesigns"]) == ("converged", 0)
    np.testing.assert_allclose(np.delete(result.estimates, 2), (3 + 9 + 4 + 0.5 + 12) / 5, rtol=1e-5)


def test_gossip_by_the_clock_replays(tmp_path):
    settings = {"sync": "clock", "period": "50ms", "tol": 0, "max_rounds": 8, "fault": "delay:0-1:1s"}
    result = run("path:3", method="gossip", plugins=EXAMPLES, out=tmp_path / "run", **settings)
    assert result.summary["missed_messages"] + result.summary["messages"] <= 3 * 8
    assert replay(tmp_path / "run", load_plugins(map(str, EXAMPLES))).identical


def test_the_target_is_that_of_the_sensors_present():
    settings = {"method": "max-consensus", "plugins": EXAMPLES, "fault": "crash:1@2"}
    assert simulate("ring:6", READINGS, **settings).estimates[0] == 4
    with pytest.warns(UserWarning, match="no method on_neighbour_lost"):
        stale = simulate("ring:6", READINGS, repair=True, **settings)
    assert (stale.status, stale.mean, stale.estimates[0]) == ("wrong_mean", 4, 9)


def test_a_rule_that_cannot_follow_readings_is_refused_or_restarted():
    settings = {"method": "max-consensus", "plugins": EXAMPLES}
    for changing in ({"signal": "sine:30"}, {"fault": "reading:1:0@3"}):
        with pytest.raises(InputError, match="on_reading_changed"):
            simulate("ring:6", **settings, **changing)
    assert simulate("ring:6", READINGS, fault="reading:1:0@3", repair=False, **settings).estimates[0] == 4


def test_an_orchestrator_that_lacks_the_target_fails(start, tmp_path):
    address, plugin = f"ipc://{tmp_path}/s", ["--plugin", ROOT / "examples/plugins/max_consensus.py"]
    flags = ["orchestrator", "--bind", address, "--topology", "path:2", "--method", "max-consensus"]
    sensors = start("node", "--orchestrator", address, "--count", 2, *plugin)
    assert "the same --plugin" in cli_json(*flags, "--out", tmp_path / "without", code=3)["message"]
    sensors.wait(60)
    start("node", "--orchestrator", address, "--count", 2, *plugin)
    assert cli_json(*flags, *plugin, "--out", tmp_path / "with")["status"] == "converged"


def test_compare_ranks_a_rule_among_those_with_its_target(tmp_path):
    plugins = [word for path in EXAMPLES for word in ("--plugin", path)]
    flags = ["--topology", "ring:4", "--methods", "standard,gossip,max-consensus", "--trials", 1, "--workers", 1]
    summary = cli_json("compare", *flags, *plugins, "--out", tmp_path / "comparison")
    costs = [
        (row["target"], row["median_messages"] / row["median_rounds"], row["median_bytes"] / row["median_rounds"])
        for row in summary["variants"]
    ]
    assert costs == [("mean", 8, 64), ("mean", 4, 64), ("max-consensus", 8, 64)]
