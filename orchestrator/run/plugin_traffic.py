"""Only a plug-in's sensors know what they sent. Their reports keep a message never sent out of every count."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from polyconsensus.node.drivers.plug_in.report import SLOTS_PER_NUMBER, TOTALS
from polyconsensus.orchestrator.faults.counts import FaultCounts
from polyconsensus.orchestrator.faults.deliveries import Deliveries
from polyconsensus.orchestrator.faults.draws import RoundFaults
from polyconsensus.orchestrator.run.membership import Epoch
from polyconsensus.topology.network import Floats, Mask, Network


def unsent_arcs(traffic: Floats, epoch: Epoch, network: Network) -> Mask | None:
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


def count_faults(counts: FaultCounts, faults: RoundFaults, unsent: Mask | None, network: Network) -> int:
    """Adds a round, in which no fault touched the `unsent` arcs, and returns its links that were down."""
    if unsent is None:
        return counts.count(faults)[0]
    touched: dict[str, Mask | None] = {
        name: ~unsent if arcs is None else arcs & ~unsent for name, arcs in faults.touched.items()
    }
    if (silent := faults.silent_arcs(network)) is not None:
        counts.one_way_losses -= int(np.count_nonzero(unsent & silent & ~silent[network.arcs.reverse]))
    return counts.count(replace(faults, touched=touched))[0]


def of_sent(deliveries: Deliveries, unsent: Mask | None) -> Deliveries:
    """A frame that came late with no message in it is no missed message."""
    return deliveries if unsent is None else replace(deliveries, missed=deliveries.missed[~unsent[deliveries.missed]])
