"""Keeps a run's list of faults as it changes by hand. Injected faults that are long over cost a round nothing."""

from __future__ import annotations

from polyconsensus.orchestrator.faults.kinds import Effect
from polyconsensus.orchestrator.faults.notation import Fault
from polyconsensus.orchestrator.run.injection import with_faults
from polyconsensus.orchestrator.scenario.experiment import Experiment

# A value that was once wrong can stay in the estimates, so the checkers must go on knowing of these.
_LEAVE_TRACES = (Effect.DISTORTION, Effect.FORGERY)


class ListedFaults:
    def __init__(self, experiment: Experiment) -> None:
        self.all = list(experiment.faults.faults)  # those of the scenario, then those injected, as they now stand
        self._planned = len(self.all)
        self._keep(dict(enumerate(self.all)))

    def changed(self, experiment: Experiment, fault: Fault, replaced: Fault | None, last_round: int) -> Experiment:
        """Adds a fault, or puts it in another's place, and returns the experiment with the new list.

        That experiment leaves out the injected faults that are over by `last_round`.
        """
        place = next((place for place, each in self._kept.items() if each is replaced), len(self.all))
        self.all[place : place + 1] = [fault]
        kept = {
            place: each
            for place, each in (self._kept | {place: fault}).items()
            if place < self._planned or each.end is None or each.end > last_round or each.effect in _LEAVE_TRACES
        }
        self._keep(kept)
        return with_faults(experiment, list(kept.values()))

    def turning_in(self, round_number: int) -> list[Fault]:
        """Returns the faults that begin in this round, or that have ended just before it.

        Of the faults that repeat, only a crash counts in each of its windows. The others would flood the log.
        """
        turning = self._by_edge.get(round_number, [])
        for crash in self._repeating_crashes:
            if crash.acts_in(round_number) != crash.acts_in(round_number - 1) and crash not in turning:
                turning = [*turning, crash]
        return turning

    def _keep(self, kept: dict[int, Fault]) -> None:
        self._kept = kept
        self._repeating_crashes = [f for f in kept.values() if f.repeat and f.effect is Effect.MEMBERSHIP]
        self._by_edge: dict[int | None, list[Fault]] = {}
        for fault in kept.values():
            for edge in (fault.first, fault.end):
                self._by_edge.setdefault(edge, []).append(fault)
