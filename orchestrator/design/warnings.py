"""What a user is told before launching a design that will diverge or miss the mean."""

from __future__ import annotations

import math
import sys
from dataclasses import replace

from polyconsensus.orchestrator.arrays.algorithm import Algorithm
from polyconsensus.orchestrator.design.methods import auto
from polyconsensus.orchestrator.design.problem.patience import default_patience, false_alarms_of
from polyconsensus.orchestrator.design.problem.phases import deliveries_only, distortions
from polyconsensus.orchestrator.design.problem.statement import Forecast, Problem, Proposal, pose
from polyconsensus.orchestrator.design.stability.exactness import why_inexact
from polyconsensus.orchestrator.design.stability.forecast import MARGINAL
from polyconsensus.orchestrator.design.stability.modes import is_stable_on_subgraphs
from polyconsensus.orchestrator.design.stability.rehearsal import rehearse_for_forecast
from polyconsensus.orchestrator.design.stability.steady_error import first_spread, idle_error
from polyconsensus.topology.spectrum import EIGENVALUE_ERROR

_NOTICEABLE = 0.05  # false alarms in a run
_LONG_PATIENCE = 1000  # rounds. A shorter patience that outlasts the run only means that the run is short
_DROP_WEAK_LINKS = "Leave out the weakest links with --min-delivery"


def launch_warnings(problem: Problem, proposal: Proposal) -> list[str]:
    algorithm, expected = proposal.algorithm, proposal.forecast
    if algorithm.method.is_plug_in:
        return []
    found = [_divergence(problem, proposal) + _stable_choice(problem, proposal)] if expected.stable is False else []
    if expected.kind == "estimate" and expected.stable is None:
        found.append(
            "This design could not be shown to be stable: the network is too large or too slow for a rehearsal to "
            "tell. --method auto takes one that is."
        )
    gamma, low = problem.request.gamma, problem.spectrum.low
    if gamma is not None and low <= -1 + 2 * EIGENVALUE_ERROR:
        found.append(
            f"--gamma {gamma:g} puts an eigenvalue of W at {low:.4g}, so the standard iteration does not converge. "
            f"It needs a value below {2 * gamma / (1 - low):.4g}."
        )
    if problem.network.size > 1:
        found += filter(
            None, (_unsafe_subgraphs(problem, proposal), _ill_suited_patience(problem, algorithm, expected))
        )
    tracking = None
    if not problem.request.is_in_a_loop:
        tracking = _worse_than_nothing(problem, proposal) or _unfinished_start(problem, expected)
    return [*found, *filter(None, (why_inexact(problem.faults, algorithm), tracking))]


def rounds_to_mean(problem: Problem, algorithm: Algorithm, expected: Forecast) -> int | None:
    """Returns the predicted rounds, or None if the sensors will miss the mean, or noise or rounding will decide."""
    if distortions(problem.faults) or expected.stable is False or problem.request.tol < sys.float_info.epsilon:
        return None
    if why_inexact(problem.faults, algorithm) or _false_alarms(problem, algorithm, expected) > 1:
        return None
    return expected.rounds


def tracking_error(problem: Problem, algorithm: Algorithm, expected: Forecast) -> float | None:
    """Returns the steady error relative to round 0's, as a run measures it, or None if it cannot be predicted."""
    signal = None if problem.request.is_in_a_loop else problem.request.signal
    if signal is None or expected.steady_error is None or why_inexact(deliveries_only(problem.faults), algorithm):
        return None
    return expected.steady_error / spread if (spread := first_spread(signal)) else None


def _worse_than_nothing(problem: Problem, proposal: Proposal) -> str | None:
    signal, error = problem.request.signal, proposal.forecast.steady_error
    if signal is None or not error or not error > (idle := idle_error(signal, problem.request.max_rounds)) > 0:
        return None
    best = auto.propose(problem.repaired)
    if best.forecast.cost < idle:
        advice = f"With repair, --method {best.method} would be about {best.forecast.cost:.3g} off"
    else:
        advice = "The readings change too fast for this network and these faults"
    return (
        f"This design will follow the mean worse than doing nothing: a sensor will be about {error:.3g} off, in the "
        f"readings' units, where its own reading is about {idle:.3g} off. {advice}."
    )


