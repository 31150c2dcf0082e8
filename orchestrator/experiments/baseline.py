"""Finds what `--method standard` gives on a run's scenario, which every summary shows for comparison."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from polyconsensus.node.methods import BASELINE, unused_settings
from polyconsensus.orchestrator.engines.simulator import simulate
from polyconsensus.orchestrator.faults.deliveries import Deliveries
from polyconsensus.orchestrator.records.results import Baseline
from polyconsensus.orchestrator.run.design_cache import DesignCache
from polyconsensus.orchestrator.run.observer import MemoryTrace, Row
from polyconsensus.orchestrator.run.state import RunState
from polyconsensus.orchestrator.scenario.experiment import Experiment
from polyconsensus.orchestrator.scenario.settings import DEFAULTS

# The work is counted in updates of one number on one link. The limit is about a second, so that the baseline never
# takes much longer than a quick run does.
_WORK_LIMIT = 1e8
_WORK_PER_ROUND = 5_000  # what a round costs besides its links
_MOVING = 4  # a round costs this many times more where sensors move


def has_baseline(experiment: Experiment) -> bool:
    """Says whether the standard method can be set beside this run.

    It cannot reach a plug-in's own target. A plant runs once, so only `compare` can try other methods on it.
    """
    return experiment.target is None and experiment.plant is None


def standard_baseline(
    run: RunState, planned: Experiment, deliveries: Iterator[Deliveries] | None = None
) -> tuple[Baseline, list[Row]]:
    """Returns the standard method's result and its trace. It is simulated if that is quick, and otherwise predicted.

    `deliveries` are those that real sensors recorded by the clock. The standard method misses the same messages, and
    stops where the run did, since nobody knows what it would have missed after that.
    Raises InputError if `--method standard` refuses the scenario.
    """
    standard = _with_standard_method(planned, run.repair)
    own = run.design.algorithm
    weights = own.weights if own.weight_rule == planned.scenario.weights else None
    designs = DesignCache(standard, solved_weights=weights, shows_forecast=False)
    if planned.scenario.method == BASELINE.name or _has_chosen_standard(run, designs):
        return Baseline("this run", run.verdict, run.round), []
    if not (run.counts.missed.any() or run.counts.skipped_rounds):
        deliveries = None

    affordable = _affordable_rounds(run)
    runs_to_verdict = run.goal.has_tolerance and deliveries is None
    # A prediction from the average network says little of one whose sensors move.
    is_predictable = deliveries is None and not planned.faults.moves
    predicted = run.design.facts.standard_predicted_rounds if is_predictable else None
    if max((predicted or 0) if runs_to_verdict else run.round, planned.faults.last_change) > affordable:
        return Baseline("predicted", None, predicted), []

    recorded_rounds = run.round + (standard.scenario.hold_rounds if run.hold.is_met else 0)

    def simulated(max_rounds: int) -> tuple[RunState, list[Row]]:
        scenario = replace(standard.scenario, max_rounds=max_rounds, period=run.experiment.scenario.period)
        trace = MemoryTrace()
        other = RunState(replace(standard, scenario=scenario), designs, [trace])
        if deliveries is None:
            simulate(other, run.changes, affordable + other.hold.rounds)
        else:
            # What was overheard from a sensor that has gone is in the other method's terms, so it counts as missed.
            recorded = (replace(each, overheard={}) for each in deliveries)
            simulate(other, run.changes, recorded_rounds, recorded)
        other.abandon_hold()
        return other, trace.rows

    other, rows = simulated(planned.scenario.max_rounds if run.goal.has_tolerance else run.round)
    if runs_to_verdict and other.verdict == "max_rounds" and planned.scenario.max_rounds <= other.round < affordable:
        other, rows = simulated(affordable)  # it is of more use to know how many rounds it needs
    tracking_error = other.goal.figures(other.checker.history).tracking_error
    if deliveries is None:
        status, air = other.verdict or "max_rounds", other.trace.airtime.figures()
        air_seconds = None if air is None else air.air_seconds
        return Baseline("simulated", status, other.round, tracking_error, air_seconds=air_seconds), rows
    rounds = other.round if other.verdict else None
    return Baseline("simulated", other.verdict, rounds, tracking_error, recorded_rounds, other.row.relative_error), rows


def _with_standard_method(experiment: Experiment, is_repaired: bool) -> Experiment:
    """Returns the experiment as `--method standard` would have it, without the settings of other methods.

    It gets `--repair` if the run had repair, as `adaptive` has without being asked, so that both solve one problem.
    """
    unused = {name: getattr(DEFAULTS, name) for name in unused_settings(BASELINE)}
    repair = is_repaired or experiment.scenario.repair
    scenario = replace(experiment.scenario, method=BASELINE.name, repair=repair, **unused)
    return replace(experiment, scenario=scenario, plugin=None)


def _has_chosen_standard(run: RunState, designs: DesignCache) -> bool:
    """Returns whether `auto` chose the very algorithm that `--method standard` runs, and kept it to the end."""
    if run.design.method != BASELINE.name or run.roster.redesigns:
        return False
    own, standard = run.design.algorithm, designs(None, 1).algorithm
    return (own.weight_rule, own.repair) == (standard.weight_rule, standard.repair)


def _affordable_rounds(run: RunState) -> int:
    """Returns how many rounds of the standard method may be simulated.

    Where sensors move there is no prediction to fall back on, so it gets at least twice the run's own rounds.
    """
    experiment = run.experiment
    rounds = int(_WORK_LIMIT / (2 * run.trace.average_links * experiment.readings.shape[1] + _WORK_PER_ROUND))
    return max(rounds // _MOVING, 2 * run.round) if experiment.faults.moves else rounds
