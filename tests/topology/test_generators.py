import itertools
import math

import networkx as nx
import numpy as np
import pytest

from polyconsensus.topology.errors import InputError
from polyconsensus.topology.formats.load import NetworkRequest, load_network
from polyconsensus.topology.generators import default_radius, generate, is_generated
from polyconsensus.topology.geometry import links_within_radius


class OnlyRandom:
    """A generator with no other method than the one whose stream NumPy keeps stable."""

    def __init__(self, seed):
        self.random = np.random.default_rng(seed).random


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ("ring:7", nx.cycle_graph(7)),
        ("ring:2", nx.path_graph(2)),
        ("ring:1", nx.path_graph(1)),
        ("path:5", nx.path_graph(5)),
        ("star:6", nx.star_graph(5)),
        ("star:1", nx.path_graph(1)),
        ("complete:5", nx.complete_graph(5)),
        ("er:4:1", nx.complete_graph(4)),
        ("er:1:0", nx.path_graph(1)),
        ("rgg:1", nx.path_graph(1)),
        ("Grid:3X4", nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 4))),
    ],
)
def test_families_match_networkx(spec, expected):
    network = generate(spec, OnlyRandom(0))
    assert network.ids == tuple(map(str, range(len(expected))))
    assert network.links.tolist() == sorted(sorted(edge) for edge in expected.edges)


@pytest.mark.parametrize("seed", range(5))
def test_rgg_links_exactly_the_close_pairs_and_is_connected(seed):
    network = generate("rgg:30", OnlyRandom(seed))
    radius, places = math.sqrt(math.log(30) / 30), network.positions
    close = [[i, j] for i, j in itertools.combinations(range(30), 2) if math.dist(places[i], places[j]) <= radius]
    assert network.radius == default_radius(30) == radius
    assert network.links.tolist() == close
    assert len(nx.node_connected_component(nx.Graph(close), 0)) == 30


def test_a_disconnected_draw_is_drawn_again():
    first_draw = np.random.default_rng(0).random((20, 2))
    assert not nx.is_connected(nx.random_geometric_graph(20, 0.25, pos=dict(enumerate(first_draw))))
    assert len(generate("rgg:20", OnlyRandom(0), 0.25).components()) == 1


def test_er_takes_each_pair_with_the_given_probability():
    rng, counts = OnlyRandom(1), np.zeros((12, 12))
    for _ in range(300):
        counts[tuple(generate("er:12:0.6", rng).links.T)] += 1
    shares = counts[np.triu_indices(12, 1)] / 300
    assert abs(shares.mean() - 0.6) < 0.015
    assert np.abs(shares - 0.6).max() < 0.12
    assert not np.tril(counts).any()


def test_a_large_sparse_network_needs_no_square_array():
    assert abs(len(generate("er:60000:0.00025", OnlyRandom(0)).links) - 450_000) < 3000


def test_a_pair_exactly_on_the_radius_is_linked():
    positions = np.array([[0.1, 0], [0.4, 0], [0.7000001, 0]])
    assert links_within_radius(positions, 0.3).tolist() == [[0, 1]]


@pytest.mark.parametrize(
    ("spec", "options", "said"),
    [
        ("rgg:12", {"radius": 0.001}, "no connected network in 1,000 draws. Give a --radius above 0.001"),
        ("er:12:0", {}, "Raise the link probability"),
        ("er:12:1.5", {}, "from 0 to 1"),
        ("grid:8", {}, "like grid:8x8"),
        ("ring:-3", {}, "like ring:20"),
        ("ring:0", {}, "no sensors"),
        ("ring:99999999999", {}, "over the limit"),
        ("complete:100000", {}, "links are over the limit"),
        ("rgg:8000", {"radius": 2.0}, "smaller --radius"),
        ("torus:4", {}, "rgg:50"),
        ("ring", {}, "ring:20"),
    ],
)
def test_bad_specs_name_the_way_out(spec, options, said):
    with pytest.raises(InputError, match=said):
        load_network(spec, OnlyRandom(0), NetworkRequest(**options))


def test_options_shared_with_the_readings_file_are_not_refused():
    assert load_network("ring:5", OnlyRandom(0), NetworkRequest(encoding="cp1252", decimal="comma")).size == 5


def test_file_names_are_not_specs():
    assert [is_generated(spec) for spec in ("ring:3", "ring.csv", r"C:\ring.csv")] == [True, False, False]
