import numpy as np
import pytest

from orchestrator.design import design
from orchestrator.exchange import start_exchange
from orchestrator.faults.schedule import NO_FAULTS
from orchestrator.preparation import prepare
from orchestrator.settings import make_scenario
from orchestrator.slot_pull import suits_slots


@pytest.mark.parametrize("columns", [1, 3])
def test_a_large_network_adds_its_neighbours_as_a_sensor_does(columns):
    experiment = prepare(make_scenario(topology="rgg:2500", method="standard"))
    network, program = experiment.network, design(experiment.request()).program
    assert suits_slots(network)
    readings = np.random.default_rng(columns).standard_normal((network.size, columns))
    neighbours = [{} for _ in range(network.size)]
    for (first, second), weight in zip(network.links.tolist(), program.weights.tolist(), strict=True):
        neighbours[first][second] = neighbours[second][first] = weight

    expected = []
    for own, weights in zip(readings, neighbours, strict=True):
        pull = 0.0
        for other in sorted(weights):
            pull = pull + weights[other] * (readings[other] - own)
        expected.append(own + pull)
    assert np.array_equal(start_exchange(network, program, readings).step(NO_FAULTS), expected)
