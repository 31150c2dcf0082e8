"""A user's own rule. It gets the link weights and its options, and nothing is known of how it will do."""

from __future__ import annotations

from polyconsensus.orchestrator.design.problem.statement import Forecast, Problem, Proposal


def propose(problem: Problem) -> Proposal:
    name, options = problem.request.method, dict(problem.request.rule_options)
    algorithm = problem.without_ledger(name, **options)
    return Proposal(name, algorithm, f"plug-in {name}", Forecast(), parameters=options)
