"""Sensors that may go anywhere: they walk to random waypoints, or a plant moves them.

A waypoint is a hash of the seed, the sensor and the number of the leg. So a sensor's path depends neither on the other
sensors nor on NumPy's random streams. The arithmetic is only + − × ÷ and √, which round alike on every machine.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import count, repeat

import numpy as np
from numpy.typing import NDArray

from polyconsensus.topology import limits
from polyconsensus.topology.errors import InputError, no_effect
from polyconsensus.topology.geometry import lengths, standing_at
from polyconsensus.topology.network import Floats, Indices, Network, set_moving
from polyconsensus.topology.radio import numbers_after
from polyconsensus.topology.tables.source import shown

_MOST_CROSSINGS = 10  # of the area in one round. Each leg costs time, and faster sensors are no more random
_Words = NDArray[np.uint64]
BY_PLANT = "plant"  # as the value of --move
_WIDENING = 1.25


class Roaming:
    """Movement that depends on the seed and never ends, so that any two sensors may meet."""

    is_random = True
    last_round = cycle_rounds = None

    def meetings(self, network: Network) -> Indices:
        limits.check_links(network.size * (network.size - 1) // 2, "any two of these moving sensors may meet")
        return np.column_stack(np.triu_indices(network.size, 1))

    def components(self, network: Network) -> list[Indices]:
        return [np.arange(network.size)]


@dataclass(frozen=True, eq=False)
class Waypoints(Roaming):
    """Each sensor walks straight to a random point, pauses there, and then chooses the next."""

    speed: float  # a round, in the unit of the positions
    pause_rounds: float
    bounds: Floats  # the area's lowest corner, and its highest
    walkers: Indices  # each sensor's number in the hash, which it keeps when others are left out

    def moments(self, network: Network, seed: int, first_round: int) -> Iterator[Network]:
        return self.moments_in(network, seed, count(first_round))

    def moments_in(self, network: Network, seed: int, rounds: Iterable[int]) -> Iterator[Network]:
        """Yields the networks of these rounds, which must be in order. It walks the paths only once."""
        assert network.positions is not None
        return (standing_at(network, positions) for positions in self._paths(network.positions, seed, rounds))

    def _paths(self, start: Floats, seed: int, rounds: Iterable[int]) -> Iterator[Floats]:
        """Yields the positions in each round. Round 1 has the sensors at `start`, about to set out."""
        key = int.from_bytes(hashlib.sha256(f"waypoints {seed}".encode()).digest()[:8], "little")
        streams = _mixed(np.uint64(key), self.walkers)
        origin, goal, legs = start.copy(), start.copy(), np.zeros(len(start), np.intp)
        left, leaves_next, duration = np.zeros((3, len(start)))
        for now in (round_number - 1 for round_number in rounds):
            while len(due := np.flatnonzero(leaves_next <= now)):
                origin[due], left[due] = goal[due], leaves_next[due]
                goal[due] = self._waypoints(streams[due], legs[due])
                # A leg that rounds to no time at all would stop the clock.
                duration[due] = np.maximum(lengths(goal[due] - origin[due]) / self.speed, 1e-6)
                leaves_next[due] = left[due] + duration[due] + self.pause_rounds
                legs[due] += 1
            yield origin + (goal - origin) * np.minimum((now - left) / duration, 1.0)[:, None]

    def of(self, sensors: Indices) -> Waypoints:
        return replace(self, walkers=self.walkers[sensors])

    def _waypoints(self, streams: _Words, legs: Indices) -> Floats:
        low, high = self.bounds
        draws = _mixed(streams[:, None], legs[:, None] * len(low) + np.arange(len(low)))
        points: Floats = low + (high - low) * ((draws >> np.uint64(11)).astype(np.float64) * 2.0**-53)
        return points


def _mixed(states: _Words | np.uint64, numbers: Indices) -> _Words:
    """The outputs with these numbers of SplitMix64 generators that start from these states."""
    words = states + (numbers + 1).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    mixed: _Words = words ^ (words >> np.uint64(31))
    return mixed


def parse_move(text: str) -> tuple[float, float]:
    """The speed and the pause."""
    numbers = numbers_after("waypoint", text)
    if numbers is None or len(numbers) not in (1, 2):
        raise InputError(
            f"--move {shown(text)} is not known. Write waypoint:SPEED[:PAUSE], with the distance a round and the "
            "rounds of pause, like waypoint:0.01:5. To play a file of movements, give it as --topology."
        )
    speed, pause_rounds = (*numbers, 0.0)[:2]
    if speed < 1 / limits.MAGNITUDE or pause_rounds < 0:
        raise InputError(
            f"--move {text}: the speed must be above 0, and the pause cannot be negative. For sensors that stand "
            "still, leave out --move."
        )
    return speed, pause_rounds


def waypoints_within(network: Network, speed: float, pause_rounds: float) -> Waypoints:
    """Waypoints in the smallest box that holds the network's positions. `speed` is in the unit of the radius."""
    assert network.positions is not None
    bounds = np.array([network.positions.min(axis=0), network.positions.max(axis=0)])
    across = float(lengths(bounds[1:] - bounds[:1])[0]) * network.position_unit
    if across == 0:
        raise InputError(no_effect("--move", "where all sensors are at one point, with no area to move in"))
    if speed > _MOST_CROSSINGS * across:
        raise InputError(
            f"--move: at a speed of {speed:g}, a sensor would cross the area, which is {across:.3g} across, more than "
            f"{_MOST_CROSSINGS} times a round. The speed is a distance a round, in the unit of --radius."
        )
    return Waypoints(speed / network.position_unit, pause_rounds, bounds, np.arange(network.size))


class Driven(Roaming):
    """Only the run learns where a plant moves the sensors, so to all else they stand where they start."""

    def moments(self, network: Network, seed: int, first_round: int) -> Iterator[Network]:
        """Sensors that start apart get the range that joins them. A design could learn nothing from a split network."""
        positions, radius = network.positions, network.radius
        assert positions is not None and radius is not None
        while len((moment := standing_at(replace(network, radius=radius), positions)).components()) > 1:
            radius *= _WIDENING
        return repeat(moment)

    def of(self, sensors: Indices) -> Driven:
        return self


def driven(network: Network) -> Network:
    """Returns the network as one that a plant moves. Its own positions stand in until the plant has started."""
    if network.radius is None:
        raise InputError("a plant's positions link sensors by their distance. Say how far one reaches with --radius.")
    if network.movement is not None and not isinstance(network.movement, Driven):
        raise InputError("the plant sets `positions`, and these sensors already move. Leave out one of the two.")
    positions = np.zeros((network.size, 2)) if network.positions is None else network.positions
    return set_moving(replace(network, positions=positions, up_probability=None), Driven())
