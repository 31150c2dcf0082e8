"""What a user is told before launching a design that will diverge or miss the mean."""

from __future__ import annotations

from node.rules import LinkRule
from orchestrator.design.exactness import why_inexact
from orchestrator.design.methods import auto
from orchestrator.design.phases import distortions
from orchestrator.design.problem import Problem
from orchestrator.design.proposal import Forecast, Proposal
from orchestrator.design.rehearsal import rehearse_for_forecast
from orchestrator.program import Program


def cautions(problem: Problem, proposal: Proposal) -> list[str]:
    program, outlook = proposal.program, proposal.forecast
    if program.rule is None:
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
    inexact = why_inexact(problem.faults, isinstance(program.rule, LinkRule))
    return found if inexact is None else [*found, inexact]


def rounds_to_mean(problem: Problem, program: Program, outlook: Forecast) -> int | None:
    """None where the sensors will not reach the mean, or where it depends on the noise beside the readings."""
    if distortions(problem.faults) or outlook.stable is False:
        return None
    return None if why_inexact(problem.faults, isinstance(program.rule, LinkRule)) else outlook.rounds


def _divergence(problem: Problem, proposal: Proposal) -> str:
    outlook = proposal.forecast
    growth = f"its mean squared error grows by a factor of {outlook.radius or 0:.4g} a round"
    if problem.deliveries.is_fixed:
        return f"This design will diverge on this network: {growth}."
    # The mean square can be driven by rare runs while a typical one converges.
    trials = rehearse_for_forecast(problem.deliveries, proposal.program)
    failed = sum(bool(trial.blew_up[0] or trial.is_growing[0]) for trial in trials)
    evidence = f"it diverged in {failed} of {len(trials)} rehearsal{'s' * (len(trials) > 1)}"
    if outlook.kind == "certificate":
        evidence = f"{growth}, and {evidence}"
    return f"This design {'will' if failed == len(trials) else 'may'} diverge under these faults: {evidence}."


def _stable_choice(problem: Problem, proposal: Proposal) -> str:
    safe = auto.propose(problem)
    if safe.method == proposal.method or not safe.forecast.stable:
        return ""
    rounds = rounds_to_mean(problem, safe.program, safe.forecast)
    return f" --method {safe.method} " + ("is stable." if rounds is None else f"converges, in about {rounds} rounds.")
