"""One file a method, each with its formula and a `propose(problem)`. The table in node/methods.py names the files.

`polynomial.py` holds what the paper's two filters, sdp and newton, have in common.
"""

from __future__ import annotations

from collections.abc import Callable
from importlib import import_module

from polyconsensus.node.methods import METHODS, PLUG_IN, method_named
from polyconsensus.orchestrator.design.problem.statement import Problem, Proposal

_DESIGNS: dict[str, Callable[[Problem], Proposal]] = {
    method.design: import_module(f"{__name__}.{method.design}").propose for method in (*METHODS.values(), PLUG_IN)
}


def propose(problem: Problem) -> Proposal:
    """Runs the design of the method that was asked for."""
    return _DESIGNS[method_named(problem.request.method).design](problem)
