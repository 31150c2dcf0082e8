"""What became of a round's messages under `--sync clock`, and the model by which the simulator predicts it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import islice, pairwise

import numpy as np

from polyconsensus.orchestrator.faults.draws import draw_faults
from polyconsensus.orchestrator.faults.kinds import Effect
from polyconsensus.orchestrator.faults.model import FaultModel
from polyconsensus.orchestrator.faults.round_faults import RoundFaults
from polyconsensus.topology.network import Floats, Indices, Mask, Network

_SAMPLED_ROUNDS = 60  # from which a design estimates how often a delayed message is late
_ROUNDING_S = 1e-9  # a message that arrives this close to the end of its round counts as late


@dataclass(frozen=True, eq=False)
class Deliveries:
    """What arrived in one round by the clock. A replay needs only these, the seed and the changes of membership."""

    missed: Indices  # arcs between sensors present, on which a message was due and none was heard
    skipped: Indices  # sensors that came to the round after it was over, and so neither sent nor heard
    overheard: Mapping[int, bytes]  # by arc: payloads from a process that the run no longer counts
    seconds: float  # from the start to the round's end, for the median sensor


def due_arcs(network: Network, present: Mask, planned: RoundFaults) -> Mask:
    """Returns the arcs on which a message should arrive: both ends are present, and no planned fault silences it."""
    due: Mask = present[network.arcs.sender] & present[network.arcs.receiver]
    silent = planned.spread_over(network).silent_arcs(network)
    return due if silent is None else due & ~silent


class TimingModel:
    """Predicts the deliveries of ideal sensors, whose messages take their planned delay and no more.

    A sensor closes a round one period after it opened it, or as soon as a message of the next round arrives.
    """

    def __init__(self, network: Network) -> None:
        self._network = network
        self._opened = np.zeros(network.size)  # when each sensor opens the next round, in seconds

    def step(self, faults: RoundFaults, following: RoundFaults, present: Mask, period_s: float) -> Deliveries:
        """Predicts the round that has `faults`. The `following` round matters because its messages end this one."""
        network, arcs, opened = self._network, self._network.arcs, self._opened
        closed = opened + (period_s if faults.clock_rate is None else period_s / faults.clock_rate)
        next_delays_s = np.where(due_arcs(network, present, following), self._delays_s(following), math.inf)
        while len(next_delays_s):  # a sensor that closes early may make its neighbours close early in turn
            pulled = np.minimum.reduceat(closed[arcs.sender] + next_delays_s, arcs.starts[:-1]).clip(opened, closed)
            if (pulled == closed).all():
                break
            closed = pulled
        skipped = (closed <= opened) & present
        is_late = opened[arcs.sender] + self._delays_s(faults) >= closed[arcs.receiver] - _ROUNDING_S
        missed = due_arcs(network, present, faults) & (is_late | skipped[arcs.sender] | skipped[arcs.receiver])
        seconds = float(np.median(closed[present]))
        self._opened = np.where(present, closed, seconds)
        return Deliveries(np.flatnonzero(missed), np.flatnonzero(skipped), {}, round(seconds, 6))

    def _delays_s(self, faults: RoundFaults) -> Floats | float:
        delays_s = faults.spread_over(self._network).delays_s(self._network)
        return 0.0 if delays_s is None else delays_s


def late_shares(model: FaultModel, period_s: float) -> Floats:
    """Returns the share of each arc's messages that would be late if all the planned delays acted at once."""
    timing = tuple(replace(fault, first=1, end=None) for fault in model.with_effect(Effect.TIMING))
    late = np.zeros(2 * len(model.network.links))
    if timing:
        network = Network(model.network.ids, model.network.links)  # as if every link were always there
        draws = draw_faults(FaultModel(network, faults=timing), 0, purpose="lateness")
        clocks = TimingModel(network)
        for faults, following in islice(pairwise(draws), _SAMPLED_ROUNDS):
            late[clocks.step(faults, following, np.ones(network.size, bool), period_s).missed] += 1
    return late / _SAMPLED_ROUNDS


def longest_planned_delay_s(model: FaultModel) -> float:
    return sum(fault.longest_delay_s for fault in model.with_effect(Effect.TIMING))


def period_text(period_s: float) -> str:
    """Writes a period as `--period` takes it, rounded up to two digits."""
    unit = 10.0 ** (math.floor(math.log10(1000 * period_s)) - 1)
    return f"{math.ceil(1000 * period_s / unit - 1e-9) * unit:.12g}ms"
