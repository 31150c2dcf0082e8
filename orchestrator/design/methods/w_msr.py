"""W-MSR: each sensor drops up to F values from either side of its own, and averages the rest.

The honest sensors stay within the range of their readings if none has more than F lying neighbours. They also agree
if the network is (2F + 1)-robust. Deciding that is coNP-complete, so only the degree that it needs is checked.
"""

from __future__ import annotations

import numpy as np

from polyconsensus.orchestrator.design.problem.proposal import Forecast, Proposal
from polyconsensus.orchestrator.design.problem.statement import Problem


def propose(problem: Problem) -> Proposal:
    trim = problem.request.trim
    algorithm = problem.unrepaired.algorithm("w-msr", trim=trim)
    warnings = tuple(filter(None, [_too_few_neighbours(problem, trim)]))
    label = f"W-MSR, trim {trim}"
    return Proposal("w-msr", algorithm, label, Forecast(), parameters={"trim": trim}, warnings=warnings)


def _too_few_neighbours(problem: Problem, trim: int) -> str | None:
    network, needed = problem.network, 2 * trim + 1
    if problem.faults.moves:
        return (
            f"With --trim {trim}, W-MSR is sure to agree only if every sensor hears at least {needed} neighbours, and "
            "sensors that move may hear fewer. They still stay within the range of their readings."
        )
    heard = np.bincount(network.arcs.receiver, network.arc_exists, network.size)
    sparse = np.flatnonzero(heard < needed)
    if not len(sparse) or network.size == 1:
        return None
    which = f"{len(sparse):,} sensors hear" if len(sparse) > 1 else "one sensor hears"
    return (
        f"With --trim {trim}, W-MSR is sure to agree only if every sensor hears at least {needed} neighbours, and "
        f"{which} fewer: {network.names(sparse)}. The sensors may stop apart. Use a denser network"
        f"{', or a smaller --trim' * (trim > 1)}."
    )
