"""Says why a run fell short, and suggests what to try. It skips any suggestion that cannot help this run."""

from __future__ import annotations

import math

from polyconsensus.node.methods import method_named, methods_that
from polyconsensus.orchestrator.faults.deliveries import longest_planned_delay_s, period_text
from polyconsensus.orchestrator.faults.kinds import Effect
from polyconsensus.orchestrator.run.state import RunState
from polyconsensus.topology.network import Indices

_MOST_ROUNDS = 1e9
_TOO_MANY_MISSED = 0.1
_STANDSTILL = 0.9  # the factor by which an error changes in a quarter of the run
_ONE_WAY_METHOD = methods_that(lambda method: method.uses_one_way_links and method.target == "mean")[0]
_SELF_TUNING_METHOD = methods_that(lambda method: method.tunes_itself)[0]


def likely_cause(run: RunState) -> str:
    """Of a wrong mean."""
    checker, algorithm, causes = run.checker.groups[0].checker, run.design.algorithm, []
    if (honest := run.checker.history.honest) is not None:
        causes.append(f"{named(run, honest.liars)} sent false values")
    if checker.seeks_range:
        return "; ".join(causes) or "the estimates were disturbed, or the range of the readings has narrowed"
    if checker.cannot_use_some_links and not algorithm.repair:
        one_way = int(checker.outlook.missing_arcs.sum())
        causes.append(f"{one_way:,} link{' works' if one_way == 1 else 's work'} in one direction only")
    if unsettled := _never_settled(run):
        causes.append(unsettled)
    elif run.counts.one_way_losses and (checker.holds_whole_sum or algorithm.rule is None):
        effect = "changes the sum" if algorithm.rule else "the plug-in may not survive"
        if not (checker.has_dead_arcs or _loses_links(run)) and run.experiment.target is None:
            effect += f" ({_listed(methods_that(lambda method: method.survives_one_way_loss))} stay exact)"
        lost = "late or lost" if run.counts.missed.any() else "lost"
        how_many = "1 message was" if run.counts.one_way_losses == 1 else f"{run.counts.one_way_losses:,} messages were"
        causes.append(f"{how_many} {lost} one way only, which {effect}")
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
    if run.design.facts.filter_form == "history":
        return "rounding in the history form, whose coefficients are large (--filter-form recurrence avoids it)"
    return "rounding while the estimates were far from the mean"


def suggest_repair(run: RunState) -> str:
    """Says nothing where repair is on already, or would not bring the mean back."""
    checker, outlook, algorithm = run.checker.groups[0].checker, run.checker.outlook, run.design.algorithm
    is_harmed = (
        run.counts.one_way_losses or checker.has_dead_arcs or _is_distorted(run) or _has_left_with_its_share(run)
    )
    if len(run.checker.liars) or checker.seeks_range:
        return _against_liars(run)
    if checker.cannot_use_some_links and not (checker.is_beyond_repair or outlook.lasting_distortion):
        return f"--method {_ONE_WAY_METHOD} is exact where links work in one direction only."
    if checker.is_beyond_repair and (algorithm.repair or outlook.last_moment is not None):
        may_start_again = algorithm.repair and len(run.sensors) < outlook.network.size and not run.by_clock
        return "With --no-repair the others start again after a crash." * bool(may_start_again)
    if algorithm.rule is None or algorithm.repair or not is_harmed:
        return ""
    flags = "--repair" if checker.method.can_repair else "--method auto --repair"
    if outlook.lasting_distortion:
        return f"{flags} keeps the drift from growing, but no method is exact while messages are distorted."
    if checker.is_beyond_repair:
        return ""
    if outlook.keeps_apart(run.sensors, needs_both_ways=not checker.method.uses_one_way_links):
        return f"With {flags}, each part that is linked both ways reaches its own mean."
    return f"{flags} keeps the mean exact under these faults."


