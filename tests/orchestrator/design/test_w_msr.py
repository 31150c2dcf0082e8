"""W-MSR's warning, against the definition of (F + 1, F + 1)-robustness."""

import itertools
import re

import numpy as np
import pytest

import polyconsensus
from tests.orchestrator.design.matrices import designed, from_links, graph, model_of


def senders_of(network):
    senders = [set() for _ in range(network.size)]
    for arc, (sender, receiver) in enumerate(zip(network.arcs.sender, network.arcs.receiver, strict=True)):
        if network.arc_exists is None or network.arc_exists[arc]:
            senders[receiver].add(sender)
    return senders


def breaks_robustness(senders, trim, first, second):
    counts = [sum(len(senders[sensor] - group) > trim for sensor in group) for group in (first, second)]
    return counts[0] < len(first) and counts[1] < len(second) and sum(counts) <= trim


def is_robust(network, trim):
    senders = senders_of(network)
    for sides in itertools.product(range(3), repeat=network.size):
        first, second = ({sensor for sensor, side in enumerate(sides) if side == wanted} for wanted in (1, 2))
        if breaks_robustness(senders, trim, first, second):
            return False
    return True


def warnings_of(network, trim):
    return designed(model_of(network), "w-msr", trim=trim).warnings


@pytest.mark.parametrize("trim", [1, 2])
def test_a_small_network_is_warned_of_exactly_if_it_is_not_robust(trim):
    rng, outcomes = np.random.default_rng(trim), set()
    for _ in range(60):
        size = int(rng.integers(3, 8))
        pairs = itertools.combinations(range(size), 2)
        network = from_links([(i, j) for i, j in pairs if j == i + 1 or rng.random() < 0.35 * trim + 0.1])
        warnings = warnings_of(network, trim)
        assert is_robust(network, trim) == (not warnings), network.links
        groups = [set(map(int, names.split(", "))) for names in re.findall(r"\(([\d, ]+)\)(?!-)", "".join(warnings))]
        if groups:
            assert not groups[0] & groups[1]
            assert breaks_robustness(senders_of(network), trim, *groups)
        outcomes.add("groups" if groups else "degree" if warnings else "robust")
    assert outcomes == {"groups", "degree", "robust"}


@pytest.mark.parametrize("trim", [1, 2, 3])
def test_2f_plus_1_sensors_that_all_hear_each_other_agree_despite_f_liars(trim):
    lies = [f"lie:{liar}:{1000 * (-1) ** liar}" for liar in range(trim)]
    summary = polyconsensus.simulate(f"complete:{2 * trim + 1}", method="w-msr", trim=trim, fault=lies).summary
    assert (summary["status"], summary["warnings"]) == ("converged", [])


@pytest.mark.parametrize("spec", ["ring:50", "grid:5x5"])
def test_a_large_network_with_a_weak_group_is_warned_of(spec):
    assert "(2, 2)-robust, and this one is not" in warnings_of(graph(spec), 1)[0]


def test_a_large_robust_network_is_not_warned_of_for_a_sensor_with_2f_neighbours():
    def clique_and_one_more(size):
        return from_links([*itertools.combinations(range(size), 2), (0, size), (1, size)])

    assert is_robust(clique_and_one_more(6), 1)
    assert not warnings_of(clique_and_one_more(20), 1)
