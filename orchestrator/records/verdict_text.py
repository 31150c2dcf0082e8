"""The verdict in a sentence or two, with its likely cause."""

from __future__ import annotations

from typing import Any

import numpy as np

from polyconsensus.orchestrator.records import advice
from polyconsensus.orchestrator.run.state import RunState
from polyconsensus.orchestrator.verdict.error_meter import ByColumn
from polyconsensus.orchestrator.verdict.group_checker import BLOW_UP
from polyconsensus.orchestrator.verdict.sums import column_totals
from polyconsensus.topology.network import Floats


def explain(run: RunState, status: str) -> str:
    """Sensors that were lost come first, since whatever follows holds only for the rest."""
    lost, size = int(run.lost.sum()), run.experiment.network.size
    if not lost:
        return _outcome(run, status)
    loss = f"{lost:,} of {size:,} sensors {'was' if lost == 1 else 'were'} lost"
    whose = "the one left" if run.row.sensors == 1 else f"the {run.row.sensors:,} left"
    names = run.experiment.network.names(np.flatnonzero(run.lost))
    return f"{loss}, so the {_answer(run)} is that of {whose}. {_outcome(run, status)} Lost: {names}."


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


def plain(values: ByColumn) -> Any:
    """A number for scalar readings, and a list for vectors."""
    listed = np.atleast_1d(values).tolist()
    return listed[0] if len(listed) == 1 else listed


def _outcome(run: RunState, status: str) -> str:
    row, scenario, checker = run.row, run.experiment.scenario, run.checker.groups[0].checker
    rounds, error, answer = _rounds(run), f"{row.relative_error:.2g}", _answer(run)
    if status == "converged":
        who = "The one sensor holds" if row.sensors == 1 else f"All {row.sensors:,} sensors reached"
        # The rounding in a large column of equal readings says nothing about the others.
        error = f"{min(row.relative_error, checker.relative_errors.max()):.2g}"
        crashed = run.experiment.network.size - row.sensors - int(run.lost.sum())
        rest = f" It leaves out the {crashed:,} that crashed as planned." * (crashed > 0)
        return (
            f"{who} the {answer}, {_shown(run.checker.meter.mean)}, to a relative error of {error} in {rounds}.{rest}"
        )
    if status == "completed":
        split = f" The network is split into {len(run.checker.groups)} parts." * run.checker.is_split
        if scenario.is_tracking:
            unstable = " The design is forecast to be unstable, so a longer run may diverge." * checker.is_unstable
            rounds += ", until it was stopped by hand" * _was_stopped(run)
            return f"Followed the {answer} for {rounds}. {_tracking(run)}{split}{unstable}"
        why = "until it was stopped by hand" if _was_stopped(run) else "as --tol 0 asks"
        return f"Ran {rounds}, {why}, and ended at a relative error of {error}.{split}"
    if status == "wrong_mean":
        drift = float(np.atleast_1d(checker.measure.drifts)[checker.worst_column])
        agreed, right, column = _average(run.estimates), run.checker.meter.mean, checker.worst_column
        digits = next((d for d in range(9, 17) if _shown(agreed[column], d - 1) != _shown(right[column], d - 1)), 17)
        return (
            f"The sensors agree on {_shown(agreed, digits)}, but the {answer} is "
            f"{_shown(right, digits)}: a drift of {drift:.3g}{_in_column(run)}. "
            f"Likely cause: {advice.likely_cause(run)}. {advice.suggest_repair(run)}"
        ).strip()
    if status == "partitioned":
        sizes = ", ".join(f"{len(group.sensors):,}" for group in run.checker.groups[:8])
        return f"After {rounds} the network is split for good: {len(run.checker.groups):,} parts, of {sizes} sensors."
    if status == "diverged":
        return _divergence(run)
    if status in ("stalled", "max_rounds"):
        return _shortfall(run, status)
    if scenario.is_tracking and row.round:
        return f"Interrupted after {rounds}. {_tracking(run)}"
    return f"Interrupted after {rounds}, at a relative error of {error}."


