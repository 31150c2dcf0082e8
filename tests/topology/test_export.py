import json
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
import scipy.io

from polyconsensus.topology.errors import InputError
from polyconsensus.topology.formats.export import WRITERS, export_network
from polyconsensus.topology.formats.load import NetworkRequest, load_network
from polyconsensus.topology.network import Network

NETWORK = Network(
    ids=("007", "#1", '<a href="x">&amp;', "=1+1", "Köln, Süd", "alone"),
    links=np.array([[0, 1], [1, 2], [2, 3], [3, 4]]),
    up_probability=np.array([1 / 3, 1e-05, 1.0, 0.125]),
    positions=np.arange(18).reshape(6, 3) / 7,
)
EXPECTED = {
    frozenset(NETWORK.ids[end] for end in link): p
    for link, p in zip(NETWORK.links, NETWORK.up_probability, strict=True)
}


@pytest.mark.parametrize("extension", [*WRITERS, ".GraphML.gz"])
def test_round_trip(tmp_path, extension):
    path = tmp_path / f"network{extension}"
    export_network(NETWORK, path)
    copy = load_network(str(path), None, NetworkRequest())
    assert copy.ids == NETWORK.ids
    assert copy.links.tolist() == NETWORK.links.tolist()
    assert copy.up_probability.tolist() == NETWORK.up_probability.tolist()
    if extension in (".graphml", ".gexf", ".gml", ".json"):
        assert copy.positions.tolist() == NETWORK.positions.tolist()


@pytest.mark.parametrize("extension", WRITERS)
@pytest.mark.parametrize("spec", ["path:1", "path:2", "ring:3", "star:4", "complete:3", "grid:3x4"])
def test_generated_networks_round_trip(tmp_path, spec, extension):
    network, path = load_network(spec, None, NetworkRequest()), tmp_path / f"network{extension}"
    export_network(network, path)
    copy = load_network(str(path), None, NetworkRequest())
    assert (copy.ids, copy.links.tolist(), copy.up_probability) == (network.ids, network.links.tolist(), None)


@pytest.mark.parametrize(
    ("extension", "read"),
    [
        (".graphml", nx.read_graphml),
        (".gexf", nx.read_gexf),
        (".gml", nx.read_gml),
        (".json", lambda path: nx.node_link_graph(json.loads(path.read_text()), edges="edges")),
    ],
)
def test_networkx_reads_what_is_written(tmp_path, extension, read):
    export_network(NETWORK, tmp_path / f"network{extension}")
    graph = read(tmp_path / f"network{extension}")
    assert set(graph) == set(NETWORK.ids)
    assert {frozenset(ends): chance for *ends, chance in graph.edges(data="up_probability")} == EXPECTED


def test_scipy_reads_the_matrix(tmp_path):
    export_network(NETWORK, tmp_path / "network.mtx")
    upper = np.diag([1 / 3, 1e-05, 1.0, 0.125, 0], 1)
    assert np.array_equal(scipy.io.mmread(tmp_path / "network.mtx").toarray(), upper + upper.T)


def test_a_formula_stays_text_in_a_table(tmp_path):
    export_network(NETWORK, tmp_path / "network.csv")
    assert (tmp_path / "network.csv").read_text("utf-8").count('"\'=1+1"') == 2


def test_nothing_is_overwritten(save):
    path = save("mine", "network.csv")
    with pytest.raises(InputError, match="never overwritten"):
        export_network(NETWORK, path)
    assert path.read_text() == "mine"


@pytest.mark.parametrize(
    ("name", "last_id", "said"),
    [
        ("network.dot", "z", "names no format"),
        ("absent/network.csv", "z", "cannot be written"),
        ("network.csv", "padded ", "Export it as .json"),
        ("network.csv", "two\rlines", "Export it as .json"),
        ("network.graphml", "\x01", "Export it as .json"),
    ],
)
def test_a_refused_export_leaves_no_file(tmp_path, name, last_id, said):
    with pytest.raises(InputError, match=said):
        export_network(replace(NETWORK, ids=(*NETWORK.ids[:-1], last_id)), tmp_path / name)
    assert not list(tmp_path.iterdir())
