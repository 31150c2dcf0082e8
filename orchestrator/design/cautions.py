"""What a user is told before launching a design that will diverge or miss the mean."""

from __future__ import annotations

from node.rules import LinkRule
from orchestrator.design.exactness import why_inexact
from orchestrator.design.methods import auto
from orchestrator.design.phases import distortions
from orchestrator.design.problem import Problem
from orchestrator.design.proposal import Forecast, Proposal
from orchestrator.program import Program


def cautions(problem: Problem, proposal: Proposal) -> list[str]:
    program = proposal.program
    if program.rule is None:
        return []
    found = [_divergence(problem, proposal)] if proposal.forecast.stable is False else []
    if proposal.forecast.kind == "estimate" and proposal.forecast.stable is None:
        found.append("This design may diverge: the network is too large or too slow for a rehearsal to tell.")
    inexact = why_inexact(problem.faults, isinstance(program.rule, LinkRule))
    return found if inexact is None else [*found, inexact]


def rounds_to_mean(problem: Problem, program: Program, outlook: Forecast) -> int | None:
    """None where the sensors will not reach the mean, or where it depends on the noise beside the readings."""
    if distortions(problem.faults) or why_inexact(problem.faults, isinstance(program.rule, LinkRule)):
        return None
    return outlook.rounds


def _divergence(problem: Problem, proposal: Proposal) -> str:
    outlook = proposal.forecast
    where = "on this network" if problem.deliveries.is_fixed else "under these faults"
    if outlook.kind == "estimate":
        verdict = f"This design is likely to diverge {where}: it did in rehearsal."
    elif outlook.radius is not None and outlook.radius >= 1:
        verdict = f"This design will diverge {where}: its mean squared error grows by a factor of {outlook.radius:.4g} a round."
    else:
        verdict = f"This design will diverge {where}: its first rounds amplify the error past what float64 can undo."
    safe = auto.propose(problem)
    if safe.method == proposal.method or not safe.forecast.stable:
        return verdict
    rounds = rounds_to_mean(problem, safe.program, safe.forecast)
    promise = "is stable" if rounds is None else f"converges, in about {rounds} rounds"
    return f"{verdict} --method {safe.method} {promise}."
