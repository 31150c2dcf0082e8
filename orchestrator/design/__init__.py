"""From a network and its fault model to the algorithm that the sensors run, with a forecast of how it will do."""

from polyconsensus.orchestrator.design.build import design
from polyconsensus.orchestrator.design.inspection import inspect
from polyconsensus.orchestrator.design.problem.facts import Facts
from polyconsensus.orchestrator.design.problem.request import Design, Request, request_for

__all__ = ["Design", "Facts", "Request", "design", "inspect", "request_for"]