def after_divergence(run: RunState) -> str:
    if _missed_share(run) > _TOO_MANY_MISSED:
        return f"{_after_misses(run)} Random loss cannot make --method admm unstable."
    if len(run.checker.liars):
        return _against_liars(run)
    if run.design.algorithm.rule is None:
        return "The plug-in is unstable on this network: check its update, or give it a smaller step."
    if run.design.warnings:
        return " ".join(run.design.warnings)
    if run.checker.groups[0].checker.method.tunes_itself:
        return ""
    if method_named(run.experiment.scenario.method).chooses_another or _met_the_unforeseen(run):
        return f"The design was not told of all that the run met. --method {_SELF_TUNING_METHOD} needs no design."
    return "Try --method auto, which designs for these faults."


def after_max_rounds(run: RunState) -> str:
    checker, outlook, algorithm = run.checker.groups[0].checker, run.checker.outlook, run.design.algorithm
    faults = ", ".join(outlook.causes) or "the loss of sensors"
    if outlook.keeps_apart(run.sensors):
        if outlook.last_moment is not None and not outlook.causes:
            return (
                f"More rounds cannot help: nobody moves after round {outlook.known_from:,}, and the script leaves "
                "some sensors out of reach of the others. A lower --play-trace gives them more rounds before that."
            )
        return f"More rounds cannot help: under {faults}, some sensors never hear of others. Give that fault an end."
    if checker.cannot_use_some_links and algorithm.repair and outlook.keeps_apart(run.sensors, needs_both_ways=True):
        unused = f"{run.design.method} uses only the links that work both ways, and those do not connect the network"
        return f"More rounds cannot help: {unused}. {suggest_repair(run)}".strip()
    if checker.has_dead_arcs and algorithm.rule is not None and not checker.holds_whole_sum and not algorithm.repair:
        kept = f"{run.design.method} cannot take back what it has sent into a link that is gone for good ({faults})"
        return f"More rounds cannot help: {kept}. {suggest_repair(run)}".strip()

    if _missed_share(run) > _TOO_MANY_MISSED:
        return f"{_after_misses(run)} {suggest_repair(run)}".strip()

    trend = run.checker.trend
    change, span = trend.change, trend.span
    needed = span * math.log(checker.excess) / -math.log(change) if change < 1 and checker.excess > 1 else math.inf
    is_falling = run.round + needed < _MOST_ROUNDS
    if span and not change < _STANDSTILL and (unsettled := _never_settled(run)):
        return f"It has all but stopped falling. Likely cause: {unsettled}. {suggest_repair(run)}".strip()
    if checker.seeks_range and span and not is_falling and trend.had_every_link:
        return (
            "They have stopped coming closer, so more rounds are unlikely to help. Each sensor drops the values "
            "farthest from its own, and this network has too few links for its parts to hear each other then."
        )
    if len(run.checker.liars) and not checker.seeks_range:
        return f"More rounds are unlikely to help while a sensor sends false values. {_against_liars(run)}".strip()
    if outlook.lasting_distortion and not len(run.checker.liars):
        if run.row.error > 30 * checker.noise_reach and (is_falling or not span):
            return "Raise --max-rounds, and expect noise or quantisation to set a floor, which --tol must be above."
        return "Noise and quantisation set a floor: raise --tol."
    is_far_out = (
        checker.relative_errors.max() > 2 and run.row.error > checker.noise_reach and not checker.is_within_rounding
    )
    # While links are down for long, even a rule that is sure to converge can stand still or move away.
    is_sure_to_converge = checker.wins_sum_back and not algorithm.repair
    has_had_its_chance = trend.had_every_link or checker.is_unstable
    is_telling = span and has_had_its_chance and not is_sure_to_converge and not _is_on_schedule(run)
    if is_telling and trend.is_growing and is_far_out:
        return f"It is growing, so more rounds cannot help. {after_divergence(run)}"
    if checker.has_lost_the_sum:
        drifted = f"the sum has changed, for a drift of {run.row.drift:.3g}. Likely cause: {likely_cause(run)}"
        return f"More rounds cannot help: {drifted}. {suggest_repair(run)}".strip()
    if checker.is_within_rounding and not is_falling:
        return "That is about all that float64 can resolve for these readings: raise --tol."
    if checker.wins_sum_back and checker.has_dead_arcs and algorithm.write_off_rounds > run.round / 2:
        return f"A silent link is written off only after {algorithm.patience:,} rounds: lower --patience."
    if is_telling and not is_falling:
        return f"It has stopped falling, so more rounds are unlikely to help. {_after_standstill(run)}"
    if checker.tolerances.may_be_unreachable:
        return "Raise --max-rounds, and perhaps --tol too: it may be below what float64 can resolve for these readings."
    return "Raise --max-rounds" + (f": at its last rate it needs about {_roughly(needed)} more." if is_falling else ".")


