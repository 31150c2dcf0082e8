"""Push-sum with running totals. Each sensor shares a value y and a weight z equally among itself and its neighbours,
and y/z tends to the mean whatever is lost, so long as every link delivers again some time. It has no parameters.
"""

from __future__ import annotations

from polyconsensus.orchestrator.design.problem.statement import Problem, Proposal
from polyconsensus.orchestrator.design.stability.forecast import forecast


def propose(problem: Problem) -> Proposal:
    algorithm = problem.without_ledger("push-sum")
    return Proposal("push-sum", algorithm, "push-sum with running totals", forecast(problem, algorithm))
