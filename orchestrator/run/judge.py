"""Judges each round by the run's goal, with a checker that fits the run as it now stands.

A new checker is needed whenever sensors leave or join, begin or cease to lie, or a link is cut.
"""

from __future__ import annotations

import numpy as np

from polyconsensus.orchestrator.faults.kinds import Effect
from polyconsensus.orchestrator.faults.surroundings import Surroundings
from polyconsensus.orchestrator.run.membership import Roster
from polyconsensus.orchestrator.run.trace import FinishedRound
from polyconsensus.orchestrator.scenario.experiment import Experiment
from polyconsensus.orchestrator.verdict.error_history import ErrorHistory
from polyconsensus.orchestrator.verdict.error_meter import Measure
from polyconsensus.orchestrator.verdict.goals import ObservedRound, goal_of
from polyconsensus.orchestrator.verdict.network_checker import NetworkChecker, conditions_of
from polyconsensus.orchestrator.verdict.settling import Settling
from polyconsensus.topology.network import Floats


class Judge:
    def __init__(
        self, experiment: Experiment, roster: Roster, surroundings: Surroundings, first_estimates: Floats
    ) -> None:
        self.goal = goal_of(experiment.scenario)
        self.settling = Settling()
        self._roster = roster
        self._surroundings = surroundings
        self._readings = experiment.readings
        self._liars = experiment.faults.liars_in(1)
        self._history = ErrorHistory(experiment, None if first_estimates is experiment.readings else first_estimates)
        self.start_afresh(experiment, 0)

    def start_afresh(self, experiment: Experiment, last_round: int) -> None:
        """Drops the checker, because the run has changed. What is known of the error so far is kept."""
        self._experiment = experiment
        self._checker: NetworkChecker | None = None
        # The next round in which a sensor may begin or cease to lie.
        self.liars_check = experiment.faults.next_change(last_round, (Effect.FORGERY,))

    def follow(self, round_number: int, new_readings: Floats | None) -> None:
        """Takes in the liars, the readings and the disturbance that come with this round."""
        if round_number >= self.liars_check:
            model = self._experiment.faults
            if ((liars := model.liars_in(round_number)) != self._liars).any():
                self._liars = liars
                self._checker = None
            self.liars_check = model.next_change(round_number, (Effect.FORGERY,))
        if new_readings is not None:
            self._readings = new_readings
            self.goal.take_readings(self.checker, new_readings)
        if cause := self._surroundings.source.disturbance_in(round_number, new_readings is not None):
            self.settling.disturb(cause)

    @np.errstate(all="ignore")
    def assess(self, finished: FinishedRound, estimates: Floats, is_disturbed: bool) -> tuple[Measure, str | None]:
        """Takes in one round, once. Returns its error, and the run's status if it may end there."""
        checker = self._checker or self.checker
        number, faults, plant = finished.number, finished.faults, finished.plant
        measure = checker.observe(number, estimates, faults)
        status = self.goal.judge(checker, ObservedRound(number, estimates, measure, faults, is_disturbed, plant))
        self.settling.add(number, *self.goal.error_to_settle(checker))
        return measure, status

    @property
    def checker(self) -> NetworkChecker:
        if self._checker is None:
            experiment, epoch = self._experiment, self._roster.epoch
            fate = self._surroundings.fate(self._roster.cut, experiment.scenario.max_rounds)
            conditions = conditions_of(experiment, self.goal, self._history, fate)
            parts = [(part.sensors[epoch.present[part.sensors]], part.design) for part in epoch.parts]
            self._checker = NetworkChecker(experiment, conditions, epoch.sensors, parts, self._readings, self._liars)
        return self._checker
