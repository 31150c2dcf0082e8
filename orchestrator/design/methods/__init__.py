"""One file a method, each with its formula and a `propose(problem)`."""

from __future__ import annotations

from collections.abc import Callable

from orchestrator.design.methods import (
    admm,
    auto,
    chebyshev,
    finite_time,
    newton,
    push_sum,
    sdp,
    sea,
    standard,
    two_tap,
)
from orchestrator.design.problem import Problem
from orchestrator.design.proposal import Proposal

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
