"""A user's own rule. It gets the link weights and its options, and nothing is known of how it will do."""

from __future__ import annotations

from dataclasses import replace

from orchestrator.design.problem import Problem
from orchestrator.design.proposal import Forecast, Proposal


def propose(problem: Problem) -> Proposal:
    name, options = problem.request.method, dict(problem.request.rule_options)
    program = replace(problem.standard, rule_name=name, parameters=options)
    return Proposal(name, program, f"plug-in {name}", Forecast(), parameters=options)