def _shortfall(run: RunState, status: str) -> str:
    checker, tol, rounds = run.checker.groups[0].checker, run.experiment.scenario.tol, _rounds(run)
    error = f"{checker.relative_errors[checker.worst_column]:.2g}{_in_column(run)}"
    if status == "max_rounds" and _was_stopped(run):
        return f"Stopped by hand after {rounds}, at a relative error of {error}, above --tol {tol:g}."
    if status == "max_rounds":
        return (
            f"The relative error was still {error} after {rounds}, above --tol {tol:g}. {advice.after_max_rounds(run)}"
        )
    if not checker.is_within_rounding:
        return (
            f"Every sensor had moved less than {tol:g} for a period after {rounds}, but the relative error "
            f"was still {error}. Lower --tol, or use --stop global."
        )
    cause = "readings this large beside their spread. Subtract their common offset, or raise --tol"
    if checker.tolerances.is_level[checker.worst_column]:
        cause = "equal readings this large, once they are disturbed. Subtract their common value"
    elif run.design.algorithm.repair and (
        run.row.sensors < run.experiment.network.size or run.checker.has_new_readings
    ):
        cause = "ledgers that have carried much larger readings. Raise --tol"
    stopped = f"The relative error stopped at {error} after {rounds}"
    return f"{stopped}: --tol {tol:g} is below what float64 can resolve for {cause}."


def _divergence(run: RunState) -> str:
    rounds, checkers = _rounds(run), [group.checker for group in run.checker.groups]
    is_finite = np.isfinite(run.estimates).all(axis=1)
    if not is_finite.all() and not any(checker.has_blown_up for checker in checkers):
        sensors = run.sensors[~is_finite]
        what = "NaN" if np.isnan(run.estimates).any() else "infinite"
        who = f"sensor{'s' * (len(sensors) > 1)} {run.experiment.network.names(sensors, 4)}"
        way_out = "The readings are too large for this method's arithmetic: scale them down."
        if run.design.algorithm.rule is None:
            way_out = "Look in the plug-in for 0/0, an overflow, or a function outside its domain."
        return f"The estimate of {who} became {what} in round {run.round:,}, so the run was stopped. {way_out}"
    if all(checker.status != "diverged" for checker in checkers):
        growth = f"The error kept growing, to {run.row.relative_error:.2g} times its first size after {rounds}"
        return f"{growth}. {advice.after_divergence(run)}"
    stopped = f"The error grew more than {BLOW_UP:,.0f}-fold, so the run was stopped after {rounds}."
    return f"{stopped} {advice.after_divergence(run)}"


def _tracking(run: RunState) -> str:
    assert run.checker.history.tracking is not None
    half = run.checker.history.tracking.second_half()
    return (
        f"From round {half.first_round:,} on, a sensor was off by {_shown(half.rms_sensor_errors, 3)} (RMS) and at "
        f"worst by {_shown(half.worst_sensor_errors, 3)}, in the readings' units: a tracking error of "
        f"{half.rms_error:.3g}, and {half.worst_error:.3g} at worst."
    )


def _was_stopped(run: RunState) -> bool:
    return any(change.kind == "stopped" and change.place == run.round for _, change in run.changes)


def _answer(run: RunState) -> str:
    return "mean" if run.experiment.target is None else "target"


def _rounds(run: RunState) -> str:
    return f"{run.round:,} round{'s' * (run.round != 1)}"


def _in_column(run: RunState) -> str:
    columns, column, width = run.experiment.columns, run.checker.groups[0].checker.worst_column, run.estimates.shape[1]
    return "" if width == 1 else f" in column {columns[column] if len(columns) == width else column + 1}"


def _average(estimates: Floats) -> Floats:
    return column_totals(estimates) / len(estimates)


def _shown(values: ByColumn, digits: int = 9) -> str:
    listed = np.atleast_1d(values)
    numbers = [f"{value:.{digits}g}" for value in listed[:4]] + ["..."] * (len(listed) > 4)
    return numbers[0] if len(numbers) == 1 else f"({', '.join(numbers)})"
