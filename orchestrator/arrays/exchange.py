"""Runs a built-in rule for a whole network at once, on arrays of shape (sensors, columns).

Every sum adds the same terms in the same order as a real sensor does. The sparse matrices hold only ±1, so a
compiler that fuses multiply and add cannot change a bit. Nothing here is n × n.
"""

from __future__ import annotations

from collections.abc import Callable

from polyconsensus.orchestrator.arrays.algorithm import Algorithm
from polyconsensus.orchestrator.arrays.by_link import LinkExchange
from polyconsensus.orchestrator.arrays.linear import LinearExchange
from polyconsensus.orchestrator.arrays.moving import MovingLinearExchange, MovingLinkExchange
from polyconsensus.topology.network import Floats, Network

__all__ = ["LinearExchange", "LinkExchange", "start_exchange"]

# By the rule's shape, and by whether the network moves.
_EXCHANGES: dict[tuple[str, bool], Callable[..., LinearExchange | LinkExchange]] = {
    ("linear", False): LinearExchange,
    ("linear", True): MovingLinearExchange,
    ("link", False): LinkExchange,
    ("link", True): MovingLinkExchange,
}


def start_exchange(network: Network, algorithm: Algorithm, readings: Floats) -> LinearExchange | LinkExchange:
    rule, moves = algorithm.rule, network.movement is not None
    return _EXCHANGES[rule.shape, moves](network, algorithm, rule, readings)
