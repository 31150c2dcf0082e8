"""What a user is told before launching a design that will diverge or miss the mean."""

from __future__ import annotations

from polyconsensus.node.rules import LinkRule
from polyconsensus.orchestrator.arrays.algorithm import Algorithm
from polyconsensus.orchestrator.design.methods import auto
from polyconsensus.orchestrator.design.problem.phases import distortions
from polyconsensus.orchestrator.design.problem.proposal import Forecast, Proposal
from polyconsensus.orchestrator.design.problem.statement import Problem
from polyconsensus.orchestrator.design.stability.exactness import why_inexact
from polyconsensus.orchestrator.design.stability.rehearsal import rehearse_for_forecast


def launch_warnings(problem: Problem, proposal: Proposal) -> list[str]:
    algorithm, outlook = proposal.algorithm, proposal.forecast
    if algorithm.rule is None:
        return []
    found = [_divergence(problem, proposal) + _stable_choice(problem, proposal)] if outlook.stable is False else []
    if outlook.kind == "estimate" and outlook.stable is None:
        found.append(
            "This design could not be shown to be stable: the network is too large or too slow for a rehearsal to "
            "tell. --method auto takes one that is."
        )
    gamma, low = problem.request.gamma, problem.spectrum.low
    if gamma is not None and low <= -1:
        found.append(
            f"--gamma {gamma:g} puts an eigenvalue of W at {low:.4g}, so the standard iteration does not converge. "
            f"It needs a value below {2 * gamma / (1 - low):.4g}."
        )
    inexact = None if algorithm.repair else why_inexact(problem.faults, isinstance(algorithm.rule, LinkRule))
    return found if inexact is None else [*found, inexact]


def rounds_to_mean(problem: Problem, algorithm: Algorithm, outlook: Forecast) -> int | None:
    """None where the sensors will not reach the mean, or where it depends on the noise beside the readings."""
    if distortions(problem.faults) or outlook.stable is False:
        return None
    if algorithm.repair:
        return outlook.rounds
    return None if why_inexact(problem.faults, isinstance(algorithm.rule, LinkRule)) else outlook.rounds


def _divergence(problem: Problem, proposal: Proposal) -> str:
    outlook = proposal.forecast
    growth = f"its mean squared error grows by a factor of {outlook.radius or 0:.4g} a round"
    if problem.deliveries.is_fixed:
        return f"This design will diverge on this network: {growth}."
    # The mean square can be driven by rare runs while a typical one converges.
    trials = rehearse_for_forecast(problem.deliveries, proposal.algorithm)
    failed = sum(bool(trial.blew_up[0] or trial.is_growing[0]) for trial in trials)
    evidence = f"it diverged in {failed} of {len(trials)} rehearsal{'s' * (len(trials) > 1)}"
    if outlook.kind == "certificate":
        evidence = f"{growth}, and {evidence}"
    return f"This design {'will' if failed == len(trials) else 'may'} diverge under these faults: {evidence}."


def _stable_choice(problem: Problem, proposal: Proposal) -> str:
    safe = auto.propose(problem)
    if safe.method == proposal.method or not safe.forecast.stable:
        return ""
    rounds = rounds_to_mean(problem, safe.algorithm, safe.forecast)
    return f" --method {safe.method} " + ("is stable." if rounds is None else f"converges, in about {rounds} rounds.")
