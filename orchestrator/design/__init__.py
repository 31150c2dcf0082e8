"""From a network and its fault model to the program that the sensors run, with a forecast of how it will do."""

from orchestrator.design.assembly import design
from orchestrator.design.inspection import inspect
from orchestrator.design.result import Design, Request

__all__ = ["Design", "Request", "design", "inspect"]
