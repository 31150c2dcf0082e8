"""The verdict in a sentence or two, with its likely cause."""

from __future__ import annotations

from typing import Any

import numpy as np

from polyconsensus.orchestrator.design.stability.divergence import BLOW_UP
from polyconsensus.orchestrator.records import advice
from polyconsensus.orchestrator.run.state import RunState
from polyconsensus.orchestrator.verdict.error_meter import ByColumn
from polyconsensus.orchestrator.verdict.sums import column_totals
from polyconsensus.topology.network import Floats
from polyconsensus.topology.number_text import counted, figure, in_a_row

_ROUNDING = 1e-12  # of readings that are all equal
_BETTER = 0.999  # sensors that hear nobody match their own readings but for rounding, and that is no following


def explain(run: RunState, status: str) -> str:
    """Sensors that were lost come first, since whatever follows holds only for the rest."""
    lost, size = int(run.lost.sum()), run.experiment.network.size
    outcome = f"{_outcome(run, status).strip()} {_honest(run)}".strip()
    if not lost:
        return outcome
    loss = f"{lost:,} of {size:,} sensors {'was' if lost == 1 else 'were'} lost"
    whose = "the one left" if run.row.sensors == 1 else f"the {run.row.sensors:,} left"
    names = run.experiment.network.names(np.flatnonzero(run.lost))
    return f"{loss}, so the {_answer(run)} is that of {whose}. {outcome} Lost: {names}."


def describe_parts(run: RunState) -> list[dict[str, Any]]:
    """Each part is judged against the mean of its own sensors' readings."""
    ids = run.experiment.network.ids
    return [
        {
            "sensors": [ids[sensor] for sensor in group.sensors],
            "status": group.checker.final_status(),
            "mean": plain(group.checker.meter.mean),
            "estimate": plain(_average(run.estimates[group.rows])),
            "error": group.checker.measure.error,
            "disagreement": group.checker.measure.disagreement,
        }
        for group in run.checker.groups
    ]


def has_followed(run: RunState) -> bool | None:
    """Whether the sensors were closer to a changing mean than their own readings were, in every column."""
    if (tracking := run.checker.history.tracking) is None:
        return None
    half, rounding = tracking.second_half(), _ROUNDING * run.checker.history.magnitudes
    return bool((half.rms_sensor_errors <= np.maximum(_BETTER * half.rms_idle_errors, rounding)).all())


def plain(values: ByColumn) -> Any:
    """A number for scalar readings, and a list for vectors."""
    listed = np.atleast_1d(values).tolist()
    return listed[0] if len(listed) == 1 else listed


def _outcome(run: RunState, status: str) -> str:
    if status in _OUTCOMES:
        return _OUTCOMES[status](run)
    if status in ("stalled", "max_rounds"):
        return _shortfall(run, status)
    if run.experiment.scenario.is_tracking and run.round:
        return f"Interrupted after {_rounds(run)}. {_tracking(run)}"
    return f"Interrupted after {_rounds(run)}, at a relative error of {figure(run.row.relative_error, 2)}."


def _convergence(run: RunState) -> str:
    checker, count = run.checker.groups[0].checker, len(run.checker.judged)
    # The rounding in a column of equal readings says nothing about the others.
    errors, is_level = checker.relative_errors, checker.tolerances.is_level
    error = f"to a relative error of {(errors if is_level.all() else errors[~is_level]).max():.2g} in {_rounds(run)}"
    crashed = run.experiment.network.size - run.row.sensors - int(run.lost.sum())
    rest = f" It leaves out the {crashed:,} that crashed as planned." * (crashed > 0)
    who = f"The one {_sensor(run)}" if count == 1 else f"All {count:,} {_sensor(run)}s"
    answer = _shown(run.checker.meter.mean)
    if checker.seeks_range:
        return (
            f"{who} agreed on {_shown(_agreed(run))}, within the range of their readings, {error}. "
            f"{run.design.method} does not seek their mean, which is {answer}.{rest}"
        )
    return f"{who} {'holds' if count == 1 else 'reached'} the {_answer(run)}, {answer}, {error}.{rest}"


