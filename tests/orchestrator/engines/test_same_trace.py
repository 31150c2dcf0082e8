"""Real processes and the simulator agree bit for bit, and both agree with dense matrices."""

import json

import networkx as nx
import numpy as np
import pytest

import polyconsensus
from tests import dense
from tests.support import ROOT, trace, whole_lines

GRAPH = nx.connected_watts_strogatz_graph(10, 4, 0.4, seed=3)
LINKS = sorted(tuple(sorted(link)) for link in GRAPH.edges)
READINGS = np.random.default_rng(1).uniform(-20, 80, 10)
PLUGIN = ROOT / "examples/plugins/heavy_ball.py"
CASES = {
    "standard": {"method": "standard"},
    "newton": {"method": "newton", "degree": 3},
    "history": {"method": "sdp", "degree": 2, "filter_form": "history"},
    "recurrence": {"method": "sdp", "degree": 3, "filter_form": "recurrence"},
    **{name: {"method": name} for name in ("sea", "chebyshev", "finite-time", "two-tap", "push-sum", "admm", "auto")},
}
EVERY_FAULT = [
    "burst:0.1:0.4@2..20",
    "loss:0.2@5..12",
    "link-failure:0.2@8..25",
    "cut:0-2@3..9",
    "cut:2>0@12..15",
    "partition:0,1,2|3,4@14..18",
    "pause:6@4..7",
    "crash:5@10..22",
    "crash:8@27",
    "slow:2:2ms@3..6",
    "delay:2ms:1ms@1..8",
    "noise:0.01@6..16",
    "quantise:0.001@15..24",
]

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def assert_same(tmp_path, topology, readings, **settings):
    real = polyconsensus.run(topology, readings, out=tmp_path / "real", **settings)
    simulated = polyconsensus.simulate(topology, readings, out=tmp_path / "simulated", **settings)
    assert (tmp_path / "real/trace.csv").read_bytes() == (tmp_path / "simulated/trace.csv").read_bytes()
    assert real.estimates.tobytes() == simulated.estimates.tobytes()
    assert real.status == simulated.status
    return real


@pytest.mark.parametrize("link_failure", [0, 0.25])
@pytest.mark.parametrize("case", CASES)
def test_every_method_matches_dense_matrices(tmp_path, case, link_failure):
    # The determinants that check SEA lose their digits after a few rounds.
    rounds = 4 if case == "sea" else 24
    failures = {"link_failure": link_failure}
    real = assert_same(tmp_path, GRAPH, READINGS, tol=0, max_rounds=rounds, seed=5, **CASES[case], **failures)

    snapshots = [json.loads(line) for line in whole_lines(tmp_path / "real/snapshots.jsonl")][1:]
    algorithm = json.loads(whole_lines(tmp_path / "real/designs.jsonl")[0])
    weights = algorithm["weights"] or dense.metropolis(10, LINKS)
    matrices = [dense.weight_matrix(10, LINKS, weights, snapshot.get("down", ())) for snapshot in snapshots]
    adjacency = nx.to_numpy_array(GRAPH, range(10))
    expected = dense.iterates(algorithm["rule"], algorithm["parameters"], READINGS, matrices, adjacency)

    assert len(expected) == rounds
    np.testing.assert_allclose([snapshot["estimates"] for snapshot in snapshots], expected, rtol=1e-8, atol=1e-8)
    rows = trace(tmp_path / "real")[1:]
    errors = np.linalg.norm(np.array(expected) - READINGS.mean(), axis=1)
    np.testing.assert_allclose([row["error"] for row in rows], errors, rtol=1e-8, atol=1e-8)
    assert [row["links_down"] for row in rows] == [len(snapshot.get("down", ())) for snapshot in snapshots]
    assert any(row["links_down"] for row in rows) == bool(link_failure)
    # The sensors' own count: a down link really carries nothing.
    assert real.summary["frames_sent"] == sum(2 * (len(LINKS) - row["links_down"]) for row in rows)


@pytest.mark.parametrize(("sync", "width"), [("barrier", 1), ("neighbor", 3)])
@pytest.mark.parametrize("method", ["sdp", "sea", "two-tap", "push-sum", "admm", "heavy-ball"])
def test_every_fault_at_once(tmp_path, method, sync, width):
    readings = np.random.default_rng(2).normal(size=(10, width))
    settings = {"method": method, "sync": sync, "plugins": [PLUGIN], "fault": EVERY_FAULT, "tol": 0, "max_rounds": 45}
    real = assert_same(tmp_path, GRAPH, readings, **settings)
    assert real.summary["faults_fired"] == len(EVERY_FAULT)
    assert real.trace["sensors"].tolist() == [10] * 10 + [9] * 12 + [10] * 5 + [9] * 19


@pytest.mark.parametrize(
    "settings",
    [
        {"redraw": True, "change_prob": 0.5, "method": "standard", "weights": "laplacian"},
        {"redraw": True, "link_failure": 0.1, "sync": "neighbor", "fault": "crash:3@4..9"},
        {"link_failure": 0.3, "change_prob": 0.3, "transport": "ipc"},
        {"loss": 0.3, "method": "auto", "sync": "neighbor", "transport": "ipc"},
        {"weights": "optimal", "stop": "local", "sync": "neighbor"},
        {"method": "sea"},
    ],
    ids=str,
)
def test_runs_to_the_mean(tmp_path, settings):
    real = assert_same(tmp_path, "rgg:10", READINGS, seed=2, **settings)
    assert real.status == "converged"
    assert np.linalg.norm(real.estimates - READINGS.mean()) <= 1e-9 * np.linalg.norm(READINGS - READINGS.mean())


def test_a_crash_that_splits_the_network(tmp_path):
    real = assert_same(tmp_path, "path:7", np.arange(7.0) ** 2, fault="crash:3@5")
    assert real.status == "partitioned"
    np.testing.assert_allclose(real.estimates, [5 / 3] * 3 + [np.nan] + [77 / 3] * 3)


def test_a_diverging_run_ends_alike(tmp_path):
    settings = {"link_failure": 0.6, "degree": 8, "filter_form": "history", "weights": "max-degree"}
    assert assert_same(tmp_path, "ring:16", None, **settings).status == "diverged"
