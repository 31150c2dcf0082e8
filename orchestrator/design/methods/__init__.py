"""One file a method, each with its formula and a `propose(problem)`."""

from __future__ import annotations

from collections.abc import Callable

from polyconsensus.orchestrator.design.methods import (
    admm,
    auto,
    chebyshev,
    finite_time,
    push_sum,
    sea,
    standard,
    two_tap,
)
from polyconsensus.orchestrator.design.methods.filters import newton, sdp
from polyconsensus.orchestrator.design.problem.proposal import Proposal
from polyconsensus.orchestrator.design.problem.statement import Problem

DESIGNS: dict[str, Callable[[Problem], Proposal]] = {
    "standard": standard.propose,
    "newton": newton.propose,
    "sdp": sdp.propose,
    "sea": sea.propose,
    "chebyshev": chebyshev.propose,
    "finite-time": finite_time.propose,
    "two-tap": two_tap.propose,
    "push-sum": push_sum.propose,
    "admm": admm.propose,
    "auto": auto.propose,
}
