"""Why a run fell short, and what would help. Nothing is advised that what is known of the run rules out."""

from __future__ import annotations

import math

from polyconsensus.orchestrator.faults.deliveries import period_text
from polyconsensus.orchestrator.run.state import RunState

_MOST_ROUNDS = 1e9
_TOO_MANY_MISSED = 0.1
BEYOND_REPAIR = ("sea", "finite-time")


def likely_cause(run: RunState) -> str:
    """Of a wrong mean."""
    checker, algorithm, causes = run.checker.groups[0].checker, run.design.algorithm, []
    if run.counts.one_way_losses and (checker.holds_whole_sum or algorithm.rule is None):
        effect = "changes the sum" if algorithm.rule else "the plug-in may not survive"
        effect += " (push-sum and admm stay exact)" * (not checker.has_dead_arcs and run.experiment.target is None)
        lost = "late or lost" if run.counts.missed.any() else "lost"
        causes.append(f"{run.counts.one_way_losses:,} messages were {lost} one way only, which {effect}")
    elif checker.has_dead_arcs and not checker.holds_whole_sum and not algorithm.repair:
        causes.append("a link that is cut for good keeps what was sent into it")
    if _has_left_with_its_share(run):
        causes.append("a sensor that left took its share of the sum with it, and by the clock nobody starts again")
    if _is_distorted(run):
        causes.append("noise or quantisation on messages changed the sum")
    if causes:
        return "; ".join(causes)
    if algorithm.rule is None:
        return f"the plug-in does not {'keep the sum' if run.experiment.target is None else 'compute its target'}"
    if algorithm.rule_name == "history":
        return "rounding in the history form, whose coefficients are large (--filter-form recurrence avoids it)"
    return "rounding while the estimates were far from the mean"


def suggest_repair(run: RunState) -> str:
    """Nothing where the ledger is on already, or would not bring the mean back."""
    checker, outlook, algorithm = run.checker.groups[0].checker, run.checker.outlook, run.design.algorithm
    is_harmed = (
        run.counts.one_way_losses or checker.has_dead_arcs or _is_distorted(run) or _has_left_with_its_share(run)
    )
    if algorithm.rule is None or algorithm.repair or not is_harmed:
        return ""
    flags = "--method auto --repair" if run.design.method in BEYOND_REPAIR else "--repair"
    if outlook.lasting_distortion:
        return f"{flags} keeps the drift from growing, but no method is exact while messages are distorted."
    if outlook.keeps_apart(run.sensors, needs_both_ways=True):
        return f"With {flags}, each part that is linked both ways reaches its own mean."
    return f"{flags} keeps the mean exact under these faults."


def after_divergence(run: RunState) -> str:
    if (share := _missed_share(run)) > _TOO_MANY_MISSED:
        return f"{share:.0%} of the messages came too late or never: give a longer --period, or try --method admm."
    if run.design.algorithm.rule is None:
        return "The plug-in is unstable on this network: check its update, or give it a smaller step."
    if run.design.warnings:
        return " ".join(run.design.warnings)
    if run.experiment.scenario.method == "auto" or run.changes:
        return "The design did not foresee what the run met. Try --method admm, which no lost message makes unstable."
    return "Try --method auto, which designs for these faults."


def after_max_rounds(run: RunState) -> str:
    checker, outlook, algorithm = run.checker.groups[0].checker, run.checker.outlook, run.design.algorithm
    faults = ", ".join(outlook.causes) or "the loss of sensors"
    if outlook.keeps_apart(run.sensors):
        return f"More rounds cannot help: under {faults}, some sensors never hear of others. Give that fault an end."
    if checker.has_dead_arcs and algorithm.rule is not None and not checker.holds_whole_sum and not algorithm.repair:
        kept = f"{run.design.method} cannot take back what it has sent into a link that is gone for good ({faults})"
        return f"More rounds cannot help: {kept}. {suggest_repair(run)}"

    if (share := _missed_share(run)) > _TOO_MANY_MISSED:
        late = f"{share:.0%} of the messages came too late or never, in rounds of {period_text(run.period_s)}"
        return f"{late}: give a longer --period. {suggest_repair(run)}".strip()

    change, span = run.checker.trend or (math.nan, 0)
    needed = span * math.log(checker.excess) / -math.log(change) if change < 1 and checker.excess > 1 else math.inf
    is_falling = run.round + needed < _MOST_ROUNDS
    if outlook.lasting_distortion:
        if run.row.error > 30 * checker.noise_reach and (is_falling or not span):
            return "Raise --max-rounds, and expect noise or quantisation to set a floor, which --tol must be above."
        return "Noise and quantisation set a floor: raise --tol."
    is_far_out = (
        checker.relative_errors.max() > 2 and run.row.error > checker.noise_reach and not checker.is_within_rounding
    )
    # While links are down for long, even a rule that is sure to converge can stand still or move away.
    is_sure_to_converge = checker.wins_sum_back and not algorithm.repair
    has_had_its_chance = run.checker.had_every_link or checker.is_unstable
    is_telling = span and has_had_its_chance and not is_sure_to_converge and not _is_on_schedule(run)
    if is_telling and change > 1 and is_far_out:
        return f"It is growing, so more rounds cannot help. {after_divergence(run)}"
    if checker.has_lost_the_sum:
        drifted = f"the sum has changed, for a drift of {run.row.drift:.3g}. Likely cause: {likely_cause(run)}"
        return f"More rounds cannot help: {drifted}. {suggest_repair(run)}".strip()
    if checker.is_within_rounding and not is_falling:
        return "That is about all that float64 can resolve for these readings: raise --tol."
    if checker.wins_sum_back and checker.has_dead_arcs and algorithm.patience > run.round / 2:
        return f"A silent link is written off only after {algorithm.patience:,} rounds: lower --patience."
    if is_telling and not is_falling:
        return f"It has stopped falling, so more rounds are unlikely to help. {_after_standstill(run)}"
    if checker.tolerances.may_be_unreachable:
        return "Raise --max-rounds, and perhaps --tol too: it may be below what float64 can resolve for these readings."
    return "Raise --max-rounds" + (f": at its last rate it needs about {_roughly(needed)} more." if is_falling else ".")


def _after_standstill(run: RunState) -> str:
    if run.counts.missed.max(initial=0) > run.round / 2:
        return "Some links miss most of their messages: give a longer --period."
    if run.design.algorithm.rule is None:
        return "Check the plug-in's update."
    if run.design.algorithm.repair and run.experiment.scenario.patience is not None:
        return "Each link that is written off by mistake throws the error back: raise --patience."
    return after_divergence(run)


def _is_on_schedule(run: RunState) -> bool:
    """Some methods climb before they fall."""
    return bool(
        run.round < (run.design.facts.get("predicted_rounds") or 0) < _MOST_ROUNDS and run.experiment.faults.is_fixed
    )


def _missed_share(run: RunState) -> float:
    missed = int(run.counts.missed.sum())
    return missed / max(1, missed + run.counts.messages)


def _has_left_with_its_share(run: RunState) -> bool:
    has_crashed = any(fault.kind == "crash" and fault.first <= run.round for fault in run.experiment.faults.faults)
    has_left = has_crashed or any(change.kind == "sensor_lost" for _, change in run.changes)
    return has_left and run.keeps_state and not run.is_exact


def _is_distorted(run: RunState) -> bool:
    return any(run.counts.hits[fault.text] for fault in run.checker.outlook.distorting)


def _roughly(rounds: float) -> str:
    return f"{math.ceil(float(f'{rounds:.2g}')):,}"
