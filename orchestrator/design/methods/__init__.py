"""One file a method, each with its formula and a `propose(problem)`."""

from __future__ import annotations

from collections.abc import Callable

from orchestrator.design.methods import newton, sdp, sea, standard
from orchestrator.design.problem import Problem
from orchestrator.design.proposal import Proposal

DESIGNS: dict[str, Callable[[Problem], Proposal]] = {
    "standard": standard.propose,
    "newton": newton.propose,
    "sdp": sdp.propose,
    "sea": sea.propose,
}