def _after_standstill(run: RunState) -> str:
    if run.counts.missed.max(initial=0) > run.round / 2:
        return f"Some links miss most of their messages. {_about_period(run)}"
    if run.design.algorithm.rule is None:
        return "Check the plug-in's update."
    may_be_too_short = run.experiment.scenario.patience is not None or _met_the_unforeseen(run)
    if 0 < run.design.algorithm.patience < run.round and may_be_too_short:
        return "Each link that is written off by mistake throws the error back: raise --patience."
    return after_divergence(run)


def _met_the_unforeseen(run: RunState) -> bool:
    return bool(run.changes or run.experiment.scenario.unforeseen)


def _loses_links(run: RunState) -> bool:
    """In a way that the methods which survive one-way loss do not all survive."""
    outlook = run.checker.outlook
    return outlook.last_moment is not None or bool(outlook.missing_arcs.any())


def _never_settled(run: RunState) -> str:
    """Names the link that keeps part of the sum, if one is gone for good and is never written off."""
    checker, outlook = run.checker.groups[0].checker, run.checker.outlook
    if not checker.is_beyond_repair or checker.holds_whole_sum or checker.seeks_range:
        return ""
    has_left = run.keeps_state and len(run.sensors) < outlook.network.size
    if not run.experiment.faults.moves:
        is_lost = run.repair and checker.method.uses_one_way_links
        return "a one-way link is gone for good, and its ends cannot agree to write it off" * is_lost
    if has_left:
        return "a sensor that crashed keeps its share of the sum, since its neighbours take it to be out of range"
    if checker.has_dead_arcs:
        return "a link that is cut for good keeps its share of the sum, since no link is written off where sensors move"
    if outlook.last_moment is None or outlook.known_from > run.round:
        return ""
    return f"nobody moves after round {outlook.known_from:,}, so sensors that have parted never settle what they traded"


def _against_liars(run: RunState) -> str:
    if run.checker.groups[0].checker.seeks_range:
        return "--trim must be at least the number of lying neighbours that a sensor has." * bool(
            len(run.checker.liars)
        )
    defences = methods_that(lambda method: method.target == "range")
    gain = "gives up the mean to keep the honest sensors within the range of their readings"
    return f"--method {defences[0]} {gain}." if defences else ""


def _after_misses(run: RunState) -> str:
    share = f"{100 * _missed_share(run):.0f} %"
    return f"{share} of the messages were late or lost, in rounds of {period_text(run.period_s)}. {_about_period(run)}"


def _about_period(run: RunState) -> str:
    """A longer round waits for late messages, and brings back none that the network has dropped."""
    if run.counts.skipped_rounds or longest_planned_delay_s(run.experiment.faults):
        return "Give a longer --period."
    return "No sensor fell behind, so the network between them was slow or dropped packets."


def _is_on_schedule(run: RunState) -> bool:
    """Some methods climb before they fall."""
    return bool(run.round < (run.design.facts.predicted_rounds or 0) < _MOST_ROUNDS and run.experiment.faults.is_fixed)


def _missed_share(run: RunState) -> float:
    missed = int(run.counts.missed.sum())
    return missed / max(1, missed + run.counts.messages)


def _has_left_with_its_share(run: RunState) -> bool:
    has_crashed = any(fault.effect is Effect.MEMBERSHIP and fault.first <= run.round for fault in run.faults)
    has_left = has_crashed or any(change.kind == "sensor_lost" for _, change in run.changes)
    return has_left and run.keeps_state and not run.repair


def _is_distorted(run: RunState) -> bool:
    return any(run.counts.hits[fault.text] for fault in run.faults if fault.effect is Effect.DISTORTION)


def named(run: RunState, sensors: Indices) -> str:
    return f"sensor{'s' * (len(sensors) > 1)} {run.experiment.network.names(sensors, 4)}"


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _roughly(rounds: float) -> str:
    return f"{math.ceil(float(f'{rounds:.2g}')):,}"
