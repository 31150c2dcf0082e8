"""Spectra, exact and estimated, and Xiao and Boyd's weights."""

import math
import tracemalloc

import numpy as np
import pytest

from polyconsensus.topology.errors import InputError
from polyconsensus.topology.spectrum import estimate_spectrum, spectrum_of
from polyconsensus.topology.weights import best_constant_weights, degree_weights, optimal_weights
from tests.orchestrator.design.matrices import (
    designed,
    from_links,
    graph,
    model_of,
    radius_off_mean,
    rounds_taken,
    weight_matrix,
)


def test_a_path_has_its_cosine_spectrum():
    expected = np.cos(np.pi * np.arange(9, 0, -1) / 10)
    assert spectrum_of(graph("path:10"), np.full(9, 0.5)).eigenvalues == pytest.approx(expected, abs=1e-14)


@pytest.mark.parametrize("spec", ["rgg:300", "ring:300", "star:300", "grid:10x30", "er:300:0.05", "complete:40"])
def test_the_estimated_interval_holds_the_spectrum_with_little_to_spare(spec):
    network = graph(spec)
    weights = degree_weights("metropolis", network)
    exact, estimate = np.linalg.eigvalsh(weight_matrix(network, weights)), estimate_spectrum(network, weights)
    assert 1 - 1e-12 <= (1 - estimate.low) / (1 - exact[0]) <= 1.03
    assert 0.9 <= (1 - estimate.high) / (1 - exact[-2]) <= 1


def test_a_large_network_is_designed_for_without_a_square_matrix():
    model = model_of("er:6000:0.003")
    tracemalloc.start()
    try:
        found = designed(model, "auto")
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak_bytes < 6000**2
    assert (found.method, found.facts.spectrum) == ("chebyshev", "estimated")
    assert found.facts.stability.kind == "estimate"
    assert found.facts.predicted_rounds == pytest.approx(rounds_taken(model, found.algorithm), rel=0.1)
    with pytest.raises(InputError, match=r"limits it to 2000 sensors.*--method chebyshev"):
        designed(model, "finite-time")


# Boyd, Diaconis and Xiao, SIAM Review 46(4), Table 1.
@pytest.mark.parametrize(
    ("links", "factor"),
    [
        ([(0, 1), (1, 2), (2, 3)], math.sqrt(2) / 2),
        ([(0, 1), (1, 2), (1, 3), (2, 3)], 7 / 11),
        ([(i, j) for i in (0, 1) for j in (2, 3, 4)], 3 / 7),
        ([(0, 1), (1, 2), (2, 3), (0, 3), (0, 4), (1, 4), (2, 4), (3, 4)], 1 / 4),
    ],
)
def test_nonnegative_weights_give_the_published_fastest_mixing_chains(links, factor):
    network = from_links(links)
    matrix = weight_matrix(network, optimal_weights(network, nonnegative=True))
    assert radius_off_mean(matrix) == pytest.approx(factor, abs=1e-6)
    assert matrix.min() >= -1e-15


def test_on_a_star_the_optimal_weights_are_the_best_constant_and_not_nonnegative():
    # The star's Laplacian has eigenvalues 1 and n, and by symmetry one weight serves all links.
    network = graph("star:9")
    assert best_constant_weights(network) == pytest.approx(2 / 10)
    for nonnegative, factor in ((False, 8 / 10), (True, 7 / 8)):
        found = radius_off_mean(weight_matrix(network, optimal_weights(network, nonnegative)))
        assert found == pytest.approx(factor, abs=1e-6)


def test_optimal_weights_are_refused_past_their_limit_unless_nobody_can_choose_again():
    model = model_of("ring:101")
    with pytest.raises(InputError, match=r"limited to 100 sensors.*--weights best-constant"):
        designed(model, "standard", weights="optimal")
    assert designed(model, "standard", weights="optimal", is_redesign=True).algorithm.weights == pytest.approx(1 / 3)


def test_a_gamma_that_is_too_large_is_warned_of_with_its_bound():
    found = designed(model_of("ring:10"), "standard", weights="laplacian", gamma=0.75)
    assert found.facts.to_json()["stability"] == {"kind": "certificate", "stable": False, "radius": pytest.approx(4)}
    assert "will diverge" in found.warnings[0]
    assert "below 0.5." in found.warnings[1]
