"""Push-sum with running totals. Each sensor shares a value y and a weight z equally among itself and its neighbours,
and y/z tends to the mean whatever is lost, so long as every link delivers again some time. It has no parameters.
"""

from __future__ import annotations

from orchestrator.design.forecast import forecast
from orchestrator.design.problem import Problem
from orchestrator.design.proposal import Proposal


def propose(problem: Problem) -> Proposal:
    program = problem.program("push-sum")
    return Proposal("push-sum", program, "push-sum with running totals", forecast(problem, program))
