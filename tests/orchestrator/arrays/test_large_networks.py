import numpy as np
import pytest

from polyconsensus.orchestrator.arrays.exchange import start_exchange
from polyconsensus.orchestrator.arrays.linear import suits_slots
from polyconsensus.orchestrator.design import design, request_for
from polyconsensus.orchestrator.faults.round_faults import RoundFaults
from polyconsensus.orchestrator.scenario.checks import make_scenario
from polyconsensus.orchestrator.scenario.experiment import prepare


@pytest.mark.parametrize(
    ("columns", "failure", "loss"), [(1, 0, 0), (3, 0, 0), (1, 0.2, 0), (1, 0, 0.2), (2, 0.2, 0.2)]
)
def test_a_large_network_adds_the_neighbours_that_it_hears_as_a_sensor_does(columns, failure, loss):
    experiment = prepare(make_scenario(topology="rgg:2500", method="standard"))
    network, algorithm = experiment.network, design(request_for(experiment)).algorithm
    assert suits_slots(network)
    rng, count = np.random.default_rng(columns), len(network.links)
    readings = rng.standard_normal((network.size, columns))
    down, lost = rng.random(count) < failure, rng.random(2 * count) < loss
    neighbours, arcs = [{} for _ in range(network.size)], network.arcs
    for arc in np.flatnonzero(~lost & ~down[arcs.link]):
        neighbours[arcs.receiver[arc]][arcs.sender[arc]] = algorithm.weights[arcs.link[arc]]

    expected = []
    for own, weights in zip(readings, neighbours, strict=True):
        pull = 0.0
        for other in sorted(weights):
            pull = pull + weights[other] * (readings[other] - own)
        expected.append(own + pull)
    faults = RoundFaults(down=down if failure else None, lost=lost if loss else None)
    assert np.array_equal(start_exchange(network, algorithm, readings).step(faults), expected)
