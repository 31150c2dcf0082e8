"""The method that tunes itself: see `node/rules/adaptive.py`. Nothing is designed, so the rule is told nothing of the
network or of its faults. They serve only to forecast how it will do.
"""

from __future__ import annotations

from dataclasses import replace

from polyconsensus.node.rules.adaptive import LEAST_PATIENCE
from polyconsensus.orchestrator.design.problem.statement import Problem, Proposal
from polyconsensus.orchestrator.design.stability.forecast import forecast


def propose(problem: Problem) -> Proposal:
    repair = {"patience": problem.request.patience or LEAST_PATIENCE}
    algorithm = replace(problem.algorithm("adaptive"), repair=repair)
    return Proposal("adaptive", algorithm, "self-tuning ADMM", forecast(problem.repaired, algorithm))
