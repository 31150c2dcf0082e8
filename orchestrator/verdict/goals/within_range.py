"""The goal of agreeing on any value within the range of the honest readings, which is what W-MSR promises."""

from __future__ import annotations

from polyconsensus.orchestrator.verdict import advice
from polyconsensus.orchestrator.verdict.advice import Row
from polyconsensus.orchestrator.verdict.error_meter import ErrorMeter, Measure
from polyconsensus.orchestrator.verdict.finished_run import FinishedRun, shown
from polyconsensus.orchestrator.verdict.goals.fixed_answer import FixedAnswer, error_reached, everyone
from polyconsensus.topology.network import Floats
from polyconsensus.topology.number_text import figure

_TOO_FEW_LINKS = Row(
    # On a network that the design has warned of, an error that creeps down is closing in on a level above 0.
    lambda run: (
        (run.trend.span and not run.is_falling and run.trend.had_every_link)
        or (run.is_almost_still and run.design.warnings)
    ),
    "They have stopped coming closer, so more rounds are unlikely to help. Each sensor drops the values farthest from "
    "its own, and this network has too few links for its parts to hear each other then.",
)
_TOO_MANY_LIARS = Row(
    lambda run: len(run.checker.liars) > run.scenario.trim,
    "--trim must be at least the number of lying neighbours that a sensor has.",
    lambda run: {"trim": len(run.checker.liars)},
)
_TABLES: advice.Tables = {
    **advice.TABLES,
    "max_rounds": (*advice.KEPT_APART, advice.MISSED_MESSAGES, _TOO_FEW_LINKS, *advice.FROM_THE_TREND),
    "wrong_mean": (_TOO_MANY_LIARS,),
    "liars": (_TOO_MANY_LIARS,),
}


class WithinRange(FixedAnswer):
    is_timed_like_standard = False
    target = "range"
    caveat = (
        "This method does not seek the mean. The error shown is the distance from the mean, while --tol applies to "
        "the distance from any agreement within the range of the honest readings."
    )
    advice_tables = _TABLES

    def judged_error(self, measure: Measure, meter: ErrorMeter, readings: Floats) -> Measure:
        return meter.from_range(measure, readings)

    def likely_cause(self, run: FinishedRun) -> str:
        liars = advice.false_values(run)
        return liars or "the estimates were disturbed, or the range of the readings has narrowed"

    def describe_success(self, run: FinishedRun) -> str:
        return (
            f"{everyone(run)} agreed on {shown(run.agreed_value)}, within the range of their readings, in "
            f"{run.rounds_text}. They are {error_reached(run):.2g} of their first spread away from such an agreement. "
            f"{run.design.method} does not seek their mean, which is {shown(run.checker.meter.mean)}, and from that "
            f"their relative error is {figure(run.relative_error, 2)}."
        )

    def describe_drift(self, run: FinishedRun, drift: str, digits: int) -> str:
        return f"which is outside the range of their readings by {drift.removeprefix('-')}"

    def describe_error_left(self, run: FinishedRun, error: str) -> str:
        how_far = f"{error} of their first spread away from any agreement within the range of their readings"
        return f"After {run.rounds_text} the {run.checker.sensor_word}s were still {how_far}."
