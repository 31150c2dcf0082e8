"""The rules that repair, against dense matrices written from their formulas, and sensor by sensor against arrays."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polyconsensus.node.rules import make_rule
from polyconsensus.node.rules.health import LIVE, STATUS, WRITTEN_OFF
from polyconsensus.orchestrator.arrays.algorithm import Algorithm
from polyconsensus.orchestrator.arrays.exchange import start_exchange
from polyconsensus.orchestrator.arrays.link_health import LinkHealth
from polyconsensus.orchestrator.faults.round_faults import NO_FAULTS, RoundFaults
from tests import dense
from tests.node.rules.sensors import Sensors
from tests.orchestrator.design.matrices import graph

NETWORK = graph("grid:3x3")
ARCS, SIZE = NETWORK.arcs, NETWORK.size
WEIGHTS = np.array(dense.metropolis(SIZE, NETWORK.links))
PATIENCE, KAPPA = 4, 0.25
RULES = {
    "standard": {},
    "two-tap": {"step": 1.2, "momentum": 0.2},
    "history": {"alpha": [-0.1, 0.2, 0.9]},
    "recurrence": {"low": -0.3, "high": 0.6, "shares": [0.1, -0.1, 1.0]},
    "admm": {"penalty": 0.6, "relaxation": 0.9},
    "push-sum": {},
    "adaptive": {},
}
LINEAR = list(RULES)[:4]


def algorithm(name):
    repair = {"patience": PATIENCE} | ({"kappa": KAPPA} if name in LINEAR else {})
    return Algorithm(name, RULES[name], WEIGHTS, "metropolis", repair=repair)


def troubles(seed, rounds, columns):
    """Each round's lost arcs and readings: loss, a one-way cut that passes, one that stays, and a new reading."""
    rng = np.random.default_rng(seed)
    lost, readings = rng.random((rounds, len(ARCS.link))) < 0.25, np.tile(rng.random((SIZE, columns)), (rounds, 1, 1))
    lost[5:20, NETWORK.arc_between(4, 5)] = lost[12:, NETWORK.arc_between(0, 1)] = True
    readings[25:, 2] += 3
    return list(zip(lost, readings, strict=True))


def on_arrays(name, rounds):
    exchange = start_exchange(NETWORK, algorithm(name), rounds[0][1])
    for lost, readings in rounds:
        exchange.set_readings(readings)
        yield exchange.step(RoundFaults(lost=lost))


def usable_links(rounds):
    """For each round: who hears a neighbour that has not given them up, and whose links are void after it."""
    silence = np.zeros((SIZE, SIZE))
    for lost, readings in rounds:
        hears = np.zeros((SIZE, SIZE), bool)
        hears[ARCS.receiver, ARCS.sender] = ~lost
        given_up = hears & (silence >= PATIENCE).T
        silence = np.where(hears, 0, silence + 1)
        yield hears & ~given_up, given_up | (silence >= PATIENCE), readings


def filter_cycle(name, x, pull_of):
    """Yields the estimate after each round of one cycle. `pull_of(message)` runs a round."""
    numbers, terms = RULES[name], [x]
    if name == "history":
        shares = numbers["alpha"]
        for _ in shares[1:]:
            terms.append(terms[-1] + pull_of(terms[-1]))
            yield terms[-1]
    else:
        shares, low, high = numbers["shares"], numbers["low"], numbers["high"]
        z = (2 - high - low) / (high - low)
        scales = [np.cosh(order * np.arccosh(z)) for order in range(len(shares))]
        for order in range(1, len(shares)):
            image = scales[order - 1] * (z * terms[-1] + 2 / (high - low) * pull_of(terms[-1]))
            terms.append((image if order == 1 else 2 * image - scales[order - 2] * terms[-2]) / scales[order])
            yield terms[-1]
    combined = sum(share * term for share, term in zip(shares, terms, strict=True))
    yield combined + pull_of(combined)