def _completion(run: RunState) -> str:
    checker, rounds = run.checker.groups[0].checker, _rounds(run)
    split = f" The network is split into {len(run.checker.groups):,} parts." * run.checker.is_split
    if (outlook := run.checker.outlook).last_moment is not None and not split and outlook.keeps_apart(run.sensors):
        split = f" Nobody moves after round {outlook.known_from:,}, and some sensors stay out of reach of the others."
    if (tracking := run.checker.history.tracking) is None:
        why = "until it was stopped by hand" if _was_stopped(run) else "as --tol 0 asks"
        return f"Ran {rounds}, {why}, and ended at a relative error of {figure(run.row.relative_error, 2)}.{split}"
    unstable = " The design is forecast to be unstable, so a longer run may diverge." * checker.is_unstable
    rounds += ", until it was stopped by hand" * _was_stopped(run)
    if has_followed(run):
        return f"Followed the {_answer(run)} for {rounds}. {_tracking(run)}{split}{unstable}"
    return (
        f"Ran {rounds}, and did no better than doing nothing. {_tracking(run)} A sensor that just kept its own reading "
        f"would have been off by {_shown(tracking.second_half().rms_idle_errors, 3)} (RMS).{split}{unstable}"
    )


def _wrong_mean(run: RunState) -> str:
    checker, agreed = run.checker.groups[0].checker, _agreed(run)
    right, column = run.checker.meter.mean, checker.worst_column
    drift = f"{figure(np.atleast_1d(checker.measure.drifts)[column])}{_in_column(run)}"
    digits = next((d for d in range(9, 17) if _shown(agreed[column], d - 1) != _shown(right[column], d - 1)), 17)
    but = f"but the {_answer(run)} is {_shown(right, digits)}: a drift of {drift}"
    if checker.seeks_range:
        but = f"which is outside the range of their readings by {drift.removeprefix('-')}"
    return (
        f"The {_sensor(run)}s agree on {_shown(agreed, digits)}, {but}. "
        f"Likely cause: {advice.likely_cause(run)}. {advice.suggest_repair(run)}"
    ).strip()


def _partition(run: RunState) -> str:
    groups = run.checker.groups
    sizes = in_a_row([len(group.sensors) for group in groups])
    return f"After {_rounds(run)} the network is split for good: {len(groups):,} parts, of {sizes} {_sensor(run)}s."


def _shortfall(run: RunState, status: str) -> str:
    checker, tol, rounds = run.checker.groups[0].checker, run.experiment.scenario.tol, _rounds(run)
    error = f"{figure(checker.relative_errors[checker.worst_column], 2)}{_in_column(run)}"
    if run.checker.is_split:
        return f"The rounds ran out after {rounds}, while a crash that has an end kept the network split."
    if status == "max_rounds" and _was_stopped(run):
        return f"Stopped by hand after {rounds}, at a relative error of {error}, above --tol {tol:g}."
    if status == "max_rounds" and checker.seeks_range:
        how_far = f"a relative error of {error} from any agreement within the range of their readings"
        return f"After {rounds} the {_sensor(run)}s were still at {how_far}. {advice.after_max_rounds(run)}"
    if status == "max_rounds":
        return (
            f"The relative error was still {error} after {rounds}, above --tol {tol:g}. {advice.after_max_rounds(run)}"
        )
    if not checker.is_within_rounding:
        return (
            f"Every sensor had moved less than {tol:g} for a whole cycle after {rounds}, but the relative error "
            f"was still {error}. Lower --tol, or use --stop global."
        )
    cause = "readings this large beside their spread. Subtract their common offset, or raise --tol"
    if run.keeps_state and (run.row.sensors < run.experiment.network.size or run.checker.has_new_readings):
        cause = "sensors whose state has carried much larger readings. Raise --tol"
    elif checker.tolerances.is_level[checker.worst_column]:
        cause = "equal readings this large, once they are disturbed. Subtract their common value"
    stopped = f"The relative error stopped at {error} after {rounds}"
    return f"{stopped}: --tol {tol:g} is below what float64 can resolve for {cause}."


