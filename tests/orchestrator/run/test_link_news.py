"""Write-offs and splits are logged in the rounds in which they happen."""

import networkx as nx
import numpy as np
import pytest

import polyconsensus
from tests.support import events, trace

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def simulated(out, topology, faults, **settings):
    settings = {"method": "standard", "repair": True, "patience": 10, "tol": 0, "max_rounds": 400} | settings
    polyconsensus.simulate(topology, fault=faults, **settings, out=out)
    return out


@pytest.mark.parametrize("method", ["standard", "push-sum", "admm", "adaptive"])
@pytest.mark.parametrize("fault", ["cut:1-2@300", "cut:1>2@300", "crash:2@300"])
def test_a_write_off_is_logged_where_it_first_moves_an_estimate(tmp_path, method, fault):
    out = simulated(tmp_path / "run", "ring:5", [fault], method=method)
    errors = np.array([row["relative_error"] for row in trace(out)])
    moved = 302 + np.flatnonzero(np.abs(errors[302:] - errors[301]) > 1e-6)[0]
    [event] = events(out, "written_off")
    assert event["links"] == [["1", "2"], ["2", "3"]][: 1 + fault.startswith("crash")]
    assert event["round"] == 309 and moved - event["round"] in (0, 1)


def test_without_repair_or_with_a_short_silence_nothing_is_written_off(tmp_path):
    assert not events(simulated(tmp_path / "a", "ring:5", ["cut:1-2@5..14"]), "written_off")
    assert not events(simulated(tmp_path / "b", "ring:5", ["cut:1-2@5"], repair=False, patience=None), "written_off")


@pytest.mark.parametrize("seed", range(5))
def test_the_splits_are_those_that_networkx_finds(tmp_path, seed):
    rng, graph = np.random.default_rng(seed), nx.ladder_graph(4)
    cuts = [(*link, *sorted(rng.choice(range(1, 40), 2, replace=False))) for link in graph.edges]
    out = simulated(
        tmp_path / "run", graph, [f"cut:{a}-{b}@{first}..{end}" for a, b, first, end in cuts], max_rounds=45
    )
    logged = {event["round"]: event.get("sizes", [8]) for event in events(out) if event["kind"].startswith("split")}
    sizes = [8]
    for number in range(1, 46):
        sizes = logged.get(number, sizes)
        left = nx.restricted_view(graph, [], [(a, b) for a, b, first, end in cuts if first <= number < end])
        assert sizes == sorted(map(len, nx.connected_components(left)), reverse=True)
    assert logged
