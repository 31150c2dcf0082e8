"""The scalar epsilon algorithm: each sensor extrapolates its own iterates of x⁺ = W x. It has no parameters."""

from __future__ import annotations

from polyconsensus.orchestrator.design.problem.statement import Forecast, Problem, Proposal


def propose(problem: Problem) -> Proposal:
    warning = (
        "SEA extrapolates as if W never changed. Under link faults its estimates jump about, and it is no faster "
        "than the standard iteration. --method auto designs for the faults."
    )
    warnings = () if problem.faults.is_fixed else (warning,)
    return Proposal("sea", problem.algorithm("sea"), "scalar epsilon algorithm", Forecast(), warnings=warnings)