def dense_ledger(name, rounds):
    w, ledger, links = dense.weight_matrix(SIZE, NETWORK.links, WEIGHTS), np.zeros((SIZE, SIZE)), usable_links(rounds)
    x = previous = share = rounds[0][1]

    def pull_of(message):
        nonlocal ledger, share
        uses, void, readings = next(links)
        pulls = uses * w * (message[None, :] - message[:, None])
        ledger = ~void * (ledger + next(gains) * pulls - uses * KAPPA * (ledger + ledger.T))
        share = readings + ledger.sum(axis=1)
        return pulls.sum(axis=1)

    if name in ("standard", "two-tap"):
        step, momentum = RULES[name].values() or (1, 0)
        gains = iter([step / (1 - momentum)] * len(rounds))
        for _ in rounds:
            previous, x = x, x + step * pull_of(x) + momentum * (x - previous)
            shift = share - (x - momentum * previous) / (1 - momentum)
            previous, x = previous + shift, x + shift
            yield x
        return
    impulses = [iter(row) for row in np.eye(3)]
    gains = iter([[*filter_cycle(name, 0.0, lambda _, at=at: next(at))][-1] for at in impulses] * len(rounds))
    for _ in rounds[::3]:
        yield from [*filter_cycle(name, x, pull_of)][:-1]
        yield (x := share)


def dense_admm(_name, rounds):
    (penalty, relaxation), x = RULES["admm"].values(), rounds[0][1]
    counted = dense.weight_matrix(SIZE, NETWORK.links, WEIGHTS) * (1 - np.eye(SIZE)) > 0
    z = penalty * np.tile(x[:, None], SIZE)
    for uses, void, readings in usable_links(rounds):
        counted = (counted | uses) & ~void
        z = np.where(uses, (1 - relaxation) * z + relaxation * (2 * penalty * x[:, None] - z).T, z)
        z = np.where(counted, z, penalty * x[:, None])
        yield (x := (readings + (counted * z).sum(axis=1)) / (1 + penalty * counted.sum(axis=1)))


@pytest.mark.parametrize("columns", [1, 3])
@pytest.mark.parametrize("name", [*LINEAR, "admm"])
def test_every_round_is_that_of_the_dense_formulas(name, columns):
    rounds = troubles(columns, 60, columns)
    found = np.array(list(on_arrays(name, rounds)))
    for column in range(columns):
        scalar = [(lost, readings[:, column]) for lost, readings in rounds]
        expected = list((dense_admm if name == "admm" else dense_ledger)(name, scalar))
        assert found[:, :, column] == pytest.approx(np.array(expected), abs=1e-12)


@pytest.mark.parametrize("columns", [1, 2])
@pytest.mark.parametrize("name", RULES)
def test_sensor_by_sensor_gives_the_bits_of_the_arrays(name, columns):
    rounds, chosen = troubles(7, 40, columns), algorithm(name)
    arrays, sensors = start_exchange(NETWORK, chosen, rounds[0][1]), Sensors(NETWORK, chosen, rounds[0][1])
    for lost, readings in rounds:
        arrays.set_readings(readings)
        arrays.step(RoundFaults(lost=lost))
        assert np.array_equal(sensors.step(lost, readings), arrays.report())


@settings(max_examples=24, deadline=None)
@given(st.sampled_from(list(RULES)), st.integers(0, 2**32), st.sets(st.integers(0, len(ARCS.link) - 1), max_size=6))
def test_after_any_losses_and_returns_each_part_reaches_its_own_mean(name, seed, cut_arcs):
    rng = np.random.default_rng(seed)
    readings, cut = rng.random((SIZE, 1)), np.isin(np.arange(len(ARCS.link)), list(cut_arcs))
    exchange = start_exchange(NETWORK, algorithm(name), readings)
    for done in range(40):
        exchange.restart(rng.random(SIZE) < 0.05, readings, done)
        exchange.step(RoundFaults(lost=rng.random(len(cut)) < 0.5, noise=rng.standard_normal((len(cut), 1))))
    expected = np.empty_like(readings)
    for part in NETWORK.components(~np.isin(np.arange(len(WEIGHTS)), ARCS.link[cut])):
        expected[part] = readings[part].mean()
    rounds = (exchange.step(RoundFaults(lost=cut)) for _ in range(3000))
    assert any(np.abs(estimates - expected).max() < 1e-10 for estimates in rounds)


