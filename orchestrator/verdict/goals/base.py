"""What every goal provides. The rest of the product asks a goal these questions, and never which goal it is."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Container, Mapping
from dataclasses import dataclass

import numpy as np

from polyconsensus.orchestrator.design.stability.divergence import BLOW_UP
from polyconsensus.orchestrator.faults.deliveries import Deliveries
from polyconsensus.orchestrator.faults.plant import PlantState
from polyconsensus.orchestrator.faults.round_faults import RoundFaults
from polyconsensus.orchestrator.verdict import advice
from polyconsensus.orchestrator.verdict.error_history import ErrorHistory
from polyconsensus.orchestrator.verdict.error_meter import Measure, PlainByColumn
from polyconsensus.orchestrator.verdict.finished_run import FinishedRun, sentences
from polyconsensus.orchestrator.verdict.group_checker import Criteria
from polyconsensus.orchestrator.verdict.network_checker import NetworkChecker
from polyconsensus.topology.network import Floats
from polyconsensus.topology.number_text import figure, in_a_row


@dataclass(frozen=True)
class Score:
    """The number by which runs with the same goal are ranked. Lower is better."""

    key: str  # in the summary. The design's forecast of it is `predicted_` followed by this key
    label: str
    is_count: bool  # a count is shown in full, and any other number to three digits

    def text(self, value: float) -> str:
        return f"{value:,.2f}".rstrip("0").removesuffix(".") if self.is_count else f"{value:.3g}"


@dataclass(frozen=True)
class GoalFigures:
    """The keys that goals give to the summary. Every summary has these, and a goal may add more in a subclass."""

    tracking_error: float | None = None
    worst_tracking_error: float | None = None
    rms_sensor_error: PlainByColumn | None = None
    worst_sensor_error: PlainByColumn | None = None
    tracking_from_round: int | None = None
    idle_sensor_error: PlainByColumn | None = None
    followed: bool | None = None
    plant_error: float | None = None
    logged: Mapping[str, PlainByColumn] | None = None  # by a plant, in the last round
    logged_lowest: Mapping[str, PlainByColumn] | None = None  # over all rounds
    logged_highest: Mapping[str, PlainByColumn] | None = None


@dataclass(slots=True)
class FinishedRound:
    """A round as its engine hands it over."""

    number: int
    reports: Floats  # a row for each sensor present: its estimate, then its gauges or a plug-in's traffic
    estimates: Floats  # the first columns of those
    faults: RoundFaults
    deliveries: Deliveries | None = None  # by the clock, who heard whom
    plant: PlantState | None = None  # after its step on this round's estimates
    is_disturbed: bool = False  # by something outside the fault model, so that a lack of progress proves nothing


class Goal(Criteria, ABC):
    score: Score | None = None  # None where nothing ranks the runs
    details: tuple[tuple[str, str], ...] = ()  # the label and key of each number that a page shows beside the score
    has_fixed_answer = True  # the right answer stays the same, unless a fault changes it
    is_timed_like_standard = False  # the standard method's rounds and the Krylov bound measure the same task
    target = "mean"  # for the summary, unless a plug-in names its own
    error_label = "relative error"  # on the axis of a plot
    caveat = ""  # what a page must tell its reader about the error that it plots
    advice_tables = advice.TABLES

    @property
    def has_tolerance(self) -> bool:
        return self.tolerance > 0

    @abstractmethod
    def take_readings(self, checker: NetworkChecker, readings: Floats) -> None:
        """Tells the checker the new readings of all sensors, which are in force from the next round on."""

    @abstractmethod
    def judge(self, checker: NetworkChecker, finished: FinishedRound, measure: Measure) -> str | None:
        """Takes in a round that the checker has observed, and returns the run's status if it may end there."""

    @abstractmethod
    def describe(self, run: FinishedRun, status: str) -> str:
        """Returns the sentences for any status but `diverged` and `partitioned`, which all goals describe alike."""

    def stays_right(self, checker: NetworkChecker, finished: FinishedRound) -> bool:
        """Whether a round of a hold is still within the tolerance. It takes in nothing."""
        return checker.stays_right(finished.estimates)

    def error_to_settle(self, checker: NetworkChecker) -> tuple[float, bool]:
        """Returns the error of the round just judged, and whether it is within the tolerance."""
        group = checker.largest
        return group.measure.error / checker.history.scale, group.excess <= 1 and not checker.is_split

    def is_to_blame(self, checker: NetworkChecker, status: str, has_run_out: bool) -> bool:
        """Whether a search for faults counts this status, which is no success, against the method.

        It does not for a split network, for the limits of float64, or for an error that is still falling at the end.
        """
        is_at_floor = status in ("stalled", "max_rounds") and checker.largest.is_within_rounding
        # A long lag slows even a sound method a thousandfold, so any clear fall then counts.
        is_falling = has_run_out and not checker.trend.change >= (0.999 if checker.faults.longest_lag else 0.5)
        return status != "partitioned" and not is_at_floor and not is_falling

    def harm(self, status: str, answer: str) -> str:
        """Returns the words, from the verb on, for what faults do when they cause a status that `is_to_blame`."""
        return {
            "wrong_mean": f"leave the sensors on a wrong {answer}",
            "diverged": "make the estimates diverge",
            "max_rounds": f"keep the sensors from reaching the {answer}",
            "stalled": f"make the sensors stop short of the {answer}",
        }[status]

    def add_columns(self, columns: dict[str, float], reserved: Container[str]) -> None:
        """Adds the goal's own columns for the round just judged, at the end of that round's row of the trace."""

    def figures(self, history: ErrorHistory) -> GoalFigures:
        return GoalFigures()

    def likely_cause(self, run: FinishedRun) -> str:
        """Returns the likely cause of a `wrong_mean`."""
        return advice.likely_cause(run)

    def advise(self, run: FinishedRun, topic: advice.Topic) -> advice.Advice:
        return advice.advise(self.advice_tables, topic, run)

    def explain(self, run: FinishedRun, status: str) -> str:
        """Returns the verdict in a sentence or two, with what to try where the run fell short."""
        if status == "diverged":
            return self._describe_divergence(run)
        if status != "partitioned":
            return self.describe(run, status)
        sizes = [len(group.sensors) for group in run.checker.groups]
        parts = f"{len(sizes):,} parts, of {in_a_row(sizes)} {run.checker.sensor_word}s"
        return f"After {run.rounds_text} the network is split for good: {parts}."

    def _describe_divergence(self, run: FinishedRun) -> str:
        groups = run.checker.groups
        is_finite = np.isfinite(run.estimates).all(axis=1)
        if not is_finite.all() and not any(group.has_blown_up for group in groups):
            who = run.named(run.sensors[~is_finite])
            what = "NaN" if np.isnan(run.estimates).any() else "infinite"
            way_out = "The readings are too large for this method's arithmetic: scale them down."
            if run.design.algorithm.method.is_plug_in:
                way_out = "Look in the plug-in for 0/0, an overflow, or a function outside its domain."
            return f"The estimate of {who} became {what} in round {run.round:,}, so the run was stopped. {way_out}"
        if any(group.status == "diverged" for group in groups):
            growth = f"The error grew more than {BLOW_UP:,.0f}-fold, so the run was stopped after {run.rounds_text}."
        else:
            growth = (
                f"The error grew to {figure(run.relative_error, 2)} times its first size in {run.rounds_text}, and "
                "showed no sign of coming back."
            )
        return sentences(growth, self.advise(run, "diverged").text)
