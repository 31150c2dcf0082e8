"""What the rest of the product asks about a moving network, whatever makes it move."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import repeat

import numpy as np

from polyconsensus.topology import limits
from polyconsensus.topology.network import Indices, Movement, Network


class Roaming:
    """Movement that depends on the seed and never ends, so that any two sensors may meet."""

    is_random = True
    last_round = cycle_rounds = None

    def meetings(self, network: Network) -> Indices:
        limits.check_links(network.size * (network.size - 1) // 2, "any two of these moving sensors may meet")
        return np.column_stack(np.triu_indices(network.size, 1))

    def components(self, network: Network) -> list[Indices]:
        return [np.arange(network.size)]


def moments(network: Network, seed: int, first_round: int = 1) -> Iterator[Network]:
    """For each round, a network that stands still: the links in range, the positions, and the radio's delivery.

    A round is the same whichever round one starts from. While nothing changes, the same object comes again.
    """
    return repeat(network) if network.movement is None else network.movement.moments(network, seed, first_round)


def meetings(network: Network) -> Network:
    """The same moving network, with a link for each pair that may ever meet. That can be every pair."""
    return network if network.movement is None else replace(network, links=network.movement.meetings(network))


def set_moving(network: Network, movement: Movement) -> Network:
    """The network with this movement, and with the links and positions of round 1, which no seed changes."""
    first = next(movement.moments(network, 0, 1))
    return replace(network, links=first.links, positions=first.positions, delivery=None, movement=movement)
