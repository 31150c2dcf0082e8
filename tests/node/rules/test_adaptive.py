"""The method that tunes itself, under faults that it is not told of."""

import networkx as nx
import numpy as np
import pytest

from polyconsensus import simulate

GRAPH = nx.connected_caveman_graph(4, 4)
READINGS = np.arange(16.0) ** 2
SCHEDULE = [f"cut:{a}-{b}@{1 + k % 7}..{5 + k % 7}/7" for k, (a, b) in enumerate(GRAPH.edges)]


@pytest.mark.parametrize(
    ("faults", "survivors"),
    [(["loss:0.6"], 16), (["burst:0.02:0.05"], 16), (SCHEDULE, 16), (["crash:15@9", "crash:2@20..200"], 15)],
    ids=["loss", "bursts", "schedule", "crashes"],
)
def test_it_reaches_the_exact_mean(faults, survivors):
    result = simulate(GRAPH, READINGS, method="adaptive", fault=faults, unforeseen=len(faults))
    assert result.status == "converged"
    assert np.allclose(result.estimates[:survivors], READINGS[:survivors].mean(), rtol=0, atol=1e-6)


def test_a_longer_ring_teaches_a_larger_gain_which_beats_the_standard_method():
    short, long = (simulate(f"ring:{size}", method="adaptive", loss=0.1) for size in (6, 40))
    assert long.trace["lowest_gain"][-1] > 2 * short.trace["highest_gain"][-1]
    assert long.rounds < simulate("ring:40", method="standard").rounds / 4


@pytest.mark.parametrize("loss", [0, 0.3])
@pytest.mark.parametrize("topology", ["path:2", "complete:8", "star:10"])
def test_the_gain_does_not_run_away_on_a_small_or_dense_network(topology, loss):
    trace = simulate(topology, method="adaptive", loss=loss, tol=0, max_rounds=1500).trace
    assert trace["highest_gain"].max() < 20 and trace["relative_error"][-1] < 1e-12


def test_the_gain_does_not_depend_on_the_readings():
    one, other = (
        simulate(GRAPH, each, method="adaptive", tol=0, max_rounds=200) for each in (READINGS, -(READINGS**3))
    )
    assert np.array_equal(one.trace["highest_gain"], other.trace["highest_gain"])
