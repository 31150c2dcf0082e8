"""The goal of reaching an answer that stays the same: the mean of the readings, or a plug-in's target.

`--tol 0` is this goal with no tolerance. The error is measured in the same way, and every round is run.
"""

from __future__ import annotations

import numpy as np

from polyconsensus.orchestrator.scenario.settings import Scenario
from polyconsensus.orchestrator.verdict.error_meter import Measure
from polyconsensus.orchestrator.verdict.finished_run import FinishedRun, sentences, shown
from polyconsensus.orchestrator.verdict.goals.base import FinishedRound, Goal, Score
from polyconsensus.orchestrator.verdict.network_checker import SUCCESSES, NetworkChecker
from polyconsensus.topology.network import Floats
from polyconsensus.topology.number_text import figure

_ROUNDS = Score("rounds", "rounds", is_count=True)
_USUAL_DIGITS = 9
_ALL_DIGITS = 17  # enough to tell any two floats apart


class FixedAnswer(Goal):
    is_timed_like_standard = True

    def __init__(self, scenario: Scenario) -> None:
        self.tolerance = scenario.tol
        self.score = _ROUNDS if scenario.tol else None

    def take_readings(self, checker: NetworkChecker, readings: Floats) -> None:
        checker.aim_at(readings)

    def judge(self, checker: NetworkChecker, finished: FinishedRound, measure: Measure) -> str | None:
        is_last = finished.number >= checker.max_rounds
        awaits_fault = finished.number < checker.last_change
        statuses = []
        for group in checker.groups:
            if awaits_fault or (finished.is_disturbed and not group.design.algorithm.traits.holds_whole_sum):
                group.forget_progress()
            statuses.append(group.status)
        if "diverged" in statuses:
            return "diverged"
        if not self.tolerance:
            return "completed" if is_last else None
        checker.trend.add(finished.number, checker.largest.excess, finished.faults)
        if not is_last and (awaits_fault or None in statuses):
            return None
        status = _status_of_network(checker, finished.number)
        if status is None or (finished.is_disturbed and status not in SUCCESSES):
            return "max_rounds" if is_last else None
        return status

    def describe(self, run: FinishedRun, status: str) -> str:
        error = figure(run.relative_error, 2)
        if status == "converged":
            crashed = run.experiment.network.size - len(run.sensors) - int(run.lost.sum())
            left_out = f"It leaves out the {crashed:,} that crashed as planned." if crashed > 0 else ""
            return sentences(self.describe_success(run), left_out)
        if status == "completed":
            why = "until it was stopped by hand" if run.was_stopped else "as --tol 0 asks"
            ending = f"Ran {run.rounds_text}, {why}, and ended at a relative error of {error}."
            return sentences(ending, self.advise(run, "completed").text)
        if status == "wrong_mean":
            return self._describe_wrong_mean(run)
        if status in ("stalled", "max_rounds"):
            return self._describe_shortfall(run, status)
        return f"Interrupted after {run.rounds_text}, at a relative error of {error}."

    def describe_success(self, run: FinishedRun) -> str:
        verb = "holds" if len(run.checker.judged) == 1 else "reached"
        answer = f"the {run.answer_word}, {shown(run.checker.meter.mean)}"
        return f"{everyone(run)} {verb} {answer}, to a relative error of {error_reached(run):.2g} in {run.rounds_text}."

    def describe_drift(self, run: FinishedRun, drift: str, digits: int) -> str:
        """Returns the words that follow the wrong value on which the sensors agree."""
        return f"but the {run.answer_word} is {shown(run.checker.meter.mean, digits)}: a drift of {drift}"

    def describe_error_left(self, run: FinishedRun, error: str) -> str:
        """Returns the sentence on an error that is above the tolerance when the rounds have run out."""
        return f"The relative error was still {error} after {run.rounds_text}, above --tol {self.tolerance:g}."

    def _describe_wrong_mean(self, run: FinishedRun) -> str:
        agreed, right, column = run.agreed_value, run.checker.meter.mean, run.group.worst_column
        drift = run.in_worst_column(figure(np.atleast_1d(run.group.measure.drifts)[column]))
        digits = _USUAL_DIGITS
        while digits < _ALL_DIGITS and shown(agreed[column], digits - 1) == shown(right[column], digits - 1):
            digits += 1
        agreement = f"The {run.checker.sensor_word}s agree on {shown(agreed, digits)}"
        return sentences(
            f"{agreement}, {self.describe_drift(run, drift, digits)}.",
            f"Likely cause: {self.likely_cause(run)}.",
            self.advise(run, "wrong_mean").text,
        )

    def _describe_shortfall(self, run: FinishedRun, status: str) -> str:
        group, rounds, tol = run.group, run.rounds_text, f"{self.tolerance:g}"
        error = run.in_worst_column(figure(group.relative_errors[group.worst_column], 2))
        if run.checker.is_split:
            return f"The rounds ran out after {rounds}, while a crash that has an end kept the network split."
        if status == "max_rounds" and run.was_stopped:
            return f"Stopped by hand after {rounds}, at a relative error of {error}, above --tol {tol}."
        if status == "max_rounds":
            return sentences(self.describe_error_left(run, error), self.advise(run, "max_rounds").text)
        if group.is_within_rounding:
            stopped = f"The relative error stopped at {error} after {rounds}"
            how = f"{stopped}: --tol {tol} is below what float64 can resolve for {_hard_to_resolve(run)}."
        else:
            moved = f"Every sensor had moved less than {tol} for a whole cycle after {rounds}"
            how = f"{moved}, but the relative error was still {error}."
        return sentences(how, self.advise(run, "stalled").text)


def everyone(run: FinishedRun) -> str:
    count = len(run.checker.judged)
    return f"The one {run.checker.sensor_word}" if count == 1 else f"All {count:,} {run.checker.sensor_word}s"


def error_reached(run: FinishedRun) -> float:
    """Returns the worst column's relative error. The rounding in a column of equal readings counts only if all are."""
    errors, is_level = run.group.relative_errors, run.group.tolerances.is_level
    return float((errors if is_level.all() else errors[~is_level]).max())


def _hard_to_resolve(run: FinishedRun) -> str:
    """Names what makes rounding matter in a run that has stalled."""
    if run.keeps_state and (run.has_absent_sensors or run.checker.has_new_readings):
        return "sensors whose state has carried much larger readings"
    if run.group.tolerances.is_level[run.group.worst_column]:
        return "equal readings this large, once they are disturbed. Subtracting their common value avoids that"
    return "readings this large beside their spread. Subtracting their common offset avoids that"


def _status_of_network(checker: NetworkChecker, round_number: int) -> str | None:
    """Returns None while the network is split by a crash that has an end."""
    if not checker.is_split:
        return checker.largest.final_status()
    return "partitioned" if checker.stays_split(round_number) else None
