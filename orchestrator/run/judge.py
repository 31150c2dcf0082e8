"""Judges each round by the run's goal, with a checker that fits the run as it now stands.

A new checker is needed whenever sensors leave or join, begin or cease to lie, or a link is cut.
"""

from __future__ import annotations

import numpy as np

from polyconsensus.orchestrator.faults.fate import LinkFate
from polyconsensus.orchestrator.faults.plant import RunningPlant
from polyconsensus.orchestrator.faults.surroundings import GivenReadings
from polyconsensus.orchestrator.run.membership import Roster
from polyconsensus.orchestrator.scenario.experiment import Experiment
from polyconsensus.orchestrator.verdict.error_history import ErrorHistory
from polyconsensus.orchestrator.verdict.error_meter import Measure
from polyconsensus.orchestrator.verdict.goals import FinishedRound, goal_of
from polyconsensus.orchestrator.verdict.group_checker import Conditions
from polyconsensus.orchestrator.verdict.network_checker import NetworkChecker
from polyconsensus.orchestrator.verdict.settling import Settling
from polyconsensus.topology.network import Floats


class Judge:
    def __init__(
        self, experiment: Experiment, roster: Roster, source: GivenReadings | RunningPlant, first_estimates: Floats
    ) -> None:
        self.goal = goal_of(experiment.scenario)
        self.settling = Settling()
        self._roster = roster
        self._source = source
        self._readings = experiment.readings
        self._round = 0
        self._history = ErrorHistory(experiment, None if first_estimates is experiment.readings else first_estimates)
        self.start_afresh(experiment)

    def start_afresh(self, experiment: Experiment) -> None:
        """Drops the checker, because the run has changed. What is known of the error so far is kept."""
        self._experiment = experiment
        self._checker: NetworkChecker | None = None

    def follow(self, round_number: int, new_readings: Floats | None) -> None:
        """Takes in the liars, the readings and the disturbance that come with this round."""
        self._round = round_number
        if self._checker is not None and not self._checker.fits(round_number):
            self._checker = None
        if new_readings is not None:
            self._readings = new_readings
            self.goal.take_readings(self.checker, new_readings)
        if cause := self._source.disturbance_in(round_number, new_readings is not None):
            self.settling.disturb(cause)

    @np.errstate(all="ignore")
    def assess(self, finished: FinishedRound) -> tuple[Measure, str | None]:
        """Takes in one round, once. Returns its error, and the run's status if it may end there."""
        checker = self._checker or self.checker
        measure = checker.observe(finished.number, finished.estimates, finished.faults)
        status = self.goal.judge(checker, finished, measure)
        self.settling.add(finished.number, *self.goal.error_to_settle(checker))
        return measure, status

    @property
    def checker(self) -> NetworkChecker:
        if self._checker is None:
            experiment, epoch = self._experiment, self._roster.epoch
            fate = LinkFate(experiment.faults, self._roster.cut, experiment.scenario.max_rounds)
            conditions = Conditions(experiment, self.goal, self._history, fate)
            parts = [(part.sensors[epoch.present[part.sensors]], part.design) for part in epoch.parts]
            self._checker = NetworkChecker(experiment, conditions, epoch.sensors, parts, self._readings, self._round)
        return self._checker
