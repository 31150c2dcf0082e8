"""The goal of a run with a plant: to bring the plant's own error within the tolerance, and keep it there.

Whether the plant has an error is known only after its first step. With none, or with `--tol 0`, the run is judged as
any other whose readings change.
"""

from __future__ import annotations

import math
from collections.abc import Container, Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np

from polyconsensus.orchestrator.errors import RunFailed
from polyconsensus.orchestrator.faults.plant import PLANT_ERROR, PlantState
from polyconsensus.orchestrator.scenario.settings import Scenario
from polyconsensus.orchestrator.verdict.error_history import ErrorHistory
from polyconsensus.orchestrator.verdict.error_meter import Measure
from polyconsensus.orchestrator.verdict.evidence import CLEAR_GROWTH
from polyconsensus.orchestrator.verdict.finished_run import FinishedRun, sentences, shown
from polyconsensus.orchestrator.verdict.goals.base import FinishedRound, GoalFigures, Score
from polyconsensus.orchestrator.verdict.goals.changing_answer import ChangingAnswer
from polyconsensus.orchestrator.verdict.network_checker import NetworkChecker
from polyconsensus.topology.network import Floats
from polyconsensus.topology.number_text import figure, in_a_row

_SETTLING = Score("settling_rounds", "rounds to settle", is_count=True)
_SHORTEST_RUN = 64  # rounds. A shorter one shows no trend
_CLEAR_FALL = 0.9  # over a quarter of the run


