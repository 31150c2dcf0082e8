"""Designs every method that can be exact under the planned faults, and takes the stable one with the fewest rounds."""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace

from polyconsensus.orchestrator.design.methods import admm, chebyshev, finite_time, push_sum, standard, two_tap
from polyconsensus.orchestrator.design.problem.phases import silences_a_link
from polyconsensus.orchestrator.design.problem.proposal import Proposal
from polyconsensus.orchestrator.design.problem.statement import Problem
from polyconsensus.orchestrator.design.stability.exactness import loses_sum
from polyconsensus.topology.errors import InputError


def propose(problem: Problem, linear_only: bool = False) -> Proposal:
    setting, candidates = _candidates(problem, linear_only)
    # Where no rounds could be predicted the sort keeps their order, which is from most to least promising.
    best, *others = sorted(candidates, key=lambda found: (not found.forecast.stable, found.forecast.cost))
    return replace(best, reason=f"{setting}, and {best.method} {_merit(best, others)}.")


def _candidates(problem: Problem, linear_only: bool) -> tuple[str, list[Proposal]]:
    faults = problem.faults
    if problem.is_repaired:
        return "Repair is on", [admm.propose(problem), two_tap.propose(problem), standard.propose(problem)]
    if faults.is_fixed or problem.network.size == 1:
        found = [chebyshev.propose(problem)]
        with contextlib.suppress(InputError):
            found.append(finite_time.propose(problem))
        return "The network is fixed", found
    if linear_only or silences_a_link(faults):
        return "A link that is cut for good rules out push-sum and ADMM", _sum_keeping(problem)
    if loses_sum(faults):
        cause = "One-way loss" if faults.is_one_way else "Noise on the messages"
        return f"{cause} rules out the sum-keeping methods", [admm.propose(problem), push_sum.propose(problem)]
    found = _sum_keeping(problem)
    if admm.may_beat(problem, min(other.forecast.cost for other in found)):
        found.insert(0, admm.propose(problem))
    return "Links fail both ways", found


def _sum_keeping(problem: Problem) -> list[Proposal]:
    return [standard.propose(problem), two_tap.propose(problem)]


def _merit(best: Proposal, others: list[Proposal]) -> str:
    if not best.forecast.stable:
        return "is the most cautious choice, since none could be shown to be stable"
    if not math.isfinite(best.forecast.cost):
        return "is safe, although the network is too large or too slow to rank the methods"
    rivals = [f"{other.method} {other.forecast.rounds}" for other in others if math.isfinite(other.forecast.cost)]
    beaten = f" (against {', '.join(rivals)})" if rivals else ""
    return f"is the fastest safe method: about {best.forecast.rounds} round{'s' * (best.forecast.rounds != 1)}{beaten}"