def _unfinished_start(problem: Problem, expected: Forecast) -> str | None:
    signal, half = problem.request.signal, problem.request.max_rounds // 2
    if signal is None or not expected.steady_error or expected.radius is None:
        return None
    # The slowest mode holds one sensor's share of the first error.
    left = first_spread(signal) * math.sqrt(expected.radius**half / problem.network.size)
    if left <= expected.steady_error:
        return None
    return (
        f"The run's first {half:,} rounds are too few for the sensors to catch up with the mean, so tracking_error "
        "will be above the steady error. Raise --max-rounds, or --rounds-per-sample for a table."
    )


def _unsafe_subgraphs(problem: Problem, proposal: Proposal) -> str | None:
    if not (problem.form.outlives_losses and proposal.algorithm.traits.is_linear) or proposal.forecast.stable is False:
        return None
    risk = "This design may diverge if a link or a sensor is lost, and with repair nothing is designed again"
    if problem.has_negative_weights:
        return f"{risk}: some weights are negative. --weights optimal-nonnegative has none."
    if is_stable_on_subgraphs(proposal.algorithm.linear_rule, problem.lowest_eigenvalue):
        return None
    return f"{risk}: it amplifies some mode between {problem.lowest_eigenvalue:.4g} and 1. --method two-tap does not."


def _false_alarms(problem: Problem, algorithm: Algorithm, expected: Forecast) -> float:
    rounds = min(expected.rounds or math.inf, problem.request.max_rounds)
    return false_alarms_of(problem.faults, algorithm, int(rounds))


def _ill_suited_patience(problem: Problem, algorithm: Algorithm, expected: Forecast) -> str | None:
    request, patience = problem.request, algorithm.patience
    if (alarms := _false_alarms(problem, algorithm, expected)) > _NOTICEABLE:
        enough = default_patience(problem.faults, request.max_rounds)
        advice = f"--patience {enough} makes that rare" if enough > patience else _DROP_WEAK_LINKS
        return (
            f"With a patience of {patience:,} these faults will have a working link written off about {alarms:.2g} "
            f"times, and each throws the error back up. {advice}."
        )
    if algorithm.write_off_rounds < request.max_rounds or not problem.loses_links:
        return None
    return f"The sensors may miss the mean. {_never_written_off(problem, patience)}"


def patience_notes(problem: Problem, algorithm: Algorithm) -> list[str]:
    """Returns a note if an unplanned loss would never be written off. A planned loss gets a warning instead."""
    is_too_long = algorithm.write_off_rounds >= max(problem.request.max_rounds, _LONG_PATIENCE)
    if not (is_too_long and problem.request.writes_off) or problem.loses_links:
        return []
    return [_never_written_off(problem, algorithm.patience)]


def _never_written_off(problem: Problem, patience: int) -> str:
    advice = "Lower --patience" if problem.request.patience else "Raise --max-rounds"
    has_own_chances = problem.network.up_probability is not None or problem.network.loses_messages
    if has_own_chances and not problem.request.patience:
        advice = _DROP_WEAK_LINKS
    return (
        f"A sensor or link that is lost is written off after {patience:,} rounds, and the run stops at "
        f"{problem.request.max_rounds:,}. {advice}."
    )


def _divergence(problem: Problem, proposal: Proposal) -> str:
    expected = proposal.forecast
    if expected == MARGINAL:
        return "This design will not converge: a round leaves all of its slowest mode, to within rounding."
    growth = f"its mean squared error grows by a factor of {expected.radius or 0:.4g} a round"
    if problem.deliveries.is_fixed:
        return f"This design will diverge on this network: {growth}."
    # The mean square can be driven by rare runs while a typical one converges.
    trials = rehearse_for_forecast(problem.deliveries, proposal.algorithm)
    failed = sum(trial.has_failed for trial in trials)
    evidence = f"it diverged in {failed} of {len(trials)} {'rehearsals' if len(trials) > 1 else 'rehearsal'}"
    if expected.kind == "certificate":
        evidence = f"{growth}, and {evidence}"
    return f"This design {'will' if failed == len(trials) else 'may'} diverge under these faults: {evidence}."


def _stable_choice(problem: Problem, proposal: Proposal) -> str:
    """Returns a sentence that names a stable method, or nothing if there is no other."""
    if not problem.request.shows_forecast:  # `auto` needs every forecast
        problem = pose(replace(problem.request, shows_forecast=True))
    safe = auto.propose(problem)
    name = auto.name_with_flags(problem, safe)
    if name == proposal.method or not safe.forecast.stable:
        return ""
    rounds = rounds_to_mean(problem, safe.algorithm, safe.forecast)
    outcome = "is stable." if rounds is None else f"converges, in about {rounds} rounds."
    return f" --method {name} {outcome}"