class ClosedLoop(ChangingAnswer):
    error_label = "relative error of the estimates"
    caveat = "The relative error is the estimates' distance from the mean of the readings, and not the plant's error."
    _plant: PlantState  # after the last round that was judged

    def __init__(self, scenario: Scenario, has_error: bool) -> None:
        super().__init__(scenario)
        self._hold = scenario.hold_rounds
        self._planned_rounds = scenario.max_rounds
        self._peaks = [0.0] * 8  # of the plant's error, in each eighth of the run
        self._lowest: dict[str, Floats] = {}
        self._highest: dict[str, Floats] = {}
        self._has_run_away = False
        self._judge_by_error(has_error)

    @property
    def has_tolerance(self) -> bool:
        return self.score is _SETTLING

    def judge(self, checker: NetworkChecker, finished: FinishedRound, measure: Measure) -> str | None:
        assert finished.plant is not None
        plant = self._plant = finished.plant
        number, is_last = finished.number, finished.number >= checker.max_rounds
        self._is_new = number == 0
        if number <= 1:
            self._judge_by_error(plant.error is not None)
            self._lowest = dict(plant.logged)
            self._highest = dict(plant.logged)
        for name, values in plant.logged.items():
            self._lowest[name] = np.minimum(self._lowest[name], values)
            self._highest[name] = np.maximum(self._highest[name], values)
        status = self._judge_error(checker, number) if self.has_tolerance else super().judge(checker, finished, measure)
        self._has_run_away = plant.has_blown_up or (is_last and self._is_growing(checker))
        if plant.parts and (is_last or plant.has_blown_up):
            return "partitioned"
        return "diverged" if self._has_run_away or not plant.has_stepped else status

    def stays_right(self, checker: NetworkChecker, finished: FinishedRound) -> bool:
        return finished.plant is not None and self._is_within(finished.plant)

    def error_to_settle(self, checker: NetworkChecker) -> tuple[float, bool]:
        if self._plant.error is not None:
            return self._plant.error, self._is_within(self._plant)
        # In round 0, a plant may not have said its error yet.
        return (0.0, False) if self._is_new else super().error_to_settle(checker)

    def is_to_blame(self, checker: NetworkChecker, status: str, has_run_out: bool) -> bool:
        """A swarm that the faults have made fall apart is a finding, although a network that they cut is not."""
        if status == "partitioned":
            return bool(self._plant.parts)
        return status == "diverged" or (status == "max_rounds" and not self._is_falling)

    def harm(self, status: str, answer: str) -> str:
        own = {
            "partitioned": "make the swarm fall apart",
            "diverged": "make the loop diverge",
            "max_rounds": "keep the plant's error from settling",
        }
        return own.get(status) or super().harm(status, answer)

    def add_columns(self, columns: dict[str, float], reserved: Container[str]) -> None:
        """Adds the plant's error and what it logs. A list gives the columns `name_0`, `name_1` and so on."""
        columns[PLANT_ERROR] = math.nan if self._plant.error is None else self._plant.error
        for name, values in self._plant.logged.items():
            for place, value in enumerate(values.ravel().tolist()):
                if (column := f"{name}_{place}" if values.ndim else name) in columns or column in reserved:
                    raise RunFailed(f"the plant logs {name!r}, and the trace already has a column {column}. Rename it")
                columns[column] = value

    def figures(self, history: ErrorHistory) -> GoalFigures:
        return replace(
            GoalFigures() if self.has_tolerance else super().figures(history),
            plant_error=self._plant.error,
            logged=_plain(self._plant.logged),
            logged_lowest=_plain(self._lowest),
            logged_highest=_plain(self._highest),
        )

    def explain(self, run: FinishedRun, status: str) -> str:
        plant = self._plant
        error = "" if plant.error is None else f"The plant's error was {figure(plant.error)} in the last round."
        if status == "partitioned" and plant.parts:
            sizes = in_a_row([len(part) for part in plant.parts])
            return sentences(
                f"The swarm has fallen apart into {len(plant.parts):,} parts, of {sizes} sensors, which have been out "
                f"of each other's range since round {run.round - plant.apart_rounds + 1:,}. "
                f"No rule can average across such a gap. The smallest part is {run.named(plant.parts[-1])}.",
                error,
            )
        if status == "diverged" and self._has_run_away:
            how = "passed 1e100" if plant.has_blown_up else "grew all through the second half of the run"
            return sentences(
                f"The closed loop is unstable: after {run.rounds_text}, the plant's numbers {how}.",
                error,
                "Lower the plant's gain, or give it a faster method or less lag.",
            )
        if self.has_tolerance and status != "partitioned":
            return super().explain(run, status)
        unjudged = "The plant sets no `error`, so only the estimates were judged." if run.round else ""
        return sentences(super().explain(run, status), error or unjudged)

    def describe(self, run: FinishedRun, status: str) -> str:
        if not self.has_tolerance:
            return super().describe(run, status)
        error, tol = figure(self._plant.error or 0.0), f"--tol {self._tol:g}"
        if status == "converged":
            outcome = f"The plant's error was {error} in round {run.round:,}, which is within {tol}."
        elif status != "max_rounds" or run.was_stopped:
            how = "Stopped by hand" if run.was_stopped else "Interrupted"
            outcome = f"{how} after {run.rounds_text}, with the plant's error at {error}."
        elif not run.round:
            outcome = "The plant took no step, so its error says nothing of the loop. Raise --max-rounds."
        elif (self._plant.error or 0.0) <= self._tol:
            outcome = f"The plant's error was within {tol} after {run.rounds_text}, but the network was not joined."
        else:
            advice = " It was still falling, so raise --max-rounds." if self._is_falling else ""
            outcome = f"The plant's error was still {error} after {run.rounds_text}, above {tol}.{advice}"
        off = np.abs(run.checker.meter.deviation(run.checker.honest(run.estimates))).max(axis=0)
        return f"{outcome} The estimates were then up to {shown(off, 3)} from the {run.answer_word} of the readings."

    def _judge_by_error(self, has_error: bool) -> None:
        self.score = _SETTLING if has_error and self._tol else ChangingAnswer.score
        self.details = (
            (("plant's error", "plant_error"), ("at its peak", "peak_error"))
            if self.has_tolerance
            else ChangingAnswer.details
        )

    def _judge_error(self, checker: NetworkChecker, number: int) -> str | None:
        eighth = min(8 * number // (self._planned_rounds + 1), 7)
        self._peaks[eighth] = max(self._peaks[eighth], self._plant.error or 0.0)
        if any(group.status == "diverged" for group in checker.groups):
            return "diverged"
        is_last = number >= checker.max_rounds
        if checker.is_split:
            return None if not is_last else "partitioned" if checker.stays_split(number) else "max_rounds"
        if number >= self._last_disturbance(checker) and self._is_within(self._plant):
            return "converged"
        return "max_rounds" if is_last else None

    def _last_disturbance(self, checker: NetworkChecker) -> int:
        return max(1, checker.last_change, *self._plant.disturbances[-1:])

    def _is_within(self, plant: PlantState) -> bool:
        """A swarm must also have been joined during its hold, however short that is."""
        is_joined = not plant.parts and plant.apart_rounds < max(self._hold, 1)
        is_small = self._tol > 0 and plant.error is not None and plant.error <= self._tol
        return is_small and plant.has_stepped and is_joined

    def _is_growing(self, checker: NetworkChecker) -> bool:
        """Whether each eighth of the second half had a higher peak than the one before, with nothing to disturb it."""
        is_telling = self._planned_rounds >= max(_SHORTEST_RUN, 2 * self._last_disturbance(checker))
        grows = all(later > CLEAR_GROWTH * earlier > 0 for earlier, later in pairwise(self._peaks[4:]))
        return is_telling and grows and self._peaks[-1] > self._tol

    @property
    def _is_falling(self) -> bool:
        return self._planned_rounds >= _SHORTEST_RUN and self._peaks[-1] < _CLEAR_FALL * self._peaks[-3]


def _plain(logged: Mapping[str, Floats]) -> dict[str, float | list[float]]:
    return {name: values.ravel().tolist() if values.ndim else values.item() for name, values in logged.items()}
