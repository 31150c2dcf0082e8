"""Completes a round's lags, which are the only faults that depend on earlier rounds.

A message waits with its sender, and meets the other faults of the round in which it arrives. So the engines only
swap one message for another. Where there is none to swap in, the arc counts as lost, and nobody waits for it.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from polyconsensus.orchestrator.faults.model import FaultModel
from polyconsensus.orchestrator.faults.pairs import arcs_among
from polyconsensus.orchestrator.faults.round_faults import RoundFaults, combined
from polyconsensus.topology.network import Network


class Lags:
    def __init__(self) -> None:
        self._moments: dict[int, Network] = {}  # where sensors move: the networks of recent rounds, by round

    def completed(self, faults: RoundFaults, round_number: int, model: FaultModel) -> RoundFaults:
        """Adds `--lag` to a round, and silences the arcs whose message would be from before the start or a meeting."""
        if not model.longest_lag:
            return faults
        network = faults.indexed_by(model.network)
        if model.lag:
            everywhere = np.full(2 * len(network.links), model.lag, np.uint8)
            faults = combined([RoundFaults(lag=everywhere, touched={"lag": None}), faults])
        if model.moves:
            self._moments[round_number] = network
        faults = replace(faults, longest_lag=model.longest_lag)
        if (lag := faults.lag) is None:
            return faults
        unmade = lag > min(round_number - model.first_round, model.longest_lag)
        for rounds in np.unique(lag[~unmade]).tolist() if model.moves else ():
            if (then := self._moments.get(round_number - rounds)) is not None:
                unmade |= (lag == rounds) & ~arcs_among(network, then)
        return faults.with_lost(unmade) if unmade.any() else faults

    def forget_before(self, round_number: int) -> None:
        while self._moments and (oldest := min(self._moments)) < round_number:
            del self._moments[oldest]
