"""One file a method, each with its formula and a `propose(problem)`. The table in node/methods.py names the files."""

from __future__ import annotations

from collections.abc import Callable
from importlib import import_module

from polyconsensus.node.methods import METHODS, PLUG_IN, method_named
from polyconsensus.orchestrator.design.problem.proposal import Proposal
from polyconsensus.orchestrator.design.problem.statement import Problem

_DESIGNS: dict[str, Callable[[Problem], Proposal]] = {
    method.design: import_module(f"{__name__}.{method.design}").propose for method in (*METHODS.values(), PLUG_IN)
}


def propose(problem: Problem) -> Proposal:
    """Runs the design of the method that was asked for."""
    return _DESIGNS[method_named(problem.request.method).design](problem)
