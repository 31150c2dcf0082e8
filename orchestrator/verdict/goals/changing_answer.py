"""The goal of following an answer that changes with the readings. It is judged on the second half of the run."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise

import numpy as np

from polyconsensus.orchestrator.scenario.settings import DEFAULTS, Scenario
from polyconsensus.orchestrator.verdict import advice
from polyconsensus.orchestrator.verdict.error_history import ErrorHistory
from polyconsensus.orchestrator.verdict.error_meter import ByColumn, Measure, by_column, plain
from polyconsensus.orchestrator.verdict.evidence import CLEAR_GROWTH
from polyconsensus.orchestrator.verdict.finished_run import FinishedRun, sentences, shown
from polyconsensus.orchestrator.verdict.goals.base import FinishedRound, Goal, GoalFigures, Score
from polyconsensus.orchestrator.verdict.group_checker import ROUNDING_OF_EQUALS
from polyconsensus.orchestrator.verdict.network_checker import NetworkChecker
from polyconsensus.topology.network import Floats
from polyconsensus.topology.number_text import figure

_MOST_STRETCHES = 512
_SHORTEST_BLOCK = 8  # rounds: enough for an error that swings through 0 to show its size
_MOST_BLOCKS = 8  # in an eighth of the run
_SHORTEST_RUN = 16  # rounds: two for each eighth
# How many times what the readings account for an error must be to have run away, by how it got there.
_AFTER_STEADY_GROWTH = 2
_AFTER_DOUBLING = 100
_IN_ANY_CASE = 1e4
_BETTER = 0.999  # sensors that hear nobody match their own readings but for rounding, and that is no following
# An offset is lasting if it is this many times the rest of the error, over at least this many rounds.
_OFFSET_FACTOR = 10
_OFFSET_ROUNDS = 16
_TABLES: advice.Tables = {**advice.TABLES, "liars": ()}  # no method that resists liars can follow readings


@dataclass(slots=True)
class Stretch:
    """The errors of some consecutive rounds. It keeps roots of sums of squares, since the sums could overflow."""

    first_round: int
    rounds: int
    error_norm: float  # of the relative error
    worst_error: float
    sensor_error_norms: ByColumn  # of the RMS error over the sensors, in the readings' units
    worst_sensor_errors: ByColumn
    idle_error_norms: ByColumn  # as `sensor_error_norms`, had every sensor just kept its own reading
    drift_sums: ByColumn  # of the mean of the estimates less the right answer
    first_answer: ByColumn

    def joined(self, later: Stretch) -> Stretch:
        return Stretch(
            self.first_round,
            self.rounds + later.rounds,
            math.hypot(self.error_norm, later.error_norm),
            self.worst_error if later.worst_error <= self.worst_error else later.worst_error,  # keeps a NaN
            np.hypot(self.sensor_error_norms, later.sensor_error_norms),
            np.maximum(self.worst_sensor_errors, later.worst_sensor_errors),
            np.hypot(self.idle_error_norms, later.idle_error_norms),
            self.drift_sums + later.drift_sums,
            self.first_answer,
        )

    @property
    def rms_error(self) -> float:
        return self.error_norm / math.sqrt(self.rounds)

    @property
    def rms_sensor_errors(self) -> ByColumn:
        return self.sensor_error_norms / math.sqrt(self.rounds)

    @property
    def rms_idle_errors(self) -> ByColumn:
        return self.idle_error_norms / math.sqrt(self.rounds)


class TrackingErrors:
    """Keeps the errors of a run in constant memory.

    Rounds are pooled in stretches, which double in length whenever there are too many. One begins exactly at the middle
    of the planned run. A run that ends early takes the stretch that begins nearest before its own middle.
    """

    def __init__(self, planned_rounds: int) -> None:
        self._middle = planned_rounds // 2 + 1
        self._length = 1  # of a stretch, in rounds
        self._last_round = 0
        self._stretches: list[Stretch] = []

    def add(self, one_round: Stretch) -> None:
        self._last_round = one_round.first_round
        self._pool([one_round])
        if len(self._stretches) > _MOST_STRETCHES:
            self._length *= 2
            shorter, self._stretches = self._stretches, []
            self._pool(shorter)

    def second_half(self) -> Stretch:
        return self._between(self._last_round // 2 + 1, self._last_round + 1)

    def last_quarter(self) -> Stretch:
        return self._between(self._last_round * 3 // 4 + 1, self._last_round + 1)

    def is_running_away(self, explained: float, cycle: int, is_sure_to_grow: bool) -> bool:
        """Whether the error has grown through the second half, beyond the `explained` one or as the design foretold.

        A spike is no trend, so each eighth of the run is judged by the lowest level to which its error came back.
        """
        if self._last_round < _SHORTEST_RUN:
            return False
        edges = [self._last_round * eighth // 8 + 1 for eighth in range(4, 9)]
        levels = [self._lowest_level(first, end, cycle) for first, end in pairwise(edges)]
        if is_sure_to_grow and all(later > earlier for earlier, later in pairwise(levels)):
            return True
        if all(later > CLEAR_GROWTH * earlier for earlier, later in pairwise(levels)):
            return levels[-1] > _AFTER_STEADY_GROWTH * explained
        # Random failures make an error grow by fits and starts, which counts once it has stayed far out.
        return min(levels[-2:]) > (_AFTER_DOUBLING if levels[-1] > 2 * levels[0] else _IN_ANY_CASE) * explained

    def _lowest_level(self, first: int, end: int, cycle: int) -> float:
        blocks = min(max((end - first) // max(_SHORTEST_BLOCK, cycle), 1), _MOST_BLOCKS)
        edges = [first + (end - first) * block // blocks for block in range(blocks + 1)]
        return min(self._between(*span).rms_error for span in pairwise(edges))

    def _between(self, first: int, end: int) -> Stretch:
        """Joins the stretches that overlap the rounds from `first` to just before `end`."""
        within = [each for each in self._stretches if first < each.first_round + each.rounds and each.first_round < end]
        return reduce(Stretch.joined, within or self._stretches[-1:])

    def _pool(self, stretches: Iterable[Stretch]) -> None:
        for stretch in stretches:
            if self._stretches and (stretch.first_round - self._middle) % self._length:
                self._stretches[-1] = self._stretches[-1].joined(stretch)
            else:
                self._stretches.append(stretch)


class ChangingAnswer(Goal):
    score: Score | None = Score("tracking_error", "tracking error", is_count=False)
    details: tuple[tuple[str, str], ...] = (
        ("a sensor is off by (RMS)", "rms_sensor_error"),
        ("and at worst by", "worst_sensor_error"),
    )
    has_fixed_answer = False
    advice_tables = _TABLES
    splits_on_dead_links = True  # a run with a tolerance fails by itself then, but this one would pass for completed

    def __init__(self, scenario: Scenario) -> None:
        self._errors = TrackingErrors(scenario.max_rounds)
        self._tol = scenario.tol
        self._negligible = scenario.tol or DEFAULTS.tol  # as a share of the first error

    def take_readings(self, checker: NetworkChecker, readings: Floats) -> None:
        checker.follow(readings)

    def judge(self, checker: NetworkChecker, finished: FinishedRound, measure: Measure) -> str | None:
        honest = checker.honest(finished.estimates)
        relative = measure.error / checker.history.scale
        typical = measure.errors / math.sqrt(len(honest))
        farthest = by_column(np.abs(checker.meter.deviation(honest)).max(axis=0))
        idle, answer = checker.idle_errors, checker.meter.mean
        self._errors.add(
            Stretch(finished.number, 1, relative, relative, typical, farthest, idle, measure.drifts, answer)
        )
        self._last_answer = answer
        for group in checker.groups:
            if group.status == "diverged":
                return "diverged"
        if finished.number < checker.max_rounds:
            return None
        if self._is_running_away(checker):
            return "diverged"
        return "partitioned" if checker.is_split and checker.stays_split(finished.number) else "completed"

    def error_to_settle(self, checker: NetworkChecker) -> tuple[float, bool]:
        error, _ = super().error_to_settle(checker)
        return error, error <= self._tol > 0 and not checker.is_split

    def figures(self, history: ErrorHistory) -> GoalFigures:
        half = self._errors.second_half()
        return GoalFigures(
            tracking_error=half.rms_error,
            worst_tracking_error=half.worst_error,
            rms_sensor_error=plain(half.rms_sensor_errors),
            worst_sensor_error=plain(half.worst_sensor_errors),
            tracking_from_round=half.first_round,
            idle_sensor_error=plain(half.rms_idle_errors),
            followed=self._beats_doing_nothing(history) and not self._lasting_offsets(history).any(),
        )

    def describe(self, run: FinishedRun, status: str) -> str:
        half = self._errors.second_half()
        errors = (
            f"From round {half.first_round:,} on, a sensor was off by {shown(half.rms_sensor_errors, 3)} (RMS) and at "
            f"worst by {shown(half.worst_sensor_errors, 3)}, in the readings' units: a tracking error of "
            f"{figure(half.rms_error)}, and {figure(half.worst_error)} at worst."
        )
        if status != "completed":
            if not run.round:
                return f"Interrupted after {run.rounds_text}, at a relative error of {figure(run.relative_error, 2)}."
            return f"Interrupted after {run.rounds_text}. {errors}"
        rounds = f"{run.rounds_text}, until it was stopped by hand" if run.was_stopped else run.rounds_text
        if not self._beats_doing_nothing(run.checker.history):
            outcome = (
                f"Ran {rounds}, and did no better than doing nothing. {errors} A sensor that just kept its own "
                f"reading would have been off by {shown(half.rms_idle_errors, 3)} (RMS)."
            )
        elif (offsets := self._lasting_offsets(run.checker.history)).any():
            outcome = (
                f"Ran {rounds}, and did not follow the {run.answer_word}: in the last quarter, the sensors were "
                f"steadily off by {shown(offsets, 3)}, which is over {_OFFSET_FACTOR} times the rest of their error. "
                f"{errors}"
            )
        else:
            outcome = f"Followed the {run.answer_word} for {rounds}. {errors}"
        unstable = "The design is forecast to be unstable, so a longer run may diverge."
        return sentences(
            outcome, self.advise(run, "completed").text, unstable if run.group.is_forecast_unstable else ""
        )

    def _beats_doing_nothing(self, history: ErrorHistory) -> bool:
        """Whether the sensors were closer to the answer than their own readings were, in every column."""
        half, rounding = self._errors.second_half(), ROUNDING_OF_EQUALS * history.magnitudes
        return bool((half.rms_sensor_errors <= np.maximum(_BETTER * half.rms_idle_errors, rounding)).all())

    def _lasting_offsets(self, history: ErrorHistory) -> Floats:
        """Returns each column's mean drift in the last quarter if that dwarfs the rest of its error, and else 0."""
        last = self._errors.last_quarter()
        offsets = np.atleast_1d(last.drift_sums / last.rounds)
        rest = np.sqrt(np.maximum(np.square(last.rms_sensor_errors) - np.square(offsets), 0))
        # Sensors that lag a round behind a steadily moving answer are steadily off too, and do follow it.
        lag = np.abs(self._last_answer - last.first_answer) / last.rounds
        negligible = np.maximum(self._negligible * history.first_errors, ROUNDING_OF_EQUALS * history.magnitudes)
        is_lasting = np.abs(offsets) > np.maximum(_OFFSET_FACTOR * np.maximum(rest, lag), negligible)
        return np.where(is_lasting & (last.rounds >= _OFFSET_ROUNDS), offsets, 0.0)

    def _is_running_away(self, checker: NetworkChecker) -> bool:
        group = checker.largest
        # Under random faults a forecast of instability may rest on rare runs, and this need not be one of them.
        is_sure_to_grow = group.is_forecast_unstable and checker.faults.is_fixed
        explained = group.explained_error / checker.history.scale
        cycle = group.design.algorithm.cycle
        return group.can_run_away and self._errors.is_running_away(explained, cycle, is_sure_to_grow)
