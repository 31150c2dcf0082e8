"""The verdict in a sentence or two, with its likely cause."""

from __future__ import annotations

from typing import Any

from polyconsensus.orchestrator.run.state import RunState
from polyconsensus.orchestrator.verdict.group_checker import BLOW_UP
from polyconsensus.topology.network import Floats

_EXACT_UNDER_LOSS = ("push-sum", "admm")


def explain(run: RunState, status: str) -> str:
    row, scenario, checker = run.row, run.experiment.scenario, run.checker.groups[0].checker
    rounds = f"{row.round:,} round{'s' * (row.round != 1)}"
    error = f"{row.relative_error:.2g}"
    if status == "converged":
        who = "The one sensor holds" if row.sensors == 1 else f"All {row.sensors:,} sensors reached"
        return f"{who} the mean, {_shown(run.checker.meter.mean)}, to a relative error of {error} in {rounds}."
    if status == "completed":
        split = f" The network is split into {len(run.checker.groups)} parts." * run.checker.is_split
        return f"Ran {rounds}, as --tol 0 asks, and ended at a relative error of {error}.{split}"
    if status == "wrong_mean":
        return (
            f"The sensors agree on {_shown(run.estimates.mean(axis=0))}, but the mean is "
            f"{_shown(run.checker.meter.mean)}: a drift of {row.drift:.3g}. Likely cause: {likely_cause(run)}."
        )
    if status == "partitioned":
        sizes = ", ".join(f"{len(group.sensors):,}" for group in run.checker.groups[:8])
        return f"After {rounds} the network is split for good: {len(run.checker.groups):,} parts, of {sizes} sensors."
    if status == "diverged":
        advice = " ".join(run.design.warnings) or "Try --method auto, which designs for these faults."
        return f"The error grew more than {BLOW_UP:,.0f}-fold, so the run was stopped after {rounds}. {advice}"
    if status == "stalled" and not checker.is_within_rounding:
        return (
            f"Every sensor had moved less than {scenario.tol:g} for a period after {rounds}, but the relative error "
            f"was still {error}. Lower --tol, or use --stop global."
        )
    if status == "stalled":
        return (
            f"The relative error stopped at {error} after {rounds}: --tol {scenario.tol:g} is below what float64 can "
            "resolve for readings this large beside their spread. Subtract their common offset, or raise --tol."
        )
    if status == "max_rounds":
        distorted = _has_fired(run, "noise", "quantise")
        advice = "Noise and quantisation set a floor: raise --tol." if distorted else "Raise --max-rounds."
        return f"The relative error was still {error} after {rounds}, above --tol {scenario.tol:g}. {advice}"
    return f"Interrupted after {rounds}, at a relative error of {error}."


def likely_cause(run: RunState) -> str:
    causes = []
    if run.counts.one_way_losses and run.design.method not in _EXACT_UNDER_LOSS:
        causes.append(
            f"{run.counts.one_way_losses:,} messages were lost one way only, which changes the sum "
            f"({' and '.join(_EXACT_UNDER_LOSS)} stay exact)"
        )
    elif run.counts.one_way_losses and any(f.end is None and f.kind == "cut" for f in run.experiment.faults.faults):
        causes.append("a link that is cut one way for good keeps what is sent into it")
    if _has_fired(run, "noise", "quantise"):
        causes.append("noise or quantisation on messages changed the sum")
    if causes:
        return "; ".join(causes)
    if run.design.algorithm.rule is None:
        return "the plug-in does not keep the sum"
    if run.design.algorithm.rule_name == "history":
        return "rounding in the history form, whose coefficients are large (--filter-form recurrence avoids it)"
    return "rounding while the estimates were far from the mean, or a link that failed for good"


def describe_parts(run: RunState) -> list[dict[str, Any]]:
    """Each part is judged against the mean of its own sensors' readings."""
    ids = run.experiment.network.ids
    return [
        {
            "sensors": [ids[sensor] for sensor in group.sensors],
            "status": group.checker.final_status(),
            "mean": plain(group.checker.meter.mean),
            "estimate": plain(run.estimates[group.rows].mean(axis=0)),
            "error": group.checker.measure.error,
            "disagreement": group.checker.measure.disagreement,
        }
        for group in run.checker.groups
    ]


def plain(values: Floats) -> Any:
    """A number for scalar readings, and a list for vectors."""
    return float(values[0]) if len(values) == 1 else values.tolist()


def _shown(values: Floats) -> str:
    numbers = [f"{value:.9g}" for value in values[:4]] + ["..."] * (len(values) > 4)
    return numbers[0] if len(numbers) == 1 else f"({', '.join(numbers)})"


def _has_fired(run: RunState, *kinds: str) -> bool:
    return any(fault.kind in kinds and run.counts.hits[fault.text] for fault in run.experiment.faults.faults)
