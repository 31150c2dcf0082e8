"""Puts a run's verdict into words. The run's goal supplies the sentences on how it ended."""

from __future__ import annotations

import numpy as np

from polyconsensus.orchestrator.faults.kinds import Effect
from polyconsensus.orchestrator.run.state import RunState
from polyconsensus.orchestrator.verdict.finished_run import FinishedRun, sentences, shown


def as_finished(run: RunState) -> FinishedRun:
    return FinishedRun(
        experiment=run.experiment,
        design=run.design,
        checker=run.checker,
        round=run.round,
        relative_error=run.row.relative_error,
        sensors=run.sensors,
        estimates=run.estimates,
        lost=run.lost,
        faults=run.faults,
        counts=run.counts,
        changes=[change.kind for _, change in run.changes],
        was_stopped=any(change.kind == "stopped" and change.place == run.round for _, change in run.changes),
        keeps_state=run.keeps_state,
        period_s=run.period_s,
    )


def explain(run: RunState, status: str) -> str:
    """Returns the summary's message. Sensors that were lost come first, since the rest holds only for the others."""
    finished, network = as_finished(run), run.experiment.network
    outcome = sentences(run.goal.explain(finished, status), _describe_honest_sensors(finished))
    lost = np.flatnonzero(run.lost)
    if not len(lost):
        return outcome
    loss = f"{len(lost):,} of {network.size:,} sensors {'was' if len(lost) == 1 else 'were'} lost"
    whose = "the one left" if len(run.sensors) == 1 else f"the {len(run.sensors):,} left"
    return f"{loss}, so the {finished.answer_word} is that of {whose}. {outcome} Lost: {network.names(lost)}."


def likely_cause(run: RunState) -> str:
    return run.goal.likely_cause(as_finished(run))


def _describe_honest_sensors(run: FinishedRun) -> str:
    history = run.checker.history
    if (honest := history.honest.figures(run.experiment.network.ids)) is None:
        return ""
    when = "In the last round" if honest.round == run.round else f"In round {honest.round:,}, the last"
    has_lied = any(fault.effect is Effect.FORGERY and fault.acts_in(honest.round) for fault in run.faults)
    lying = "sent false values" if has_lied else "counted as lying, because the false values come again and again"
    outcome = (
        f"{when} in which {run.named(history.honest.liars)} {lying}, the honest sensors "
        f"{'agreed' if honest.agree else 'did not agree'}, and were up to {shown(honest.worst_error, 3)} away from "
        f"the {run.answer_word} of their own readings."
    )
    if history.first_estimates is not None:  # the estimates cannot be compared with the readings
        return outcome
    within = f"the range of their readings, {shown(honest.lowest_reading, 6)} to {shown(honest.highest_reading, 6)}"
    if honest.stayed_in_range:
        return f"{outcome} They stayed within {within}."
    return f"{outcome} In round {honest.left_range_in_round:,} they left {within}."
