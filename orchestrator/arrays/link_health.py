"""Works out which links the sensors have written off, by running their failure detector on who heard whom."""

from __future__ import annotations

import numpy as np

from polyconsensus.node.rules import health
from polyconsensus.node.rules.arithmetic import select_each
from polyconsensus.orchestrator.arrays.algorithm import Algorithm
from polyconsensus.orchestrator.arrays.messages import InFlight
from polyconsensus.orchestrator.faults.round_faults import NO_FAULTS, RoundFaults
from polyconsensus.topology.network import Indices, Mask, Network


class LinkHealth:
    """Follows the links of an algorithm that repairs. Arc j → i stands for how sensor i judges its neighbour j."""

    def __init__(self, network: Network, algorithm: Algorithm) -> None:
        self._network, self._arcs = network, network.arcs
        self._in_flight = InFlight()
        self._least_patience = algorithm.patience
        self._detector = health.Detector()
        self._learns = algorithm.method.tunes_itself
        self._learnt = np.zeros(network.size)
        is_usable = np.ones(len(network.arcs.link), bool)
        if network.arc_exists is not None and algorithm.traits.is_linear:  # such a rule gives one-way links up at once
            is_usable = network.arc_exists & network.arc_exists[network.arcs.reverse]
        live, given_up = self._detector.start(), self._detector.start(health.WRITTEN_OFF, has_given_up=True)
        self._health = self._first = select_each(is_usable, live, given_up)

    def step(self, silent: Mask | None, out_of_range: Mask | None = None, faults: RoundFaults = NO_FAULTS) -> Mask:
        """Follows one round, and returns the arcs that are written off after it. All three masks are by arc."""
        arcs, before = self._arcs, self._health
        silent = np.zeros(len(arcs.link), bool) if silent is None else silent
        patience = np.maximum(self._learnt, self._least_patience)[arcs.receiver]
        missed = self._detector.after_silence(before, patience)
        if out_of_range is not None:
            silent = silent | out_of_range
            missed = tuple(np.where(out_of_range, *pair) for pair in zip(before, missed, strict=True))
        (is_refused,) = self._in_flight.lagged(self._network, (health.has_given_up(before)[arcs.reverse],), faults)
        heard = self._detector.after_hearing(before, is_refused)
        self._health = tuple(np.where(silent, *pair) for pair in zip(missed, heard, strict=True))
        if self._learns:
            most_asked = np.zeros_like(self._learnt)
            np.maximum.at(most_asked, arcs.receiver[~silent], health.patience_asked(before, patience)[~silent])
            self._learnt = health.patience_learnt(self._learnt, most_asked)
        return np.asarray(self._health[health.STATUS] == health.WRITTEN_OFF)

    def given_up(self) -> Indices:
        """Returns how many of its neighbours each sensor has given up on."""
        return np.bincount(self._arcs.receiver[health.has_given_up(self._health)], minlength=len(self._learnt))

    def restart(self, sensors: Mask) -> None:
        self._learnt[sensors] = 0.0
        self._health = select_each(sensors[self._arcs.receiver], self._first, self._health)