@pytest.mark.parametrize("name", [*LINEAR, "admm", "push-sum"])
def test_with_no_fault_repair_changes_only_rounding(name):
    readings = np.random.default_rng(0).random((SIZE, 1))
    plain = start_exchange(NETWORK, Algorithm(name, RULES[name], WEIGHTS, "metropolis"), readings)
    repaired = start_exchange(NETWORK, algorithm(name), readings)
    if name == "push-sum":  # its first round opens the links
        repaired.step(NO_FAULTS)
    for _ in range(30):
        assert repaired.step(NO_FAULTS) == pytest.approx(plain.step(NO_FAULTS), abs=1e-13)


@pytest.mark.parametrize("name", RULES)
def test_a_late_return_disturbs_the_others_no_more_than_the_readings_differ(name):
    readings = 1000 + np.random.default_rng(0).random((SIZE, 1))
    exchange = start_exchange(NETWORK, algorithm(name), readings)
    for _ in range(301):
        exchange.step(NO_FAULTS)
    exchange.restart(np.arange(SIZE) == 4, readings, 301)
    assert max(np.abs(exchange.step(NO_FAULTS) - readings.mean()).max() for _ in range(20)) < 1


def test_a_rule_with_no_cycle_gets_no_ledger():
    with pytest.raises(ValueError, match="no cycle"):
        make_rule("chebyshev", {"low": 0.0, "high": 0.5}, {"patience": 3, "kappa": 0.2})


@pytest.mark.parametrize("columns", [1, 2])
@pytest.mark.parametrize("name", RULES)
def test_sensors_whose_neighbours_change_and_whose_rounds_jump_reach_the_mean_of_each_part(name, columns):
    readings = np.random.default_rng(0).random((SIZE, columns))
    sensors = Sensors(NETWORK, algorithm(name), readings)
    for _ in range(7):
        sensors.step()
    path = [(0, 8), (0, 1), (1, 2), (2, 5), (3, 4), (4, 6), (6, 7), (3, 7)]  # some links stay, and some are new
    sensors.relink(path, rounds_done=10**9 + 1)
    assert sensors.health(0) == [LIVE, WRITTEN_OFF]
    for _ in range(400):
        estimates = sensors.step()[:, :columns]
    assert sensors.health(0) == [LIVE, LIVE]
    for part in [0, 1, 2, 5, 8], [3, 4, 6, 7]:
        assert np.abs(estimates[part] - readings[part].mean(axis=0)).max() < 1e-9
    sensors.relink([], rounds_done=5)
    assert [sensors.step() for _ in range(4)][-1][:, :columns] == pytest.approx(readings, abs=1e-12)


@pytest.mark.parametrize("name", ["standard", "adaptive"])
def test_write_offs_worked_out_from_who_heard_whom_are_those_of_the_sensors(name):
    rng, chosen = np.random.default_rng(1), algorithm(name)
    sensors, followed, seen = Sensors(NETWORK, chosen, rng.random((SIZE, 1))), LinkHealth(NETWORK, chosen), set()
    for done in range(150):
        lost = rng.random(len(ARCS.link)) < 0.4
        lost[NETWORK.arc_between(4, 5)] |= done % 50 < 30
        sensors.step(lost)
        found = followed.step(lost).tolist()
        assert found == [link[STATUS] == WRITTEN_OFF for _, links in sensors.states for link in links]
        seen.add(sum(found))
    assert {0, 2} <= seen
