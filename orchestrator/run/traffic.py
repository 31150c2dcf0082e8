"""Counts the messages and bytes that a round's sensors sent, and those that were delivered.

A built-in rule sends to each of its neighbours in every round, whatever becomes of the message, so its counts follow
from the faults. Only a plug-in's sensors know what they sent, and they report it.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from polyconsensus.node.drivers.plug_in.report import SLOTS_PER_NUMBER, TOTALS
from polyconsensus.orchestrator.faults.counts import FaultCounts
from polyconsensus.orchestrator.faults.deliveries import Deliveries
from polyconsensus.orchestrator.faults.draws import RoundFaults
from polyconsensus.orchestrator.run.membership import Epoch, Part
from polyconsensus.topology.network import Floats, Mask, Network


class Traffic(NamedTuple):
    """Of one round."""

    links_down: int = 0
    delivered: int = 0
    sent: int = 0
    bytes_sent: int = 0
    unsent: Mask | None = None  # the arcs on which a plug-in's sender had no message


def count_round(
    counts: FaultCounts, epoch: Epoch, faults: RoundFaults, reported: Floats, width: int, deliveries: Deliveries | None
) -> Traffic:
    """`reported` holds what each sensor of the epoch reported after its estimate."""
    network, unsent = counts.network, None
    senders = epoch.present
    if deliveries is not None and len(deliveries.skipped):
        senders = senders.copy()
        senders[deliveries.skipped] = False
    if epoch.parts[0].design.algorithm.rule is None:
        unsent = _unsent_arcs(reported, epoch, network)
        links_down = _count_faults(counts, faults, unsent, network)
        delivered, bytes_delivered = map(int, reported[:, :2].sum(axis=0))
        sent, bytes_sent = map(int, reported[senders[epoch.sensors], TOTALS - 2 : TOTALS].sum(axis=0))
    else:
        links_down, delivered = counts.count(faults)
        bytes_delivered = 8 * _delivered_numbers(delivered, epoch, faults, network, width)
        sent = bytes_sent = 0
        for part in epoch.parts:
            messages = _sent_messages(part, faults, senders)
            sent, bytes_sent = sent + messages, bytes_sent + 8 * part.design.algorithm.payload_numbers(width) * messages
    counts.messages += delivered
    counts.bytes += bytes_delivered
    counts.messages_sent += sent
    counts.bytes_sent += bytes_sent
    return Traffic(links_down, delivered, sent, bytes_sent, unsent)


def of_sent(deliveries: Deliveries, unsent: Mask | None) -> Deliveries:
    """A frame that came late with no message in it is no missed message."""
    return deliveries if unsent is None else replace(deliveries, missed=deliveries.missed[~unsent[deliveries.missed]])


def _sent_messages(part: Part, faults: RoundFaults, senders: Mask) -> int:
    """A sensor that keeps its state goes on sending to a neighbour that has crashed, since nobody tells it."""
    if faults.drawn is None:
        return int(part.network.degrees.dot(senders if part.is_whole else senders[part.sensors]))
    return int(np.count_nonzero(senders[part.sensors][part.network.links[faults.drawn[part.links]]]))


def _delivered_numbers(messages: int, epoch: Epoch, faults: RoundFaults, network: Network, width: int) -> int:
    """The parts of a split network may run different rules."""
    sizes = [part.design.algorithm.payload_numbers(width) for part in epoch.parts]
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
