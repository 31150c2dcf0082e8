"""Keeps a checker that fits the run as it now stands: its sensors, their readings, who lies, and what is cut."""

from __future__ import annotations

from polyconsensus.orchestrator.faults.kinds import Effect
from polyconsensus.orchestrator.run.roster import Roster
from polyconsensus.orchestrator.scenario.experiment import Experiment
from polyconsensus.orchestrator.verdict.error_history import ErrorHistory
from polyconsensus.orchestrator.verdict.network_checker import NetworkChecker
from polyconsensus.topology.network import Floats


class Judge:
    def __init__(self, experiment: Experiment, roster: Roster, first_estimates: Floats) -> None:
        self._roster, self._readings, self._liars = roster, experiment.readings, experiment.faults.liars_in(1)
        self._history = ErrorHistory(experiment, None if first_estimates is experiment.readings else first_estimates)
        self.start_afresh(experiment, 0)

    def start_afresh(self, experiment: Experiment, last_round: int) -> None:
        """The run has changed, so the next round needs a new checker. What is known of the error so far is kept."""
        self._experiment = experiment
        self._checker: NetworkChecker | None = None
        self.liars_check = experiment.faults.next_change(last_round, (Effect.FORGERY,))  # a round

    def follow(self, round_number: int, new_readings: Floats | None) -> None:
        """Takes in what changes with this round."""
        if round_number >= self.liars_check:
            model = self._experiment.faults
            if ((liars := model.liars_in(round_number)) != self._liars).any():
                self._liars, self._checker = liars, None
            self.liars_check = model.next_change(round_number, (Effect.FORGERY,))
        if new_readings is not None:
            self._readings = new_readings
            self.checker.set_readings(new_readings)

    @property
    def checker(self) -> NetworkChecker:
        if self._checker is None:
            epoch, cut = self._roster.epoch, self._roster.cut
            parts = [(part.sensors[epoch.present[part.sensors]], part.design) for part in epoch.parts]
            self._checker = NetworkChecker(
                self._experiment, epoch.sensors, parts, cut, self._history, self._readings, self._liars
            )
        return self._checker
