import networkx as nx
import numpy as np
import pytest
from scipy import sparse

from polyconsensus import InputError, simulate
from polyconsensus.orchestrator.experiments.replay import replay

GRAPH = nx.lollipop_graph(4, 8)
MATRIX = nx.to_numpy_array(GRAPH)
SHORT = {"method": "standard", "tol": 0, "max_rounds": 5}


@pytest.mark.parametrize("kind", [np.asarray, lambda m: m > 0, sparse.csr_array, sparse.lil_matrix, sparse.dok_array])
def test_a_matrix_runs_as_its_graph_does(kind):
    readings = np.arange(12.0) ** 2
    found = simulate(kind(MATRIX), readings, **SHORT).trace["checksum"]
    assert found.tolist() == simulate(GRAPH, readings, **SHORT).trace["checksum"].tolist()


def test_the_run_directory_keeps_a_matrix_of_distances(tmp_path):
    places = np.arange(5.0)
    result = simulate(abs(places - places[:, None]), radius=1, out=tmp_path / "run", **SHORT)
    assert result.summary["links"] == 4
    assert replay(tmp_path / "run", {}).identical


@pytest.mark.parametrize(
    ("matrix", "said"), [(np.ones((3, 2)), r"shape \(3, 2\)"), (MATRIX * 1j, "real numbers"), ([[0]], "SciPy matrix")]
)
def test_refusals(matrix, said):
    with pytest.raises(InputError, match=said):
        simulate(matrix)