def _divergence(run: RunState) -> str:
    rounds, checkers = _rounds(run), [group.checker for group in run.checker.groups]
    is_finite = np.isfinite(run.estimates).all(axis=1)
    if not is_finite.all() and not any(checker.has_blown_up for checker in checkers):
        who = advice.named(run, run.sensors[~is_finite])
        what = "NaN" if np.isnan(run.estimates).any() else "infinite"
        way_out = "The readings are too large for this method's arithmetic: scale them down."
        if run.design.algorithm.rule is None:
            way_out = "Look in the plug-in for 0/0, an overflow, or a function outside its domain."
        return f"The estimate of {who} became {what} in round {run.round:,}, so the run was stopped. {way_out}"
    if all(checker.status != "diverged" for checker in checkers):
        growth = f"The error grew to {figure(run.row.relative_error, 2)} times its first size in {rounds}"
        return f"{growth}, and showed no sign of coming back. {advice.after_divergence(run)}"
    stopped = f"The error grew more than {BLOW_UP:,.0f}-fold, so the run was stopped after {rounds}."
    return f"{stopped} {advice.after_divergence(run)}"


def _tracking(run: RunState) -> str:
    assert run.checker.history.tracking is not None
    half = run.checker.history.tracking.second_half()
    return (
        f"From round {half.first_round:,} on, a sensor was off by {_shown(half.rms_sensor_errors, 3)} (RMS) and at "
        f"worst by {_shown(half.worst_sensor_errors, 3)}, in the readings' units: a tracking error of "
        f"{figure(half.rms_error)}, and {figure(half.worst_error)} at worst."
    )


def _honest(run: RunState) -> str:
    if (honest := run.checker.history.honest) is None or not honest.round:
        return ""
    when = "In the last round" if honest.round == run.round else f"In round {honest.round:,}, the last"
    within = f"the range of their readings, {_shown(honest.lowest_reading, 6)} to {_shown(honest.highest_reading, 6)}"
    left = honest.left_range_in_round
    stayed = f" They stayed within {within}." if left is None else f" In round {left:,} they left {within}."
    return (
        f"{when} in which {advice.named(run, honest.liars)} sent false values, the honest sensors "
        f"{'agreed' if honest.agree else 'did not agree'}, and were up to {_shown(honest.worst_errors, 3)} away from "
        f"the {_answer(run)} of their own readings.{stayed * (run.checker.history.first_estimates is None)}"
    )


_OUTCOMES = {
    "converged": _convergence,
    "completed": _completion,
    "wrong_mean": _wrong_mean,
    "partitioned": _partition,
    "diverged": _divergence,
}


def _sensor(run: RunState) -> str:
    return "honest sensor" if len(run.checker.liars) else "sensor"


def _agreed(run: RunState) -> Floats:
    return _average(run.checker.honest(run.estimates))


def _was_stopped(run: RunState) -> bool:
    return any(change.kind == "stopped" and change.place == run.round for _, change in run.changes)


def _answer(run: RunState) -> str:
    return "mean" if run.experiment.target is None else "target"


def _rounds(run: RunState) -> str:
    return counted(run.round, "round")


def _in_column(run: RunState) -> str:
    columns, column, width = run.experiment.columns, run.checker.groups[0].checker.worst_column, run.estimates.shape[1]
    return "" if width == 1 else f" in column {columns[column] if len(columns) == width else column + 1}"


def _average(estimates: Floats) -> Floats:
    return column_totals(estimates) / len(estimates)


def _shown(values: ByColumn, digits: int = 9) -> str:
    listed = np.atleast_1d(values)
    numbers = [figure(value, digits) for value in listed[:4]] + ["..."] * (len(listed) > 4)
    return numbers[0] if len(numbers) == 1 else f"({', '.join(numbers)})"
