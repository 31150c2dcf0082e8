"""Sensors that a plant moves. Only the run learns where they go, so to all else they stand where they start."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import repeat

import numpy as np

from polyconsensus.topology.errors import InputError
from polyconsensus.topology.geometry import standing_at
from polyconsensus.topology.moving.moments import Roaming, set_moving
from polyconsensus.topology.network import Indices, Network

BY_PLANT = "plant"  # as the value of --move
_WIDENING = 1.25


class Driven(Roaming):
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
