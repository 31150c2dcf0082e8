"""Finds the cause of missed messages that no planned delay explains: a dead link, a lossy network or a short period."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from polyconsensus.orchestrator.faults.deliveries import Deliveries, TimingModel, due_arcs, period_text
from polyconsensus.orchestrator.faults.kinds import Effect
from polyconsensus.orchestrator.run.membership import Change
from polyconsensus.orchestrator.run.state import RunState
from polyconsensus.orchestrator.verdict.goals import goal_of
from polyconsensus.topology.number_text import figure

_TOO_MANY = 0.05  # of the median link's messages. One frozen sensor or dead link does not move the median
_SILENT_S, _SILENT_ROUNDS = 1.0, 10  # a link counts as cut once it has been silent for both, and for the patience
_HOPELESS_ROUNDS = 500  # in which the error has not halved
_BEHIND = 0.01  # the share of rounds that the median sensor may skip, if its host is to count as keeping up


class Timeliness:
    def __init__(self, run: RunState, barrier_round_s: float | None, is_one_machine: bool) -> None:
        self._run, self._network = run, run.experiment.network
        self._barrier_round_s, self._is_one_machine = barrier_round_s, is_one_machine
        self._model = TimingModel(self._network)
        # By arc: the messages that were due, those of them that were missed, and the latest misses in a row.
        self._due, self._missed, self._streak = np.zeros((3, 2 * len(self._network.links)), int)
        self._skipped = np.zeros(self._network.size, int)
        self._best_error, self._best_round = math.inf, 0
        self._vanished = 0  # the messages between running sensors that came neither in time nor late

    def observe(self, deliveries: Deliveries, late: int) -> None:
        """Counts the misses of the round that is about to be committed. `late` messages came after their round."""
        run, arcs = self._run, self._network.arcs
        planned, present = run.planned_in(run.round + 1), run.epoch().present
        expected = due_arcs(self._network, present, planned)
        if run.experiment.faults.with_effect(Effect.TIMING):
            expected[self._model.step(planned, run.planned_in(run.round + 2), present, run.period_s).missed] = False
        missed, skipped = np.zeros_like(expected), np.zeros_like(present)
        missed[deliveries.missed], skipped[deliveries.skipped] = True, True
        missed_while_running = missed & ~skipped[arcs.sender] & ~skipped[arcs.receiver]
        self._vanished += int(np.count_nonzero(missed_while_running)) - late
        self._due += expected
        self._missed += expected & missed
        self._skipped += skipped
        self._streak += expected & missed_while_running
        self._streak[(expected & ~missed) | ~present[arcs.sender] | ~present[arcs.receiver]] = 0
        if run.row.error < self._best_error / 2:
            self._best_error, self._best_round = run.row.error, run.round

    def link_changes(self) -> Iterator[Change]:
        """Yields the links that have fallen silent or healed, for the checkers and the log. The sensors know."""
        run = self._run
        rounds = max(run.design.algorithm.patience, _SILENT_ROUNDS, math.ceil(_SILENT_S / run.period_s))
        is_silent = np.zeros(len(run.cut), bool)
        is_silent[self._network.arcs.link[self._streak >= rounds]] = True
        for link in np.flatnonzero(is_silent != run.cut).tolist():
            if is_silent[link]:
                yield Change("link_cut", link, f"nothing has come in time for {rounds} rounds")
            else:
                yield Change("link_healed", link, "it is no longer silent")

    def complaint(self) -> str | None:
        """Returns a warning if the median link has missed many messages that no planned delay explains."""
        used, period = self._due > 0, period_text(self._run.period_s)
        if not used.any() or np.median(self._missed[used] / self._due[used]) <= _TOO_MANY:
            return None
        missed = f"{100 * self._missed.sum() / self._due.sum():.0f} % of the messages were missed"
        if self._were_dropped():
            return f"{missed}, most because the network dropped them. A longer period would not bring those back."
        if not self._is_behind():
            return f"{missed}. The sensors kept their period of {period}, so the network was slow or dropped packets."
        round_s = self._barrier_round_s or 0.0
        enough = period_text(max(2 * self._run.period_s, safe_period_s(round_s)))
        who = "This machine" if self._is_one_machine else "These hosts"
        measured = f" A round that waits takes {figure(1e3 * round_s)} ms." if round_s else ""
        return (
            f"{who} could not keep a period of {period}: {missed} with no planned delay to explain it.{measured} "
            f"That is the testbed's limit, and no failure of the method. Try --period {enough}."
        )

    @property
    def is_overloaded(self) -> bool:
        """Whether the machines are to blame. A network that loses packets is an experiment like any other."""
        return self._is_behind() and not self._were_dropped() and self.complaint() is not None

    def _is_behind(self) -> bool:
        """Whether the sensors cannot keep their period. Loopback delays nothing, so on one machine any miss says so."""
        return bool(self._is_one_machine or np.median(self._skipped) > _BEHIND * self._run.round)

    def _were_dropped(self) -> bool:
        """Whether most missed messages never came. TCP sends a dropped packet again, so only UDP can tell."""
        is_udp = self._run.experiment.scenario.transport == "udp"
        return bool(is_udp and self._vanished > self._missed.sum() / 2)

    @property
    def is_hopeless(self) -> bool:
        """Whether the machines are overloaded, and the error has long stopped falling towards its tolerance."""
        run = self._run
        has_stalled = run.round - max(self._best_round, run.experiment.faults.last_change) > _HOPELESS_ROUNDS
        return has_stalled and goal_of(run.experiment.scenario).has_tolerance and self.is_overloaded


def safe_period_s(barrier_round_s: float) -> float:
    """Returns three times a round that waits and at least 10 ms, which leaves room for a machine's speed to swing."""
    return max(3 * barrier_round_s, 0.01)
