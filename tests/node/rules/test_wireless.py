"""The rules on links that exist one way only, and on sensors that move."""

from dataclasses import replace

import numpy as np
import pytest

from polyconsensus.orchestrator.arrays.algorithm import Algorithm
from polyconsensus.orchestrator.arrays.exchange import start_exchange
from polyconsensus.orchestrator.faults.round_faults import RoundFaults
from polyconsensus.topology.network import Network
from tests.node.rules.sensors import Sensors
from tests.orchestrator.design.matrices import graph

SIZE, NEVER = 10, 10**9
ALGORITHMS = {
    "ledger": ("two-tap", {"step": 1.2, "momentum": 0.2}, {"patience": NEVER, "kappa": 0.3}),
    "push-sum": ("push-sum", {}, {}),
    "push-sum --repair": ("push-sum", {}, {"patience": NEVER}),
    "admm": ("admm", {"penalty": 0.5, "relaxation": 0.9}, {}),
    "admm --repair": ("admm", {"penalty": 0.5, "relaxation": 0.9}, {"patience": NEVER}),
    "adaptive": ("adaptive", {}, {"patience": NEVER}),
    "w-msr": ("w-msr", {"trim": 1}, {}),
    "standard": ("standard", {}, {}),
}
EXACT_UNDER_LOSS = list(ALGORITHMS)[:6]


def algorithm(name, network, patience=NEVER):
    rule, parameters, repair = ALGORITHMS[name]
    repair = repair and {**repair, "patience": patience}
    return Algorithm(rule, parameters, np.full(len(network.links), 0.2), "metropolis", repair=repair)


def directed(arcs):
    links = sorted({tuple(sorted(arc)) for arc in arcs})
    network = Network(tuple(map(str, range(SIZE))), np.array(links))
    exists = np.array([arc in arcs for arc in zip(network.arcs.sender, network.arcs.receiver, strict=True)])
    return replace(network, arc_exists=exists, delivery=exists.astype(float))


def swarm():
    """The rules ask only whether there is movement. `encounters` says who meets whom."""
    return replace(graph(f"complete:{SIZE}"), movement=object())


def encounters(network, seed, loss):
    """Each round's pairs in range, its lost arcs in the whole network, and its faults, as sensors circle a pond."""
    rng = np.random.default_rng(seed)
    angles, speeds = rng.uniform(0, 2 * np.pi, SIZE), np.linspace(-0.2, 0.2, SIZE)
    while True:
        angles = angles + speeds
        near = (np.cos(angles[:, None] - angles) > 0.7) & ~np.eye(SIZE, dtype=bool)
        in_range = near[network.arcs.sender, network.arcs.receiver]
        lost = ~in_range | (rng.random(len(in_range)) < loss)
        yield near, lost, RoundFaults(lost=lost[in_range], moment=Network(network.ids, np.argwhere(np.triu(near))))


ONE_WAY_RING = {(i, (i + 1) % SIZE) for i in range(SIZE)}
WITH_CHORDS = ONE_WAY_RING | {(j, i) for i, j in ONE_WAY_RING} | {(0, 5), (7, 2), (3, 8)}


@pytest.mark.parametrize("columns", [1, 2])
@pytest.mark.parametrize(
    ("name", "arcs"),
    [
        *[(name, arcs) for name in ("push-sum", "push-sum --repair") for arcs in (ONE_WAY_RING, WITH_CHORDS)],
        *[(name, WITH_CHORDS) for name in ("ledger", "admm --repair", "adaptive")],
    ],
)
def test_one_way_links_leave_the_mean_exact_on_both_engines(name, arcs, columns):
    network, rng = directed(arcs), np.random.default_rng(0)
    readings, chosen = rng.random((SIZE, columns)), algorithm(name, network, patience=15)
    arrays, sensors = start_exchange(network, chosen, readings), Sensors(network, chosen, readings)
    for done in range(700):
        lost = ~network.arc_exists | (rng.random(len(network.arc_exists)) < 0.1)
        estimates = arrays.step(RoundFaults(lost=lost))
        assert done > 25 or np.array_equal(sensors.step(lost), arrays.report())
    assert np.abs(estimates - readings.mean(axis=0)).max() < 1e-9


def test_push_sum_on_one_way_links_is_the_column_stochastic_iteration():
    network = directed(WITH_CHORDS)
    shares = np.eye(SIZE)
    for sender, receiver in WITH_CHORDS:
        shares[receiver, sender] = 1
    shares /= shares.sum(axis=0)
    mass = np.column_stack([np.arange(SIZE), np.ones(SIZE)])
    exchange = start_exchange(network, algorithm("push-sum", network), mass[:, :1])
    for _ in range(10):
        mass = shares @ mass
        assert exchange.step(RoundFaults(lost=~network.arc_exists))[:, 0] == pytest.approx(mass[:, 0] / mass[:, 1])


@pytest.mark.parametrize("columns", [1, 2])
@pytest.mark.parametrize("name", ALGORITHMS)
def test_moving_sensors_give_the_bits_of_the_arrays_even_while_some_are_stuck(name, columns):
    network, readings = swarm(), np.random.default_rng(0).random((SIZE, columns))
    chosen = algorithm(name, network, patience=4)
    arrays, sensors = start_exchange(network, chosen, readings), Sensors(network, chosen, readings)
    for done, (near, lost, faults) in zip(range(45), encounters(network, 1, 0.4), strict=False):
        stuck = [sensor for sensor, since in [(0, 10), (4, 14)] if since <= done < since + 20]
        arrays.step(replace(faults, stuck=np.isin(np.arange(SIZE), stuck) if stuck else None))
        assert np.array_equal(sensors.step(lost, near=near, stuck=stuck), arrays.report())


@pytest.mark.parametrize("name", EXACT_UNDER_LOSS)
def test_sensors_that_are_seldom_all_connected_reach_the_exact_mean_under_loss(name):
    network, readings = swarm(), np.random.default_rng(0).random((SIZE, 1))
    exchange = start_exchange(network, algorithm(name, network, patience=12), readings)  # far below their absences
    for done, (_, _, faults) in zip(range(4000), encounters(network, 2, 0.1), strict=False):
        if done == 50 and ALGORITHMS[name][2]:
            exchange.restart(np.arange(SIZE) == 3, readings, done)
        if np.abs(exchange.step(faults) - readings.mean()).max() < 1e-9:
            return
    pytest.fail("the sensors did not reach the mean")
