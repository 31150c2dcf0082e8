"""One-way links, a radio and movement, from the flags to the verdict."""

import itertools
import random
import warnings

import networkx as nx
import numpy as np
import pytest

import polyconsensus
from polyconsensus import InputError, simulate
from polyconsensus.orchestrator.scenario.checks import make_scenario
from polyconsensus.orchestrator.scenario.experiment import prepare
from polyconsensus.orchestrator.scenario.inputs import read_network
from polyconsensus.topology.network import moments
from tests import dense
from tests.support import ROOT

SWARM = {"topology": "rgg:12", "radius": 0.3, "move": "waypoint:0.08", "tol": 1e-8}
READINGS = np.arange(12.0) ** 2


def warned(call, *arguments, **settings):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return call(*arguments, **settings), " ".join(str(each.message) for each in caught)


def is_exact(result, readings):
    return result.status == "converged" and np.allclose(result.estimates, np.mean(readings), rtol=0, atol=1e-5)


def test_the_standard_method_on_moving_sensors_is_the_product_of_each_round_s_matrix():
    network = read_network(make_scenario(**SWARM, seed=3))
    path = list(itertools.islice(moments(network, 3), 40))
    assert any(len(moment.components()) > 1 for moment in path)
    matrices = [dense.weight_matrix(12, each.links, dense.metropolis(12, each.links)) for each in path]
    result = simulate(readings=READINGS, **SWARM | {"tol": 0}, seed=3, method="standard", max_rounds=40)
    assert np.allclose(result.estimates, list(dense.standard(READINGS, matrices))[-1], rtol=1e-12)


@pytest.mark.parametrize("method", ["standard", "sdp", "two-tap", "admm", "push-sum", "adaptive"])
def test_repair_reaches_the_exact_mean_on_a_moving_radio(method):
    result, said = warned(simulate, readings=READINGS, **SWARM, radio="shadowing", method=method, repair=True)
    assert is_exact(result, READINGS) and not said
    assert result.summary["design"]["patience"] is None


def test_auto_is_much_faster_than_the_standard_method_and_its_design_does_not_see_the_trajectory(tmp_path):
    (tmp_path / "at.csv").write_text("id,x,y\n" + "".join(f"{k},{k % 4},{k // 4}\n" for k in range(12)))
    settings = {"radius": 1.1, "move": "waypoint:0.02", "method": "auto"}
    first, second = (simulate(tmp_path / "at.csv", READINGS, seed=seed, **settings) for seed in (1, 2))
    standard = simulate(tmp_path / "at.csv", READINGS, seed=1, **settings | {"method": "standard"})
    assert first.summary["design"] == second.summary["design"] and first.relative_error != second.relative_error
    assert is_exact(first, READINGS) and first.rounds < 0.6 * standard.rounds


@pytest.mark.parametrize(("faults", "method"), [({"loss": 0.1}, "chebyshev"), ({"lag": 1}, "standard")], ids=str)
def test_among_moving_sensors_auto_repairs_loss_with_a_filter_and_lag_with_none(faults, method):
    result = simulate(readings=READINGS, **SWARM, **faults, method="auto")
    assert is_exact(result, READINGS)
    assert (result.summary["design"]["method"], result.summary["design"]["repair"]) == (method, True)


def test_a_crash_among_moving_sensors_is_warned_of_with_repair_and_survived_without():
    settings = {"readings": READINGS, **SWARM, "method": "standard", "fault": ["crash:11@10"]}
    kept, said = warned(simulate, **settings, repair=True)
    assert "cannot tell a neighbour that has crashed" in said
    assert kept.status == "wrong_mean" and "keeps its share of the sum" in kept.message
    restarted = simulate(**settings | {"method": "auto"}, loss=0.1)
    assert restarted.status == "converged" and np.allclose(restarted.estimates[:11], READINGS[:11].mean())


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"patience": 20}, "no link is written off"),
        ({"weights": "optimal"}, "these sensors move"),
        ({"method": "finite-time"}, "these sensors move"),
    ],
)
def test_what_needs_a_fixed_network_is_refused(settings, reason):
    with pytest.raises(InputError, match=reason):
        simulate(**SWARM, **settings)


def test_many_moving_sensors_are_designed_for_without_a_list_of_all_pairs():
    assert simulate("rgg:520", radius=0.06, move="waypoint:0.1", tol=1e-2, method="sdp").status == "converged"


def test_a_design_that_rehearses_loss_needs_no_list_of_all_pairs_either(monkeypatch):
    """The limit is lowered, because rehearsals of 500 sensors take many times as long."""
    monkeypatch.setattr("polyconsensus.orchestrator.scenario.experiment.MOST_PAIRED", 20)
    settings = {"topology": "rgg:24", "radius": 0.3, "move": "waypoint:0.1", "tol": 1e-2, "method": "admm", "loss": 0.1}
    assert not prepare(make_scenario(**settings)).faults.lists_pairs
    assert simulate(**settings).status == "converged"


def test_on_a_one_way_ring_auto_takes_push_sum_and_other_methods_are_warned_of():
    ring, readings = nx.cycle_graph(6, nx.DiGraph), READINGS[:6]
    result = simulate(ring, readings, directed=True, method="auto")
    assert result.summary["design"]["method"] == "push-sum" and is_exact(result, readings)
    for method in ("sdp", "admm", "adaptive"):
        result, said = warned(simulate, ring, readings, directed=True, method=method, max_rounds=400)
        assert result.status != "converged" and "Use --method push-sum" in said
    (row,) = polyconsensus.compare(ring, directed=True, methods=["push-sum"], trials=2, workers=1)
    assert row["succeeded"] == 2


@pytest.mark.parametrize("seed", range(16))
def test_on_random_directed_networks_auto_is_exact_unless_it_warns(seed):
    rng = random.Random(seed)
    graph = nx.cycle_graph(7, nx.DiGraph)
    graph.add_edges_from(nx.gnp_random_graph(7, rng.choice([0.2, 0.6]), seed, directed=True).edges)
    fault = rng.choice([[], ["crash:3@8"], ["crash:3@8..30"], ["cut:0-1@5"]])
    settings = {"loss": rng.choice([0, 0.2]), "repair": rng.choice([None, True]), "fault": fault}
    result, said = warned(simulate, graph, READINGS[:7], directed=True, method="auto", max_rounds=3000, **settings)
    present = ~np.isnan(result.estimates)
    if "mean" not in said and result.status != "partitioned":
        assert result.status == "converged", result.message
    if result.status == "converged":
        assert np.allclose(result.estimates[present], READINGS[:7][present].mean())


def test_each_direction_delivers_at_its_own_rate_and_leaving_out_the_flag_is_warned_of(tmp_path):
    (path := tmp_path / "prr.csv").write_text("source,target,prr\na,b,0.9\nb,a,0.3\nb,c,0.5\nc,b,0.5\nc,a,0.2\n")
    summary = simulate(path, directed=True, method="push-sum", tol=0, max_rounds=4000).summary
    assert summary["messages_sent"] == 5 * 4000
    assert summary["messages"] == pytest.approx(2.4 * 4000, abs=4 * np.sqrt(0.96 * 4000))
    assert "--directed" in warned(simulate, path, method="standard")[1]


def test_the_example_swarm_reaches_its_mean():
    result = simulate(scenario=ROOT / "examples/swarm.toml", readings=np.arange(30.0))
    assert result.status == "converged" and np.allclose(result.estimates, 14.5, atol=1e-3)
