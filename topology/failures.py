"""Random link states, one mask a round. Each model draws only from the generator it is given."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count

import numpy as np

from polyconsensus.topology.network import Floats, Mask, Network


def independent(down_probability: Floats | float, size: int, rng: np.random.Generator) -> Iterator[Mask]:
    while True:
        yield rng.random(size) < down_probability


def gilbert_elliott(fail: float, recover: float, size: int, rng: np.random.Generator) -> Iterator[Mask]:
    """Each link is a two-state Markov chain, started from its long-run share of time down."""
    down: Mask = rng.random(size) < fail / (fail + recover)
    while True:
        yield down
        draw = rng.random(size)
        down = np.where(down, draw >= recover, draw < fail)


def chances_played(network: Network, step_s: float, first_round: int) -> Iterator[Floats]:
    """Yields each round's chances under the timeline, at `step_s` seconds a round. Its last values stay for ever."""
    timeline, first_chances = network.timeline, network.up_probability if network.delivery is None else network.delivery
    assert timeline is not None and first_chances is not None
    up_probability, played = first_chances, 0
    for elapsed in count(first_round - 1):
        due = int(np.searchsorted(timeline.times_s, elapsed * step_s, side="right"))
        if due > played:
            links, newest = np.unique(timeline.link[played:due][::-1], return_index=True)
            up_probability = up_probability.copy()
            up_probability[links] = timeline.up_probability[played:due][::-1][newest]
            played = due
        yield up_probability


def geometric_draws(network: Network, radius: float, rng: np.random.Generator) -> Iterator[Mask]:
    """Yields which of the network's links exist each time that its sensors are scattered over the unit square."""
    while True:
        x, y = rng.random((2, network.size))
        first, second = network.links.T
        yield (x[first] - x[second]) ** 2 + (y[first] - y[second]) ** 2 <= radius * radius


def held(draws: Iterator[Mask], change_probability: float, rng: np.random.Generator) -> Iterator[Mask]:
    """Keeps each draw until the network changes, which it does with this probability a round."""
    current = next(draws)
    while True:
        yield current
        if rng.random() < change_probability:
            current = next(draws)
