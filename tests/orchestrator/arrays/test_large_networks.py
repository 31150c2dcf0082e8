import numpy as np
import pytest

from polyconsensus.orchestrator.arrays.exchange import start_exchange
from polyconsensus.orchestrator.arrays.sorted_pull import suits_slots
from polyconsensus.orchestrator.design import design, request_for
from polyconsensus.orchestrator.faults.draws import NO_FAULTS
from polyconsensus.orchestrator.scenario.checks import make_scenario
from polyconsensus.orchestrator.scenario.experiment import prepare


@pytest.mark.parametrize("columns", [1, 3])
def test_a_large_network_adds_its_neighbours_as_a_sensor_does(columns):
    experiment = prepare(make_scenario(topology="rgg:2500", method="standard"))
    network, algorithm = experiment.network, design(request_for(experiment)).algorithm
    assert suits_slots(network)
    readings = np.random.default_rng(columns).standard_normal((network.size, columns))
    neighbours = [{} for _ in range(network.size)]
    for (first, second), weight in zip(network.links.tolist(), algorithm.weights.tolist(), strict=True):
        neighbours[first][second] = neighbours[second][first] = weight

    expected = []
    for own, weights in zip(readings, neighbours, strict=True):
        pull = 0.0
        for other in sorted(weights):
            pull = pull + weights[other] * (readings[other] - own)
        expected.append(own + pull)
    assert np.array_equal(start_exchange(network, algorithm, readings).step(NO_FAULTS), expected)
