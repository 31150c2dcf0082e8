"""Counts a round's messages and bytes.

Those of a built-in rule follow from the faults. Only a plug-in's sensors know what they sent, and their reports keep a
message never sent out of every count.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from polyconsensus.node.drivers.plug_in.report import SLOTS_PER_NUMBER, TOTALS
from polyconsensus.node.rules import LinkRule
from polyconsensus.orchestrator.faults.counts import FaultCounts
from polyconsensus.orchestrator.faults.deliveries import Deliveries
from polyconsensus.orchestrator.faults.draws import RoundFaults
from polyconsensus.orchestrator.run.membership import Epoch
from polyconsensus.topology.network import Floats, Mask, Network


def count_round(
    counts: FaultCounts, epoch: Epoch, faults: RoundFaults, numbers: Floats, width: int, network: Network
) -> tuple[int, int, Mask | None]:
    """Returns the links that were down, the messages that arrived, and the arcs whose sender had no message."""
    if epoch.parts[0].design.algorithm.rule is None:
        unsent = _unsent_arcs(numbers[:, width:], epoch, network)
        links_down = _count_faults(counts, faults, unsent, network)
        messages, size_bytes = (int(total) for total in numbers[:, width : width + TOTALS].sum(axis=0))
    else:
        unsent, (links_down, messages) = None, counts.count(faults)
        size_bytes = 8 * width * _payload_numbers(messages, epoch, faults, network)
    counts.messages += messages
    counts.bytes += size_bytes
    return links_down, messages, unsent


def of_sent(deliveries: Deliveries, unsent: Mask | None) -> Deliveries:
    """A frame that came late with no message in it is no missed message."""
    return deliveries if unsent is None else replace(deliveries, missed=deliveries.missed[~unsent[deliveries.missed]])


def _payload_numbers(messages: int, epoch: Epoch, faults: RoundFaults, network: Network) -> int:
    """For one column. The parts of a split network may run different rules."""
    rules = [part.design.algorithm.rule for part in epoch.parts]
    sizes = [rule.payload_size if isinstance(rule, LinkRule) else 1 for rule in rules]
    total = sizes[0] * messages
    for part, size in zip(epoch.parts, sizes, strict=True):
        if size != sizes[0]:
            silent = faults.silent_arcs(network)
            total += (size - sizes[0]) * (len(part.arcs) - (0 if silent is None else int(silent[part.arcs].sum())))
    return total


def _unsent_arcs(traffic: Floats, epoch: Epoch, network: Network) -> Mask | None:
    """Those whose sender had no message, or None if there are none. `traffic` has a row for each sensor present."""
    if not traffic[:, TOTALS:].any():
        return None
    bits = np.zeros((network.size, traffic.shape[1] - TOTALS), np.int64)
    bits[epoch.sensors] = traffic[:, TOTALS:]
    unsent = np.zeros(len(network.arcs.link), bool)
    for part in epoch.parts:
        arcs = part.network.arcs
        number, bit = np.divmod(np.arange(len(arcs.link)) - arcs.starts[arcs.receiver], SLOTS_PER_NUMBER)
        unsent[part.arcs[arcs.reverse]] = bits[part.sensors[arcs.receiver], number] >> bit & 1
    return unsent


def _count_faults(counts: FaultCounts, faults: RoundFaults, unsent: Mask | None, network: Network) -> int:
    """Adds a round, in which no fault touched the `unsent` arcs, and returns its links that were down."""
    if unsent is None:
        return counts.count(faults)[0]
    touched: dict[str, Mask | None] = {
        name: ~unsent if arcs is None else arcs & ~unsent for name, arcs in faults.touched.items()
    }
    if (silent := faults.silent_arcs(network)) is not None:
        counts.one_way_losses -= int(np.count_nonzero(unsent & silent & ~silent[network.arcs.reverse]))
    return counts.count(replace(faults, touched=touched))[0]
